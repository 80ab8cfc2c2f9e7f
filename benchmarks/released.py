"""The released netsim, as a baseline, and fresh processes that run it or this one."""

import compileall
import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

RELEASED = "9aed62e"
CURRENT = Path(__file__).parent.parent


@contextlib.contextmanager
def released_source() -> Iterator[Path]:
    archive = subprocess.check_output(["git", "archive", RELEASED], cwd=CURRENT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        compileall.compile_dir(folder, quiet=2)  # as pip would
        yield Path(folder)


def python_with(source: Path, *arguments: str, cache: Path | None = None, **options: Any) -> subprocess.Popen[str]:
    """`cache` is where its compiled kernels go."""
    environment = (
        os.environ
        | {"PYTHONPATH": os.pathsep.join(map(str, (source, source / "agents")))}
        | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
    )
    return subprocess.Popen([sys.executable, *arguments], cwd=source, env=environment, text=True, **options)


def process_seconds(source: Path, *arguments: str) -> float:
    """Time a silent Python process from its start to its exit."""
    began = time.perf_counter()
    if python_with(source, *arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).wait():
        raise RuntimeError(f"python {' '.join(arguments)} failed in {source}")
    return time.perf_counter() - began
