"""Drawing a run's report in a second process, which imports Matplotlib while the first plans and runs."""

import contextlib
import gc
import os
import signal
import socket
import sys
import threading
from pathlib import Path

from netsim.machine import usable_cores

_DRAW, _DONE = b"?", b"!"


def can_fork() -> bool:
    """Tell whether this process can safely fork, and has a core to spare. macOS's libraries do not survive a fork."""
    return sys.platform == "linux" and threading.active_count() == 1 and usable_cores() > 1


class ReportProcess:
    """A fork of this process that gets ready to draw the report in the result `folder`, and waits to be asked.

    It ends with `close`, or by itself if this process dies. Check `can_fork` first.
    """

    def __init__(self, folder: Path) -> None:
        self._pid = 0
        self._channel, other_end = socket.socketpair()
        with other_end, contextlib.suppress(OSError):
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()  # or both processes would print what is still buffered
            self._pid = os.fork()
            if not self._pid:
                try:
                    self._channel.close()
                    _draw_when_asked(folder, other_end)
                finally:
                    os._exit(0)

    def draw(self) -> bool:
        """Have the report drawn, and say whether it was. If not, the caller should draw it, and so learn the cause."""
        try:
            self._channel.sendall(_DRAW)
            return self._channel.recv(1) == _DONE
        except OSError:
            return False

    def close(self) -> None:
        """End the process, and any that it has started."""
        self._channel.close()
        if self._pid:
            for kill in (os.kill, os.killpg):
                with contextlib.suppress(ProcessLookupError):
                    kill(self._pid, signal.SIGKILL)
            with contextlib.suppress(ChildProcessError):  # raised if the command was started with SIGCHLD ignored
                os.waitpid(self._pid, 0)


def _draw_when_asked(folder: Path, channel: socket.socket) -> None:
    os.setpgid(0, 0)  # Ctrl-C ends the run, whose report is still to be drawn
    # The command learns of this process's death from the channel's end, so no fork of it may hold the channel open.
    os.register_at_fork(after_in_child=channel.close)
    gc.disable()
    from netsim.report.page import page_template, write_report
    from netsim.report.rendering import rehearse

    rehearse()
    page_template()
    if channel.recv(1) == _DRAW:
        write_report([folder], processes=usable_cores())
        channel.sendall(_DONE)
