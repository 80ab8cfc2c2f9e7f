"""Keeping on disk the eigenvectors that took long to compute, so that the next command on the same graph has them."""

import contextlib
import hashlib
import io
import os
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from netsim.arrays import Array, Sparse
from netsim.basis import Basis, fourier_basis
from netsim.checked_files import read_checked, write_checked
from netsim.errors import InputError
from netsim.version import __version__

SIZE_VARIABLE = "NETSIM_CACHE_MB"
_DEFAULT_MEGABYTES = 2000
_WORTH_KEEPING = 1.0  # seconds of computing


def _most_bytes() -> float:
    text = os.environ.get(SIZE_VARIABLE, "").strip() or str(_DEFAULT_MEGABYTES)
    with contextlib.suppress(ValueError):
        if float(text) >= 0:
            return 1e6 * float(text)
    raise InputError(
        f"The environment variable {SIZE_VARIABLE} must be a number of megabytes, or 0 for no cache, and not {text!r}."
    )


def _folder() -> Path | None:
    """Locate the cache. As the XDG specification asks, a relative path in its variable is ignored."""
    for root in (os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser("~/.cache")):  # noqa: PTH111 (never raises)
        if Path(root).is_absolute():
            return Path(root, "netsim", "bases")
    return None


def _identity(matrix: Sparse, request: object) -> bytes:
    matrix = matrix.tocsr()
    parts = (matrix.indptr, matrix.indices, matrix.data)
    digest = hashlib.sha256(repr((__version__, request, matrix.shape, [part.dtype for part in parts])).encode())
    for part in parts:
        digest.update(np.ascontiguousarray(part).data)
    return digest.digest()


def _make_room(folder: Path, most_bytes: float) -> None:
    """Remove the files that were used longest ago, and any half-written ones among them, until the rest fit."""
    files = []
    for path in (*folder.glob("*.basis"), *folder.glob("*.tmp")):
        with contextlib.suppress(OSError):  # another process has removed it
            status = path.stat()
            files.append((status.st_mtime, status.st_size, path))
    kept_bytes = 0
    for _, size, path in sorted(files, reverse=True):
        kept_bytes += size
        if kept_bytes > most_bytes:
            path.unlink(missing_ok=True)


def cached(matrix: Sparse, request: object, compute: Callable[[], tuple[Array, ...]]) -> tuple[Array, ...]:
    """Return `compute()`, from the cache if it is there. A cache that is damaged or cannot be written costs only time.

    Parameters
    ----------
    matrix : sparse array
        What the arrays are computed from.
    request : object
        Its `repr` says all else that they depend on.

    Raises
    ------
    InputError
        If the environment variable NETSIM_CACHE_MB is not a size.
    """
    most_bytes, folder = _most_bytes(), _folder()
    if not most_bytes or folder is None:
        return compute()
    with contextlib.suppress(OSError):
        _make_room(folder, most_bytes)  # the bound may have been lowered since the last file was written
    identity = _identity(matrix, request)
    path = folder / f"{identity.hex()[:32]}.basis"
    if (body := read_checked(path, identity)) is not None:
        with contextlib.suppress(OSError):
            os.utime(path)
        with np.load(io.BytesIO(body), allow_pickle=False) as stored:
            return tuple(stored.values())
    began = time.monotonic()
    arrays = compute()
    if time.monotonic() - began >= _WORTH_KEEPING:
        packed = io.BytesIO()
        np.savez(packed, *arrays)
        if len(packed.getbuffer()) < most_bytes:
            with contextlib.suppress(OSError):
                folder.mkdir(0o700, parents=True, exist_ok=True)
                write_checked(path, identity, packed.getbuffer())
                _make_room(folder, most_bytes)
    return arrays


def cached_fourier_basis(adjacency: Sparse, band: int | list[int], shift: str = "laplacian") -> Basis:
    """Return what `fourier_basis` does for the same arguments, from the cache if it is there."""

    def compute() -> tuple[Array, ...]:
        basis = fourier_basis(adjacency, band, shift)
        return basis.vectors, basis.eigenvalues, np.array(basis.warnings, str)

    vectors, eigenvalues, warnings = cached(adjacency, (shift, band), compute)
    return Basis(vectors, eigenvalues, tuple(warnings.tolist()))
