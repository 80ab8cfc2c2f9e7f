"""Ctrl-C, SIGTERM and SIGHUP as a request to stop at the next safe point. A second one stops at once."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_DUPLICATE_SECONDS = 2.0  # `timeout` and shells send a signal twice: to the process, and to its group

_FIRST_OF_ALL: list[Callable[[], None]] = []
_heeded_at = -math.inf  # by any of netsim's handlers, as the duplicate may reach another one than the signal did


@contextmanager
def first_on_signal(act: Callable[[], None]) -> Iterator[None]:
    """Within the `with` block, have netsim's signal handlers call `act` before anything else, as SIGKILL may follow."""
    _FIRST_OF_ALL.append(act)
    try:
        yield
    finally:
        _FIRST_OF_ALL.remove(act)


def termination_signals() -> list[signal.Signals]:
    """List the termination signals to handle: SIGTERM, and SIGHUP unless it is ignored, as it is under nohup."""
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        return [signal.SIGTERM]
    return [signal.SIGTERM, signal.SIGHUP]


def debounced_handler(act: Callable[[], None]) -> Callable[[int, Any], None]:
    """Make a signal handler that calls `act`, but ignores a signal within two seconds of the last one heeded.

    `timeout` and shells send one request twice. SIGINT (Ctrl-C) is never ignored.
    """

    def handle(number: int, frame: Any) -> None:
        global _heeded_at
        if number == signal.SIGINT or time.monotonic() - _heeded_at >= _DUPLICATE_SECONDS:
            _heeded_at = time.monotonic()
            for urgent in list(_FIRST_OF_ALL):
                urgent()
            act()

    return handle


class Stopped(KeyboardInterrupt):
    """Ends a `StopRequest.at_once` block. Unlike a second signal, it leaves the run time to keep its results."""


class StopRequest:
    """Whether a run has been asked to stop. Only a signal within `heeding_signals` asks that.

    Attributes
    ----------
    is_made : bool
        Whether the first signal has come.
    """

    def __init__(self) -> None:
        self.is_made = False
        self._is_at_once = False

    @contextmanager
    def heeding_signals(self, announce: Callable[[], None]) -> Iterator[None]:
        """Within the `with` block, make the request at the first signal, and raise `KeyboardInterrupt` at the second.

        Outside the main thread it does nothing, as no signal is handled there.

        Parameters
        ----------
        announce : callable
            Is called if the first signal has to wait, in a thread that ends with the block. The handler cannot call it:
            a signal may interrupt a write to the very stream that it prints on.
        """
        announcement = threading.Thread(target=announce, daemon=True)

        @debounced_handler
        def handle() -> None:
            if self.is_made:
                raise KeyboardInterrupt
            self.is_made = True
            if self._is_at_once:
                raise Stopped
            announcement.start()

        before = {}
        if threading.current_thread() is threading.main_thread():
            before = {number: signal.signal(number, handle) for number in (signal.SIGINT, *termination_signals())}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)
            if announcement.is_alive():
                announcement.join()

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """Raise `Stopped` as soon as the request is made, even on entry. This is for long steps with no safe point."""
        self._is_at_once = True
        try:
            if self.is_made:
                raise Stopped
            yield
        finally:
            self._is_at_once = False
