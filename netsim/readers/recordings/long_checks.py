"""Checks on a long recording's unused columns, which may show that it mixes quantities or has quality flags."""

import json

import numpy as np

from netsim.arrays import Array
from netsim.errors import some_of
from netsim.readers.recordings.recorded import RecordingOptions
from netsim.readers.tables.cells import Text
from netsim.readers.tables.columns import Columns, Kind, count_combinations
from netsim.readers.tables.layout import TableLayout
from netsim.readers.tables.names import plain, sounds_like_flag
from netsim.readers.tables.numbers import is_number

_QUANTITIES = ("parameter", "variable", "metric", "measurand", "quantity", "element", "pollutant", "unit", "units")
_MOST_FLAGS = 6  # distinct cells of a column whose name does not say that it is a flag
_MOST_CATEGORIES = 100  # distinct cells of any column that `where` is advised for


def _unused_columns(layout: TableLayout) -> list[int]:
    used = {column for columns in layout.roles.values() for column in columns}
    return [column for column, name in enumerate(layout.header) if name and column not in used]


def _where_setting(name: str, cell: str) -> str:
    """Format the scenario line that keeps the rows with `cell` in column `name`, as in `where = { unit = "ppm" }`."""
    key = name if name.isascii() and name.isidentifier() else json.dumps(name, ensure_ascii=False)
    return f"where = {{ {key} = {json.dumps(cell, ensure_ascii=False)} }}"


def require_one_quantity(columns: Columns, layout: TableLayout, nodes: Text) -> None:
    """Raise an `InputError` if a node's rows mix quantities, as shown by a column such as `parameter` or `unit`.

    Parameters
    ----------
    nodes : Text
        Each row's node.
    """
    suspects = [column for column in _unused_columns(layout) if plain(layout.header[column]) in _QUANTITIES]
    for column, text in zip(suspects, columns.texts(suspects), strict=True):
        named = np.array([bool(name) and not is_number(name) for name in text.names])[text.codes]
        pairs = np.unique(nodes.codes[named].astype(np.int64) * len(text.names) + text.codes[named])
        if len(np.unique(pairs // len(text.names))) < len(pairs):
            name = layout.header[column]
            cause = f"by the column {name!r}, a node has values of several kinds ({some_of(text.names)})."
            raise columns.table.source.error(
                f"{cause} Keep the rows of one kind: {_where_setting(name, text.names[0])}."
            )


def advice_on_duplicates(columns: Columns, layout: TableLayout, rows: Array, earlier: Array) -> str | None:
    """Word the advice for a table in which a node has different values for one time, if some column explains them.

    That is an unused column, such as the measured quantity, that differs in over 90% of the conflicting pairs of rows.
    The advice is to filter on it with the key `where`.

    Parameters
    ----------
    rows, earlier : ndarray of int
        Pairs of rows with the same time and node but different values.

    Returns
    -------
    str or None
        The advice, or None if there is no such column.
    """
    suspects = [column for column in _unused_columns(layout) if columns.kind(column) is not Kind.DECIMAL]
    texts = sorted(zip(suspects, columns.texts(suspects), strict=True), key=lambda each: len(each[1].names))
    for column, text in texts:
        if len(text.names) <= _MOST_CATEGORIES and np.mean(text.codes[rows] != text.codes[earlier]) > 0.9:
            name = layout.header[column]
            return (
                f"The column {name!r} tells such rows apart ({some_of(text.names)}). Keep those of one kind, as with "
                f"{_where_setting(name, text.names[0])}, or add that column to node_column or time_column."
            )
    return None


def warn_of_flags(columns: Columns, layout: TableLayout, nodes: Text, options: RecordingOptions) -> None:
    """Warn of each unused column that looks like a quality flag, since values are read whatever their flag says.

    Such a column has few distinct cells. Either it is named like a flag, or it changes within some node's rows and over
    half of all rows have the same cell.

    Parameters
    ----------
    nodes : Text
        Each row's node.
    options : RecordingOptions
        A column that `where` names needs no warning.
    """
    table = columns.table
    header = layout.header
    chosen = table.columns_named(header, list(options.where), "signal.where")
    kinds = (Kind.WORDS, Kind.WHOLE, Kind.EMPTY)
    suspects = [column for column in _unused_columns(layout) if column not in chosen and columns.kind(column) in kinds]
    for column, text in zip(suspects, columns.texts(suspects), strict=True):
        counts = np.bincount(text.codes)
        named_as_flag = sounds_like_flag(header[column])
        most = _MOST_CATEGORIES if named_as_flag else _MOST_FLAGS
        if not 1 < len(counts) <= most:
            continue
        changes = counts.max() > 0.5 * len(table) and count_combinations(nodes, text) > len(nodes.names)
        is_flag = columns.holds_flags(column) or (named_as_flag and columns.kind(column) is not Kind.WHOLE)
        if changes or is_flag:
            order = np.argsort(-counts, kind="stable").tolist()
            shown = some_of([f"{text.names[code]!r} in {counts[code]:,} rows" for code in order])
            table.source.note(
                f"the column {header[column]!r} may rate the values: {shown}. All were used. To keep only some, set "
                f"{_where_setting(header[column], text.names[order[0]])}."
            )
