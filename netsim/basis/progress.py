"""How an eigensolver, which may take minutes, tells the user how far it is."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

# Takes the share of the work that is done, from 0 to 1, and the seconds that are left, or None until they are known.
Listener: TypeAlias = Callable[[float, float | None], None]

_LISTENER: ContextVar[Listener] = ContextVar("eigensolver's listener", default=lambda share, seconds: None)


@contextmanager
def watching_eigensolver(listener: Listener) -> Iterator[None]:
    """Within the `with` block, have the sparse eigensolvers report to `listener`. Its last call has a share of 1."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


class Steps:
    """Counts an eigensolver's steps of equal cost, and reports them with an estimate of the time left.

    Attributes
    ----------
    expected : float or None
        How many steps there will be in all, if the solver has an estimate. It may change.
    """

    def __init__(self) -> None:
        self.done = 0
        self.expected: float | None = None
        self._listener = _LISTENER.get()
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
        """Report that the solver has ended."""
        self._listener(1.0, 0.0)
