"""The released netsim, as a baseline, and fresh processes that run it or this one."""

import compileall
import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

RELEASED = "2f09af6"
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
