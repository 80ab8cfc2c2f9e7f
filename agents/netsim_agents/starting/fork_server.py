"""A process that has done a worker's imports, and forks one whenever `fork_stub` asks.

The workers are Ray's own in every other way. They share the pages of what was imported.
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
from importlib.metadata import version
from pathlib import Path

import psutil

from netsim.interpreter import python_calling
from netsim_agents.starting import fork_stub
from netsim_agents.starting.processes import end_processes

# macOS's system libraries do not survive a fork. An older Ray fixes a worker's job when it is imported.
CAN_FORK = sys.platform == "linux" and tuple(map(int, version("ray").split(".")[:2])) >= (2, 61)
_ACTORS = ("netsim_agents.actors.node", "netsim_agents.actors.coordinator")
_REQUEST_SECONDS = 5.0


class ForkServer:
    """The starter's side. It does not wait for the imports: requests queue at the socket meanwhile."""

    def __init__(self, folder: Path) -> None:
        """The socket starts processes, so `folder` must be private."""
        self.environment = {fork_stub.SOCKET: str(folder / "fork")}  # for the raylet
        self._process = None
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
            listener.bind(str(folder / "fork"))
            listener.listen(128)
            with (folder / "fork-server.log").open("w") as log:
                self._process = subprocess.Popen(
                    python_calling(serve, str(listener.fileno()), str(folder)),
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    pass_fds=[listener.fileno()],
                    start_new_session=True,
                )

    def entrust(self, pids: Sequence[int]) -> None:
        """If this process is killed, the server ends those too, and removes the folder."""
        if self._process and self._process.stdin:
            with contextlib.suppress(OSError):
                self._process.stdin.write(" ".join(map(str, pids)).encode())

    def close(self) -> None:
        if self._process:
            with self._process:
                _end_session(self._process.pid)


def _end_session(leader: int) -> None:
    """The workers keep the server's session, even if it dies before them."""

    def members() -> Iterator[psutil.Process]:
        for pid in psutil.pids():
            with contextlib.suppress(OSError, psutil.Error):
                if os.getsid(pid) == leader and pid != os.getpid():
                    process = psutil.Process(pid)
                    if process.status() != psutil.STATUS_ZOMBIE:
                        yield process

    for _ in range(3):  # one may be forked while the list is made
        end_processes(list(members()))


def serve(listening: str, folder: str) -> None:
    listener = socket.socket(fileno=int(listening))
    gc.disable()
    from netsim_agents.starting.ray_internals import preload_worker

    run_worker = preload_worker()
    for module in _ACTORS:
        import_module(module)
    gc.freeze()  # a collection writes to every object that it visits, which would copy the shared pages
    gc.enable()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the kernel then clears the dead away

    entrusted = []
    while True:
        if listener not in select.select([listener, sys.stdin], [], [])[0]:
            if not (pids := os.read(sys.stdin.fileno(), 4096).split()):
                break
            for pid in pids:
                with contextlib.suppress(psutil.Error):
                    entrusted.append(psutil.Process(int(pid)))
        elif _forked(listener):
            run_worker()
            return
    end_processes(entrusted)  # the starter is gone, and did not close us
    _end_session(os.getpid())
    shutil.rmtree(folder, ignore_errors=True)


def _forked(listener: socket.socket) -> bool:
    """Answers one request. True in the new worker, and false in the server."""
    with contextlib.suppress(OSError):  # a stub that lost patience has moved the socket aside
        Path(listener.getsockname() + fork_stub.SLOW).rename(listener.getsockname())
    with contextlib.suppress(OSError), listener.accept()[0] as line:
        if not os.fork():
            listener.close()
            _become_worker(line)
            return True
    return False


def _become_worker(line: socket.socket) -> None:
    try:
        line.settimeout(_REQUEST_SECONDS)
        line.sendall(b"!")
        streams = socket.recv_fds(line, 1, 3)[1]
        sys.argv, environment = marshal.loads(b"".join(iter(lambda: line.recv(2**16), b"")))
        for number, stream in enumerate(streams):
            os.dup2(stream, number)
            os.close(stream)
        os.environ.clear()
        os.environ.update(environment)
        os.setpgid(0, 0)  # the raylet may signal a worker's whole group
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        import_module("numpy.random").seed()
        with contextlib.suppress(OSError):  # as the raylet does, so that the kernel ends a worker sooner than Ray
            Path("/proc/self/oom_score_adj").write_text("1000")
        line.sendall(b"!")
    except BaseException:
        os._exit(1)  # the stub then starts one the usual way
