"""What both kinds of actor can do."""

import os
import signal
import time
from collections.abc import Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from typing import Any

from netsim.diffusion.contract import guarded
from netsim.errors import NetsimError
from netsim_agents.actors.echo import Printed
from netsim_agents.transport.handshake import LinkError


class Worker:
    def __init__(self) -> None:
        self._fatal: NetsimError | None = None
        self.printed = Printed()

    def ping(self) -> int:
        """The process's id. If a rule or a fault has raised an exception here, that is raised instead."""
        if self._fatal:
            raise self._fatal
        return os.getpid()

    def doze(self, seconds: float) -> None:
        """An actor between calls wakes a hundred times a second, which would slow the start of all the others."""
        time.sleep(seconds)

    def doze_until(self, calls: Sequence[Any]) -> None:
        """They come in a list, or Ray would wait for them itself, between calls."""
        futures.wait([call.future() for call in calls])

    def die(self) -> None:
        os.kill(os.getpid(), signal.SIGKILL)

    def hang_up(self) -> None:
        """Called on any failure."""

    @contextmanager
    def working(self) -> Iterator[None]:
        try:
            with self.printed.listening(), guarded(LinkError):
                yield
        except (LinkError, NetsimError) as error:
            if isinstance(error, NetsimError) and (lines := self.printed.take()[-20:]):
                error.args = ("\n".join([str(error).rstrip(), "Before that, it printed:", *lines]),)
            self._fatal = error if isinstance(error, NetsimError) else None
            self.hang_up()
            raise
