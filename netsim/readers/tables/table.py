"""The one way in which tables are read, whatever they hold. Rows and columns here are those that are left."""

import contextlib
import copy
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import reduce
from typing import NamedTuple, SupportsInt

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.errors import InputError, counted, some_of, suggestion
from netsim.graphs.graph import loosely
from netsim.readers.packed import ZIP_START
from netsim.readers.source import Source
from netsim.readers.tables.cells import Cells, Grid, Text
from netsim.readers.tables.delimited import SPACES, split_text, usual_width
from netsim.readers.tables.frames import stored_frame_as_csv
from netsim.readers.tables.layout import TableLayout, position_name
from netsim.readers.tables.names import TIME_NAMES, plain
from netsim.readers.tables.numbers import clear_marks, is_gap, is_number, parse_numbers
from netsim.readers.tables.workbook import workbook_cells

_TITLE_ROWS = 30


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table:
    def __init__(
        self, source: Source, cells: Cells, records: Array, delimiter: str = "", comment: Sequence[str] = ()
    ) -> None:
        """`comment` is the last one above the rows."""
        self.source, self._cells, self._delimiter, self.comment = source, cells, delimiter, list(comment)
        self._records, self.blank_lines = records[~cells.blank[records]], cells.lines[records[cells.blank[records]]]
        if not len(self):
            raise source.error("there are no rows.")
        self.header_line: int | None = None
        self.has_header = False  # also if it stands in a comment
        self._titles = 0  # the rows that were dropped above the header
        self._least_width = 0  # of a row, once the header has said which cells were left off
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
        present = [cells[column] for column in self._columns if column < len(cells)]
        return Row(self.line(row), present + [""] * (self._least_width - len(present)))

    def head(self, rows: int = _TITLE_ROWS) -> list[Row]:
        return [self.row(row) for row in range(min(rows, len(self)))]

    def widths(self) -> Array:
        return np.searchsorted(self._columns, np.arange(self._cells.widths.max() + 1))[
            self._cells.widths[self._records]
        ]

    def trial(self) -> "Table":
        """A copy to try a layout on. What it drops and what it notes leave this table as it is."""
        other = copy.copy(self)
        other.source = copy.copy(self.source)
        other.source.notes = []
        return other

    def adopt(self, trial: "Table") -> None:
        """Go on from where a trial has got to, with its notes."""
        self.source.notes.extend(trial.source.notes)
        vars(self).update(vars(trial) | {"source": self.source})

    def keep(self, rows: Array | slice) -> None:
        """Keep only these rows."""
        self._records = self._records[rows]

    def layout(self, shape: str, header: Sequence[str], roles: Mapping[str, Sequence[int]]) -> TableLayout:
        """This table's dialect and header, with these roles for its columns."""
        return TableLayout(shape, self._delimiter, self.header_line, header, roles, self.has_header)

    def columns_named(self, header: Sequence[str], names: Sequence[str], key: str) -> list[int]:
        """The columns that a key names. Case, spacing and a unit may differ, if only one column is then meant."""
        columns = []
        for name in names:
            matches = (
                [column for column, cell in enumerate(header) if spell(cell) == spell(name)]
                for spell in (str, loosely, plain)
            )
            by_position = [column for column in range(len(header)) if name == position_name(column)]
            found = by_position if by_position and not self.has_header else next(filter(None, matches), by_position)
            if not found:
                hint = suggestion(name, header) or f" The columns are {some_of(header, 12)}."
                raise self.source.error(f"{key}: there is no column {name!r}.{hint}", self.header_line)
            if len(found) > 1:
                alike = " or ".join(repr(header[column]) for column in found)
                raise self.source.error(f"{key}: {name!r} could be the column {alike}.", self.header_line)
            columns += found
        return columns

    def drop(self, count: int, what: str = "") -> None:
        """The first rows, with a note of `what` they are."""
        if count and what:
            shown = " ".join(self.row(0).cells).strip()[:60]
            self.source.note(f"skipped {counted(count, what)} from line {self.line(0)} ({shown!r}).")
        self._records = self._records[count:]
        self._titles += count

    def take_header(self, fits: Callable[[list[str]], bool]) -> list[str] | None:
        """Find the header among the first rows or in the comment above them, and drop it with what is above it."""
        if self.source.header is False:
            return None
        for place in range(1 if self.source.header_line else min(_TITLE_ROWS, len(self))):
            if fits(self.row(place).cells):
                self.drop(place, "title row")
                return self.pop_header()
        in_comment = not self.source.header_line and len(self.comment) == usual_width(self.widths())
        self.has_header = in_comment and fits(self.comment)
        return self.comment if self.has_header else None

    def first_row_is_data(self) -> bool:
        """Whether it has a number or a date, and has one wherever the next row does."""

        def begins_with_digit(cell: str) -> bool:
            return cell.lstrip("+-−.")[:1].isdigit()

        first, second = self.row(0).cells, self.row(min(1, len(self) - 1)).cells
        pairs = [(a, b) for a, b in zip(first, second, strict=False) if not is_gap(a) and not is_gap(b)]
        alike = all(is_number(a) == is_number(b) and any(map(str.isdigit, a)) >= begins_with_digit(b) for a, b in pairs)
        return alike and any(map(begins_with_digit, first))

    def pop_header(self) -> list[str]:
        """Drop the first row and return it. Where downloads were joined, its repeats go too, with their titles."""
        (self.header_line, header), record = self.row(0), self._records[0]
        self._records, self.has_header = self._records[1:], True
        same = np.empty(0) if is_number(header[0]) else self._cells.repeats(record)
        if repeats := np.flatnonzero(np.isin(self._records, same)).tolist():
            titles = [row for repeat in repeats for row in self._titles_above(repeat, len(header))]
            self._records = np.delete(self._records, [*repeats, *titles])
            above = f", and {counted(len(titles), 'title row')} above" if titles else ""
            self.source.note(f"skipped {counted(len(repeats), 'repeat')} of the header{above}.")
        if not len(self):
            raise self.source.error("there is nothing below the header.", self.header_line)
        return header

    def _titles_above(self, header_row: int, width: int) -> list[int]:
        """At most as many rows as stood above the first header, and none that could be data."""
        titles = []
        for row in range(header_row - 1, max(-1, header_row - 1 - self._titles), -1):
            cells = self.row(row).cells
            if re.match(r"[-+−.]?\d", cells[0]) or (len(cells) >= width and sum(map(bool, cells)) > 1):
                break
            titles.append(row)
        return titles

    def skip_titles(self) -> None:
        """Without a known header: a title is a row of words at the top that does not have the table's shape."""
        width = usual_width(self.widths())

        def is_title(cells: list[str]) -> bool:
            filled = sum(map(bool, cells))
            misfit = (filled == 1 and width > 2) or filled < min(2, width) or len(cells) != width
            return misfit and not any(map(is_number, cells[:1] if self._delimiter == SPACES else cells))

        if not self.source.header_line:
            self.drop(next((place for place, row in enumerate(self.head()) if not is_title(row.cells)), 0), "title row")

    def skip_units(self, columns: Sequence[int]) -> None:
        """Below the header, loggers write rows with no number or date in these columns: units, and the like."""

        def holds_units(row: list[str]) -> bool:
            first, *rest = [row[column] for column in columns if column < len(row)] or [""]
            words = [cell for cell in rest if not is_gap(cell) and cell != "1"]  # 1 is a unit too, and so is 1/s
            if all(re.fullmatch(r"\d+[a-z]", cell) for cell in row):  # widths and types, as in "15s 20d 14n"
                return True
            dated = any(re.match(r"[-+−.]?\d(?!/\D)", cell) for cell in [first, *words])
            return not dated and (bool(words) or (not first and "1" not in rest and set(rest) <= {"", "-"}))

        count = next((place for place, row in enumerate(self.head(6)) if not holds_units(row.cells)), 0)
        repeats = [record for unit in self._records[:count] for record in self._cells.repeats(unit).tolist()]
        self.drop(count, "units row")
        if len(repeats) > count:  # below the headers of joined downloads
            self.keep(~np.isin(self._records, repeats))

    def require_width(self, header: Sequence[str] | None = None) -> int:
        """Every row must have a cell for each column. Empty cells beyond the last one do no harm.

        Below a header, a row may leave off its last cells, which are then empty. That is not so if spaces part the
        cells, as any of them could be the missing one, nor in a last line that was cut short.
        """
        widths = self.widths()
        width = len(header) if header else usual_width(widths)
        wrong = widths < width
        left_off = np.zeros(len(self), bool)
        if header and self._delimiter != SPACES and wrong.any():
            left_off = wrong & (widths > 1)
            if left_off[-1] and left_off.sum() == 1 and not self.source.ends_with_newline:
                left_off[-1] = False
            wrong &= ~left_off
        for text in self.text(range(width, widths.max())):
            wrong |= np.array([bool(name) for name in text.names])[text.codes]
        if len(rows := np.flatnonzero(wrong)[:4]):
            causes = ", ".join(f"line {self.line(row)} has {counted(widths[row], 'cell')}" for row in rows)
            raise self.source.error(f"each row needs {counted(width, 'cell')}, but {causes}.", self.line(rows[0]))
        if header and left_off.any() and self._least_width != width:
            self.source.note(
                f"the last cells are left off in {counted(int(left_off.sum()), 'row')}, from line "
                f"{self.line(int(left_off.argmax()))}. They were read as empty: {some_of(header[widths.min() :])}."
            )
            self._least_width = width
        return width

    def require_no_other_header(self, header: Sequence[str], column: int, text: Text) -> None:
        """Refuse a joined download whose own header differs from the first, as its columns would be mixed up."""
        words = {header[column], *(cell for cell in header if cell and not is_number(cell))}
        for name in sorted(words.intersection(text.names)):
            line, cells = self.row(text.first_row(text.names.index(name)))
            shared = len((set(cells) & set(header)) - {""})
            if shared > (1 if name else len(header) / 2) or (name == header[column] and plain(name) in TIME_NAMES):
                cause = "this is another header, with other columns or another order than the first."
                raise self.source.error(f"{cause} Give the joined tables the same columns.", line)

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

    def distinct_labels(self, *columns: int) -> list[str]:
        """Each row's label, from one column or from several side by side."""
        text = reduce(Text.beside, map(self.labels, columns))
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
        if self._delimiter == "," and not decimal and clear_marks(names[:1000]) == {","}:
            cell = next(name for name in names if "," in name)
            self.source.note(f'{cell!r} was read with a decimal comma. If that is so, set decimal = "," to say it.')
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
    """Split a file into rows of cells: delimited text, a workbook, Parquet or NetCDF.

    Parameters
    ----------
    source : Source

    Returns
    -------
    Table
        From the line `source.header_line` on, if that is set.
    """
    if source.data.startswith(ZIP_START):
        cells = workbook_cells(source)
        table = Table(source, cells, np.arange(len(cells.lines)))
    else:
        table = Table(source, *split_text(source, stored_frame_as_csv(source) or source.utf8))
    if source.header_line:
        above = next((row for row in range(len(table)) if table.line(row) >= source.header_line), None)
        if above is None or table.line(above) != source.header_line:
            raise source.error("header_line is set, but this line is empty or a comment.", source.header_line)
        table.drop(above)
        source.header = True
    return table
