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
from typing import TYPE_CHECKING, Any

from netsim.errors import InputError, RunError
from netsim.machine import free_memory, usable_cores
from netsim_agents.starting.discovery import choose_address, raylet_of
from netsim_agents.starting.environment import changed_environment, find_token
from netsim_agents.starting.hosting import ray_processes, ray_surroundings, refuse_other_version
from netsim_agents.starting.reaching import (
    authenticated,
    call_with_timeout,
    is_authentication_error,
    probe_connection,
    split_address,
    use_token,
)
from netsim_agents.starting.vetting import require_switches, warn_if_untested

if TYPE_CHECKING:
    from netsim_agents.starting.ray_internals import Member

CONNECT_SECONDS = 10.0
_LEAST_STORE_BYTES = 80 * 2**20
_MOST_STORE_BYTES = 2**31

_RUN_LOCK = threading.RLock()


@contextlib.contextmanager
def one_run_at_a_time(say: Callable[[str], None]) -> Iterator[None]:
    """Let only one thread at a time into the block, as Ray's connection and settings belong to the whole process.

    If another thread's run is in the block, pass a notice to `say`, and wait for that run to end.
    """
    if not _RUN_LOCK.acquire(blocking=False):
        say("Waiting for this program's other run on Ray to end.")
        _RUN_LOCK.acquire()
    try:
        yield
    finally:
        _RUN_LOCK.release()


def resolve_route(address: str) -> tuple[str, str]:
    """Connect once to a cluster's head, to learn the IP addresses of both ends.

    Parameters
    ----------
    address : str
        The head's HOST:PORT.

    Returns
    -------
    here : str
        The IP address from which this machine reaches the head.
    head : str
        The head's IP:PORT.

    Raises
    ------
    InputError
        If the address is malformed, or nothing answers there.
    """
    try:
        here, there = call_with_timeout(CONNECT_SECONDS, lambda: probe_connection(address, CONNECT_SECONDS))
    except OSError as error:
        cause = error.strerror or "timed out"
        raise InputError(
            f"No Ray cluster answers at {address}: {cause}. Is `netsim cluster head` running there?"
        ) from None
    host = f"[{there}]" if ":" in there else there
    return here, f"{host}:{split_address(address)[1]}"


def cluster_members(here: str, address: str) -> list["Member"] | None:
    """Ask the head at `address` for the list of its machines, which also checks that it is a Ray head.

    `here` is this machine's IP address. An authentication error passes through, so that `authenticated` can retry. Any
    other error becomes an `InputError`. It returns None if this Ray has no means to ask.
    """
    from netsim_agents.starting.ray_internals import known_address, members

    try:
        with known_address(here):
            return call_with_timeout(CONNECT_SECONDS, lambda: members(address, CONNECT_SECONDS))
    except Exception as error:
        if is_authentication_error(error):
            raise
        raise InputError(
            f"Something listens at {address}, but it does not answer as the head of a Ray cluster."
        ) from None


def authenticate_with(
    head: str, here: str, stack: contextlib.ExitStack, token_first: bool = False
) -> list["Member"] | None:
    """Use the token that the cluster at `head` wants, if any, until `stack` closes. Return its `cluster_members`.

    If the head cannot be asked, the user's token is assumed to be the right one. `token_first` is as for
    `authenticated`.
    """
    token = find_token()  # first, as an attempt without it takes it out of the environment
    members = authenticated(head, partial(cluster_members, here, head), stack, token_first)
    if members is None:
        use_token(token, stack)
    return members


@contextlib.contextmanager
def ray_session(
    address: str | None = None,
    say: Callable[[str], None] = lambda message: None,
    warn: Callable[[str], None] = lambda message: None,
) -> Iterator[bool]:
    """Stay connected to Ray for the duration of the block.

    A Ray that the program has already started is used, and left running. Otherwise the cluster at `address` or
    RAY_ADDRESS is joined. With neither, a private Ray is started on loopback.

    Parameters
    ----------
    address : str, optional
        The head's HOST:PORT, or "auto" for a cluster that this machine is part of.
    say : callable, optional
        Told which Ray is used, unless it is the private one or the one at the given HOST:PORT.
    warn : callable, optional
        As for `warn_if_untested`.

    Yields
    ------
    bool
        Whether the Ray is the private one.
    """
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        say("Using the Ray that this program has already started.")
        yield False
        return
    address, origin = choose_address(address)
    if origin:
        say(f"Using the Ray cluster at {address}, {origin}.")
    here, head = resolve_route(address) if address else ("127.0.0.1", None)
    with contextlib.ExitStack() as stack:
        if head and (raylet := raylet_of(head)):
            authenticated(head, partial(_connect, raylet.head, raylet.host), stack, token_first=not raylet.is_open)
        else:
            if head:
                authenticate_with(head, here, stack)
            else:
                require_switches()
                use_token(secrets.token_hex(32), stack)
            warn_if_untested(warn)
            _start_and_connect(here, head, stack)
        stack.callback(_disconnect)
        yield head is None


def _start_and_connect(here: str, head: str | None, stack: contextlib.ExitStack) -> None:
    """Start the raylet that a driver needs beside it, until `stack` closes, and connect to it.

    On a cluster it has no cores, and is given no work. Without a `head`, it is a private Ray. If this Ray's processes
    cannot be started directly, the public `ray.init` does what it can.
    """
    own = ray_processes(here, 0 if head else None, head, store_bytes=_store_bytes(), of_one_run=True)
    try:
        processes, folder = stack.enter_context(own)
    except RunError as error:
        from netsim_agents.starting.ray_internals import CannotHost  # by now the fork server has had its head start

        if not isinstance(error, CannotHost):
            raise
    else:
        return _connect(processes.address, here, str(folder))
    if head:
        return _connect(head, here)
    folder, private = stack.enter_context(ray_surroundings(of_one_run=True))
    resources = {"num_cpus": usable_cores(), "num_gpus": 0, "object_store_memory": _store_bytes()}
    with changed_environment(private):
        return _connect("local", None, str(folder), include_dashboard=False, **resources)


def _store_bytes() -> int:
    """Choose the size in bytes of Ray's object store, the shared memory through which it passes large values.

    It is an eighth of the free memory or half of the free /dev/shm, whichever is less, kept between 80 MiB and 2 GiB.
    """
    import psutil

    shared = psutil.disk_usage("/dev/shm").free if Path("/dev/shm").is_dir() else _MOST_STORE_BYTES
    return int(max(_LEAST_STORE_BYTES, min(_MOST_STORE_BYTES, free_memory() / 8, shared / 2)))


@contextlib.contextmanager
def _preserving_handlers() -> Iterator[None]:
    """Restore the SIGTERM handler and `sys.excepthook` after the block, in which Ray may replace them.

    Ray's own SIGTERM handler exits, with the signal's number. If it does that within the block, the signal is passed on
    to the restored handler.
    """
    handler = signal.getsignal(signal.SIGTERM)
    hook = sys.excepthook
    was_terminated = False
    try:
        yield
    except SystemExit as exit_:
        was_terminated = exit_.code == signal.SIGTERM
        raise
    finally:
        sys.excepthook = hook
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)
            if was_terminated and callable(handler):
                handler(signal.SIGTERM, None)


def _connect(address: str, here: str | None, folder: str | None = None, **options: Any) -> None:
    import ray

    initialise = partial(ray.init, address, log_to_driver=False, logging_level=logging.CRITICAL, **options)
    private_options = {"_node_ip_address": here, "_temp_dir": folder}
    try:
        with _preserving_handlers():
            try:
                initialise(**private_options)
            except (RuntimeError, TypeError) as error:
                if not any(name in str(error) for name in private_options):
                    raise
                initialise(**{name: value for name, value in private_options.items() if name not in str(error)})
    except Exception as error:
        refuse_other_version(error)
        raise RunError(f"Connecting to Ray at {address} failed: {error}") from error


def _disconnect() -> None:
    import ray

    try:
        with _preserving_handlers():
            call_with_timeout(CONNECT_SECONDS, ray.shutdown)
    except TimeoutError:
        atexit.unregister(ray.shutdown)  # the head is gone, and a second try at exit would block too
