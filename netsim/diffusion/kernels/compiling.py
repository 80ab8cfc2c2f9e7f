"""Compiles loops with Numba, and caches them on disk. A damaged or unwritable cache costs only compile time."""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, serialize
from numba.core.runtime import rtsys

from netsim.checked_files import read_checked, write_checked
from netsim.diffusion.kernels.warming import BEFORE_COMPILING

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN marks a gap and infinity a diverged run, so the compiler may not assume either away.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_SOURCE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))


class _CheckedFiles:
    """The disk cache of one compiled loop, with a file for each variant (such as real or complex) and a checksum.

    Each file begins with a digest of its contents and of the source code, so a damaged or outdated one is not loaded.
    This replaces Numba's own storage, whose index two processes can corrupt, and whose machine code is run unchecked.
    """

    def __init__(self, folder: str, loop: str) -> None:
        self._folder = Path(folder)
        self._loop = loop

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._loop}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc"

    def _identity(self, key: object) -> bytes:
        return f"{numba.__version__} {key}".encode() + _SOURCE

    def load(self, key: object) -> Any:
        """Return the compiled variant, or None if its file is missing, damaged or out of date."""
        body = read_checked(self._path(key), self._identity(key))
        return None if body is None else pickle.loads(body)

    def save(self, key: object, compiled: Any) -> None:
        """Write the compiled variant's file atomically."""
        write_checked(self._path(key), self._identity(key), serialize.dumps(compiled))


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's cache of a compiled `function`, changed to store it in files with checksums (`_CheckedFiles`).

    When a variant is missing and must be compiled, it calls the callback in `BEFORE_COMPILING`. A failure to save is
    ignored.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self.cache_path, function.__name__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba's own method first imports the whole compiler, which takes 0.2 s. Finished code needs only the runtime.
        rtsys.initialize(context)
        if (compiled := self._load_overload(signature, context)) is None:
            BEFORE_COMPILING.get()(True)
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


class _NoCache(caching.NullCache):  # type: ignore[misc]
    """A cache that stores nothing, for when there is no folder to write in.

    It still calls the callback in `BEFORE_COMPILING` before each compilation.
    """

    def load_overload(self, signature: Any, context: Any) -> None:
        BEFORE_COMPILING.get()(False)


def compile_loop(function: Function) -> Function:
    """Decorate a loop to be compiled on first use, and cached. It runs without the GIL, so threads can share it."""
    loop = numba.njit(**_OPTIONS)(function)
    try:
        loop._cache = _Cache(function)
    except (RuntimeError, OSError):  # there is no folder to write in
        loop._cache = _NoCache()
    return cast(Function, loop)


def inline(function: Function) -> Function:
    """Decorate a helper `function` so that Numba compiles it into each loop that calls it.

    The helper has no disk cache of its own, so a loop's machine code does not depend on what was cached earlier.
    """
    return cast(Function, numba.njit(forceinline=True, error_model="numpy", fastmath={"contract"})(function))
