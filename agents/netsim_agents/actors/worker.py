"""The base class of the coordinator and the node actors: answering pings, sleeping, and running the user's code."""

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
        """Sleep for `seconds`, to spare the processor: an idle Ray actor otherwise wakes a hundred times a second."""
        time.sleep(seconds)

    def sleep_until(self, calls: Sequence[Any]) -> None:
        """Block until the Ray `calls` have ended, to spare the processor as `sleep` does.

        They are passed in a list because Ray holds back a call whose direct argument is unfinished, which would leave
        this actor idle and waking.
        """
        futures.wait([call.future() for call in calls])

    def die(self) -> None:
        """Kill this process at once, as a real failure would."""
        os.kill(os.getpid(), signal.SIGKILL)

    def close_links(self) -> None:
        """Close any links to other actors. It is called on every failure."""

    @contextmanager
    def working(self) -> Iterator[None]:
        """Guard a block that may run the user's code: capture what it prints, and close the links if it raises.

        Any error but a `LinkError` is raised as a `NetsimError` that quotes the last printed lines. It is also kept, so
        that `ping` raises it again.
        """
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
