"""`make test` on a clean checkout of the last commit, against the release's own."""

import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from pathlib import Path

from benchmarks.common import Row, seconds
from benchmarks.released import CURRENT, RELEASED


def _with_pace(work: Callable[[], None]) -> tuple[float, float]:
    """Time `work`, and give the mean processor time of a fixed loop that runs once a second beside it.

    Two runs of the tests cannot take turns, and a shared machine's speed changes between them.
    """
    loops = []
    with futures.ThreadPoolExecutor(1) as thread:
        timed = thread.submit(seconds, work)
        while not futures.wait([timed], 1).done:
            began = time.thread_time()
            sorted(str(number) for number in range(20_000))
            loops.append(time.thread_time() - began)
    return timed.result(), statistics.fmean(loops)


def _test_seconds(commit: str) -> tuple[float, float]:
    """Time the tests of `commit` by `_with_pace`. The installation is not timed, but compiling the kernels is."""
    with tempfile.TemporaryDirectory() as folder:
        checkout = Path(folder, "main")
        Path(folder, "shared").symlink_to(CURRENT.resolve().parent / "shared")  # the public data, if it is there

        def run(*command: str) -> None:
            subprocess.run(command, cwd=checkout, check=True, stdout=2)  # the table alone goes to standard output

        checkout.mkdir()
        run("git", "clone", "--quiet", str(CURRENT.resolve()), ".")
        run("git", "checkout", "--quiet", commit)
        run("make", ".venv/installed-dev")
        return _with_pace(lambda: run("make", "test"))


def make_test() -> Iterator[Row]:
    (now, loop_now), (released, loop_released) = _test_seconds("HEAD"), _test_seconds(RELEASED)
    yield Row("`make test`", f"{now:.0f} s", f"0.3.0: {released:.0f} s", now / released)
    slower = loop_now / loop_released
    yield Row("A fixed loop beside it", f"{1e3 * loop_now:.2f} ms", f"0.3.0: {1e3 * loop_released:.2f} ms", slower)
