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
from netsim.results.folder import write_atomically

FORMAT = 1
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


def save_checkpoint(folder: Path, checkpoint: Checkpoint) -> Path:
    """Only once it is safe on disk are all but it and the one before removed."""
    payload = msgpack.packb(vars(checkpoint), default=_pack_array)
    path = folder / "checkpoints" / f"round-{checkpoint.round:09d}.ckpt"
    write_atomically(path, _MARK, FORMAT.to_bytes(2), hashlib.sha256(payload).digest(), payload, durable=True)
    kept = [file for file in _files(folder) if file <= path][:2]
    for file in set(_files(folder)) - set(kept):
        file.unlink(missing_ok=True)
    return path


def _read(path: Path) -> Checkpoint | None:
    try:
        with path.open("rb") as file:
            mark, version, digest, payload = file.read(len(_MARK)), file.read(2), file.read(32), file.read()
    except OSError:
        return None
    if mark != _MARK or hashlib.sha256(payload).digest() != digest:
        return None
    if int.from_bytes(version) != FORMAT:
        raise InputError(
            f"{path}: this netsim reads checkpoint format {FORMAT}, not {int.from_bytes(version)}. Upgrade netsim."
        )
    fields = msgpack.unpackb(payload, object_hook=_unpack_array)
    return Checkpoint(**fields | {"snapshot": {name: Rows(*rows) for name, rows in fields["snapshot"].items()}})


def latest_checkpoint(folder: Path, rounds: int, tail_from: int, warn: Callable[[str], None]) -> Checkpoint | None:
    for path in _files(folder):
        checkpoint = _read(path)
        if checkpoint is None:
            warn(f"The checkpoint {path.name} is damaged, and was passed over.")
        elif checkpoint.round > rounds:
            raise InputError(
                f"{folder} has already run {checkpoint.round:,} rounds, so it cannot be resumed with {rounds:,}."
            )
        elif checkpoint.serves(rounds, tail_from):
            return checkpoint
    return None
