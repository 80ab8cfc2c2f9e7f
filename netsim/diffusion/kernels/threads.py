"""A few threads that share a loop's work. Unlike OpenMP's, they leave the process free to fork."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

_WORTH_A_THREAD = 150_000  # numbers; for fewer, waking it costs more than it saves
_NUMBERS_PER_CHUNK = 500_000  # a large loop is split into chunks of about this size, which the threads take in turn


class Threads:
    """A pool of up to `count` threads, the calling one included. The others end with this object.

    The environment variable NUMBA_NUM_THREADS, by which users limit Numba's own threads, limits these too.
    """

    def __init__(self, count: int) -> None:
        limit = os.environ.get("NUMBA_NUM_THREADS", "")
        self._count = min(count, int(limit)) if limit.isdecimal() else count
        self._pool = ThreadPoolExecutor(max(1, self._count - 1), "netsim-kernels")

    def share(self, items: int, numbers: int, loop: Callable[..., None], *arguments: Any) -> None:
        """Run a loop over some items, on several threads if there is enough work.

        Parameters
        ----------
        items : int
            The number of items, which must be independent of each other.
        numbers : int
            The size of the work, as the count of numbers that the whole loop passes over.
        loop : callable
            Called as `loop(begin, end, *arguments)`, for ranges that together cover the items.
        """
        workers = min(self._count, items, numbers // _WORTH_A_THREAD)
        if workers < 2:
            loop(0, items, *arguments)
            return
        chunks = max(workers, min(items, numbers // _NUMBERS_PER_CHUNK))  # with several each, a slow core does less
        spans = iter(list(pairwise(items * chunk // chunks for chunk in range(chunks + 1))))

        def work() -> None:
            for span in spans:
                loop(*span, *arguments)

        futures = [self._pool.submit(work) for _ in range(workers - 1)]
        work()
        for future in futures:
            if not future.cancel():  # one that has found no free core yet is not waited for
                future.result()
