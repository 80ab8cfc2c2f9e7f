"""A table of coordinates."""

import numpy as np

from netsim.graphs.graph import Labels, numbered
from netsim.graphs.points import Points
from netsim.readers import arrays
from netsim.readers.numbers import is_number
from netsim.readers.source import Source
from netsim.readers.table import NODE_NAMES, find_column, read_table

LONGITUDES, LATITUDES = ("longitude", "lon", "lng", "long"), ("latitude", "lat")
_AXES = [(LONGITUDES, LATITUDES), (("x", "easting", "xcoord"), ("y", "northing", "ycoord"))]


def _axes(header: list[str]) -> tuple[list[int], bool] | None:
    for names in _AXES:
        columns = [column for choices in names if (column := find_column(header, choices)) is not None]
        if len(columns) == 2:
            return columns, names is _AXES[0]
    return None


def read_points(source: Source) -> Points:
    if source.suffix in arrays.SUFFIXES:
        coordinates = arrays.read_array(source, widths=(2, 3))
        if len(unknown := np.flatnonzero(~np.isfinite(coordinates).all(axis=1))):
            raise source.error(f"point {unknown[0] + arrays.first_label(source)} lacks a coordinate.")
        return Points(numbered(len(coordinates), arrays.first_label(source)), coordinates.real)
    table = read_table(source)
    header = table.take_header(lambda cells: _axes(cells) is not None)
    if header is None:
        table.skip_titles()
        width, (line, first) = table.require_width(), table.row(0)
        if width not in (2, 3) or not all(map(is_number, first[-2:])):
            raise source.error("name the columns: a label, and x and y or latitude and longitude.", line)
        header = ["node", "x", "y"][-width:]
        source.note(f"there is no header, so the columns were read as {', '.join(header)}.")
    table.drop_totals()
    table.skip_unnamed_units()
    table.skip_units((_axes(header) or ([], False))[0])
    table.require_width(header)
    columns, geographic = _axes(header) or ([], False)
    height = None if geographic else find_column(header, ["z"])
    columns += [] if height is None else [height]
    coordinates = table.numbers(columns, gaps=False, real=True)
    off_globe = np.flatnonzero((np.abs(coordinates[:, :2]) > [360, 90]).any(axis=1))
    if geographic and len(off_globe):
        raise source.error("a latitude lies within ±90° and a longitude within ±360°.", table.line(off_globe[0]))
    label = find_column(header, [name for cell in header for name in NODE_NAMES if find_column([cell], [name]) == 0])
    if label is None:
        others = [column for column in range(len(header)) if column not in columns]
        wordy = [column for column in others if not is_number(table.row(0).cells[column])]
        label = wordy[0] if wordy else 0 if 0 in others else None
    labels = numbered(len(coordinates)) if label is None else Labels(table.distinct_labels(label))
    return Points(labels, coordinates, geographic, table.numeric_columns(header, [label]))
