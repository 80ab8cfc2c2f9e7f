"""Reading the nodes' coordinates from a table or an array."""

import numpy as np

from netsim.errors import InputError, some_of
from netsim.graphs.graph import Labels, numbered
from netsim.graphs.points import Points
from netsim.readers import arrays
from netsim.readers.source import Source
from netsim.readers.tables.layout import TableLayout, position_name
from netsim.readers.tables.names import NODE_NAMES, are_degrees, find_axes, find_column, plain, sounds_like_id
from netsim.readers.tables.numbers import is_number
from netsim.readers.tables.table import Table, read_table
from netsim.readers.tables.totals import drop_totals

_MOST_CATEGORIES = 0.7  # distinct words a row. A column with more was meant to label the points
_TALLEST = 1.5  # the span of z over that of x and y, beyond which it is likely to have another unit


def read_points(source: Source, geographic: bool | None = None) -> Points:
    """Read a label and coordinates for each node. Other columns of numbers become attributes.

    Parameters
    ----------
    source : Source
        A table, or an array with a row for each point.
    geographic : bool, optional
        Whether the coordinates are longitude and latitude in degrees. By default the columns' names say.

    Returns
    -------
    Points
        Numbered if the file has no labels.

    Raises
    ------
    InputError
        If the columns of the coordinates are not clear, a coordinate is missing or out of range, or a label repeats.
    """
    with source.naming_foreign_formats():
        if source.suffix in arrays.SUFFIXES:
            return _from_array(source, bool(geographic))
        table = read_table(source)
        return _from_table(table, source.state(_detect_layout(table)), geographic)


def other_label_columns(source: Source) -> list[list[str]]:
    """List the unused columns of a table of coordinates that could label its points, as values for `node_column`.

    Returns
    -------
    list of list of str
        Each setting, as a list of one column's name. Empty for an array, or if `node_column` is set.
    """
    if source.suffix in arrays.SUFFIXES or source.node_column is not None:
        return []
    table = read_table(source)
    layout = _detect_layout(table)
    return [[layout.header[column]] for column in _could_label(table, layout)]


def _from_array(source: Source, geographic: bool) -> Points:
    coordinates = arrays.read_array(source, widths=(2, 3))
    unknown = np.flatnonzero(~np.isfinite(coordinates).all(axis=1))
    if len(unknown):
        raise source.error(f"point {unknown[0] + arrays.first_label(source)} lacks a coordinate.")
    labels = numbered(len(coordinates), arrays.first_label(source))
    return Points(labels, coordinates.real[:, :2] if geographic else coordinates.real, geographic)


def _axis_columns(source: Source, header: list[str]) -> list[int] | None:
    """Return the indices of the x and y columns in `header`, or None if they are not clear."""
    axes = find_axes(header, source.x_column, source.y_column)
    return list(axes) if axes else None


def _take_header(table: Table) -> list[str]:
    """Take the header off the table, or make up names for the columns if it has none."""
    source = table.source
    if header := table.take_header(lambda cells: _axis_columns(source, cells) is not None):
        return header
    table.skip_titles()
    line, first = table.row(0)
    if source.x_column or source.y_column:
        if any(map(is_number, first)):
            return [position_name(column) for column in range(len(first))]
        return table.pop_header()
    width = table.require_width()
    if width not in (2, 3) or not all(map(is_number, first[-2:])):
        raise source.error(
            "name the columns: a label, and x and y or latitude and longitude. Or say which they are with x_column, "
            f"y_column and node_column. The first row is {some_of(first, 12)}.",
            line,
        )
    header = ["node", "x", "y"][-width:]
    source.note(f"there is no header, so the columns were read as {', '.join(header)}.")
    return header


def _detect_layout(table: Table) -> TableLayout:
    """Find the columns of the points' labels and coordinates, and drop the header, units and totals from `table`."""
    source = table.source
    header = _take_header(table)
    keys = {"x_column": source.x_column, "y_column": source.y_column}
    asked = {key: table.columns_named(header, [name], key) for key, name in keys.items() if name}
    usual = _axis_columns(source, header)
    if usual is None and len(asked) < 2:
        raise source.error(f"set both x_column and y_column. The columns are {some_of(header, 12)}.", table.header_line)
    axes = {"x_column": usual[:1], "y_column": usual[1:]} if usual else {}
    axes |= asked
    x_and_y = [*axes["x_column"], *axes["y_column"]]
    if len(table) > 1:
        first = table.row(0).cells
        if not any(map(is_number, first)) and first[0] in ("", "-"):
            table.drop(1, "units row")  # it has neither a label nor a coordinate
    table.skip_units(x_and_y)
    drop_totals(table, lambda cells: all(c < len(cells) and is_number(cells[c]) for c in x_and_y), x_and_y)
    table.require_width(header)
    layout = table.layout("points", header, {"node_column": _label_columns(table, header, x_and_y), **axes})
    if source.node_column is None and not layout.columns("node_column"):
        ids = [header[column] for column in _could_label(table, layout) if sounds_like_id(header[column])]
        if ids:
            source.note(f'the points were numbered from 0. To label them, set node_column = "{ids[0]}".')
    return layout


def _label_columns(table: Table, header: list[str], axes: list[int]) -> list[int]:
    """Find the column that labels the points. Returns a list of that column, or an empty list.

    The key `node_column` decides if it is set, and may give several. Next comes a column with a name such as `id`, then
    one of words, then the first column unless it is a coordinate (`axes`, or z). Of several, the first whose cells are
    all distinct is preferred. One that only sorts the points into a few categories is no label.
    """
    if table.source.node_column is not None:
        return table.columns_named(header, table.source.node_column, "node_column")
    named = [column for column, name in enumerate(header) if plain(name) in NODE_NAMES]
    others = [column for column, name in enumerate(header) if column not in axes and plain(name) != "z"]
    of_words = [column for column in others if not is_number(table.row(0).cells[column])]
    choices = named or of_words or [column for column in others if column == 0]
    counts = {column: len(text.names) for column, text in zip(choices, table.text(choices), strict=True)}
    distinct = [column for column in choices if counts[column] == len(table)]
    likely = [column for column in choices if named or counts[column] > _MOST_CATEGORIES * len(table)]
    if choices and not (distinct or likely):
        table.source.note(f"the values of {header[choices[0]]!r} repeat, so the points were numbered from 0.")
    return (distinct or likely)[:1]


def _could_label(table: Table, layout: TableLayout) -> list[int]:
    """List the unused columns in which every point has a word or a whole number of its own."""
    used = {column for columns in layout.roles.values() for column in columns}
    first = table.row(0).cells
    unused = [
        column
        for column, name in enumerate(layout.header)
        if name and column not in used and (first[column].isdecimal() or not is_number(first[column]))
    ]
    texts = zip(unused, table.text(unused), strict=True)
    return [column for column, text in texts if len(text.names) == len(table) and "" not in text.names]


def _from_table(table: Table, layout: TableLayout, geographic: bool | None) -> Points:
    header = layout.header
    label = layout.columns("node_column")
    columns = [*layout.columns("x_column"), *layout.columns("y_column")]
    if geographic is None:
        geographic = are_degrees(*(header[column] for column in columns))
    height = find_column(header, ["z"])
    if not geographic and height is not None and height not in columns:
        columns.append(height)
    coordinates = table.numbers(columns, gaps=False, real=True)
    off_globe = np.flatnonzero((np.abs(coordinates[:, :2]) > [360, 90]).any(axis=1))
    if geographic and len(off_globe):
        raise table.source.error("a latitude lies within ±90° and a longitude within ±360°.", table.line(off_globe[0]))
    spans = np.ptp(coordinates, axis=0)
    if len(columns) == 3 and spans[2] > _TALLEST * spans[:2].max() > 0:
        table.source.note(
            f"{header[columns[2]]!r} counts as a third coordinate, in the unit of the other two, but spans "
            f"{spans[2] / spans[:2].max():.3g} times as far. If it is a height in another unit, call the column "
            '"elevation", and it becomes an attribute.'
        )
    try:
        labels = Labels(table.distinct_labels(*label)) if label else numbered(len(coordinates))
    except InputError as error:
        raise InputError(
            f"{error} The labels were taken from {some_of(layout.names('node_column'))}. Name another column with "
            "node_column, or set node_column = [] to number the points."
        ) from None
    return Points(labels, coordinates, geographic, table.numeric_columns(header, label))
