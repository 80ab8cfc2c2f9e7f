"""Dropping the rows of sums and means that spreadsheets keep below a table."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from netsim.errors import InputError
from netsim.readers.tables.names import plain
from netsim.readers.tables.table import Table

_STATISTICS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("total", "totals", "grandtotal", "sum", "summe", "gesamt"), np.sum),
    **dict.fromkeys(("mean", "average", "mittelwert"), np.mean),
    **dict.fromkeys(("min", "minimum"), np.min),
    **dict.fromkeys(("max", "maximum"), np.max),
    "median": np.median,
    "stdev": partial(np.std, ddof=1),
}


def drop_totals(table: Table, could_be_data: Callable[[list[str]], bool], summed: Sequence[int] = ()) -> None:
    """Drop the rows at the end of `table` that begin with a word such as "Total" or "Mean", with a warning.

    A node may have such a name, so a row that could be data stays, unless its numbers are that statistic of the rows
    above.

    Parameters
    ----------
    could_be_data : callable
        Given a row's cells, whether it makes sense as a row of data.
    summed : sequence of int
        Columns of numbers. A row that could be data is dropped all the same if these hold the statistic it names.
    """
    while len(table) > 1 and (word := _statistic_named(table, len(table) - 1)):
        line, cells = table.row(-1)
        if could_be_data(cells) and not (summed and _holds_statistic(table, word, summed)):
            return
        table.keep(slice(-1))
        table.source.note(f"skipped line {line} ({word!r}), which sums up the others.")


def _statistic_named(table: Table, row: int) -> str | None:
    """Return the row's first non-empty cell if it names a statistic, such as "Total"."""
    word = next(filter(None, table.row(row).cells), "")
    return word if plain(word) in _STATISTICS else None


def _holds_statistic(table: Table, word: str, columns: Sequence[int]) -> bool:
    """Tell whether, in `columns`, the last row holds the statistic that `word` names, such as the sum for "Total".

    The statistic is taken over the rows above, with or without other summary rows just before the last. It must match
    to the digits that the cells show.
    """
    data_rows = next((row + 1 for row in range(len(table) - 1, -1, -1) if not _statistic_named(table, row)), 0)
    data_rows = max(data_rows, 3)  # fewer are too few to tell a statistic from a coincidence
    try:
        numbers = table.numbers(columns, real=True)
    except InputError:
        return False
    cells = table.row(-1).cells
    decimals = np.array([len(cells[column].replace(",", ".").partition(".")[2]) for column in columns])
    # The tolerance is a little over half a unit in the last digit that the cell shows.
    rounding = np.where(decimals > 0, 0.51 * 10.0**-decimals, 0) + 1e-9 * np.abs(numbers[-1])
    statistics = (_STATISTICS[plain(word)](numbers[:count], axis=0) for count in range(data_rows, len(table)))
    return any((np.abs(statistic - numbers[-1]) <= rounding).all() for statistic in statistics)
