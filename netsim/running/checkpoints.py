"""Checkpoints on disk: a mark, a format version, a SHA-256 digest, and then msgpack."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from netsim.diffusion.snapshot import Rows, Snapshot
from netsim.errors import InputError
from netsim.results.safe_files import write_atomically

FORMAT = 2
_MARK = b"netsim checkpoint\n"
_PIECE = 2**30  # msgpack's strings end at 4 GiB


@dataclass(frozen=True)
class Checkpoint:
    round: int
    tail_from: int
    restarts: int
    snapshot: Snapshot
    recorder: dict[str, Any]

    def serves(self, rounds: int, tail_from: int) -> bool:
        """More rounds move the last quarter, whose sums can only be kept if it has not begun."""
        return self.round <= rounds and (tail_from == self.tail_from or self.round < tail_from)


def _pack_array(value: Any) -> dict[str, Any]:
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufc":
        raise TypeError(f"a checkpoint holds arrays of numbers, not {type(value).__name__}")
    data = np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
    return {
        "dtype": value.dtype.str,
        "shape": value.shape,
        "bytes": [data[i : i + _PIECE] for i in range(0, len(data), _PIECE)],
    }


def _unpack_array(fields: dict[str, Any]) -> Any:
    if fields.keys() != {"dtype", "shape", "bytes"}:
        return fields
    return np.frombuffer(b"".join(fields["bytes"]), fields["dtype"]).reshape(fields["shape"])


def _files(folder: Path) -> list[Path]:
    return sorted((folder / "checkpoints").glob("round-*.ckpt"), reverse=True)


def _digest(version: bytes, payload: bytes) -> bytes:
    digest = hashlib.sha256(version)
    digest.update(payload)
    return digest.digest()


def _path(folder: Path, round_: int) -> Path:
    return folder / "checkpoints" / f"round-{round_:09d}.ckpt"


def save_checkpoint(folder: Path, checkpoint: Checkpoint) -> Path:
    """Once it is safe on disk, the others go, but for the one before it and the one just before the last quarter.

    That one serves any longer run.
    """
    path, version = _path(folder, checkpoint.round), FORMAT.to_bytes(2)
    payload = msgpack.packb(vars(checkpoint), default=_pack_array)
    write_atomically(path, _MARK, version, _digest(version, payload), payload, durable=True)
    for file in [file for file in _files(folder) if file <= path][2:]:
        if file != _path(folder, checkpoint.tail_from - 1):
            file.unlink(missing_ok=True)
    return path


def _read(path: Path) -> Checkpoint | None:
    try:
        with path.open("rb") as file:
            mark, version, digest, payload = file.read(len(_MARK)), file.read(2), file.read(32), file.read()
    except OSError:
        return None
    if mark != _MARK or _digest(version, payload) != digest:
        return None
    if not 1 <= int.from_bytes(version) <= FORMAT:
        raise InputError(
            f"{path}: this netsim reads checkpoint formats up to {FORMAT}, not {int.from_bytes(version)}. Upgrade it."
        )
    fields = msgpack.unpackb(payload, object_hook=_unpack_array)
    return Checkpoint(**fields | {"snapshot": {name: Rows(*rows) for name, rows in fields["snapshot"].items()}})


def latest_checkpoint(folder: Path, rounds: int, tail_from: int, warn: Callable[[str], None]) -> Checkpoint | None:
    for path in _files(folder):
        checkpoint = _read(path)
        if checkpoint is None:
            warn(f"The checkpoint {path.name} is damaged, and was passed over.")
            path.replace(path.with_suffix(".damaged"))
        elif checkpoint.round > rounds:
            raise InputError(
                f"{folder} has already run {checkpoint.round:,} rounds, so it cannot be resumed with {rounds:,}."
            )
        elif checkpoint.serves(rounds, tail_from):
            return checkpoint
    return None
