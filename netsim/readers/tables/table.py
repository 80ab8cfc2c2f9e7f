"""The `Table` through which every table is read: it finds the header, skips titles and units, and parses columns."""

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
from netsim.graphs.graph import normalise_label
from netsim.readers.packed import ZIP_START
from netsim.readers.source import Source
from netsim.readers.tables.cells import Cells, Grid, Text
from netsim.readers.tables.delimited import SPACES, split_text, usual_width
from netsim.readers.tables.frames import stored_frame_as_csv
from netsim.readers.tables.layout import TableLayout, position_name
from netsim.readers.tables.names import TIME_NAMES, plain
from netsim.readers.tables.numbers import clear_marks, is_gap, is_number, mark_of, parse_numbers, usual_mark
from netsim.readers.tables.workbook import workbook_cells

TITLE_ROWS = 30  # the header is sought among this many rows
_UNITS_ROWS = 6  # the first row of data is sought among this many below the header
LARGEST_NUMBER = 1e150  # its square is still finite


class Row(NamedTuple):
    """One row of a table: its line in the file, from 1, and its cells as text."""

    line: int
    cells: list[str]


class Table:
    """A file's rows of cells, with methods that find the header and parse the columns.

    The methods drop titles, the header and rows of units in place. Indices of rows and columns count only those that
    remain: blank rows and empty columns are left out from the start.

    Parameters
    ----------
    source : Source
        The file, which takes the warnings and words the errors.
    records : ndarray of int
        The records of `cells` that belong to the table.
    delimiter : str
        Empty for a workbook.
    comment : sequence of str
        The cells of the last comment above the rows, which may be the header.

    Attributes
    ----------
    blank_lines : ndarray of int
        The lines of the records that were left out because all their cells are empty.
    header_line : int or None
        The line of the header, once it has been taken from the rows.
    has_header : bool
        Whether a header has been found, in a row or in the comment.
    decimal : {".", ","} or None
        The decimal mark of the numbers that were last read, if they have any.
    """

    def __init__(
        self, source: Source, cells: Cells, records: Array, delimiter: str = "", comment: Sequence[str] = ()
    ) -> None:
        self.source = source
        self.comment = list(comment)
        self._cells = cells
        self.delimiter = delimiter
        self._records = records[~cells.blank[records]]
        self.blank_lines = cells.lines[records[cells.blank[records]]]
        if not len(self):
            raise source.error("there are no rows.")
        self.header_line: int | None = None
        self.has_header = False
        self.decimal: str | None = None
        self._titles = 0  # the number of rows that were dropped from the top
        self._least_width = 0  # shorter rows are padded to this, once `require_width` has accepted them
        self._columns = list(range(cells.widths[self._records].max()))
        source.require_within(len(self) * len(self._columns), limits.TABLE_CELLS, "cells")
        self._drop_empty_columns()

    def _drop_empty_columns(self) -> None:
        """Drop the wholly empty columns that spreadsheets leave.

        For speed, only the columns that are empty in the first rows are checked to the end.
        """
        used = {column for row in self.head() for column, cell in enumerate(row.cells) if cell}
        candidates = sorted(set(self._columns) - used)
        empty = {column for column, text in zip(candidates, self.text(candidates), strict=True) if text.names == [""]}
        self._columns = [column for column in self._columns if column not in empty]

    def __len__(self) -> int:
        return len(self._records)

    def line(self, row: int) -> int:
        """Return the line of the file on which a row begins, from 1."""
        return int(self._cells.lines[self._records[row]])

    def row(self, row: int) -> Row:
        """Return one row. A negative index counts from the end."""
        cells = self._cells.row(self._records[row])
        present = [cells[column] for column in self._columns if column < len(cells)]
        return Row(self.line(row), present + [""] * (self._least_width - len(present)))

    def head(self, rows: int = TITLE_ROWS) -> list[Row]:
        """Return the first `rows` rows, or all if there are fewer."""
        return [self.row(row) for row in range(min(rows, len(self)))]

    def widths(self) -> Array:
        """Count the cells of each row, without those of the empty columns that were dropped."""
        columns_within_width = np.searchsorted(self._columns, np.arange(self._cells.widths.max() + 1))
        return columns_within_width[self._cells.widths[self._records]]

    def places_in_line(self, columns: Sequence[int]) -> list[int]:
        """Give the places of `columns` among the cells of a line of the file, where the empty columns count too."""
        return [self._columns[column] for column in columns]

    def trial(self) -> "Table":
        """Return a copy of the table on which to try one way of reading it. `adopt` takes over the outcome.

        Until then, the rows that the copy drops and the warnings that it gives do not affect this table.
        """
        other = copy.copy(self)
        other.source = copy.copy(self.source)
        other.source.notes = []
        return other

    def adopt(self, trial: "Table") -> None:
        """Take over the remaining rows, the header and the warnings of `trial`, a copy made by `Table.trial`."""
        self.source.notes.extend(trial.source.notes)
        vars(self).update(vars(trial) | {"source": self.source})

    def keep(self, rows: Array | slice) -> None:
        """Keep only the rows that a mask, an array of indices or a slice selects."""
        self._records = self._records[rows]

    def layout(self, shape: str, header: Sequence[str], roles: Mapping[str, Sequence[int]]) -> TableLayout:
        """Describe this table as a `TableLayout`, with the given shape, column names and roles."""
        return TableLayout(shape, self.delimiter, self.header_line, header, roles, self.has_header)

    def columns_named(self, header: Sequence[str], names: Sequence[str], key: str) -> list[int]:
        """Find the columns that a scenario key names. Case, spacing and a unit may differ, if only one column matches.

        Parameters
        ----------
        names : sequence of str
            Names from the header, or positions such as "column 2".
        key : str
            The scenario key that gave the names, for errors.

        Returns
        -------
        list of int
            One column for each name.

        Raises
        ------
        InputError
            If a name matches no column, or several.
        """
        columns = []
        for name in names:
            by_position = [column for column in range(len(header)) if name == position_name(column)]
            by_name = _columns_called(name, header)
            found = (by_name or by_position) if self.has_header else (by_position or by_name)
            if not found:
                hint = suggestion(name, header) or f" The columns are {some_of(header, 12)}."
                raise self.source.error(f"{key}: there is no column {name!r}.{hint}", self.header_line)
            if len(found) > 1:
                alike = " or ".join(repr(header[column]) for column in found)
                raise self.source.error(f"{key}: {name!r} could be the column {alike}.", self.header_line)
            columns += found
        return columns

    def drop(self, count: int, what: str = "") -> None:
        """Drop the first `count` rows. If `what` names them, as "title row" does, warn that they were skipped."""
        if count and what:
            shown = " ".join(self.row(0).cells).strip()[:60]
            self.source.note(f"skipped {counted(count, what)} from line {self.line(0)} ({shown!r}).")
        self._records = self._records[count:]
        self._titles += count

    def take_header(self, fits: Callable[[list[str]], bool]) -> list[str] | None:
        """Find the header among the first rows or in the comment above them, and drop it and the rows above it.

        Parameters
        ----------
        fits : callable
            Given a row's cells, whether they are the header.

        Returns
        -------
        list of str or None
            The header, or None if none was found or the scenario says that there is none.
        """
        if self.source.header is False:
            return None
        for place in range(1 if self.source.header_line else min(TITLE_ROWS, len(self))):
            if fits(self.row(place).cells):
                self.drop(place, "title row")
                return self.pop_header()
        in_comment = not self.source.header_line and len(self.comment) == usual_width(self.widths())
        self.has_header = in_comment and fits(self.comment)
        return self.comment if self.has_header else None

    def first_row_is_data(self) -> bool:
        """Tell whether the first row looks like data, and not like a header.

        It does if one of its cells begins with a digit, and it has numbers and dates in the same columns as the second
        row. Missing values are passed over.
        """
        first = self.row(0).cells
        second = self.row(min(1, len(self) - 1)).cells
        for above, below in zip(first, second, strict=False):
            if is_gap(above) or is_gap(below):
                continue
            if is_number(above) != is_number(below):
                return False
            if begins_with_digit(below) and not any(map(str.isdigit, above)):
                return False
        return any(map(begins_with_digit, first))

    def pop_header(self) -> list[str]:
        """Take the first row as the header: drop it, and return its cells.

        In a file that was concatenated from several, the header's repeats and the titles above them are dropped too.
        """
        self.header_line, header = self.row(0)
        self.has_header = True
        record = self._records[0]
        self._records = self._records[1:]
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
        """List the indices of the title rows just above `header_row`, a repeat of the header in a concatenated file.

        The search goes upwards, over no more rows than were dropped above the first header. It stops at a row that
        could be data: one that begins with a number, or has `width` cells or more and fills several.
        """
        titles = []
        for row in range(header_row - 1, max(-1, header_row - 1 - self._titles), -1):
            cells = self.row(row).cells
            if re.match(r"[-+−.]?\d", cells[0]) or (len(cells) >= width and sum(map(bool, cells)) > 1):
                break
            titles.append(row)
        return titles

    def skip_titles(self) -> None:
        """Drop the title rows at the top of a table whose header has not been found, with a warning.

        A title is a row of words that fills only one cell, or has a different number of cells from most rows. Nothing
        is dropped if the scenario sets `header_line`.
        """
        width = usual_width(self.widths())

        def is_title(cells: list[str]) -> bool:
            filled = sum(map(bool, cells))
            misfit = (filled == 1 and width > 2) or filled < min(2, width) or len(cells) != width
            return misfit and not any(map(is_number, cells[:1] if self.delimiter == SPACES else cells))

        if not self.source.header_line:
            count = next((place for place, row in enumerate(self.head()) if not is_title(row.cells)), 0)
            self.drop(count, "title row")

    def skip_units(self, columns: Sequence[int]) -> None:
        """Drop the rows of units, such as "°C", that data loggers write below the header, with a warning.

        They are the leading rows that have words, but no number or date, in `columns`. Their repeats further down a
        concatenated file are dropped too.
        """
        rows = self.head(_UNITS_ROWS)
        count = next((place for place, row in enumerate(rows) if not holds_units(row.cells, columns)), 0)
        repeats = [record for unit in self._records[:count] for record in self._cells.repeats(unit).tolist()]
        self.drop(count, "units row")
        if len(repeats) > count:  # a concatenated file repeats them below each header
            self.keep(~np.isin(self._records, repeats))

    def require_width(self, header: Sequence[str] | None = None) -> int:
        """Check that every row has a cell for each column. Empty cells beyond the last column do no harm.

        If there is a header, a row may leave off its last cells, which are read as empty with a warning. A short row is
        still refused if it has only one cell, if spaces separate the cells (any of them could be the missing one), or
        if it is the last line of a file that seems cut short.

        Parameters
        ----------
        header : sequence of str, optional
            It sets the number of columns. Without it, the most common width does.

        Returns
        -------
        int
            The number of columns.

        Raises
        ------
        InputError
            If a row is too short or too long.
        """
        widths = self.widths()
        width = len(header) if header else usual_width(widths)
        wrong = widths < width
        left_off = np.zeros(len(self), bool)
        if header and self.delimiter != SPACES and wrong.any():
            left_off = wrong & (widths > 1)
            if left_off[-1] and left_off.sum() == 1 and not self.source.ends_with_newline:
                left_off[-1] = False
            wrong &= ~left_off
        for text in self.text(range(width, widths.max())):
            wrong |= np.array([bool(name) for name in text.names])[text.codes]
        rows = np.flatnonzero(wrong)[:4]
        if len(rows):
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
        """Refuse a concatenated file with a later header that differs from the first, as its columns would be mixed up.

        Parameters
        ----------
        header : sequence of str
            The first header.
        column : int
            The column in which to look for names from the header.
        text : Text
            That column's cells.
        """
        words = {header[column], *(cell for cell in header if cell and not is_number(cell))}
        for name in sorted(words.intersection(text.names)):
            line, cells = self.row(text.first_row(text.names.index(name)))
            shared = len((set(cells) & set(header)) - {""})
            if shared > (1 if name else len(header) / 2) or (name == header[column] and plain(name) in TIME_NAMES):
                cause = "this is another header, with other columns or another order than the first."
                raise self.source.error(f"{cause} Give the joined tables the same columns.", line)

    def transposed(self, kept: Sequence[int]) -> "Table":
        """Return a table whose rows are the columns `kept`. From now on, the source's errors mention the transpose."""
        columns = [text.cells() for text in self.text(kept)]
        self.source.by_columns = True
        grid = Grid(self.source.file.shown_as, [column + 1 for column in kept], columns)
        return Table(self.source, grid, np.arange(len(columns)), self.delimiter)

    def text(self, columns: Sequence[int]) -> list[Text]:
        """Return all the cells of `columns`, as one `Text` for each."""
        return self._cells.text(self._records, [self._columns[column] for column in columns]) if columns else []

    def labels(self, column: int, text: Text | None = None) -> Text:
        """Read a column of node labels, and refuse an empty cell. Pass `text` if the column is already fetched."""
        text = text or self.text([column])[0]
        if "" in text.names:
            raise self.source.error(
                f"column {column + 1} names no node.", self.line(text.first_row(text.names.index("")))
            )
        return text

    def distinct_labels(self, *columns: int) -> list[str]:
        """Read each row's label from one column, or from several joined by spaces, and refuse a repeated label."""
        text = reduce(Text.beside, map(self.labels, columns))
        # Up to the first repeat, each label's code is the index of its row.
        repeated = np.flatnonzero(text.codes != np.arange(len(self)))
        if len(repeated):
            code = text.codes[repeated[0]]
            cause = f"node {text.names[code]!r} is already on line {self.line(code)}."
            raise self.source.error(cause, self.line(repeated[0]))
        return text.names

    def numbers(self, columns: Sequence[int], gaps: bool = True, real: bool = False) -> Array:
        """Read columns as numbers.

        Parameters
        ----------
        gaps : bool
            Whether to allow missing values.
        real : bool
            Whether to refuse numbers with an imaginary part.

        Returns
        -------
        ndarray of shape (rows, columns)
            With NaN for a gap.

        Raises
        ------
        InputError
            If a cell is not a number, is too large, or is one that `gaps` or `real` rules out.
        """

        def fail(place: SupportsInt, cause: str) -> InputError:
            row, column = divmod(int(place), len(columns))
            return self.source.error(f"in column {columns[column] + 1}, {cause}", self.line(row))

        if not columns:
            raise self.source.error("no column holds numbers.")
        values = self._parse_columns(columns, fail)
        if max(np.fmax.reduce(values.real, axis=None), -np.fmin.reduce(values.real, axis=None)) > LARGEST_NUMBER:
            advice = ' If it marks a gap, list it in signal.missing, as in ["INF"].' if gaps else ""
            raise fail((np.abs(values) > LARGEST_NUMBER).argmax(), f"the number is too large to compute with.{advice}")
        if not gaps and np.isnan(values).any():
            raise fail(np.isnan(values).argmax(), "a number is missing.")
        if real and np.iscomplexobj(values) and values.imag.any():
            raise fail((values.imag != 0).argmax(), "the number must be real.")
        return values.real if real else values

    def _parse_columns(self, columns: Sequence[int], fail: Callable[[SupportsInt, str], InputError]) -> Array:
        """Parse `columns` into an array of shape (rows, columns), with NaN for a missing value.

        The decimal mark is detected unless the scenario sets it. For a cell that cannot be parsed, `fail(index, cause)`
        builds the error, from the cell's index in the flattened array.
        """
        usual = usual_mark(self.delimiter)
        decimal = self.source.decimal
        in_file = self.places_in_line(columns)
        first_cells = [row.cells[c] for row in self.head() for c in columns[:100] if c < len(row.cells)]
        seen = clear_marks(first_cells)
        likely = seen.pop() if len(seen) == 1 else usual
        values, places, rest = self._cells.numbers(self._records, in_file, decimal or likely)
        if not decimal and any("," in name or "." in name for name in rest.names if not is_gap(name)):
            # The likely mark did not fit every cell, so fetch them all as text and let them decide together.
            values, places, rest = self._cells.numbers(self._records, in_file, None)
        names = ["" if name in self.source.gaps else name for name in rest.names]
        parsed = parse_numbers(names, usual, decimal, lambda code, cause: fail(places[rest.first_row(code)], cause))
        self.decimal = decimal or mark_of([*first_cells, *names], usual)
        if self.delimiter == "," and not decimal and clear_marks(names[:1000]) == {","}:
            cell = next(name for name in names if "," in name)
            self.source.note(f'{cell!r} was read with a decimal comma. If that is so, set decimal = "," to say it.')
        values = values.astype(np.result_type(values, parsed), copy=False)
        values.flat[places] = parsed[rest.codes]
        for word in self.source.gaps:
            if re.fullmatch("[+-]?inf(inity)?", word, re.IGNORECASE):  # pandas has taken these gaps for numbers
                values[values == float(word)] = np.nan
        return values

    def numeric_columns(self, header: Sequence[str], skip: Collection[int | None]) -> dict[str, Array]:
        """Read every column that holds only real numbers and missing values, into a dict by its name in `header`.

        Columns without a name, and those whose indices are in `skip`, are left out.
        """
        columns = {}
        for column, name in enumerate(header):
            if name and column not in skip:
                with contextlib.suppress(InputError):
                    columns[name] = self.numbers([column], real=True)[:, 0]
        return columns


def holds_units(row: Sequence[str], columns: Sequence[int]) -> bool:
    """Tell whether a `row` has units such as "°C" in `columns`: words, but no number or date."""
    first, *rest = [row[column] for column in columns if column < len(row)] or [""]
    words = [cell for cell in rest if not is_gap(cell) and cell != "1"]  # 1 is a unit too, and so is 1/s
    if all(re.fullmatch(r"\d+[a-z]", cell) for cell in row):  # widths and types, as in "15s 20d 14n"
        return True
    if any(re.match(r"[-+−.]?\d(?!/\D)", cell) for cell in [first, *words]):  # a number or a date
        return False
    return bool(words) or (not first and set(rest) <= {"", "-"})


def _columns_called(name: str, header: Sequence[str]) -> list[int]:
    """List the indices of the columns of `header` that are called `name`.

    If none matches exactly, case and spacing are ignored, and failing that, punctuation and a unit in brackets too.
    """
    for normalise in (str, normalise_label, plain):
        found = [column for column, cell in enumerate(header) if normalise(cell) == normalise(name)]
        if found:
            return found
    return []


def begins_with_digit(cell: str) -> bool:
    """Tell whether a cell begins as a number or a date does."""
    return cell.lstrip("+-−.")[:1].isdigit()


def read_table(source: Source) -> Table:
    """Split a file into rows of cells: delimited text, a workbook, Parquet or NetCDF.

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
