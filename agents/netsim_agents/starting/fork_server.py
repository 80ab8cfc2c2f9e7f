"""The fork server: a process that has done a Ray worker's imports, and forks a worker whenever `fork_stub` asks.

The workers are Ray's own in every other way. They share the memory pages of what was imported.
"""

import contextlib
import gc
import marshal
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path

import psutil

from netsim.interpreter import python_command
from netsim_agents.starting import fork_stub
from netsim_agents.starting.processes import end_processes
from netsim_agents.starting.vetting import is_tested, ray_version

# macOS's system libraries do not survive a fork. An older Ray fixes a worker's job when it is imported, and an
# untested one may do anything of the kind.
CAN_FORK = sys.platform == "linux" and ray_version() >= (2, 61) and is_tested()
PRELOADED = ("netsim_agents.actors.node", "netsim_agents.actors.coordinator")
_REQUEST_SECONDS = 5.0


class ForkServer:
    """The launching process's handle on a fork server.

    The constructor starts the server and does not wait for its imports: requests queue at the socket meanwhile. If
    the server cannot start, workers are started the usual way.

    Parameters
    ----------
    folder : Path
        Where the socket and the log go. Whoever reaches the socket can start processes, so it must be private.

    Attributes
    ----------
    environment : dict
        The variable that the raylet needs, so that `fork_stub` finds the socket.
    """

    def __init__(self, folder: Path) -> None:
        self.environment = {fork_stub.SOCKET_VARIABLE: str(folder / "fork")}
        self._process = None
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
            listener.bind(str(folder / "fork"))
            listener.listen(128)
            with (folder / "fork-server.log").open("w") as log:
                self._process = subprocess.Popen(
                    python_command(serve, str(listener.fileno()), " ".join(PRELOADED), str(folder)),
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    pass_fds=[listener.fileno()],
                    start_new_session=True,
                )

    def register_for_cleanup(self, pids: Sequence[int]) -> None:
        """Send the fork server the IDs of processes that it must kill if this process dies without cleaning up."""
        if self._process and self._process.stdin:
            with contextlib.suppress(OSError):
                self._process.stdin.write(" ".join(map(str, pids)).encode())

    def close(self) -> None:
        """Kill the server and all the workers that it forked."""
        if self._process:
            with self._process:
                _end_session(self._process.pid)


def _end_session(leader: int) -> None:
    """Kill every process, except the calling one, in the Unix session that the process `leader` began.

    `leader` is the fork server's process ID. The workers that it forked stay in its session even after it has died.
    """

    def members() -> Iterator[psutil.Process]:
        for pid in psutil.pids():
            with contextlib.suppress(OSError, psutil.Error):
                if os.getsid(pid) == leader and pid != os.getpid():
                    process = psutil.Process(pid)
                    if process.status() != psutil.STATUS_ZOMBIE:
                        yield process

    for _ in range(3):  # one may be forked while the list is made
        end_processes(list(members()))


def serve(listening: str, modules: str, folder: str) -> None:
    """Run the fork server until its standard input closes, which means that the launching process has died.

    Parameters
    ----------
    listening : str
        The file descriptor of the listening Unix socket, in decimal.
    modules : str
        The names of the modules to import beside Ray's, separated by spaces.
    folder : str
        The private folder, which is removed at the end.
    """
    listener = socket.socket(fileno=int(listening))
    gc.disable()
    from netsim_agents.starting.ray_internals import preload_worker

    run_worker = preload_worker()
    for module in modules.split():
        import_module(module)
    gc.freeze()  # a collection writes to every object that it visits, which would copy the shared pages
    gc.enable()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the kernel then reaps the workers that exit

    registered = []
    while True:
        if listener not in select.select([listener, sys.stdin], [], [])[0]:
            pids = os.read(sys.stdin.fileno(), 4096).split()
            if not pids:
                break
            for pid in pids:
                with contextlib.suppress(psutil.Error):
                    registered.append(psutil.Process(int(pid)))
        elif _fork_on_request(listener):
            run_worker()
            return
    end_processes(registered)  # the launching process died without calling `close`
    _end_session(os.getpid())
    shutil.rmtree(folder, ignore_errors=True)


def _fork_on_request(listener: socket.socket) -> bool:
    """Accept one connection from `fork_stub`, and fork a Ray worker for it.

    Returns True in the new worker, and False in the server.
    """
    with contextlib.suppress(OSError):  # a stub that timed out has renamed the socket
        Path(listener.getsockname() + fork_stub.SLOW_SUFFIX).rename(listener.getsockname())
    with contextlib.suppress(OSError), listener.accept()[0] as connection:
        if not os.fork():
            listener.close()
            _become_worker(connection)
            return True
    return False


def _become_worker(connection: socket.socket) -> None:
    """Make this newly forked process stand in for the `fork_stub` process at the other end of `connection`.

    It receives and adopts that process's arguments, environment and standard streams. On any error it exits.
    """
    try:
        connection.settimeout(_REQUEST_SECONDS)
        connection.sendall(b"!")  # ready for the request
        streams = socket.recv_fds(connection, 1, 3)[1]
        sys.argv, environment = marshal.loads(b"".join(iter(lambda: connection.recv(2**16), b"")))
        for number, stream in enumerate(streams):
            os.dup2(stream, number)
            os.close(stream)
        os.environ.clear()
        os.environ.update(environment)
        os.setpgid(0, 0)  # the raylet may signal a worker's whole group
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        import_module("numpy.random").seed()
        with contextlib.suppress(OSError):  # as the raylet does, so that the OOM killer takes workers first
            Path("/proc/self/oom_score_adj").write_text("1000")
        connection.sendall(b"!")  # the stub may exit
    except BaseException:
        os._exit(1)  # the stub then starts one the usual way
