"""Input files: reading, unpacking and decoding their bytes, and wording the errors and warnings about them."""

import codecs
import hashlib
import os
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any

from netsim import limits
from netsim.errors import InputError, suggestion
from netsim.graphs.graph import Labels
from netsim.readers.foreign import foreign_format
from netsim.readers.packed import Unpacked, read_bounded, unpack
from netsim.readers.tables.layout import Notes, TableLayout

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_UTF8_CHARACTER = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|[\xe2-\xe9][\x80-\xbf]{2}")  # common ones, beyond ASCII


class InputFile:
    """An input file, on disk or given as bytes.

    It is read at most once and keeps its bytes, so a copy that is then sent to another machine needs no file there.

    Parameters
    ----------
    name : str
        The file's name. Its suffix names the format.
    path : Path, optional
        Where to read it from.
    data : bytes, optional
        Its content, in place of reading it.
    shown_as : str, optional
        What messages call it, if its name would mean nothing to the user.
    """

    def __init__(
        self, name: str, path: Path | None = None, data: bytes | None = None, shown_as: str | None = None
    ) -> None:
        self.name = name
        self.shown_as = shown_as or name
        self.path = path
        self._data = data

    @classmethod
    def at(cls, path: str | Path, folder: Path = Path()) -> "InputFile":
        """Locate a file relative to `folder`. If it is not there, backslashes in its path are taken as slashes."""
        file = cls(str(path), (folder / os.path.expanduser(path)).absolute())  # noqa: PTH111 (it never raises)
        typed_on_windows = "\\" in str(path) and not file.exists()
        return cls.at(str(path).replace("\\", "/"), folder) if typed_on_windows else file

    def exists(self) -> bool:
        """Tell whether the file is in memory or on disk."""
        return self._data is not None or os.path.exists(self.path or "")  # noqa: PTH110 (it never raises)

    def read(self, limit: int = limits.FILE_BYTES) -> bytes:
        """Return the file's bytes, reading them on the first call.

        Raises
        ------
        InputError
            If the file is missing, cannot be read, or has more than `limit` bytes.
        """
        if self._data is None:
            assert self.path is not None
            try:
                limits.require_within(self.path.stat().st_size, limit, f"{self.name}: bytes in the file")
                with self.path.open("rb") as file:
                    data = read_bounded(file, limit, f"{self.name}: bytes in the file", self.path.stat().st_size)
            except FileNotFoundError:
                beside = [each.name for each in self.path.parent.glob("*")]
                raise InputError(
                    f"{self.name}: no such file: {self.path}.{suggestion(self.path.name, beside)}"
                ) from None
            except (OSError, ValueError) as error:
                raise InputError(f"{self.name}: cannot be read: {getattr(error, 'strerror', error)}.") from None
            self._data = data
        return self._data

    def digest(self) -> str:
        """Compute the SHA-256 of the file's bytes, in hexadecimal."""
        return hashlib.sha256(self.read()).hexdigest()

    def __deepcopy__(self, memo: dict[int, Any]) -> "InputFile":
        return self  # so that it is still read once

    def __repr__(self) -> str:
        return f"InputFile({self.name!r})"


@dataclass
class Source:
    """An input file with the options for reading it, and the warnings that reading it gives.

    An option that is None is detected from the file.

    Parameters
    ----------
    notes : list of str
        The list to which warnings are appended. A `Notes` also collects layouts and suggested keys.
    encoding : str, optional
        The text encoding. A byte order mark overrules it.
    decimal : {".", ","}, optional
        The decimal mark.
    sheet, variable, member : str, optional
        Which sheet of a workbook, variable of an array file, or member of a zip to read.
    column : str, optional
        The column that holds the values.
    header : bool, optional
        Whether the table has a header.
    layout : str, optional
        The table's shape: "wide" or "long" for a recording, "edges" or "matrix" for a graph.
    delimiter : str, optional
        The character that separates the cells.
    header_line : int, optional
        The line of the header, from 1.
    time_column, node_column, zone_column : sequence of str, optional
        The columns that hold the time, the node (or the two ends of an edge) and the time zone.
    x_column, y_column : str, optional
        The columns that hold the coordinates of points.
    gaps : collection of str
        Further cells that mark a missing value.
    by_columns : bool
        Whether the table has been transposed, so that errors give a row in place of a line.
    nodes : Labels, optional
        The graph's nodes, for a file that names its stations in several ways.
    has_stated_roles : bool
        Whether the file's own format has said which columns are nodes, so that none is taken for a counter or a flag.
    """

    file: InputFile
    notes: list[str] = field(default_factory=list)
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    variable: str | None = None
    column: str | None = None
    header: bool | None = None
    layout: str | None = None
    member: str | None = None
    delimiter: str | None = None
    header_line: int | None = None
    time_column: Sequence[str] | None = None
    node_column: Sequence[str] | None = None
    zone_column: Sequence[str] | None = None
    x_column: str | None = None
    y_column: str | None = None
    gaps: Collection[str] = ()
    by_columns: bool = False
    nodes: Labels | None = None
    has_stated_roles: bool = False

    @property
    def suffix(self) -> str:
        """The suffix that names the format: for a zip, that of the file in it."""
        name = self.file.name
        if name.lower().endswith(".zip"):
            name = self._unpacked.member or name
        return PurePath(name.lower().removesuffix(".gz")).suffix

    def error(self, cause: str, line: int | None = None) -> InputError:
        """Build an error that names the file, the line if one is given, and the cause. The caller raises it."""
        where = self.file.shown_as
        if self.by_columns:
            where += ", once transposed"
        if line is not None:
            where += f", row {line}" if self.by_columns else f", line {line}"
        return InputError(f"{where}: {cause}")

    def note(self, remark: str) -> None:
        """Add a warning that names the file."""
        self.notes.append(f"{self.file.shown_as}: {remark}")

    def require_within(self, amount: float, limit: int, what: str) -> None:
        """Raise an `InputError` that names the file if it has an `amount` of `what` that is above `limit`."""
        limits.require_within(amount, limit, f"{self.file.shown_as}: {what}")

    def suggest(self, key: str, value: object) -> None:
        """Record that a warning advises setting the scenario key `key` to `value`, for `netsim init` to follow.

        This does nothing unless `notes` is a `Notes`.
        """
        if isinstance(self.notes, Notes):
            self.notes.suggestions[key] = value

    def state(self, layout: TableLayout) -> TableLayout:
        """Record `layout` as the way in which this file's table is read, for `netsim plan` to show, and return it."""
        if isinstance(self.notes, Notes):
            self.notes.layouts[self.file.name] = layout
        return layout

    def ambiguous_layout_error(self, either: str, otherwise: str, key: str) -> InputError:
        """Build the error for a table that can be read in two ways, which asks the user to set the scenario key `key`.

        `either` and `otherwise` describe the two ways, each as the scenario keys that would choose it.
        """
        return self.error(
            f"two layouts fit this table. Set {key} to say which.\n  either: {either}\n  or:     {otherwise}"
        )

    @contextmanager
    def naming_foreign_formats(self) -> Iterator[None]:
        """Improve the error for a file whose format netsim recognises but does not support.

        An `InputError` in the `with` block, which would be about the file's content, is replaced by one that names the
        format. For any other file it passes through unchanged.
        """
        try:
            yield
        except InputError as error:
            if "_unpacked" in vars(self):  # otherwise it is the reading or unpacking that failed
                cause = foreign_format(self.suffix, self._unpacked.data)
                if cause:
                    raise self.error(cause) from error
            raise

    @contextmanager
    def parsing(self, kind: str) -> Iterator[None]:
        """Turn any exception in the `with` block into an `InputError` that says "not a valid `kind` file".

        `kind` names the format, such as "XML". Other libraries' parsers may raise anything at all on a damaged file. An
        `InputError` passes through unchanged.
        """
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise self.error(f"not a valid {kind} file: {str(error)[:300] or type(error).__name__}") from error

    @cached_property
    def _unpacked(self) -> Unpacked:
        unpacked = unpack(self.file.name, self.file.read(), self.member)
        if unpacked.member and not self.member:
            self.note(f"this is a zip, from which {unpacked.member!r} was read.")
        return unpacked

    @property
    def data(self) -> bytes:
        """The file's bytes, taken out of any gzip or zip. An empty file is refused."""
        if not self._unpacked.data:
            raise self.error("the file is empty.")
        return self._unpacked.data

    @property
    def ends_with_newline(self) -> bool:
        """Whether the file ends with a newline. One that does not may have been cut short."""
        return self.data[-8:].rstrip(b"\x00\x1a").endswith((b"\n", b"\r"))

    @cached_property
    def utf8(self) -> bytes:
        """The text in UTF-8, with a newline at the end of every line."""
        plain = self.data.isascii() and b"\x00" not in self.data and not self.encoding
        data = self.data if plain else self._decode().replace("\ufeff", "").encode(errors="replace")
        if b"\r" in data:
            data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        data = data.rstrip(b"\x1a\x00")  # DOS's end-of-file mark, and padding
        if b"\x00" in data:
            raise self.error("this is not a text file.", data.count(b"\n", 0, data.index(b"\x00")) + 1)
        return data if data.endswith(b"\n") else data + b"\n"

    @cached_property
    def text(self) -> str:
        """The text as a string, with a newline at the end of every line."""
        return self.utf8.decode()

    def _decode(self) -> str:
        """Decode the file's bytes by their byte order mark, or else by `encoding`.

        Without either, text with many zero bytes is read as UTF-16, and other text as UTF-8 or failing that
        Windows-1252.
        """
        data = self.data
        encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), self.encoding)
        start = data[:2000]
        if encoding is None and start.count(0) > len(start) / 4:  # in UTF-16, ASCII text is half zero bytes
            encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        try:
            return data.decode(encoding or "utf-8")
        except LookupError:
            raise self.error(f"there is no text encoding called {encoding!r}.") from None
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            if encoding:
                raise self.error(f"the text is not valid {encoding}.", line) from None
        return self._decode_as_windows_1252(data, line)

    def _decode_as_windows_1252(self, data: bytes, line: int) -> str:
        """Decode `data`, which stops being valid UTF-8 on `line`, as Windows-1252, and warn that this is a guess.

        A file that also holds UTF-8 characters, or is not valid Windows-1252 either, is refused.
        """
        if _UTF8_CHARACTER.search(data):
            raise self.error("the file mixes UTF-8 with another encoding here. Mend this line, or set encoding.", line)
        try:
            text = data.decode("cp1252")
        except UnicodeError:
            raise self.error(
                'the text is not UTF-8. Save it so, or name its code page: encoding = "cp850".', line
            ) from None
        word = next((word for word in re.split("[ \t\r\n]", text) if not word.isascii()), "")[:40]
        self.note(
            f"line {line} is not UTF-8 and was read as Windows-1252: {word!r}. If that looks wrong, set encoding."
        )
        return text
