"""The one place where Ray is started or joined. It contacts the user's own machines, and nobody else."""

import atexit
import contextlib
import logging
import secrets
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from netsim.errors import InputError, RunError
from netsim.machine import free_memory
from netsim_agents.starting.discovery import choose_address, raylet_of
from netsim_agents.starting.hosting import ray_processes, refuse_other_version
from netsim_agents.starting.reaching import authenticated, is_refusal, probe, split_address, use_token, within

if TYPE_CHECKING:
    from netsim_agents.starting.ray_internals import Member

CONNECT_SECONDS = 10.0

_TURN = threading.RLock()


@contextlib.contextmanager
def one_run_at_a_time(say: Callable[[str], None]) -> Iterator[None]:
    """Ray's connection and settings belong to the whole process."""
    if not _TURN.acquire(blocking=False):
        say("Waiting for this program's other run on Ray to end.")
        _TURN.acquire()
    try:
        yield
    finally:
        _TURN.release()


def approach(address: str) -> tuple[str, str]:
    """This machine's address on the way to a head, and the head's address in numbers."""
    try:
        here, there = within(CONNECT_SECONDS, lambda: probe(address, CONNECT_SECONDS))
    except OSError as error:
        cause = error.strerror or "timed out"
        raise InputError(
            f"No Ray cluster answers at {address}: {cause}. Is `netsim cluster head` running there?"
        ) from None
    return here, f"{f'[{there}]' if ':' in there else there}:{split_address(address)[1]}"


def cluster_members(here: str, address: str) -> list["Member"]:
    """Also the check that this is a Ray head. For `authenticated`."""
    from netsim_agents.starting.ray_internals import known_address, members

    try:
        with known_address(here):
            return within(CONNECT_SECONDS, lambda: members(address, CONNECT_SECONDS))
    except Exception as error:
        if is_refusal(error):
            raise
        raise InputError(
            f"Something listens at {address}, but it does not answer as the head of a Ray cluster."
        ) from None


@contextlib.contextmanager
def ray_session(address: str | None = None, say: Callable[[str], None] = lambda message: None) -> Iterator[bool]:
    """Be connected to Ray: the program's own if it has one, or else the cluster at `address` or RAY_ADDRESS, or else
    a private one on loopback. Yields whether it is that private one."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        say("Using the Ray that this program has already started.")
        yield False
        return
    address, origin = choose_address(address)
    if origin:
        say(f"Using the Ray cluster at {address}, {origin}.")
    here, head = approach(address) if address else ("127.0.0.1", None)
    with contextlib.ExitStack() as stack:
        if head and (raylet := raylet_of(head)):
            authenticated(head, partial(_connect, raylet.head, raylet.host), stack, token_first=not raylet.is_open)
        else:
            if head:
                authenticated(head, partial(cluster_members, here, head), stack)
            else:
                use_token(secrets.token_hex(32), stack)
            # A driver needs a raylet beside it. On a cluster it gets one without cores, which is given no work.
            own = ray_processes(here, 0 if head else None, head, store_bytes=_store_bytes(), of_one_run=True)
            processes, folder = stack.enter_context(own)
            _connect(processes.address, here, str(folder))
        stack.callback(_disconnect)
        yield head is None


def _store_bytes() -> int:
    import psutil

    shared = psutil.disk_usage("/dev/shm").free if Path("/dev/shm").is_dir() else 2**31
    return int(max(80 * 2**20, min(2**31, free_memory() / 8, shared / 2)))


@contextlib.contextmanager
def _handlers_kept() -> Iterator[None]:
    """Ray takes SIGTERM over, to exit without running anyone's clean-up."""
    handler, hook = signal.getsignal(signal.SIGTERM), sys.excepthook
    try:
        yield
    finally:
        sys.excepthook = hook
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


def _connect(address: str, here: str, folder: str | None = None) -> None:
    import ray

    try:
        with _handlers_kept():
            ray.init(
                address, _node_ip_address=here, _temp_dir=folder, log_to_driver=False, logging_level=logging.CRITICAL
            )
    except Exception as error:
        refuse_other_version(error)
        raise RunError(f"Connecting to Ray at {address} failed: {error}") from error


def _disconnect() -> None:
    import ray

    try:
        with _handlers_kept():
            within(CONNECT_SECONDS, ray.shutdown)
    except TimeoutError:
        atexit.unregister(ray.shutdown)  # the head is gone, and a second try at exit would block too
