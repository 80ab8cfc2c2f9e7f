"""Long recordings: a row for each value, with its time and its node."""

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.errors import some_of
from netsim.graphs.graph import Labels
from netsim.readers import timeline
from netsim.readers.cells import Text
from netsim.readers.layout import Layout, Recording
from netsim.readers.numbers import is_number
from netsim.readers.source import Source
from netsim.readers.table import NODE_NAMES, TIME_NAMES, Table, find_column, plain

_VALUES = ("value", "val", "measurement", "wert")
_QUANTITIES = ("parameter", "variable", "metric", "measurand", "quantity", "element", "pollutant", "unit", "units")


def is_long_header(source: Source, cells: list[str], labels: Labels | None) -> bool:
    if not 3 <= len(cells) < 1000 or find_column(cells, NODE_NAMES) is None:
        return False
    names_nodes = labels and sum(labels.find(cell) is not None for cell in cells) > 1
    return not names_nodes and (source.layout == "long" or find_column(cells, [*TIME_NAMES, *_VALUES]) is not None)


def _node_column(table: Table, header: list[str]) -> int:
    """Of several, an id that never repeats only counts the rows."""
    named = [column for name in NODE_NAMES for column, cell in enumerate(header) if plain(cell) == name]
    texts = table.text(named) if len(named) > 1 else []
    return next((column for column, text in zip(named, texts, strict=False) if len(text.names) < len(table)), named[0])


def _require_one_quantity(table: Table, header: list[str], nodes: Text) -> None:
    columns = [column for column, name in enumerate(header) if plain(name) in _QUANTITIES]
    for column, text in zip(columns, table.text(columns), strict=True):
        named = np.array([bool(name) and not is_number(name) for name in text.names])[text.codes]
        pairs = np.unique(nodes.codes[named].astype(np.int64) * len(text.names) + text.codes[named])
        if len(np.unique(pairs // len(text.names))) < len(pairs):
            cause = f"by the column {header[column]!r}, a node has values of several kinds ({some_of(text.names)})."
            raise table.source.error(f"{cause} Keep the rows of one kind, or else remove that column.")


def _columns(table: Table, header: list[str]) -> tuple[int, list[int], int]:
    """Those of the node, the time and the value."""
    source, node = table.source, _node_column(table, header)
    others = [column for column, name in enumerate(header) if column != node and name]
    time = timeline.time_columns(header, others) or others[:1]
    measures = [column for column in others if column not in time]
    value = find_column(header, [plain(source.column)] if source.column else _VALUES)
    if value is None and (source.column or len(measures) != 1):
        raise source.error(f"set column to the one that holds the values: {some_of([header[c] for c in measures])}.")
    return node, time, measures[0] if value is None else value


def read_long(table: Table, header: list[str], layout: Layout) -> Recording:
    source, (node, time, value) = table.source, _columns(table, header)
    table.drop_totals(lambda cells: node == 0 and all(cells))
    table.skip_units([*time, value])
    table.require_width(header)
    nodes, *parts = table.text([node, *time])
    nodes, time_names = table.labels(node, nodes), [header[column] for column in time]
    _require_one_quantity(table, header, nodes)
    if blank := [part.first_row(part.names.index("")) for part in parts if "" in part.names and len(part.names) > 1]:
        raise source.error("the time is missing.", table.line(blank[0]))
    stamps, seconds = timeline.stamps_of(table, parts, time_names, False, layout)
    moments = np.arange(len(stamps.names)) if seconds is None else seconds
    ticks, order = (
        timeline.gathered(moments, layout.interval) if layout.interval else moments,
        np.argsort(moments, kind="stable"),
    )
    distinct, first = np.unique(ticks[order], return_index=True)
    times, shape = [stamps.names[code] for code in order[first].tolist()], (len(distinct), len(nodes.names))
    limits.require_within(
        shape[0] * shape[1], limits.TABLE_CELLS, f"{source.file.name}: readings × nodes (see interval)"
    )
    if (np.diff(ticks) < 0).any() and _has_its_own_order(ticks, stamps, nodes):
        source.note(f"the readings were sorted by time, from {times[0]!r}, and not kept in the file's order.")
    cells = (np.searchsorted(distinct, ticks) * shape[1])[stamps.codes] + nodes.codes
    numbers = layout.with_gaps(table.numbers([value])[:, 0])
    if layout.interval:
        values = timeline.means(source, cells, numbers, shape)
    else:
        _require_once(table, cells, nodes, stamps)
        values = np.full(shape, np.nan, numbers.dtype)
        values.reshape(-1)[cells] = numbers
        if seconds is not None:
            timeline.warn_if_staggered(source, values, distinct)
    return Recording(Labels(nodes.names), values, times, " ".join(time_names))


def _has_its_own_order(ticks: Array, stamps: Text, nodes: Text) -> bool:
    """Whether the rows are grouped by time, or are grouped by node and step back in time within one."""
    if (np.diff(stamps.codes) >= 0).all():
        return True
    onward = np.diff(nodes.codes)
    return bool((onward >= 0).all() and (np.diff(ticks[stamps.codes])[onward == 0] < 0).any())


def _require_once(table: Table, cells: Array, nodes: Text, stamps: Text) -> None:
    filled = np.zeros(cells.max() + 1, bool)
    filled[cells] = True
    if filled.sum() < len(cells):
        row = np.setdiff1d(np.arange(len(cells)), np.unique(cells, return_index=True)[1])[0]
        node, time, before = (
            nodes.names[nodes.codes[row]],
            stamps.names[stamps.codes[row]],
            np.argmax(cells == cells[row]),
        )
        cause = f"node {node!r} already has a value for {time}, on line {table.line(int(before))}."
        raise table.source.error(f"{cause} If the clocks went back, add each time's zone.", table.line(row))
