"""Running this machine's part of a Ray cluster, and leaving no trace of it."""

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


def refuse_other_version(error: Exception) -> None:
    if "Version mismatch" in str(error):
        raise InputError(f"The cluster has another version of Ray or Python. {error}") from None


@contextlib.contextmanager
def _shielded() -> Iterator[None]:
    """Processes that are started here never get the signals that `timeout`, SLURM or a closed terminal send to all.

    They must outlast the run's last checkpoint. Their starter ends them.
    """
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM, signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def ray_processes(
    host: str,
    cores: int | None,
    head: str | None = None,
    port: int = 0,
    store_bytes: int | None = None,
    of_one_run: bool = False,
) -> Iterator[tuple["RayProcesses", Path]]:
    """With `head`, join the cluster there. Needs `quiet_environment`."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 65536 if hard < 0 else min(hard, 65536)), hard))
    with contextlib.ExitStack() as stack:
        home = stack.enter_context(private_folder(of_one_run))
        folder = home / "r"  # Ray opens its own folder to all users; the outer one stays shut
        (home / "ray_bootstrap_config.yaml").write_text("{}\n")  # without it, a head queries cloud metadata addresses
        cache = os.environ.get("XDG_CACHE_HOME") or str(Path("~/.cache").expanduser())
        user_base = os.environ.get("PYTHONUSERBASE") or str(Path("~/.local").expanduser())
        private, server = {"HOME": str(home), "XDG_CACHE_HOME": cache, "PYTHONUSERBASE": user_base}, None
        if CAN_FORK and cores != 0:  # first, so that its imports run beside Ray's start
            with changed_environment(private), _shielded():
                server = stack.enter_context(contextlib.closing(ForkServer(home)))
            private |= server.environment
        from netsim_agents.starting.ray_internals import SETUP_WORKER, RayProcesses, known_address

        stack.enter_context(known_address(host))
        processes = RayProcesses(host, folder, usable_cores() if cores is None else cores, head, port, store_bytes)
        over = threading.Event()
        stack.callback(over.set)
        stack.callback(processes.stop)
        try:
            with changed_environment(private | {fork_stub.USUAL_WAY: SETUP_WORKER}):
                _start(processes, over)
        except Exception as error:
            refuse_other_version(error)
            raise RunError(f"Ray could not start on {host}: {error}{_evidence(folder)}") from error
        if server:
            server.entrust([each.pid for each in processes.family()])
        yield processes, folder


def _start(processes: "RayProcesses", over: threading.Event) -> None:
    """In a thread, as Ray heeds neither Ctrl-C nor the death of its own processes while it waits for them."""
    started: futures.Future[None] = futures.Future()

    def host() -> None:
        try:
            with _shielded():
                processes.start()
            started.set_result(None)
        except BaseException as error:
            started.set_exception(error)
        over.wait()  # the kernel kills them when the thread that started them ends

    threading.Thread(target=host, daemon=True, name="netsim-ray").start()
    while not futures.wait([started], 0.1).done:
        if ended := processes.ended():
            raise RuntimeError(f"its {ended[0]} ended.")
    started.result()


def _evidence(folder: Path) -> str:
    """The last complaints in Ray's logs, and where a copy of those is kept."""
    logs, said = folder / "session_latest" / "logs", []
    for name in sorted(log.name for process in ("gcs_server", "raylet") for log in logs.glob(f"{process}*")):
        with contextlib.suppress(OSError):
            lines = (logs / name).read_text(errors="replace").splitlines()
            grave = [line for line in lines if name.endswith(".err") or " C " in line[:30] or " E " in line[:30]]
            said += [f"\n  {name}: {line[:400]}" for line in grave if line.strip()][:3]
    with contextlib.suppress(OSError):
        if logs.is_dir():
            kept = shutil.copytree(logs, tempfile.mkdtemp(prefix="ray-logs-"), dirs_exist_ok=True)
            said.append(f"\nIts logs are kept in {kept}.")
    return "".join(said)
