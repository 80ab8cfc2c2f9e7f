"""Checkpoints on disk. A file holds a magic string, a format version, a SHA-256 digest, and then msgpack."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import msgpack
import numpy as np

from netsim.diffusion.snapshot import Rows, Snapshot
from netsim.errors import InputError
from netsim.planning.inputs.setup import Setup
from netsim.results.safe_files import write_atomically

FORMAT = 2
_MAGIC = b"netsim checkpoint\n"
_PIECE_BYTES = 2**30  # an array is stored in pieces, as a msgpack string holds less than 4 GiB
_VERSION_BYTES = 2
_DIGEST_BYTES = 32


@dataclass(frozen=True)
class Checkpoint:
    """All that is needed to go on with a run from the end of one round.

    Attributes
    ----------
    round : int
        The last round that was run.
    tail_from : int
        The first round of the last quarter, in the run that saved it.
    restarts : int
        How often the run has been recovered after a real failure.
    snapshot : Snapshot
        The state of the nodes and links.
    recorder : dict
        The metrics so far, from `Recorder.state`.
    """

    round: int
    tail_from: int
    restarts: int
    snapshot: Snapshot
    recorder: dict[str, Any]

    def serves(self, rounds: int, tail_from: int) -> bool:
        """Tell whether a run of `rounds` rounds, whose last quarter begins at `tail_from`, can resume from here.

        The checkpoint holds sums over the last quarter of the run that saved it. So the new run must either have the
        same last quarter, or have one that begins after this checkpoint's round.
        """
        return self.round <= rounds and (tail_from == self.tail_from or self.round < tail_from)


class Relay(NamedTuple):
    """How a run without a folder of its own, such as a sweep's point, gets and gives its checkpoints.

    Attributes
    ----------
    start : Checkpoint or None
        The run goes on from here, if it can.
    keep : callable
        Takes each new checkpoint.
    """

    start: Checkpoint | None
    keep: Callable[[Checkpoint], None]


def _pack_array(value: Any) -> dict[str, Any]:
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufc":
        raise TypeError(f"a checkpoint holds arrays of numbers, not {type(value).__name__}")
    data = np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
    return {
        "dtype": value.dtype.str,
        "shape": value.shape,
        "bytes": [data[i : i + _PIECE_BYTES] for i in range(0, len(data), _PIECE_BYTES)],
    }


def _unpack_array(fields: dict[str, Any]) -> Any:
    if fields.keys() != {"dtype", "shape", "bytes"}:
        return fields
    return np.frombuffer(b"".join(fields["bytes"]), fields["dtype"]).reshape(fields["shape"])


def _files_newest_first(folder: Path) -> list[Path]:
    return sorted((folder / "checkpoints").glob("round-*.ckpt"), reverse=True)


def _digest(version: bytes, payload: bytes) -> bytes:
    digest = hashlib.sha256(version)
    digest.update(payload)
    return digest.digest()


def _path(folder: Path, round_: int) -> Path:
    return folder / "checkpoints" / f"round-{round_:09d}.ckpt"


def save_checkpoint(folder: Path, checkpoint: Checkpoint) -> Path:
    """Write a checkpoint into a result folder, delete the older ones that are not needed, and return its path.

    Two older ones are kept: the previous one, and the one just before the last quarter, from which a run with any
    greater number of rounds can resume.
    """
    path = _path(folder, checkpoint.round)
    version = FORMAT.to_bytes(_VERSION_BYTES)
    payload = msgpack.packb(vars(checkpoint), default=_pack_array)
    write_atomically(path, _MAGIC, version, _digest(version, payload), payload, durable=True)
    up_to_this = [file for file in _files_newest_first(folder) if file <= path]
    for file in up_to_this[2:]:
        if file != _path(folder, checkpoint.tail_from - 1):
            file.unlink(missing_ok=True)
    return path


def _read(path: Path) -> Checkpoint | None:
    """Read a checkpoint, or return None if it is unreadable or damaged."""
    try:
        with path.open("rb") as file:
            magic = file.read(len(_MAGIC))
            version = file.read(_VERSION_BYTES)
            digest = file.read(_DIGEST_BYTES)
            payload = file.read()
    except OSError:
        return None
    if magic != _MAGIC or _digest(version, payload) != digest:
        return None
    if not 1 <= int.from_bytes(version) <= FORMAT:
        raise InputError(
            f"{path}: this netsim reads checkpoint formats up to {FORMAT}, not {int.from_bytes(version)}. Upgrade it."
        )
    fields = msgpack.unpackb(payload, object_hook=_unpack_array)
    fields["snapshot"] = {name: Rows(*rows) for name, rows in fields["snapshot"].items()}
    return Checkpoint(**fields)


def readable_checkpoints(folder: Path, warn: Callable[[str], None]) -> Iterator[Checkpoint]:
    """Yield the checkpoints in a result folder, the newest first. `latest_checkpoint` describes the parameters."""
    for path in _files_newest_first(folder):
        if checkpoint := _read(path):
            yield checkpoint
        else:
            warn(f"The checkpoint {path.name} is damaged, and was passed over.")
            path.replace(path.with_suffix(".damaged"))


def latest_checkpoint(folder: Path, rounds: int, tail_from: int, warn: Callable[[str], None]) -> Checkpoint | None:
    """Find the newest checkpoint from which a run can resume, or return None.

    Parameters
    ----------
    folder : Path
        The result folder.
    rounds : int
        The length of the run that is to resume.
    tail_from : int
        The first round of its last quarter.
    warn : callable
        Is told of each damaged file, which is renamed to end in ".damaged".

    Raises
    ------
    InputError
        If the folder has already run more rounds, or a checkpoint has a format that this version cannot read.
    """
    for checkpoint in readable_checkpoints(folder, warn):
        if checkpoint.round > rounds:
            raise InputError(
                f"{folder} has already run {checkpoint.round:,} rounds, so it cannot be resumed with {rounds:,}."
            )
        if checkpoint.serves(rounds, tail_from):
            return checkpoint
    return None


def corrected_since(checkpoint: Checkpoint, setup: Setup) -> str | None:
    """Say what netsim has corrected in this scenario since it saved `checkpoint`, whose rounds then no longer fit."""
    if "subsets" in checkpoint.recorder:  # which netsim 0.4 added
        return None
    section = setup.scenario.radio
    if setup.radio and section and section.round_seconds is None and setup.radio.round_seconds != 1:
        return f"a round is now billed as the recording's {setup.radio.round_seconds:g} s, and no longer as 1 s"
    return "a kernel is now fitted a little differently" if setup.kernel else None
