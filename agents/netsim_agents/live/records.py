"""An actor's record: a stream of msgpack entries, in numbered files on its own machine.

Each entry is handed to the kernel at once, so it outlives the process. Files that the command has read are removed.
"""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, get_args

import msgpack
import numpy as np

from netsim.diffusion.live.record import Entry
from netsim.errors import RunError

_KINDS = get_args(Entry)
_FILE_BYTES = 2**20
_MOST_FILES = 32  # in one reading


class Cursor(NamedTuple):
    file: int = 0
    offset: int = 0


def _file(record: Path, number: int) -> Path:
    return record.with_name(f"{record.name}.{number}")


def _pack_array(values: Any) -> msgpack.ExtType:
    values = np.asarray(values)
    return msgpack.ExtType(0, msgpack.packb((values.dtype.str, values.shape, values.tobytes())))


def _unpack_array(code: int, data: bytes) -> Any:
    kind, shape, content = msgpack.unpackb(data)
    return np.ndarray(shape, kind, content)


class Writer:
    def __init__(self, record: Path) -> None:
        self._record, self._files, self._size = record, 0, _FILE_BYTES
        self._file: io.BufferedIOBase = io.BytesIO()
        self._pack = msgpack.Packer(default=_pack_array, unicode_errors="replace").pack

    def write(self, entry: Entry) -> None:
        try:
            if self._size >= _FILE_BYTES:
                self.close()
                self._file = _file(self._record, self._files).open("xb")
                self._files, self._size = self._files + 1, 0
            self._size += self._file.write(self._pack((_KINDS.index(type(entry)), *entry)))
            self._file.flush()
        except OSError as error:
            raise RunError(f"An actor cannot write its record in {self._record.parent}: {error.strerror}.") from None

    def close(self) -> None:
        self._file.close()


def read_from(record: Path, cursor: Cursor) -> tuple[bytes, Cursor, bool]:
    """What follows the cursor, where that ends, and whether it is all. What lies before the cursor is given up."""
    for old in range(max(0, cursor.file - _MOST_FILES), cursor.file):
        _file(record, old).unlink(missing_ok=True)
    pieces = []
    for _ in range(_MOST_FILES):
        finished = _file(record, cursor.file + 1).exists()  # asked first, or an entry could slip in between
        try:
            with _file(record, cursor.file).open("rb") as file:
                file.seek(cursor.offset)
                pieces.append(file.read())
        except FileNotFoundError:  # nothing has been written yet
            return b"", cursor, True
        if not finished:
            return b"".join(pieces), Cursor(cursor.file, cursor.offset + len(pieces[-1])), True
        cursor = Cursor(cursor.file + 1)
    return b"".join(pieces), cursor, False


class Decoder:
    """An entry that a death has cut short is never given out."""

    def __init__(self) -> None:
        self._unpacker = msgpack.Unpacker(ext_hook=_unpack_array, max_buffer_size=0, read_size=2**14)

    def feed(self, data: bytes) -> Iterator[Entry]:
        self._unpacker.feed(data)
        return (_KINDS[kind](*fields) for kind, *fields in self._unpacker)
