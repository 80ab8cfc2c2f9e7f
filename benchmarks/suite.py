"""`make test` on a clean checkout of the last commit, against the release's own."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import Row, seconds
from benchmarks.released import CURRENT, RELEASED


def _test_seconds(commit: str) -> float:
    """The installation is not timed, but the compiling of the kernels is."""
    with tempfile.TemporaryDirectory() as folder:
        checkout = Path(folder, "main")
        Path(folder, "shared").symlink_to(CURRENT.resolve().parent / "shared")  # the public data, if it is there

        def run(*command: str) -> None:
            subprocess.run(command, cwd=checkout, check=True, stdout=2)  # the table alone goes to standard output

        checkout.mkdir()
        run("git", "clone", "--quiet", str(CURRENT.resolve()), ".")
        run("git", "checkout", "--quiet", commit)
        run("make", ".venv/installed-dev")
        return seconds(lambda: run("make", "test"))


def make_test() -> Iterator[Row]:
    now, released = _test_seconds("HEAD"), _test_seconds(RELEASED)
    yield Row("`make test`", f"{now:.0f} s", f"0.3.0: {released:.0f} s", now / released)
