"""The files of netsim's caches. Each begins with a checksum, so a damaged or outdated one is never used."""

import hashlib
import secrets
from pathlib import Path

_DIGEST_BYTES = 32  # of SHA-256


def _digest(identity: bytes, body: bytes | memoryview) -> bytes:
    digest = hashlib.sha256(identity)
    digest.update(body)
    return digest.digest()


def read_checked(path: Path, identity: bytes) -> bytes | None:
    """Return what `write_checked` stored at `path` for the same `identity`, or None if it is missing or damaged."""
    try:
        if not path.is_file():  # a pipe would block
            return None
        with path.open("rb") as file:
            digest, body = file.read(_DIGEST_BYTES), file.read()
    except OSError:
        return None
    return body if digest == _digest(identity, body) else None


def write_checked(path: Path, identity: bytes, body: bytes | memoryview) -> None:
    """Store `body` at `path`, atomically, so that processes may write and read at once.

    Parameters
    ----------
    identity : bytes
        Stands for all that `body` was made from. It is not stored, but the checksum covers it.

    Raises
    ------
    OSError
        If the file cannot be written.
    """
    temporary = path.with_name(f"{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("xb") as file:
            file.writelines((_digest(identity, body), body))
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
