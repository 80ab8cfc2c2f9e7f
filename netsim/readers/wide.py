"""Wide recordings: a row for each reading, and a column for each node."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from netsim.arrays import Array
from netsim.errors import counted, some_of
from netsim.graphs.graph import Labels, numbered
from netsim.readers import timeline
from netsim.readers.delimited import usual_width
from netsim.readers.layout import Layout, Recording
from netsim.readers.numbers import is_gap, is_number, is_word
from netsim.readers.table import NODE_NAMES, TIME_NAMES, Table, plain

_COUNTERS = ("record", "recordnumber", "index", "row", "scan", "no", "nr", "")


def read_wide(table: Table, labels: Labels | None, ignore: Sequence[str], layout: Layout) -> Recording:
    source, named = table.source, None if layout.by_position else labels
    header = _named_header(table, named) or _other_header(table, labels, layout.by_position)
    header = _below(table, header, named, layout) if header else _in_nodes_order(table, labels, layout)
    time, columns = _columns(table, header, named, ignore, len(labels or ()))
    names = Labels(header[column] for column in columns)
    if not layout.by_position and (odd := [name for name, count in Counter(names).items() if count > 1 or not name]):
        raise source.error(f"the column name {odd[0]!r} is repeated or empty.")
    if named:
        named.places(names, f"{source.file.name}: every column must be a node, or be listed in signal.ignore")
    values = layout.with_gaps(table.numbers(columns))
    if time:
        return _in_order(table, names, values, time, [header[column] for column in time], layout)
    if len(blank := table.blank_lines[(table.line(0) < table.blank_lines) & (table.blank_lines < table.line(-1))]):
        source.note(
            f"skipped {counted(len(blank), 'empty row')} from line {blank[0]}. Write NaN to keep such a reading."
        )
    return Recording(names, values)


def _named_header(table: Table, labels: Labels | None) -> list[str] | None:
    """The row that names the nodes, or else one that begins with a word for the time."""
    width, head = usual_width(table.widths()), table.head()
    full = (row for row in head if len(row.cells) >= width and sum(map(bool, row.cells)) >= max(2, width - 1))
    last = next(full, head[-1]).line
    upper = [table.comment, *(row.cells for row in head if row.line <= last)]

    def names_nodes(cells: list[str]) -> bool:
        """Further down, a row that happens to hold node numbers is a reading, not the header."""
        if not labels or len(cells) < width - 1 or (cells not in upper and any(map(is_number, cells))):
            return False
        return len({cell for cell in cells if labels.find(cell) is not None}) >= max(1, (width - 1) / 2)

    def names_time(cells: list[str]) -> bool:
        return len(cells) >= width > 1 and plain(cells[0]) in TIME_NAMES and all(cells[1:width])

    return table.take_header(names_nodes) or table.take_header(names_time)


def _other_header(table: Table, labels: Labels | None, by_position: bool) -> list[str] | None:
    """The first row, if it holds words or ids."""
    source = table.source
    if source.header is False:
        return None
    table.skip_titles()
    line, first = table.row(0)
    if source.header or any(map(is_word, first[1:] or first)):
        return table.pop_header()
    ids = first if is_number(first[0]) else first[1:]
    if not ids or not all(map(str.isdecimal, ids)) or len(set(ids)) < len(ids):
        return None
    sure = _are_ids(table, ids)
    if labels and not by_position:
        if not sure:
            return None
        raise source.error(
            f"{some_of(ids, 3)} look like ids, but the graph's nodes are {some_of(labels, 3)}. Set match = "
            '"position" to take the columns in the nodes\' order, or header = false if this row is a reading.',
            line,
        )
    if not sure:
        raise source.error("this could name the nodes or be a reading. Set header = true or header = false.", line)
    return table.pop_header()


def _are_ids(table: Table, ids: list[str]) -> bool:
    """Whole numbers that stand beside a word above the times, count up, or lie far from all the values below."""
    first, *below = (row.cells for row in table.head())
    has_digit = [any(map(str.isdigit, cells[0])) for cells in (first, *below[:1])]
    cells = [cell.replace(",", ".") for row in below for cell in row[-len(ids) :][:50]]
    values = [float(cell) for cell in cells if cell.replace(".", "", 1).removeprefix("-").isdecimal()]
    numbers, low, high = np.array(ids, float), min(values, default=0), max(values, default=1e300)
    counts_up = len(ids) > 2 and numbers[0] <= 1 and (np.diff(numbers) == 1).all() and not low <= 1 < len(ids) <= high
    far = np.abs(numbers - (low + high) / 2) > 3 * (high - low) + abs(high)
    return bool(has_digit == [False, True] or counts_up or far.mean() > 0.5)


def _below(table: Table, header: list[str], labels: Labels | None, layout: Layout) -> list[str]:
    """Leaves only the readings below a header, and returns it with a name for each column."""
    table.drop_totals()
    table.skip_units(range(len(header)))
    corner = table.row(0).cells[0]
    if (table.widths() == len(header) + 1).all() and not is_number(corner):
        header = ["", *header]  # R writes no name above the row names
    table.require_width(header)
    if plain(header[0]) in NODE_NAMES and layout.nodes_in == "rows":
        return ["time", *header[1:]]
    is_node = labels.find(corner) is not None if labels else is_word(corner)
    if plain(header[0]) in NODE_NAMES and is_node and not layout.nodes_in:
        raise table.source.error('this has a row for each node, not a column. Transpose it, or set nodes_in = "rows".')
    return header


def _in_nodes_order(table: Table, labels: Labels | None, layout: Layout) -> list[str]:
    width, dated = table.require_width(), is_word(table.row(0).cells[0])
    if labels and width - dated != len(labels):
        cause = f"no row names the nodes ({some_of(labels)}), and there are {width} columns for {len(labels)} nodes."
        raise table.source.error(cause, table.line(0))
    if not layout.by_position:
        table.source.note("no row names the nodes, so the columns were taken in the nodes' order.")
    return ["time"] * dated + list(labels or numbered(width - dated))


def _columns(
    table: Table, header: list[str], labels: Labels | None, ignore: Sequence[str], nodes: int
) -> tuple[list[int], list[int]]:
    """Those of the time, and those of the nodes."""
    head = [row.cells for row in table.head()]
    strangers = [column for column, name in enumerate(header) if not labels or labels.find(name) is None]
    time = timeline.time_columns(
        header, [c for c in strangers if header[c] not in ignore or plain(header[c]) in TIME_NAMES]
    )
    strangers = [column for column in strangers if column not in time and header[column] not in ignore]
    spare = set(labels) <= set(header) if labels else len(strangers) == nodes + 1 > 1  # so it is no mistyped node
    if not time and 0 in strangers and (not header[0] or is_word(head[0][0]) or (spare and not is_number(header[0]))):
        time, strangers = [0], strangers[1:]
    wordy = [column for column in strangers if not any(is_number(cells[column]) for cells in head)]
    left_out = [
        column
        for column, text in zip(wordy, table.text(wordy), strict=True)
        if not any(map(is_number, text.names)) and (labels or not nodes or not all(map(is_gap, text.names)))
    ]
    left_out += [
        c for c in strangers if time and plain(header[c]) in _COUNTERS and _counts([cells[c] for cells in head])
    ]
    if named := [header[column] for column in sorted(left_out) if header[column]]:
        table.source.note(
            f"left out the columns that are no node, and hold no numbers or count the rows: {some_of(named)}."
        )
    others = {*time, *left_out}
    return time, [c for c, name in enumerate(header) if c not in others and name not in ignore and (name or c)]


def _counts(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and bool((np.diff(np.array(cells, float)) == 1).all())


def _in_order(
    table: Table, labels: Labels, values: Array, time: list[int], names: list[str], layout: Layout
) -> Recording:
    source, (stamps, seconds) = table.source, timeline.stamps_of(table, table.text(time), names, True, layout)
    times = stamps.cells()
    if seconds is not None and (back := np.diff(seconds) <= 0).any():
        newest_first = back.all() and plain(names[0]) in TIME_NAMES
        goes_round = is_number(times[0]) and not newest_first  # such as the hours of several days
        if (goes_round or len(np.unique(seconds)) < len(seconds)) and not layout.interval:
            line = table.line(int(back.argmax()) + 1)
            source.note(f"the times do not ascend at line {line}. The readings are used in the file's order.")
            return Recording(labels, values, times, " ".join(names))
        order = np.argsort(seconds, kind="stable")
        values, seconds, times = values[order], seconds[order], [times[row] for row in order.tolist()]
        source.note(f"the readings were sorted by time, from {times[0]!r}, and not kept in the file's order.")
    if seconds is not None and layout.interval:
        _, first, reading = np.unique(
            timeline.gathered(seconds, layout.interval), return_index=True, return_inverse=True
        )
        cells = (reading[:, None] * len(labels) + np.arange(len(labels))).ravel()
        values, times = (
            timeline.means(source, cells, values.ravel(), (len(first), len(labels))),
            [times[row] for row in first],
        )
    elif seconds is not None:
        timeline.warn_if_staggered(source, values, seconds)
    return Recording(labels, values, times, " ".join(names))
