"""Letting a Ray call tell of its progress while it works."""

import queue
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple


class _Ended(NamedTuple):
    error: BaseException | None


def streamed(work: Callable[[Callable[[Any], None]], Any]) -> Iterator[Any]:
    """Yield all that `work` passes to the function that it is given, and then its result, or raise its error.

    It runs in a thread, as only the call's own function can yield.
    """
    items: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def run() -> None:
        try:
            items.put(work(items.put))
            items.put(_Ended(None))
        except BaseException as error:
            items.put(_Ended(error))

    threading.Thread(target=run, daemon=True, name="netsim-work").start()
    while not isinstance(item := items.get(), _Ended):
        yield item
    if item.error:
        raise item.error
