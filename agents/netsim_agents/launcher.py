"""The one place where Ray is started or joined. It contacts the user's own machines, and nobody else."""

import atexit
import contextlib
import logging
import os
import resource
import secrets
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from netsim.errors import InputError, RunError
from netsim.machine import free_memory, usable_cores
from netsim_agents import fork_stub
from netsim_agents.fork_server import CAN_FORK, ForkServer
from netsim_agents.reaching import knock, split_address, within

if TYPE_CHECKING:
    from netsim_agents.ray_internals import Member, RayProcesses

CONNECT_SECONDS = 10.0

_NO_OUTSIDE_CONTACT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # otherwise Ray finds its address by the route to a public resolver
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",  # a head posts once even when opted out
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_LEAN = {  # the user's own settings of these win
    "RAY_task_events_report_interval_ms": "0",
    "RAY_enable_metrics_collection": "0",
    "RAY_event_stats": "0",
    "RAY_io_context_event_loop_lag_collection_interval_ms": "-1",
    "RAY_report_worker_backlog_interval_ms": "10000",
    "RAY_worker_num_grpc_internal_threads": "1",
    "RAY_enable_worker_prestart": "0",
    "RAY_prestart_worker_first_driver": "0",
    "RAY_health_check_period_ms": "2000",
    "RAY_health_check_timeout_ms": "5000",
    "RAY_health_check_failure_threshold": "5",  # a machine outlives a 20-second cut
    "OPENBLAS_NUM_THREADS": "1",
}


@contextlib.contextmanager
def _environment(changes: Mapping[str, str | None]) -> Iterator[None]:
    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in changes}
    apply(changes)
    try:
        yield
    finally:
        apply(before)


def quiet_environment(token: str | None) -> contextlib.AbstractContextManager[None]:
    """Without a token, this can only join a cluster whose owner has turned authentication off."""
    authentication = {
        "RAY_AUTH_MODE": "token" if token else "disabled",
        "RAY_AUTH_TOKEN": token,
        "RAY_AUTH_TOKEN_PATH": None,
    }
    lean = {name: os.environ.get(name, value) for name, value in _LEAN.items()}
    return _environment({**_NO_OUTSIDE_CONTACT, **lean, **authentication, "RAY_ADDRESS": None})


def find_token() -> str | None:
    """Where Ray looks for it: RAY_AUTH_TOKEN, the file RAY_AUTH_TOKEN_PATH, and then ~/.ray/auth_token."""
    if token := os.environ.get("RAY_AUTH_TOKEN", "").strip():
        return token
    named = os.environ.get("RAY_AUTH_TOKEN_PATH")
    try:
        return Path(named or "~/.ray/auth_token").expanduser().read_text().strip() or None
    except (OSError, UnicodeError) as error:
        if named:
            raise InputError(f"RAY_AUTH_TOKEN_PATH: the token cannot be read: {error}") from None
        return None


@contextlib.contextmanager
def ray_processes(
    host: str, cores: int | None, head: str | None = None, port: int = 0, store_bytes: int | None = None
) -> Iterator[tuple["RayProcesses", Path]]:
    """Run this machine's part of a cluster, and remove every trace of it afterwards. Needs `quiet_environment`."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 65536 if hard < 0 else min(hard, 65536)), hard))
    short = tempfile.gettempdir() if len(tempfile.gettempdir()) <= 20 else "/tmp"  # Ray's sockets live under it
    with contextlib.ExitStack() as stack:
        name = stack.enter_context(tempfile.TemporaryDirectory(prefix="netsim-", dir=short, ignore_cleanup_errors=True))
        home, folder = Path(name), Path(name, "r")  # Ray opens its own folder to all users; the outer one stays shut
        (home / "ray_bootstrap_config.yaml").write_text("{}\n")  # without it, a head queries cloud metadata addresses
        cache = os.environ.get("XDG_CACHE_HOME") or str(Path("~/.cache").expanduser())
        user_base = os.environ.get("PYTHONUSERBASE") or str(Path("~/.local").expanduser())
        private = {"HOME": name, "XDG_CACHE_HOME": cache, "PYTHONUSERBASE": user_base}
        with _environment(private):  # first, so that its imports run beside Ray's start
            server = stack.enter_context(contextlib.closing(ForkServer(home))) if CAN_FORK and cores != 0 else None
        from netsim_agents.ray_internals import SETUP_WORKER, RayProcesses, known_address

        stack.enter_context(known_address(host))
        try:
            with _environment({**private, **(server.environment if server else {}), fork_stub.USUAL_WAY: SETUP_WORKER}):
                processes = RayProcesses(
                    host, folder, usable_cores() if cores is None else cores, head, port, store_bytes
                )
        except Exception as error:
            if "Version mismatch" in str(error):
                raise InputError(f"The cluster has another version of Ray or Python. {error}") from None
            raise RunError(f"Ray could not start on {host}: {error}") from error
        try:
            if server:
                server.entrust([each.pid for each in processes.family()])
            yield processes, folder
        finally:
            processes.stop()


def approach(address: str) -> tuple[str, str]:
    """This machine's address on the way to a head, and the head's address in numbers."""
    try:
        here, there = within(CONNECT_SECONDS, lambda: knock(address, CONNECT_SECONDS))
    except OSError as error:
        cause = error.strerror or "timed out"
        raise InputError(
            f"No Ray cluster answers at {address}: {cause}. Is `netsim cluster head` running there?"
        ) from None
    return here, f"{f'[{there}]' if ':' in there else there}:{split_address(address)[1]}"


def cluster_members(here: str, address: str) -> list["Member"]:
    """Also the check that this is a Ray head, and that it takes our token. Needs `quiet_environment`."""
    from netsim_agents.ray_internals import known_address, members

    try:
        with known_address(here):
            return within(CONNECT_SECONDS, lambda: members(address, CONNECT_SECONDS))
    except Exception as error:
        if "auth" in f"{type(error).__name__} {error}".lower():
            sent = "refused the token" if os.environ.get("RAY_AUTH_TOKEN") else "needs a token"
            advice = "Set RAY_AUTH_TOKEN, or RAY_AUTH_TOKEN_PATH, to the one that its head was started with."
            raise InputError(f"The cluster at {address} {sent}. {advice}") from None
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
    if not address and os.environ.get("RAY_ADDRESS", "local") not in ("", "local"):
        address = os.environ["RAY_ADDRESS"]
        say(f"Using the Ray cluster at {address}, from RAY_ADDRESS.")
    here, head = approach(address) if address else ("127.0.0.1", None)
    with quiet_environment(find_token() if head else secrets.token_hex(32)):
        if head:
            cluster_members(here, head)
        # A driver needs a Ray machine beside it. On a cluster it gets one without cores, which is given no work.
        with ray_processes(here, 0 if head else None, head, store_bytes=_store_bytes()) as (processes, folder):
            _connect(processes.address, here, folder)
            try:
                yield head is None
            finally:
                _disconnect()


def _store_bytes() -> int:
    import psutil

    shared = psutil.disk_usage("/dev/shm").free if Path("/dev/shm").is_dir() else 2**31
    return int(max(80 * 2**20, min(2**31, free_memory() / 8, shared / 2)))


def _connect(address: str, here: str, folder: Path) -> None:
    import ray

    from netsim_agents.ray_internals import own_signal_handlers

    try:
        with own_signal_handlers():
            ray.init(
                address,
                _node_ip_address=here,
                _temp_dir=str(folder),
                log_to_driver=False,
                logging_level=logging.CRITICAL,
            )
    except Exception as error:
        raise RunError(f"Connecting to Ray at {address} failed: {error}") from error


def _disconnect() -> None:
    import ray

    try:
        within(CONNECT_SECONDS, ray.shutdown)
    except TimeoutError:
        atexit.unregister(ray.shutdown)  # the head is gone, and a second try at exit would block too
