"""A few threads that share a loop's work. Unlike OpenMP's, they leave the process free to fork."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numba

_WORTH_A_THREAD = 150_000  # numbers; for fewer, waking it costs more than it saves
_WORTH_A_TURN = 500_000


class Threads:
    """They end with this object."""

    def __init__(self, count: int) -> None:
        self._count = min(count, numba.config.NUMBA_NUM_THREADS)
        self._pool = ThreadPoolExecutor(max(1, self._count - 1), "netsim-kernels")

    def share(self, items: int, numbers: int, loop: Callable[..., None], *arguments: Any) -> None:
        """Calls `loop(begin, end, *arguments)` to cover all the items, which hold so many numbers between them."""
        parts = min(self._count, items, numbers // _WORTH_A_THREAD)
        if parts < 2:
            loop(0, items, *arguments)
            return
        cuts = max(parts, min(items, numbers // _WORTH_A_TURN))  # with several each, a slow core does less
        spans = iter(list(pairwise(items * cut // cuts for cut in range(cuts + 1))))

        def work() -> None:
            for span in spans:
                loop(*span, *arguments)

        helpers = [self._pool.submit(work) for _ in range(parts - 1)]
        work()
        for helper in helpers:
            if not helper.cancel():  # one that has found no free core yet is not waited for
                helper.result()
