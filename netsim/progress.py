"""How a computation that may take minutes, such as an eigensolver or a design, tells the user how far it is."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TypeAlias

# Takes the work's name, its share that is done, and the seconds that are left, or None until they are known.
Listener: TypeAlias = Callable[[str, float, float | None], None]

_LISTENER: ContextVar[Listener] = ContextVar("progress listener", default=lambda name, share, seconds: None)


@contextmanager
def watching_steps(listener: Listener) -> Iterator[None]:
    """Within the `with` block, have all `Steps` report to `listener`. Its last call has a share of 1."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def report(name: str, share: float, seconds_left: float | None) -> None:
    """Pass on the progress of work that another process does."""
    _LISTENER.get()(name, share, seconds_left)


class Steps:
    """Counts the steps of equal cost of the work `name`, and reports them with an estimate of the time left.

    Attributes
    ----------
    expected : float or None
        How many steps there will be in all, if the solver has an estimate. It may change.
    """

    def __init__(self, name: str) -> None:
        self.done = 0
        self.expected: float | None = None
        self._listener = partial(_LISTENER.get(), name)
        self._listener(0.0, None)
        self._began = time.monotonic()

    def restart(self, expected: float | None) -> None:
        """Begin to count and time afresh, for `expected` steps of another kind."""
        self.done = 0
        self.expected = expected
        self._began = time.monotonic()

    def advance(self, steps: int = 1) -> None:
        """Count and report some more `steps`."""
        self.done += steps
        if self.expected is None:
            self._listener(0.0, None)
            return
        share = min(0.95, self.done / self.expected)
        self._listener(share, (time.monotonic() - self._began) * (1 - share) / share)

    def finish(self) -> None:
        """Report that the work has ended."""
        self._listener(1.0, 0.0)
