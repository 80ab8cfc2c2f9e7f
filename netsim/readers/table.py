"""The one way in which tables are read, whatever they hold. Rows and columns here are those that are left."""

import contextlib
import re
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple, SupportsInt

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.errors import InputError, counted
from netsim.readers.cells import Cells, Grid, Text
from netsim.readers.delimited import SPACES, split_text, usual_width
from netsim.readers.numbers import clear_marks, is_gap, is_number, parse_numbers
from netsim.readers.source import Source
from netsim.readers.workbook import workbook_cells

NODE_NAMES = "node nodeid label id name station sensor sensorid bus site vertex knoten stationid".split()
TIME_NAMES = "date datum day time timestamp datetime zeit uhrzeit hour t reading round zeitstempel".split()
_TOTALS = (
    "total totals grandtotal sum summe gesamt mean average mittelwert median min max minimum maximum stdev".split()
)
_TITLE_ROWS = 30


class Row(NamedTuple):
    line: int
    cells: list[str]


def plain(name: str) -> str:
    """A header name without its case, spacing, punctuation or unit."""
    return re.sub(r"[\W_]", "", re.sub(r"\s*[(\[].*[)\]]$", "", name)).casefold()


def find_column(header: Sequence[str], names: Collection[str]) -> int | None:
    """The column that has the earliest of the names."""
    found = [plain(cell) for cell in header]
    return next((found.index(name) for name in names if name in found), None)


class Table:
    def __init__(
        self, source: Source, cells: Cells, records: Array, delimiter: str = "", comment: Sequence[str] = ()
    ) -> None:
        """`comment` is the last one above the rows."""
        self.source, self._cells, self._delimiter, self.comment = source, cells, delimiter, list(comment)
        self._records, self.blank_lines = records[~cells.blank[records]], cells.lines[records[cells.blank[records]]]
        if not len(self):
            raise source.error("there are no rows.")
        self._columns = list(range(cells.widths[self._records].max()))
        limits.require_within(len(self) * len(self._columns), limits.TABLE_CELLS, f"{source.file.name}: cells")
        unused = sorted(set(self._columns) - {c for row in self.head() for c, cell in enumerate(row.cells) if cell})
        empty = {
            c for c, text in zip(unused, self.text(unused), strict=True) if text.names == [""]
        }  # as spreadsheets leave
        self._columns = [column for column in self._columns if column not in empty]

    def __len__(self) -> int:
        return len(self._records)

    def line(self, row: int) -> int:
        return int(self._cells.lines[self._records[row]])

    def row(self, row: int) -> Row:
        cells = self._cells.row(self._records[row])
        return Row(self.line(row), [cells[column] for column in self._columns if column < len(cells)])

    def head(self, rows: int = _TITLE_ROWS) -> list[Row]:
        return [self.row(row) for row in range(min(rows, len(self)))]

    def widths(self) -> Array:
        return np.searchsorted(self._columns, np.arange(self._cells.widths.max() + 1))[
            self._cells.widths[self._records]
        ]

    def drop(self, count: int, what: str = "") -> None:
        """The first rows, with a note of `what` they are."""
        if count and what:
            shown = " ".join(self.row(0).cells).strip()[:60]
            self.source.note(f"skipped {counted(count, what)} from line {self.line(0)} ({shown!r}).")
        self._records = self._records[count:]

    def take_header(self, fits: Callable[[list[str]], bool]) -> list[str] | None:
        """Find the header among the first rows or in the comment above them, and drop it with what is above it."""
        if self.source.header is False:
            return None
        for place in range(min(_TITLE_ROWS, len(self))):
            if fits(self.row(place).cells):
                self.drop(place, "title row")
                return self.pop_header()
        return self.comment if len(self.comment) == usual_width(self.widths()) and fits(self.comment) else None

    def pop_header(self) -> list[str]:
        (line, header), record = self.row(0), self._records[0]
        again = np.isin(self._records[1:], [] if is_number(header[0]) else self._cells.repeats(record)[1:])
        self._records = self._records[1:][~again]
        if again.any():
            self.source.note(f"skipped {counted(int(again.sum()), 'repeat')} of the header.")
        if not len(self):
            raise self.source.error("there is nothing below the header.", line)
        return header

    def skip_titles(self) -> None:
        """Without a known header: a title is a row of words at the top that does not have the table's shape."""
        width = usual_width(self.widths())

        def is_title(cells: list[str]) -> bool:
            filled = sum(map(bool, cells))
            misfit = (filled == 1 and width > 2) or filled < min(2, width) or len(cells) != width
            return misfit and not any(map(is_number, cells[:1] if self._delimiter == SPACES else cells))

        self.drop(next((place for place, row in enumerate(self.head()) if not is_title(row.cells)), 0), "title row")

    def skip_units(self, columns: Sequence[int]) -> None:
        """Below the header, loggers write rows with no number or date in these columns: units, and the like."""

        def holds_units(row: list[str]) -> bool:
            first, *rest = [row[column] for column in columns if column < len(row)] or [""]
            words = [cell for cell in rest if not is_gap(cell) and cell != "1"]  # 1 is a unit too, and so is 1/s
            dated = any(re.match(r"[-+−.]?\d(?!/\D)", cell) for cell in [first, *words])
            return not dated and (bool(words) or (not first and "1" not in rest and set(rest) <= {"", "-"}))

        self.drop(next((place for place, row in enumerate(self.head(6)) if not holds_units(row.cells)), 0), "units row")

    def skip_unnamed_units(self) -> None:
        """Where rows begin with a label, one of units is told by its lack of one."""
        if len(self) > 1 and not any(map(is_number, cells := self.row(0).cells)) and cells[0] in ("", "-"):
            self.drop(1, "units row")

    def drop_totals(self, is_label: Callable[[list[str]], bool] = lambda cells: False) -> None:
        """The sums and means that spreadsheets keep below a table, unless the word `is_label` of a node there."""
        while len(self) > 1 and plain(word := next(filter(None, (last := self.row(-1)).cells), "")) in _TOTALS:
            if is_label(last.cells):
                return
            self._records = self._records[:-1]
            self.source.note(f"skipped line {last.line} ({word!r}), which sums up the others.")

    def require_width(self, header: Sequence[str] | None = None) -> int:
        """Every row must have a cell for each column. Empty cells beyond the last one do no harm."""
        widths = self.widths()
        width = len(header) if header else usual_width(widths)
        wrong = widths < width
        for text in self.text(range(width, widths.max())):
            wrong |= np.array([bool(name) for name in text.names])[text.codes]
        if len(rows := np.flatnonzero(wrong)[:4]):
            causes = ", ".join(f"line {self.line(row)} has {counted(widths[row], 'cell')}" for row in rows)
            raise self.source.error(f"each row needs {counted(width, 'cell')}, but {causes}.", self.line(rows[0]))
        return width

    def transposed(self) -> "Table":
        columns = [text.cells() for text in self.text(range(self.require_width()))]
        self.source.by_columns = True
        return Table(
            self.source,
            Grid(self.source.file.name, range(1, len(columns) + 1), columns),
            np.arange(len(columns)),
            self._delimiter,
        )

    def text(self, columns: Sequence[int]) -> list[Text]:
        return self._cells.text(self._records, [self._columns[column] for column in columns]) if columns else []

    def labels(self, column: int, text: Text | None = None) -> Text:
        text = text or self.text([column])[0]
        if "" in text.names:
            raise self.source.error(
                f"column {column + 1} names no node.", self.line(text.first_row(text.names.index("")))
            )
        return text

    def distinct_labels(self, column: int) -> list[str]:
        text = self.labels(column)
        if len(again := np.flatnonzero(text.codes != np.arange(len(self)))):
            code = text.codes[again[0]]
            raise self.source.error(
                f"node {text.names[code]!r} is already on line {self.line(code)}.", self.line(again[0])
            )
        return text.names

    def numbers(self, columns: Sequence[int], gaps: bool = True, real: bool = False) -> Array:
        """(rows, columns), with NaN for a gap."""

        def fail(place: SupportsInt, cause: str) -> InputError:
            row, column = divmod(int(place), len(columns))
            return self.source.error(f"in column {columns[column] + 1}, {cause}", self.line(row))

        if not columns:
            raise self.source.error("no column holds numbers.")
        usual, decimal = "," if self._delimiter == ";" else ".", self.source.decimal
        raw = [self._columns[column] for column in columns]
        seen = clear_marks(row.cells[c] for row in self.head() for c in columns[:100] if c < len(row.cells))
        values, places, rest = self._cells.numbers(
            self._records, raw, decimal or (seen.pop() if len(seen) == 1 else usual)
        )
        if not decimal and any("," in name or "." in name for name in rest.names if not is_gap(name)):
            values, places, rest = self._cells.numbers(self._records, raw, None)  # every cell has a say in the mark
        names = ["" if name in self.source.gaps else name for name in rest.names]
        parsed = parse_numbers(names, usual, decimal, lambda code, cause: fail(places[rest.first_row(code)], cause))
        values = values.astype(np.result_type(values, parsed), copy=False)
        values.flat[places] = parsed[rest.codes]
        for word in self.source.gaps:  # pandas has taken these for numbers
            if re.fullmatch("[+-]?inf(inity)?", word, re.IGNORECASE):
                values[values == float(word)] = np.nan
        if max(np.fmax.reduce(values.real, axis=None), -np.fmin.reduce(values.real, axis=None)) > 1e150:
            advice = ' If it marks a gap, list it in signal.missing, as in ["INF"].' if gaps else ""
            raise fail((np.abs(values) > 1e150).argmax(), f"the number is too large to compute with.{advice}")
        if not gaps and np.isnan(values).any():
            raise fail(np.isnan(values).argmax(), "a number is missing.")
        if real and np.iscomplexobj(values) and values.imag.any():
            raise fail((values.imag != 0).argmax(), "the number must be real.")
        return values.real if real else values

    def numeric_columns(self, header: Sequence[str], skip: Collection[int | None]) -> dict[str, Array]:
        """The other columns that hold numbers throughout. Asking for one of text by its name is refused later."""
        columns = {}
        for column, name in enumerate(header):
            if name and column not in skip:
                with contextlib.suppress(InputError):
                    columns[name] = self.numbers([column], real=True)[:, 0]
        return columns


def read_table(source: Source) -> Table:
    if not source.data.startswith(b"PK\x03\x04"):
        return Table(source, *split_text(source))
    cells = workbook_cells(source)
    return Table(source, cells, np.arange(len(cells.lines)))
