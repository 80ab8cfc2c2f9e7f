"""The compiled loops' cache on disk. A damaged or unwritable one costs only compile time.

It stands in for parts of Numba's own cache, which are private. If any is missing, `attach_cache` says so.
"""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from netsim.checked_files import read_checked, write_checked
from netsim.diffusion.kernels.warming import BEFORE_COMPILING
from netsim.private_names import find

_SOURCE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))

_FunctionCache = find("numba.core.caching:FunctionCache")
_dumps = find("numba.core.serialize:dumps")
_start_runtime = find("numba.core.runtime:rtsys.initialize")
_load_finished_code = find("numba.core.caching:FunctionCache._load_overload")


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
        write_checked(self._path(key), self._identity(key), _dumps(compiled))


class _Cache:
    """The cache of a compiled `function`, with the methods by which Numba uses one.

    Before a variant is compiled, it calls the callback in `BEFORE_COMPILING`. Without a folder to write in, it stores
    nothing.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            self._numbas = _FunctionCache(function)
        except (RuntimeError, OSError):
            self._numbas = self.cache_path = None
            return
        self.cache_path = self._numbas.cache_path
        _ = self._numbas._cache_file  # under another name, it would not be replaced
        self._numbas._cache_file = _CheckedFiles(self._numbas.cache_path, function.__name__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = None
        if self._numbas and _start_runtime and _load_finished_code:
            _start_runtime(context)  # Numba's own method first imports the whole compiler, which takes 0.2 s
            compiled = _load_finished_code(self._numbas, signature, context)
        elif self._numbas:
            compiled = self._numbas.load_overload(signature, context)
        if compiled is None:
            BEFORE_COMPILING.get()(self._numbas is not None)
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._numbas:
            with contextlib.suppress(OSError):
                self._numbas.save_overload(signature, compiled)


def attach_cache(loop: Any) -> bool:
    """Give Numba's compiled `loop` this cache, and return True, unless this Numba lacks a name that it needs."""
    methods = (find(f"numba.core.caching:FunctionCache.{name}") for name in ("load_overload", "save_overload"))
    if not (_FunctionCache and _dumps and all(methods) and hasattr(loop, "_cache")):
        return False
    try:
        loop._cache = _Cache(loop.py_func)
    except (AttributeError, TypeError):
        return False
    return True
