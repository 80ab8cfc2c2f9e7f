"""The one way in which tables are read, whatever they hold."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from netsim.arrays import Array
from netsim.errors import InputError, counted
from netsim.readers.delimited import SPACES, Row, split_text, usual_width
from netsim.readers.numbers import is_number, parse_numbers
from netsim.readers.source import Source
from netsim.readers.workbook import workbook_rows

NODE_NAMES = (
    "node",
    "nodeid",
    "label",
    "id",
    "name",
    "station",
    "sensor",
    "sensorid",
    "bus",
    "site",
    "vertex",
    "knoten",
)
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt", "mean", "average", "mittelwert")
_TITLE_ROWS = 30


def plain(name: str) -> str:
    """A header name without its case, spacing, punctuation or unit."""
    return re.sub(r"[\W_]", "", re.sub(r"\s*[(\[].*[)\]]$", "", name)).casefold()


def find_column(header: Sequence[str], names: Collection[str]) -> int | None:
    """The column that has the earliest of the names."""
    found = [plain(cell) for cell in header]
    return next((found.index(name) for name in names if name in found), None)


@dataclass
class Table:
    source: Source
    rows: list[Row]  # none of them empty
    delimiter: str
    comment: list[str]  # the last comment above the rows
    blank_lines: list[int]  # rows of empty cells

    def take_header(self, fits: Callable[[list[str]], bool]) -> list[str] | None:
        """Find the header among the first rows or in the comment above them, and drop it with what is above it."""
        if self.source.header is False:
            return None
        for place, row in enumerate(self.rows[:_TITLE_ROWS]):
            if fits(row.cells):
                self._drop_titles(place)
                return self.pop_header()
        if self.comment and len(self.comment) == usual_width(self.rows) and fits(self.comment):
            return self.comment
        return None

    def pop_header(self) -> list[str]:
        header, *rest = self.rows
        self.rows = [row for row in rest if row.cells != header.cells or is_number(row.cells[0])]
        if len(self.rows) < len(rest):
            self.source.note(f"skipped {counted(len(rest) - len(self.rows), 'repeat')} of the header.")
        if not self.rows:
            raise self.source.error("there is nothing below the header.", header.line)
        return header.cells

    def skip_titles(self) -> None:
        """Without a known header: a title is a row of words at the top that does not have the table's shape."""
        width = usual_width(self.rows)

        def is_title(cells: list[str]) -> bool:
            filled = sum(map(bool, cells))
            misfit = (filled == 1 and width > 2) or filled < min(2, width) or len(cells) != width
            return misfit and not any(map(is_number, cells[:1] if self.delimiter == SPACES else cells))

        titles = next((place for place, row in enumerate(self.rows[:_TITLE_ROWS]) if not is_title(row.cells)), 0)
        self._drop_titles(titles)

    def _drop_titles(self, count: int) -> None:
        if count:
            shown = " ".join(self.rows[0].cells).strip()[:60]
            self.source.note(f"skipped {counted(count, 'title row')} from line {self.rows[0].line} ({shown!r}).")
            self.rows = self.rows[count:]

    def drop_totals(self, column: int) -> None:
        """The sums and means that spreadsheets keep below a table."""
        while len(self.rows) > 1 and plain(self.rows[-1].cells[column]) in _TOTALS:
            line, cells = self.rows.pop()
            self.source.note(f"skipped line {line} ({cells[column]!r}), which sums up the others.")

    def require_width(self, header: Sequence[str] | None = None) -> int:
        """Every row must have a cell for each column. Empty cells beyond the last one do no harm."""
        width = len(header) if header else usual_width(self.rows)
        wrong = [row for row in self.rows if len(row.cells) < width or any(row.cells[width:])]
        if wrong:
            causes = [f"line {row.line} has {counted(len(row.cells), 'cell')}" for row in wrong[:4]]
            raise self.source.error(f"each row needs {counted(width, 'cell')}, but {', '.join(causes)}.", wrong[0].line)
        return width

    def labels(self, column: int) -> list[str]:
        labels = [row.cells[column] for row in self.rows]
        if "" in labels:
            raise self.source.error(f"column {column + 1} names no node.", self.rows[labels.index("")].line)
        return labels

    def distinct_labels(self, column: int) -> list[str]:
        first_line: dict[str, int] = {}
        for label, row in zip(self.labels(column), self.rows, strict=True):
            if first_line.setdefault(label, row.line) != row.line:
                raise self.source.error(f"node {label!r} is already on line {first_line[label]}.", row.line)
        return list(first_line)

    def numbers(self, columns: Sequence[int], gaps: bool = True, real: bool = False) -> Array:
        """(rows, columns), with NaN for a gap."""

        def fail(place: int, cause: str) -> InputError:
            row, column = divmod(place, len(columns))
            return self.source.error(f"in column {columns[column] + 1}, {cause}", self.rows[row].line)

        cells = [row.cells[column] for row in self.rows for column in columns]
        values = parse_numbers(cells, self.delimiter, self.source.decimal, fail)
        if not gaps and (values != values).any():
            raise fail(int((values != values).argmax()), "a number is missing.")
        if real and values.imag.any():
            raise fail(int((values.imag != 0).argmax()), "the number must be real.")
        return (values.real if real else values).reshape(len(self.rows), len(columns))

    def numeric_columns(self, header: Sequence[str], skip: Collection[int | None]) -> dict[str, Array]:
        """The other columns that hold numbers throughout, by their names."""
        columns = {}
        for column, name in enumerate(header):
            if name and column not in skip:
                try:
                    columns[name] = self.numbers([column], real=True)[:, 0]
                except InputError:
                    continue  # a column of text; asking for it by name is refused later
        return columns


def read_table(source: Source) -> Table:
    if source.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise source.error("this is an old Excel workbook. Save it as .xlsx or .csv.")
    rows, delimiter, comment = (
        (workbook_rows(source), "", []) if source.data.startswith(b"PK\x03\x04") else split_text(source)
    )
    blank = [row.line for row in rows if not any(row.cells)]
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise source.error("there are no rows.")
    used = sorted({column for row in rows for column, cell in enumerate(row.cells) if cell})
    if len(used) < max(len(row.cells) for row in rows):  # spreadsheets leave wholly empty columns
        rows = [Row(row.line, [row.cells[column] for column in used if column < len(row.cells)]) for row in rows]
    return Table(source, rows, delimiter, comment, blank)
