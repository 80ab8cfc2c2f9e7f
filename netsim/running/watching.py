"""Passing the progress of slow planning on to a `Watcher`."""

import time
from contextlib import AbstractContextManager

from netsim.progress import watching_steps
from netsim.running.engine import Watcher

_QUIET_SECONDS = 1.0  # a solver that ends sooner is not mentioned


def _time_left(seconds: float | None) -> str:
    if seconds is None:
        return "estimating the time left"
    return f"about {seconds / 60:.0f} min left" if seconds > 90 else f"about {max(1, seconds):.0f} s left"


def showing_slow_steps(watcher: Watcher) -> AbstractContextManager[None]:
    """Return a context in which a slow eigensolver or design is a stage for `watcher`, with the time left."""
    began: float | None = None
    is_shown = False

    def listen(name: str, share: float, seconds_left: float | None) -> None:
        nonlocal began, is_shown
        began = began or time.monotonic()
        if share == 1:
            if is_shown:
                watcher.stage("Planning")
            began, is_shown = None, False
        elif time.monotonic() - began >= _QUIET_SECONDS:
            if not is_shown:
                watcher.stage(name, 100)
                is_shown = True
            watcher.progress(int(100 * share), _time_left(seconds_left))

    return watching_steps(listen)
