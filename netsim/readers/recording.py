"""Recordings: a value for each node and reading, with gaps."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.errors import counted, some_of
from netsim.graphs.graph import Labels, numbered
from netsim.readers import arrays, sumo
from netsim.readers.delimited import Row, usual_width
from netsim.readers.numbers import is_gap, is_number
from netsim.readers.source import Source
from netsim.readers.table import NODE_NAMES, Table, find_column, plain, read_table
from netsim.readers.times import possible_orders

_TIMES = ("date", "datum", "day", "time", "timestamp", "datetime", "zeit", "uhrzeit", "hour", "t", "reading", "round")
_VALUES = ("value", "val", "measurement", "wert")


@dataclass(frozen=True)
class Recording:
    labels: Labels
    values: Array  # (readings, nodes), NaN in a gap
    times: list[str] | None = None
    time_name: str = "time"


@dataclass(frozen=True)
class Layout:
    """What the scenario says of a recording, beyond how its file is read."""

    by_position: bool = False
    nodes_in: str | None = None
    is_missing: Callable[[Array], Array] | None = None


def read_recording(
    source: Source, labels: Labels | None, ignore: Sequence[str] = (), layout: Layout | None = None
) -> Recording:
    """Columns are matched to `labels`. Without a graph, the recording names the nodes."""
    layout = layout or Layout()
    named = None if layout.by_position else labels
    if source.suffix in arrays.SUFFIXES:
        found = _from_array(source, labels, layout.nodes_in)
    elif source.suffix == ".xml":
        names, values, times = sumo.edge_data(source)
        found = Recording(Labels(names), values, times)
    else:
        table = read_table(source)
        wide = source.layout == "wide" or layout.nodes_in
        header = None if wide else table.take_header(lambda cells: _is_long(source, cells, named))
        if header is None and source.layout == "long":
            raise source.error("a long recording needs a header with time, node and value.")
        if layout.nodes_in == "rows":
            table.skip_titles()
            columns = zip(*(row.cells[: table.require_width()] for row in table.rows), strict=True)
            table.rows = [Row(table.rows[0].line, list(cells)) for cells in columns]
            if plain(table.rows[0].cells[0]) in NODE_NAMES:
                table.rows[0].cells[0] = "time"
        if layout.by_position and not header and source.header is None and _looks_like_ids(table):
            source.header = True
        found = _long(table, header) if header else _wide(table, named, ignore)
    if layout.is_missing:
        found.values[layout.is_missing(found.values.real)] = np.nan
    if np.isnan(found.values).all():
        raise source.error("the recording holds no value.")
    if labels and layout.by_position:
        kept = [column for column, name in enumerate(found.labels) if name not in ignore]
        if len(kept) != len(labels):
            raise source.error(
                f'match = "position" needs a column for each of {len(labels):,} nodes, not {len(kept):,}.'
            )
        found, ignore = replace(found, labels=labels, values=found.values[:, kept]), ()
    return _align(source, found, labels or Labels(name for name in found.labels if name not in ignore), ignore)


def _looks_like_ids(table: Table) -> bool:
    """Whether the first row holds distinct whole numbers, and most are far from all the values below them."""
    first = table.rows[0].cells
    if len(table.rows) < 2 or not all(cell.isdecimal() for cell in first) or len(set(first)) < len(first):
        return False
    below = replace(table, rows=table.rows[1:200]).numbers(range(table.require_width())).real
    low, high = np.nanmin(below, initial=np.inf), np.nanmax(below, initial=-np.inf)
    return bool(np.mean(np.abs(np.array(first, float) - (low + high) / 2) > 3 * (high - low) + abs(high)) > 0.5)


def _align(source: Source, found: Recording, labels: Labels, ignore: Sequence[str]) -> Recording:
    kept = [column for column, name in enumerate(found.labels) if name not in ignore]
    where = f"{source.file.name}: every column must be a node, or be listed in signal.ignore"
    places = labels.places([found.labels[column] for column in kept], where)
    if len(set(places.tolist())) < len(places):
        raise source.error("two columns name the same node.")
    limits.require_within(len(found.values) * len(labels), limits.TABLE_CELLS, f"{source.file.name}: readings × nodes")
    values = np.full((len(found.values), len(labels)), np.nan, found.values.dtype)
    values[:, places] = found.values[:, kept]
    unseen = np.flatnonzero(np.isnan(values).all(axis=0))
    if len(unseen):
        source.note(f"there is no value for {counted(len(unseen), 'node')} ({some_of(labels.at(unseen))}).")
    return Recording(labels, values, found.times, found.time_name)


def _from_array(source: Source, labels: Labels | None, nodes_in: str | None) -> Recording:
    values = np.atleast_2d(arrays.read_array(source, len(labels) if labels else None))
    if nodes_in is None:
        nodes_in = "rows" if labels and values.shape[1] != len(labels) else "columns"
        if not labels or len(values) == len(labels):
            source.note(
                f"took the {nodes_in} of this {len(values):,} × {values.shape[1]:,} array as the nodes. "
                f'Set nodes_in = "{nodes_in}" if they are, or else "{"columns" if nodes_in == "rows" else "rows"}".'
            )
    values = values.T if nodes_in == "rows" else values
    if labels and values.shape[1] != len(labels):
        raise source.error(f'nodes_in = "{nodes_in}", but there are {values.shape[1]:,} for {len(labels):,} nodes.')
    return Recording(labels or numbered(values.shape[1], arrays.first_label(source)), values)


def _is_long(source: Source, cells: list[str], labels: Labels | None) -> bool:
    node = find_column(cells, NODE_NAMES)
    if node is None or len(cells) < 3 or (labels and sum(labels.find(cell) is not None for cell in cells) > 1):
        return False
    return bool(find_column(cells, _TIMES) is not None or source.layout == "long" or find_column(cells, _VALUES))


def _time_columns(header: list[str], among: Sequence[int]) -> list[int]:
    return [column for column in among if plain(header[column]) in _TIMES]


def _times(table: Table, columns: list[int]) -> list[str]:
    return [" ".join(row.cells[column] for column in columns) for row in table.rows]


def _long(table: Table, header: list[str]) -> Recording:
    source, width = table.source, table.require_width(header)
    node = find_column(header, NODE_NAMES) or 0
    others = [column for column in range(width) if column != node and header[column]]
    time = _time_columns(header, others) or others[:1]
    measures = [column for column in others if column not in time]
    value = find_column(header, [plain(source.column)] if source.column else _VALUES)
    if value is None and (source.column or len(measures) != 1):
        raise source.error(f"set column to the one that holds the values: {some_of([header[c] for c in measures])}.")
    stamps, names = _times(table, time), table.labels(node)
    times, labels = _in_order(source, stamps), Labels(dict.fromkeys(names))
    limits.require_within(len(times) * len(labels), limits.TABLE_CELLS, f"{source.file.name}: readings × nodes")
    first_line: dict[tuple[str, str], int] = {}
    for key, row in zip(zip(stamps, names, strict=True), table.rows, strict=True):
        if not key[0].strip():
            raise source.error("the time is missing.", row.line)
        if first_line.setdefault(key, row.line) != row.line:
            raise source.error(
                f"node {key[1]!r} already has a value for {key[0]}, on line {first_line[key]}.", row.line
            )
    numbers = table.numbers([measures[0] if value is None else value])[:, 0]
    values, reading = np.full((len(times), len(labels)), np.nan, numbers.dtype), {t: i for i, t in enumerate(times)}
    values[[reading[stamp] for stamp in stamps], labels.places(names, source.file.name)] = numbers
    return Recording(labels, values, times, " ".join(header[column] for column in time))


def _in_order(source: Source, stamps: list[str]) -> list[str]:
    times = list(dict.fromkeys(stamps))
    orders = possible_orders(times)
    grouped = sum(a != b for a, b in pairwise(stamps)) == len(times) - 1
    if len(orders) == 1:
        if grouped and orders[0] != list(range(len(times))):
            source.note(
                f"the readings were sorted by time, from {times[orders[0][0]]!r}, and not kept in the file's order."
            )
        return [times[place] for place in orders[0]]
    if grouped and (not orders or list(range(len(times))) in orders):
        return times
    raise source.error(f"the order of times such as {times[0]!r} is not clear. Write them as 2024-03-01 10:00.")


def _wide_header(table: Table, labels: Labels | None) -> list[str] | None:
    width = usual_width(table.rows)

    full = (row for row in table.rows if len(row.cells) >= width and sum(map(bool, row.cells)) >= max(2, width - 1))
    first_full = next(full, table.rows[-1])
    upper = [table.comment, *(row.cells for row in table.rows[:100] if row.line <= first_full.line)]

    def names_nodes(cells: list[str]) -> bool:
        """Further down, a row that happens to hold node numbers is a reading, not the header."""
        known = {cell for cell in cells if labels and labels.find(cell) is not None}
        placed = cells in upper or not any(map(is_number, cells))
        return placed and len(cells) >= width - 1 and len(known) >= max(1, (width - 1) / 2)

    header = table.take_header(names_nodes)
    if header or table.source.header is False:
        return header
    table.skip_titles()
    line, first = table.rows[0]
    if labels and table.source.header is None and _looks_like_ids(table):
        raise table.source.error(
            f"{some_of(first, 3)} look like ids, but the graph's nodes are {some_of(labels, 3)}. Set match = "
            '"position" to take the columns in the nodes\' order, or header = false if this row is a reading.',
            line,
        )
    if table.source.header or not all(is_number(cell) or is_gap(cell) for cell in first[1:] or first):
        return table.pop_header()
    if labels is None and all(cell.isdigit() for cell in first[1:]) and len(set(first)) == len(first):
        raise table.source.error(
            "this could name the nodes or be a reading. Set header = true or header = false.", line
        )
    return None


def _wide(table: Table, labels: Labels | None, ignore: Sequence[str]) -> Recording:
    source, header = table.source, _wide_header(table, labels)
    if (
        header
        and all(len(row.cells) == len(header) + 1 for row in table.rows)
        and not is_number(table.rows[0].cells[0])
    ):
        header = ["", *header]  # R writes no name above the row names
    width = table.require_width(header)
    if header is None:
        dated = not is_number(table.rows[0].cells[0]) and not is_gap(table.rows[0].cells[0])
        if labels and width - dated != len(labels):
            cause = (
                f"no row names the nodes ({some_of(labels)}), and there are {width} columns for {len(labels)} nodes."
            )
            raise source.error(cause, table.rows[0].line)
        source.note("no row names the nodes, so the columns were taken in the nodes' order.")
        header = ["time"] * dated + list(labels or numbered(width - dated))
    if labels and plain(header[0]) in NODE_NAMES and all(labels.find(row.cells[0]) is not None for row in table.rows):
        raise source.error('this has a row for each node, not a column. Transpose it, or set nodes_in = "rows".')
    strangers = [column for column, name in enumerate(header) if not labels or labels.find(name) is None]
    time = _time_columns(header, strangers)
    if not time and 0 in strangers and header[0] not in ignore and _holds_times(table, header, labels):
        time = [0]
    columns = [c for c, name in enumerate(header) if c not in time and name not in ignore and (name or c)]
    if wordy := [c for c in columns if c in strangers and not any(is_number(row.cells[c]) for row in table.rows)]:
        source.note(f"left out the columns without numbers that are no node: {some_of([header[c] for c in wordy])}.")
        columns = [column for column in columns if column not in wordy]
    if time:
        table.drop_totals(time[0])
        if (
            len(table.rows) > 1
            and not any(is_number(table.rows[0].cells[c]) for c in columns)
            and is_gap(table.rows[0].cells[time[0]])
        ):
            source.note(f"skipped line {table.rows.pop(0).line}, which has no time and no number.")
    names = [header[column] for column in columns]
    if repeated := [name for name, count in Counter(names).items() if count > 1 or not name]:
        raise source.error(f"the column name {repeated[0]!r} is repeated or empty.")
    if labels:
        labels.places(names, f"{source.file.name}: every column must be a node, or be listed in signal.ignore")
    times = _times(table, time) if time else None
    if times and (orders := possible_orders(times)) and list(range(len(times))) not in orders:
        source.note("the times do not ascend. The readings are used in the file's order.")
    if not times and (blank := [line for line in table.blank_lines if table.rows[0].line < line < table.rows[-1].line]):
        source.note(
            f"skipped {counted(len(blank), 'empty row')} from line {blank[0]}. Write NaN to keep such a reading."
        )
    return Recording(Labels(names), table.numbers(columns), times, " ".join(header[c] for c in time) or "time")


def _holds_times(table: Table, header: list[str], labels: Labels | None) -> bool:
    """Whether a first column with an unfamiliar name is the time, and not a node whose name is mistyped."""
    if not header[0] or not all(is_number(row.cells[0]) or is_gap(row.cells[0]) for row in table.rows):
        return True
    return labels is not None and not is_number(header[0]) and set(labels) <= set(header)
