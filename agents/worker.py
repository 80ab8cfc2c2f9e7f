"""What both kinds of actor can do."""

import os
import signal
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from agents.handshake import LinkError
from netsim.errors import NetsimError, RunError


class Worker:
    def __init__(self) -> None:
        self._fatal: RunError | None = None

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
            with np.errstate(all="ignore"):  # the driver notices divergence, and says so once
                yield
        except (LinkError, NetsimError):
            self.hang_up()
            raise
        except Exception:
            self._fatal = RunError(f"The rule or a fault raised an exception.\n{traceback.format_exc()}")
            self.hang_up()
            raise self._fatal from None
