"""An actor's record on disk: a stream of msgpack entries, in numbered files on its own machine.

Each entry is handed to the operating system at once, so it outlives the process. Files that the command has read are
removed, so that a long run does not fill the disk.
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
_MOST_FILES = 32  # in one call of `read_from`


class Cursor(NamedTuple):
    """A position in an actor's record: the number of one of its files, and a byte offset in that file."""

    file: int = 0
    offset: int = 0


def _file(record: Path, number: int) -> Path:
    return record.with_name(f"{record.name}.{number}")


def _pack_array(values: Any) -> msgpack.ExtType:
    values = np.asarray(values)
    return msgpack.ExtType(0, msgpack.packb((values.dtype.str, values.shape, values.tobytes())))


def _unpack_array(code: int, data: bytes) -> Any:
    dtype, shape, content = msgpack.unpackb(data)
    return np.ndarray(shape, dtype, content)


class Writer:
    """Appends entries to an actor's record: the files `record`.0, `record`.1 and so on, of about 1 MiB each."""

    def __init__(self, record: Path) -> None:
        self._record = record
        self._files = 0
        self._file: io.BufferedIOBase = io.BytesIO()
        self._size = _FILE_BYTES  # as if a file were full, so that the first entry opens one
        self._pack = msgpack.Packer(default=_pack_array, unicode_errors="replace").pack

    def write(self, entry: Entry) -> None:
        """Append one entry."""
        try:
            if self._size >= _FILE_BYTES:
                self.close()
                self._file = _file(self._record, self._files).open("xb")
                self._files += 1
                self._size = 0
            self._size += self._file.write(self._pack((_KINDS.index(type(entry)), *entry)))
            self._file.flush()
        except OSError as error:
            raise RunError(f"An actor cannot write its record in {self._record.parent}: {error.strerror}.") from None

    def close(self) -> None:
        """Close the present file."""
        self._file.close()


def read_from(record: Path, cursor: Cursor) -> tuple[bytes, Cursor, bool]:
    """Read an actor's record from `cursor` on, and delete its earlier files, which have been read already.

    Returns
    -------
    data : bytes
    cursor : Cursor
        Where the data ends.
    is_all : bool
        False if more has been written than one call reads.
    """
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
    """Turns the bytes of an actor's record back into entries. A half-written last entry is never returned."""

    def __init__(self) -> None:
        self._unpacker = msgpack.Unpacker(ext_hook=_unpack_array, max_buffer_size=0, read_size=2**14)

    def feed(self, data: bytes) -> Iterator[Entry]:
        """Take further bytes, and give the entries that are now complete."""
        self._unpacker.feed(data)
        return (_KINDS[kind](*fields) for kind, *fields in self._unpacker)
