"""What every actor can do: answer, sleep, die, and run the user's code."""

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

_LAST_LINES = 20  # of what the user's code printed, shown with its error


class Worker:
    """The base of the coordinator and the node actors.

    Attributes
    ----------
    printed : Printed
        What the user's code has printed here, until it is sent back with a result.
    """

    def __init__(self) -> None:
        self._fatal: NetsimError | None = None
        self.printed = Printed()

    def ping(self) -> int:
        """Return the process's id. If a rule or a fault has raised an exception here, raise that instead."""
        if self._fatal:
            raise self._fatal
        return os.getpid()

    def sleep(self, seconds: float) -> None:
        """Sleep inside a call. An actor between calls wakes a hundred times a second, which slows all the others."""
        time.sleep(seconds)

    def sleep_until(self, calls: Sequence[Any]) -> None:
        """Sleep until other calls have ended. They come in a list, or Ray would wait for them itself, between calls."""
        futures.wait([call.future() for call in calls])

    def die(self) -> None:
        """Kill this process at once, as a real failure would."""
        os.kill(os.getpid(), signal.SIGKILL)

    def close_links(self) -> None:
        """Close any links to other actors. It is called on every failure."""

    @contextmanager
    def working(self) -> Iterator[None]:
        """Run code that may be the user's: keep what it prints, and on a failure close the links."""
        try:
            with self.printed.listening(), guarded(LinkError):
                yield
        except LinkError:
            self._fatal = None
            self.close_links()
            raise
        except NetsimError as error:
            if lines := self.printed.take()[-_LAST_LINES:]:
                error.args = ("\n".join([str(error).rstrip(), "Before that, it printed:", *lines]),)
            self._fatal = error
            self.close_links()
            raise
