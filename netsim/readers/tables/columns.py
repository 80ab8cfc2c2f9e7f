"""Inspecting the cells of a table's columns, for evidence of each column's role."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum, auto
from functools import reduce

import numpy as np

from netsim.arrays import Array
from netsim.errors import some_of
from netsim.graphs.graph import normalise_label
from netsim.readers.recordings.times import has_clock, is_calendar_word, numeric_stamps, parse_times
from netsim.readers.tables.cells import Text
from netsim.readers.tables.names import sounds_like_flag
from netsim.readers.tables.numbers import is_gap, is_number
from netsim.readers.tables.table import Table

_WHOLE = re.compile(r"[+-]?\d+", re.ASCII)
_SAMPLE_CELLS = 50  # distinct cells that decide the kind of a column which begins with gaps
_SHORTEST_STAMP = 8  # characters, as in 20240301
_MOST_FLAG_VALUES = 12


class Kind(Enum):
    """The type of value that most cells of a column hold."""

    EMPTY = auto()
    WHOLE = auto()
    DECIMAL = auto()
    DATE = auto()
    CLOCK = auto()
    DATE_AND_CLOCK = auto()
    WORDS = auto()


NUMERIC = (Kind.WHOLE, Kind.DECIMAL)
DATED = (Kind.DATE, Kind.CLOCK, Kind.DATE_AND_CLOCK)


class Columns:
    """A cached view of a table's columns, with tests of what each holds, from which their roles are guessed.

    A column's cells are fetched once, and again only if the table loses rows.

    Parameters
    ----------
    table : Table
        The rows below the header.
    """

    def __init__(self, table: Table, header: Sequence[str]) -> None:
        self.table = table
        self.header = header
        self._cached_length = -1
        self._head: list[list[str]] = []
        self._texts: dict[int, Text] = {}
        self._kinds: dict[int, Kind] = {}

    def _forget_if_rows_were_dropped(self) -> None:
        if self._cached_length != len(self.table):
            self._cached_length = len(self.table)
            self._head = [row.cells for row in self.table.head()]
            self._texts.clear()
            self._kinds.clear()

    def head(self, column: int) -> list[str]:
        """Return the column's cells in the table's first rows."""
        self._forget_if_rows_were_dropped()
        return [cells[column] if column < len(cells) else "" for cells in self._head]

    def texts(self, columns: Sequence[int]) -> list[Text]:
        """Return all the cells of `columns`, as one `Text` for each. Those not yet cached are fetched in one pass."""
        self._forget_if_rows_were_dropped()
        wanted = sorted(set(columns) - set(self._texts))
        self._texts |= dict(zip(wanted, self.table.text(wanted), strict=True))
        return [self._texts[column] for column in columns]

    def text(self, column: int) -> Text:
        """Return all the cells of one column."""
        return self.texts([column])[0]

    def joined(self, columns: Sequence[int]) -> Text:
        """Join each row's cells in `columns` with spaces, as in "2024-03-01 10:00" from a date and a time."""
        return reduce(Text.beside, self.texts(columns))

    def numbers(self, column: int) -> Array:
        """Parse the column as floats, with either decimal mark and with NaN for any other cell.

        Thousands marks are not understood, so the result is good only for guessing the column's role.
        """
        text = self.text(column)
        return np.array([rough_number(cell) for cell in text.names])[text.codes]

    def kind(self, column: int) -> Kind:
        """Tell which type of value the column holds, such as whole numbers or dates, from the table's first rows.

        Missing values are ignored. If the first rows hold nothing else, the column's first distinct cells decide.
        """
        self._forget_if_rows_were_dropped()
        if column not in self._kinds:
            cells = self._without_gaps(self.head(column))
            if not cells and len(self.table) > len(self._head):
                cells = self._without_gaps(self.text(column).names[:_SAMPLE_CELLS])
            self._kinds[column] = self._kind_of(cells)
        return self._kinds[column]

    def holds_stamps(self, column: int) -> bool:
        """Tell whether the column holds times written as numbers: Unix times, or stamps such as 202403011000."""
        cells = self._without_gaps(self.head(column))
        return bool(cells) and len(cells[-1]) >= _SHORTEST_STAMP and numeric_stamps(cells) is not None

    def holds_flags(self, column: int) -> bool:
        """Tell whether the column is a quality flag.

        It is if it has a name such as `qc_flag` and holds a few distinct whole numbers, one of them in at least half of
        the rows.
        """
        if not sounds_like_flag(self.header[column]) or self.kind(column) is not Kind.WHOLE:
            return False
        counts = np.bincount(self.text(column).codes)
        return len(counts) <= _MOST_FLAG_VALUES and bool(counts.max() >= 0.5 * counts.sum())

    def holds_calendar_words(self, column: int) -> bool:
        """Tell whether the column holds the names of months or weekdays, or AM and PM."""
        return self.kind(column) is Kind.WORDS and all(map(is_calendar_word, self.text(column).names))

    def _without_gaps(self, cells: Iterable[str]) -> list[str]:
        return [cell for cell in cells if not is_gap(cell) and cell not in self.table.source.gaps]

    def _kind_of(self, cells: list[str]) -> Kind:
        """Tell which type of value `cells` hold, such as whole numbers or dates. Missing values must be removed first.

        They count as numbers if at least half are numbers, or if the last three that are not whole numbers are
        decimals. Otherwise a sample of the other cells decides among dates, clock times and words.
        """
        if not cells:
            return Kind.EMPTY
        others = [cell for cell in cells if not _WHOLE.fullmatch(cell)]
        if not others:
            return Kind.WHOLE
        if all(map(is_number, others[-3:])):
            return Kind.DECIMAL
        words = [cell for cell in others if not is_number(cell)]
        if 2 * len(words) <= len(cells):
            return Kind.WHOLE if len(words) == len(others) else Kind.DECIMAL
        distinct = list(dict.fromkeys(words))
        kinds = Counter(map(self._kind_of_word, distinct[:: max(1, len(distinct) // 5)]))
        if kinds[Kind.DATE_AND_CLOCK] and kinds[Kind.DATE]:  # midnight is often written without its clock
            return Kind.DATE_AND_CLOCK
        return max(kinds, key=lambda kind: (kinds[kind], kind is not Kind.WORDS))

    def _kind_of_word(self, cell: str) -> Kind:
        if not any(map(str.isdigit, cell)):
            return Kind.WORDS
        readings, clock_only = parse_times(self.table.source, [cell])
        if not readings:
            return Kind.WORDS
        if clock_only:
            return Kind.CLOCK
        return Kind.DATE_AND_CLOCK if has_clock(cell) and not cell.endswith(" 00:00:00") else Kind.DATE


def rough_number(cell: str) -> float:
    """Parse a cell as a number with either decimal mark. Return NaN if it is not one."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def count_combinations(*texts: Text) -> int:
    """Count the distinct rows of the table that has `texts` as its columns."""
    codes = texts[0].codes.astype(np.int64)
    for text in texts[1:-1]:
        codes = np.unique(codes * len(text.names) + text.codes, return_inverse=True)[1]
    return len(np.unique(codes * len(texts[-1].names) + texts[-1].codes))


def fills_a_grid(times: Text, nodes: Text) -> bool:
    """Tell whether two columns could be the times and nodes of a long table, which has a row per time and node.

    They could if the times repeat, nearly every row has a (time, node) pair of its own, and there are at least half as
    many rows as possible pairs.
    """
    rows = len(times.codes)
    pairs = len(times.names) * len(nodes.names)
    if min(len(times.names), len(nodes.names)) < 2 or pairs > 2 * rows or rows < 1.5 * len(times.names):
        return False
    return count_combinations(times, nodes) >= 0.95 * rows


def keep_where(table: Table, header: Sequence[str], where: Mapping[str, Sequence[str]]) -> None:
    """Drop from `table` the rows that fail the conditions of the scenario key `signal.where`.

    A cell may differ from a wanted value in case and spacing, and 1 is the same as 1.0. It is an error if no row is
    left.

    Parameters
    ----------
    where : mapping of str to sequence of str
        For some columns, the cells that a row may have.
    """
    if not where:
        return
    kept = np.ones(len(table), bool)
    texts = table.text(table.columns_named(header, list(where), "signal.where"))
    for (name, wanted), text in zip(where.items(), texts, strict=True):
        matches = {each: cells_like(each, text.names) for each in wanted}
        has = f"the column {name!r} has {some_of([repr(cell) for cell in text.names], 8)}"
        if not any(matches.values()):
            raise table.source.error(f"signal.where: {has}, but not {some_of([repr(each) for each in wanted])}.")
        if absent := [repr(each) for each, codes in matches.items() if not codes]:
            table.source.note(f"signal.where: {has}, but never {some_of(absent)}.")
        kept &= np.isin(text.codes, [code for codes in matches.values() for code in codes])
    if not kept.any():
        raise table.source.error(f"signal.where: no row meets all the conditions on {some_of(list(where))}.")
    table.keep(kept)


def cells_like(wanted: str, cells: list[str]) -> list[int]:
    """Return the indices of the `cells` that equal `wanted`, apart from case and spacing, or as numbers.

    If `wanted` is a word that occurs exactly, only that cell is returned, as flags such as "v" and "V" may differ in
    meaning.
    """
    if wanted in cells and not is_number(wanted):
        return [cells.index(wanted)]
    number = rough_number(wanted)
    return [
        code
        for code, cell in enumerate(cells)
        if normalise_label(cell) == normalise_label(wanted) or rough_number(cell) == number
    ]
