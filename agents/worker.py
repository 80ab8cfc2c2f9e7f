"""What both kinds of actor can do."""

import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

from agents.handshake import LinkError
from netsim.diffusion.guard import guarded
from netsim.errors import NetsimError


class Worker:
    def __init__(self) -> None:
        self._fatal: NetsimError | None = None

    def ping(self) -> int:
        """The process's id. If a rule or a fault has raised an exception here, that is raised instead."""
        if self._fatal:
            raise self._fatal
        return os.getpid()

    def doze(self, seconds: float) -> None:
        """An actor between calls wakes a hundred times a second, which would slow the start of all the others."""
        time.sleep(seconds)

    def die(self) -> None:
        os.kill(os.getpid(), signal.SIGKILL)

    def hang_up(self) -> None:
        """Called on any failure."""

    @contextmanager
    def working(self) -> Iterator[None]:
        try:
            with guarded(LinkError):
                yield
        except (LinkError, NetsimError) as error:
            self._fatal = error if isinstance(error, NetsimError) else None
            self.hang_up()
            raise
