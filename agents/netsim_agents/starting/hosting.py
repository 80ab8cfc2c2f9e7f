"""Starting this machine's processes of a Ray cluster, and removing them and their files afterwards."""

import contextlib
import os
import resource
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from concurrent import futures
from pathlib import Path
from typing import TYPE_CHECKING

from netsim.errors import InputError, RunError
from netsim.machine import usable_cores
from netsim_agents.starting import fork_stub
from netsim_agents.starting.environment import changed_environment
from netsim_agents.starting.folders import private_folder
from netsim_agents.starting.fork_server import CAN_FORK, ForkServer

if TYPE_CHECKING:
    from netsim_agents.starting.ray_internals import RayProcesses

_OPEN_FILES = 65536


def refuse_other_version(error: Exception) -> None:
    """Raise `InputError` if Ray's error says that the cluster has another version of Ray or Python."""
    if "Version mismatch" in str(error):
        raise InputError(f"The cluster has another version of Ray or Python. {error}") from None


@contextlib.contextmanager
def _stop_signals_blocked() -> Iterator[None]:
    """Block SIGTERM and SIGHUP in this thread, so that the processes which it starts meanwhile block them too.

    `timeout`, SLURM and a closed terminal signal all of a run's processes, but Ray's must live until the last
    checkpoint is written. The process that started them kills them afterwards.
    """
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM, signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def ray_surroundings(of_one_run: bool) -> Iterator[tuple[Path, dict[str, str]]]:
    """Allow enough open files, and yield a temporary folder for Ray and the environment variables for its processes.

    They get a HOME of their own, which is removed after the block. `ray_processes` describes `of_one_run`.
    """
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        allowed = _OPEN_FILES if hard < 0 else min(hard, _OPEN_FILES)  # a negative limit is no limit
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, allowed), hard))
    with private_folder(of_one_run) as home:
        (home / "ray_bootstrap_config.yaml").write_text("{}\n")  # without it, a head queries cloud metadata addresses
        cache = os.environ.get("XDG_CACHE_HOME") or str(Path("~/.cache").expanduser())
        user_base = os.environ.get("PYTHONUSERBASE") or str(Path("~/.local").expanduser())
        folder = home / "r"  # Ray opens its own folder to all users; the outer one stays shut
        yield folder, {"HOME": str(home), "XDG_CACHE_HOME": cache, "PYTHONUSERBASE": user_base}


@contextlib.contextmanager
def ray_processes(
    host: str,
    cores: int | None,
    head: str | None = None,
    port: int = 0,
    store_bytes: int | None = None,
    of_one_run: bool = False,
) -> Iterator[tuple["RayProcesses", Path]]:
    """Run Ray's processes on this machine for the duration of the block. Call it under `quiet_environment`.

    Parameters
    ----------
    host : str
        The IP address at which they listen.
    cores : int or None
        The cores to offer to the cluster. With None, all that this process may use.
    head : str, optional
        The IP:PORT of the head to join. Without it, this machine is the head.
    port : int, optional
        The port of a new head. By default, a free one.
    store_bytes : int, optional
        The size of the object store. By default Ray chooses.
    of_one_run : bool, optional
        Whether they end with a run, so that other runs must not use them.

    Yields
    ------
    processes : RayProcesses
    folder : Path
        Ray's temporary folder.

    Raises
    ------
    InputError
        If the cluster has another version of Ray or Python.
    RunError
        If Ray cannot start. It is a `CannotHost` if this Ray lacks the means that netsim uses.
    """
    with contextlib.ExitStack() as stack:
        folder, private = stack.enter_context(ray_surroundings(of_one_run))
        server = None
        if CAN_FORK and cores != 0:  # first, so that its imports run beside Ray's start
            with changed_environment(private), _stop_signals_blocked():
                server = stack.enter_context(contextlib.closing(ForkServer(folder.parent)))
            private |= server.environment
        from netsim_agents.starting.ray_internals import RayProcesses, known_address, setup_worker_script

        stack.enter_context(known_address(host))
        processes = RayProcesses(host, folder, usable_cores() if cores is None else cores, head, port, store_bytes)
        finished = threading.Event()
        stack.callback(finished.set)
        stack.callback(processes.stop)
        try:
            with changed_environment(private | {fork_stub.SETUP_WORKER_VARIABLE: setup_worker_script() or ""}):
                _start(processes, finished)
        except Exception as error:
            refuse_other_version(error)
            raise RunError(f"Ray could not start on {host}: {error}{_log_excerpt(folder)}") from error
        if server:
            server.register_for_cleanup([each.pid for each in processes.process_tree()])
        yield processes, folder


def _start(processes: "RayProcesses", finished: threading.Event) -> None:
    """Start Ray's `processes`, and wait until they are up. Raise RuntimeError if an essential one exits first.

    The start runs in another thread, as Ray's own wait notices neither Ctrl-C nor a dead process. That thread lives
    until `finished` is set, because the kernel kills the processes when it ends.
    """
    started: futures.Future[None] = futures.Future()

    def start_and_wait() -> None:
        try:
            with _stop_signals_blocked():
                processes.start()
            started.set_result(None)
        except BaseException as error:
            started.set_exception(error)
        finished.wait()  # the kernel kills them when the thread that started them ends

    threading.Thread(target=start_and_wait, daemon=True, name="netsim-ray").start()
    while not futures.wait([started], 0.1).done:
        if ended := processes.ended():
            raise RuntimeError(f"its {ended[0]} ended.")
    started.result()


def _log_excerpt(folder: Path) -> str:
    """Return text for an error message: the first errors in the GCS server's and the raylet's logs under `folder`.

    All of Ray's logs are also copied to a temporary folder that outlasts the run, which the text names.
    """
    logs = folder / "session_latest" / "logs"
    excerpt = []
    for name in sorted(log.name for process in ("gcs_server", "raylet") for log in logs.glob(f"{process}*")):
        with contextlib.suppress(OSError):
            lines = (logs / name).read_text(errors="replace").splitlines()
            # Ray marks a line's severity near its start: C for a failed check, E for an error.
            errors = [line for line in lines if name.endswith(".err") or " C " in line[:30] or " E " in line[:30]]
            excerpt += [f"\n  {name}: {line[:400]}" for line in errors if line.strip()][:3]
    with contextlib.suppress(OSError):
        if logs.is_dir():
            kept = shutil.copytree(logs, tempfile.mkdtemp(prefix="ray-logs-"), dirs_exist_ok=True)
            excerpt.append(f"\nIts logs are kept in {kept}.")
    return "".join(excerpt)
