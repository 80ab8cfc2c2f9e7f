"""How loops are compiled and kept on disk. Whatever is wrong with the cache, it costs time and nothing else."""

import contextlib
import hashlib
import pickle
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, serialize

from netsim.diffusion.kernels.warming import BEFORE_COMPILING

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN marks a gap and infinity a diverged run, so the compiler may not assume either away.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_SOURCE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))


class _SealedFiles:
    """In place of Numba's own files, whose index two processes can mix up, and whose machine code is run unchecked.

    Each variant of a loop has one file. It begins with a digest of the rest, and of the source that it was built from.
    """

    def __init__(self, folder: str, loop: str) -> None:
        self._folder, self._loop = Path(folder), loop

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._loop}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc"

    def _seal(self, key: object, body: bytes) -> bytes:
        return hashlib.sha256(f"{numba.__version__} {key}".encode() + _SOURCE + body).digest()

    def load(self, key: object) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        seal, body = content[:32], content[32:]
        return pickle.loads(body) if seal == self._seal(key, body) else None

    def save(self, key: object, compiled: Any) -> None:
        body, draft = serialize.dumps(compiled), self._folder / f"{secrets.token_hex(8)}.tmp"
        try:
            draft.write_bytes(self._seal(key, body) + body)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _SealedFiles(self.cache_path, function.__name__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (compiled := super().load_overload(signature, context)) is None:
            BEFORE_COMPILING.get()(True)
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


class _NoCache(caching.NullCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> None:
        BEFORE_COMPILING.get()(False)


def compile_loop(function: Function) -> Function:
    """On first use. It runs without the GIL, so that threads can share its work."""
    loop = numba.njit(**_OPTIONS)(function)
    try:
        loop._cache = _Cache(function)
    except (RuntimeError, OSError):  # there is no folder to write in
        loop._cache = _NoCache()
    return cast(Function, loop)


def inline(function: Function) -> Function:
    """Never cached on its own: a loop must come out the same whatever else the cache holds."""
    return cast(Function, numba.njit(forceinline=True, error_model="numpy", fastmath={"contract"})(function))
