"""Detecting a wide recording's layout: a row for each reading, and a column for each node."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from netsim.errors import UnknownNodeError, counted, some_of
from netsim.graphs.graph import Labels, numbered
from netsim.readers.recordings.recorded import RecordingOptions
from netsim.readers.recordings.time_roles import (
    counting_columns,
    find_time_columns,
    linear_in_time,
    repeats_of_the_time,
    rising_first_column,
)
from netsim.readers.recordings.zones import find_zone_column
from netsim.readers.tables.columns import DATED, Columns, Kind, fills_a_grid, keep_where
from netsim.readers.tables.delimited import usual_width
from netsim.readers.tables.layout import TableLayout, position_name
from netsim.readers.tables.names import (
    LATITUDES,
    LONGITUDES,
    NODE_NAMES,
    TIME_NAMES,
    is_named_as_id,
    plain,
    sounds_like_id,
)
from netsim.readers.tables.numbers import is_gap, is_number, is_word
from netsim.readers.tables.table import Table
from netsim.readers.tables.totals import drop_totals

_COUNTER_NAMES = ("record", "recordnumber", "index", "row", "scan", "no", "nr", "")
_MARGIN_ROWS = 10  # at the top and at the bottom, which are searched for rows that have no time


def detect_wide(
    table: Table, labels: Labels | None, ignore: Collection[str], options: RecordingOptions
) -> tuple[Columns, TableLayout]:
    """Detect a wide table's layout, and leave the table with only its readings.

    Parameters
    ----------
    labels : Labels or None
        The graph's nodes.
    ignore : collection of str
        `signal.ignore`: the columns to leave out.

    Raises
    ------
    InputError
        If the header is ambiguous, a column is no node of the graph, or the table could also be long.
    """
    source = table.source
    named = None if options.by_position else labels
    header = _named_header(table, named) or _other_header(table, labels, options.by_position)
    if header:
        header = _trim_to_readings(table, header, named, options)
    else:
        header = _names_without_header(table, labels, options)
    if source.column and not source.by_columns:
        source.note(f"column = {source.column!r} has no effect, as this table has a column for each node.")
    keep_where(table, header, options.where)
    columns = Columns(table, header)
    filtered_by = table.columns_named(header, list(options.where), "signal.where")
    ignore = {*ignore, *(header[column] for column in filtered_by)}
    roles = _detect_roles(columns, named, ignore, len(labels or ()))
    _drop_rows_without_a_time(columns, roles["time_column"])
    if not labels and not source.layout and not source.node_column:
        _refuse_if_long(columns, roles)
    names = [header[column] for column in roles["node_column"]]
    unusable = [name for name, count in Counter(names).items() if count > 1 or not name]
    if unusable and not options.by_position:
        raise source.error(f"the column name {unusable[0]!r} is repeated or empty.")
    if named:
        named.places(names, f"{source.file.shown_as}: every column must be a node, or be listed in signal.ignore")
    return columns, table.layout("wide", header, roles)


def _named_header(table: Table, labels: Labels | None) -> list[str] | None:
    """Find the header by the names in it, remove it and the rows above it from `table`, and return it, or None.

    It is the row that holds the graph's `labels`; or else the row with the names that `time_column` and `node_column`
    give; or else one that begins with a name such as "time".
    """
    width = usual_width(table.widths())
    head = table.head()
    full = (row for row in head if len(row.cells) >= width and sum(map(bool, row.cells)) >= max(2, width - 1))
    last = next(full, head[-1]).line
    upper = [table.comment, *(row.cells for row in head if row.line <= last)]

    def names_nodes(cells: list[str]) -> bool:
        # Below the first full row, one that happens to hold node numbers is a reading, not the header.
        if not labels or len(cells) < width - 1 or (cells not in upper and any(map(is_number, cells))):
            return False
        return len({cell for cell in cells if labels.find(cell) is not None}) >= max(1, (width - 1) / 2)

    def names_time(cells: list[str]) -> bool:
        return len(cells) >= width > 1 and plain(cells[0]) in TIME_NAMES and all(cells[1:width])

    def has_asked_columns(cells: list[str]) -> bool:
        asked = {plain(name) for name in (*(table.source.time_column or ()), *(table.source.node_column or ()))}
        return bool(asked - {""}) and asked <= set(map(plain, cells))

    return table.take_header(names_nodes) or table.take_header(has_asked_columns) or table.take_header(names_time)


def _other_header(table: Table, labels: Labels | None, by_position: bool) -> list[str] | None:
    """Remove and return the first row below any titles, if it is a header of words or numeric ids. Else return None.

    Raises an `InputError` if the row could be either ids or a reading and there are no `labels` to match by name, or if
    it holds ids that are not the graph's `labels`. `by_position` says that columns are matched by order, not by name.
    """
    source = table.source
    if source.header is False:
        return None
    if _lacks_one_name(table):
        source.note(f"line {table.line(0)} was taken for a header that has no name for the first column.")
        return table.pop_header()
    table.skip_titles()
    line, first = table.row(0)
    if source.header or (any(map(is_word, first[1:] or first)) and not _is_a_dated_reading(table)):
        return table.pop_header()
    ids = first if is_number(first[0]) else first[1:]
    if not ids or not all(map(str.isdecimal, ids)) or len(set(ids)) < len(ids):
        return None
    sure = _are_ids(table, ids)
    if labels and not by_position:
        if not sure:
            return None
        error = source.error(
            f"{some_of(ids, 3)} look like ids, but the graph's nodes are {some_of(labels, 3)}. Set match = "
            '"position" to take the columns in the nodes\' order, or header = false if this row is a reading.',
            line,
        )
        raise UnknownNodeError(str(error))
    if not sure:
        raise source.error("this could name the nodes or be a reading. Set header = true or header = false.", line)
    return table.pop_header()


def _lacks_one_name(table: Table) -> bool:
    """Tell whether the first row is a header that has no name for the first column, as R writes above its row names.

    It is then all words and one cell short, and the next row begins with a word and ends with a number.
    """
    first = table.row(0).cells
    second = table.row(min(1, len(table) - 1)).cells
    fits = len(first) >= 2 and len(first) + 1 == len(second) == usual_width(table.widths())
    return fits and all(map(is_word, first)) and is_word(second[0]) and is_number(second[-1])


def _is_a_dated_reading(table: Table) -> bool:
    """Tell whether the only words of the first row are a date and a time of day, as in the rows below it."""
    words = [cell for cell in table.row(0).cells if is_word(cell)]
    return len(table) > 1 and table.first_row_is_data() and all(cell[0].isdigit() for cell in words)


def _are_ids(table: Table, ids: list[str]) -> bool:
    """Tell whether `ids`, the whole numbers in the table's first row, name the nodes rather than being a reading.

    They do if the row begins with a heading such as "time" above the times, if they count up from 0 or 1, or if most
    lie far from the values below.
    """
    first, *below = (row.cells for row in table.head())
    has_digit = [any(map(str.isdigit, cells[0])) for cells in (first, *below[:1])]
    cells = [cell.replace(",", ".") for row in below for cell in row[-len(ids) :][:50]]
    values = [float(cell) for cell in cells if cell.replace(".", "", 1).removeprefix("-").isdecimal()]
    numbers = np.array(ids, float)
    low, high = min(values, default=0), max(values, default=1e300)
    counts_up = len(ids) > 2 and numbers[0] <= 1 and (np.diff(numbers) == 1).all() and not low <= 1 < len(ids) <= high
    far = np.abs(numbers - (low + high) / 2) > 3 * (high - low) + abs(high)
    return bool(has_digit == [False, True] or counts_up or far.mean() > 0.5)


def _trim_to_readings(table: Table, header: list[str], labels: Labels | None, options: RecordingOptions) -> list[str]:
    """Drop the rows of totals and units from `table`, and return `header` with an entry for each column.

    Raises an `InputError` if the table seems to have a row for each node, and `options.nodes_in` does not say so.
    """
    drop_totals(table, lambda cells: False)
    table.skip_units(range(len(header)))
    corner = table.row(0).cells[0]
    if (table.widths() == len(header) + 1).all() and not is_number(corner):
        header = ["", *header]  # R writes no name above the row names
    table.require_width(header)
    if plain(header[0]) in NODE_NAMES and options.nodes_in == "rows":
        return ["time", *header[1:]]
    is_node = labels.find(corner) is not None if labels else is_word(corner)
    varies = len(table) == 1 or len({row.cells[0] for row in table.head()}) > 1
    if plain(header[0]) in NODE_NAMES and is_node and varies and not options.nodes_in:
        raise table.source.error('this has a row for each node, not a column. Transpose it, or set nodes_in = "rows".')
    return header


def _names_without_header(table: Table, labels: Labels | None, options: RecordingOptions) -> list[str]:
    """Make up a header for a table that has none, and return it.

    The time's column is called "time", or by its position if there are several. The others take the graph's `labels` in
    order, or numbers without a graph. Raises an `InputError` if they are not as many as the `labels`.
    """
    width = table.require_width()
    every = list(range(width))
    columns = Columns(table, [position_name(column) for column in every])
    time = [0] if is_word(table.row(0).cells[0]) else []
    if table.source.time_column is not None:
        time = find_time_columns(columns, every)
    elif not labels or width - len(time) != len(labels):
        time = find_time_columns(columns, every) or time or _counting_time(columns, every)
    if labels and width - len(time) != len(labels):
        cause = f"no row names the nodes ({some_of(labels)}), and there are {width} columns for {len(labels)} nodes."
        raise table.source.error(cause, table.line(0))
    if not options.by_position:
        table.source.note("no row names the nodes, so the columns were taken in the nodes' order.")
    nodes = iter(labels or numbered(width - len(time)))
    names = []
    for column in every:
        if column in time:
            names.append("time" if len(time) == 1 else position_name(column))
        else:
            names.append(next(nodes))
    return names


def _detect_roles(columns: Columns, labels: Labels | None, ignore: Collection[str], nodes: int) -> dict[str, list[int]]:
    """List a wide table's columns under their roles: "time_column", "zone_column", "node_column" and "ignore".

    A column that is named after one of the graph's `labels` is taken for that node, whatever it holds. `labels` is None
    if the columns are not matched by name. `nodes` is the size of the graph, or 0 without one.
    """
    table = columns.table
    header = columns.header
    asked = table.columns_named(header, table.source.node_column or (), "node_column")
    in_graph = {column for column, name in enumerate(header) if labels and labels.find(name) is not None}
    unmatched = [column for column in range(len(header)) if column not in asked and column not in in_graph]
    candidates = [column for column in unmatched if header[column] not in ignore]
    time = _detect_time(columns, unmatched, candidates, labels, nodes)
    candidates = [column for column in candidates if column not in time]
    zone = find_zone_column(columns, candidates, time)
    candidates = [column for column in candidates if column not in zone]
    if asked:
        return {"time_column": time, "zone_column": zone, "node_column": asked}
    left_out = _columns_to_leave_out(columns, candidates, time, labels, nodes)
    kept = []
    unused = []
    for column, name in enumerate(header):
        if column in time or column in zone:
            continue
        if column in left_out or name in ignore:
            if name:
                unused.append(column)
        elif name or column > 0:  # a first column without a name is an index
            kept.append(column)
    return {"time_column": time, "zone_column": zone, "node_column": kept, "ignore": unused}


def _columns_to_leave_out(
    columns: Columns, among: list[int], time: list[int], labels: Labels | None, nodes: int
) -> set[int]:
    """Find the columns in `among` that hold no measurements, such as text, counters or flags. Warn of the named ones.

    `time` lists the time's columns. `labels` is None if the columns are not matched to the nodes by name, and `nodes`
    is the size of the graph, or 0 without one.
    """
    header = columns.header
    left_out = _without_numbers(columns, among, keep_empty=bool(nodes and not labels))
    may_guess = not columns.table.source.has_stated_roles
    if time and may_guess:
        left_out += [c for c in among if plain(header[c]) in _COUNTER_NAMES and _are_consecutive(columns.head(c))]
    numeric = [column for column in among if column not in left_out and (header[column] or column > 0)]
    # Matched by position, just enough columns are the nodes whatever they hold.
    if may_guess and (labels or len(numeric) != nodes):
        left_out += _metadata_columns(columns, numeric, time)
    if named := [header[column] for column in sorted(left_out) if header[column]]:
        columns.table.source.note(
            "left out the columns that hold no numbers, or only a time, a count of the rows, an id or a flag: "
            f'{some_of(named)}. If one is a node, set layout = "wide" and list the nodes in node_column.'
        )
    return set(left_out)


def _detect_time(
    columns: Columns, unmatched: list[int], candidates: list[int], labels: Labels | None, nodes: int
) -> list[int]:
    """List the columns that hold a wide table's time, or return an empty list if there are none.

    The key `time_column` decides if it is set, and next the columns' names and dates. Failing that, the time is a first
    column that cannot be a node, or one that rises steadily. `unmatched` are the columns that are not known to be
    nodes, `candidates` those of them that are not ignored, and `nodes` is the size of the graph.
    """
    header = columns.header
    source = columns.table.source
    exactly_the_nodes = not labels and len(candidates) == nodes  # matched by position, with no column to spare
    named = [column for column in unmatched if plain(header[column]) in TIME_NAMES]
    time = find_time_columns(columns, named if exactly_the_nodes else sorted({*candidates, *named}))
    if time or source.time_column is not None:
        return time
    # If every node has a column already, a further one cannot be a mistyped node.
    has_spare = set(labels) <= set(header) if labels else len(candidates) == nodes + 1 > 1
    if 0 in candidates and (not header[0] or is_word(columns.head(0)[0]) or (has_spare and not is_number(header[0]))):
        return [0]
    if labels and 0 in candidates and len(columns.table) == 1 and columns.holds_stamps(0):
        return [0]  # one row cannot show that its Unix time rises
    if labels or exactly_the_nodes:
        return []
    time = _counting_time(columns, candidates)
    if not time and rising_first_column(columns, candidates):
        name = header[candidates[0]]
        source.note(
            f"the column {name!r} rises in every row, but unevenly, so it was taken for a node. If it is "
            "the time, name it in time_column."
        )
    if time:
        source.note(
            f"took the column {header[time[0]]!r} for the time, as it rises in every row. If it is a node, set "
            'layout = "wide" and list the nodes in node_column.'
        )
    return time


def _counting_time(columns: Columns, among: list[int]) -> list[int]:
    """Find a column in `among` to serve as the time: a counter, or else the first if it rises nearly evenly.

    Returns a list of that one column, or an empty list.
    """
    if counters := _counters(columns, among):
        return counters[:1]
    return among[:1] if rising_first_column(columns, among, jitter=0.25) else []


def _drop_rows_without_a_time(columns: Columns, time: list[int]) -> None:
    """Drop rows such as "latitude" or "Data capture", which a sheet may have above and below its dated readings."""
    table = columns.table
    if not time or columns.kind(time[0]) not in DATED or len(table) < _MARGIN_ROWS:
        return

    def count_leading_words(rows: range) -> int:
        cells = (table.row(row).cells[time[0]] for row in rows)
        return next((n for n, cell in enumerate(cells) if not cell or any(map(str.isdigit, cell))), 0)

    last = len(table) - 1
    above = count_leading_words(range(_MARGIN_ROWS))
    below = count_leading_words(range(last, last - _MARGIN_ROWS, -1))
    if rows := [*range(above), *range(len(table) - below, len(table))]:
        words = some_of([table.row(row).cells[time[0]] for row in rows])
        table.source.note(f"skipped {counted(len(rows), 'row')} with a word in place of a time: {words}.")
        table.keep(slice(above, len(table) - below))


def _refuse_if_long(columns: Columns, roles: dict[str, list[int]]) -> None:
    """Raise an `InputError` that asks for the key `layout`, if a table that was detected as wide could also be long.

    It could if its times recur, and some of the supposed node columns, such as a depth, tell each time's rows apart.
    """
    table = columns.table
    time = roles["time_column"]
    nodes = roles["node_column"]
    if not time or len(nodes) < 2:
        return
    times = columns.joined(time)
    if 2 * len(times.names) > len(table):
        return
    first = nodes[:-1][:4]  # at least the last column must be left for the values
    texts = zip(first, columns.texts(first), strict=True)
    keys = [column for column, text in texts if len(text.names) * len(times.names) <= 2 * len(table)]
    if keys and len(times.names) >= 3 and fills_a_grid(times, columns.joined(keys)):
        values = [column for column in nodes if column not in keys]
        long = table.layout("long", columns.header, {"time_column": time, "node_column": keys, "column": values[:1]})
        wide = table.layout("wide", columns.header, {"time_column": time})
        raise table.source.ambiguous_layout_error(long.as_toml(), wide.as_toml(), "layout")


def _without_numbers(columns: Columns, among: list[int], keep_empty: bool) -> list[int]:
    """List the columns that hold no number. With `keep_empty`, one that holds only gaps is not listed."""
    wordy = [column for column in among if not any(map(is_number, columns.head(column)))]
    return [
        column
        for column, text in zip(wordy, columns.texts(wordy), strict=True)
        if not any(map(is_number, text.names)) and not (keep_empty and all(map(is_gap, text.names)))
    ]


def _holds_ids(columns: Columns, column: int) -> bool:
    """Tell whether a column holds whole numbers that are ids, and not measurements.

    A name such as `site_id` is enough. A name such as `Central Station` could be a node's, so there the numbers must
    also mostly stay the same or rise by 1 from row to row.
    """
    name = columns.header[column]
    is_index = plain(name) == "unnamed0"  # a pandas index that was read back as a column
    if not (sounds_like_id(name) or is_index) or columns.kind(column) is not Kind.WHOLE:
        return False
    steps = np.diff(columns.numbers(column))
    return is_named_as_id(name) or is_index or bool(np.mean((steps == 0) | (steps == 1)) > 0.9)


def _counters(columns: Columns, among: list[int], time: Sequence[int] = ()) -> list[int]:
    """List the columns in `among` that are not nodes, as they count the rows or rise in a straight line with the time.

    `time` lists the columns that hold the time. A synthetic signal can be a straight line too. So the list is empty if
    it would hold more than two columns and over a quarter of the table, or would leave at most two other columns.
    """
    found = sorted({*counting_columns(columns, among), *linear_in_time(columns, among, time)})
    width = len(columns.header)
    return found if len(found) <= max(2, width / 4) and width - len(found) > 2 else []


def _are_consecutive(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and bool((np.diff(np.array(cells, float)) == 1).all())


def _metadata_columns(columns: Columns, among: list[int], time: list[int]) -> list[int]:
    """List the columns of numbers that repeat the time, count the rows, or hold an id, a flag or a fixed position."""
    found = {*repeats_of_the_time(columns, among, time), *_counters(columns, among, time)}
    for column in among:
        name = columns.header[column]
        is_code = columns.holds_flags(column) or _holds_ids(columns, column)
        is_place = plain(name) in (*LATITUDES, *LONGITUDES) and len(columns.text(column).names) == 1
        if is_code or is_place:
            found.add(column)
    return sorted(found)
