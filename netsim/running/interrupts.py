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


def debounced_handler(act: Callable[[int], None]) -> Callable[[int, Any], None]:
    """Make a signal handler that calls `act` with the signal's number, unless the signal is a duplicate.

    A duplicate is any signal but SIGINT (Ctrl-C) within two seconds of the last one heeded.
    """

    def handle(number: int, frame: Any) -> None:
        global _heeded_at
        if number == signal.SIGINT or time.monotonic() - _heeded_at >= _DUPLICATE_SECONDS:
            _heeded_at = time.monotonic()
            for urgent in list(_FIRST_OF_ALL):
                urgent()
            act(number)

    return handle


class StopRequest:
    """Whether a run has been asked to stop. Only a signal within `heeding_signals` asks that."""

    def __init__(self) -> None:
        self._signals: list[int] = []  # those heeded, without their duplicates
        self._is_heeding = False  # if not, as in a sweep's point, a `KeyboardInterrupt` is the caller's to handle
        self._is_in_long_step = False  # of `lets_finish`, which even the first signal interrupts

    @property
    def is_made(self) -> bool:
        """Whether the first signal has come."""
        return bool(self._signals)

    @contextmanager
    def heeding_signals(self, announce: Callable[[], None]) -> Iterator[None]:
        """Within the `with` block, make the request at the first signal, and raise `KeyboardInterrupt` at the second.

        Outside the main thread no signal is handled.

        Parameters
        ----------
        announce : callable
            Is called if the first signal has to wait, in a thread that ends with the block. The handler cannot call it:
            a signal may interrupt a write to the very stream that it prints on.
        """
        announcement = threading.Thread(target=announce, daemon=True)

        @debounced_handler
        def handle(number: int) -> None:
            self._signals.append(number)
            if self._is_in_long_step or len(self._signals) > 1:
                raise KeyboardInterrupt
            announcement.start()

        before = {}
        if threading.current_thread() is threading.main_thread():
            before = {number: signal.signal(number, handle) for number in (signal.SIGINT, *termination_signals())}
        self._is_heeding = True
        try:
            yield
        finally:
            self._is_heeding = False
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)
            if announcement.is_alive():
                announcement.join()

    def lets_finish(self, step: Callable[[], object]) -> bool:
        """Call `step`, which is long and has no safe point, but give it up as soon as the request is made.

        Returns whether it has finished. It is not begun if the request was made before.
        """
        try:
            try:
                self._is_in_long_step = True
                if self.is_made:
                    return False
                step()
            finally:
                self._is_in_long_step = False
        except KeyboardInterrupt:  # an exception of our own would not do: in its waits, Ray replaces it by this one
            if not self._is_heeding or len(self._signals) > 1:
                raise
            return False
        return True

    def pass_on_termination(self) -> None:
        """If SIGTERM or SIGHUP made the request, raise that signal again, for the calling program's own handler."""
        global _heeded_at
        if self._signals and self._signals[0] != signal.SIGINT:
            # The `netsim` command's own handler then ignores it as a duplicate, as the command is about to end anyway.
            _heeded_at = time.monotonic()
            signal.raise_signal(self._signals[0])
