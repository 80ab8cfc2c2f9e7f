"""Ctrl-C, SIGTERM and SIGHUP as a request to stop at the next safe point. A second one stops at once."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_ECHO_SECONDS = 2.0  # `timeout` and shells send theirs twice: to the process, and to its group


def endings() -> list[signal.Signals]:
    """Under nohup, SIGHUP stays ignored."""
    return [signal.SIGTERM, *([] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP])]


def without_echo(act: Callable[[], None]) -> Callable[[int, Any], None]:
    heard_at = -_ECHO_SECONDS

    def handle(number: int, frame: Any) -> None:
        nonlocal heard_at
        if number == signal.SIGINT or time.monotonic() - heard_at >= _ECHO_SECONDS:
            heard_at = time.monotonic()
            act()

    return handle


@contextmanager
def stop_requests(on_first: Callable[[], None], enabled: bool = True) -> Iterator[threading.Event]:
    requested = threading.Event()

    @without_echo
    def handle() -> None:
        if requested.is_set():
            raise KeyboardInterrupt
        requested.set()
        on_first()

    heeded = enabled and threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handle) for number in ([signal.SIGINT, *endings()] if heeded else ())}
    try:
        yield requested
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
