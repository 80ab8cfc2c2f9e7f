"""Reading a recording from any supported file, and matching its columns to the graph's nodes."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.errors import counted, some_of
from netsim.graphs.graph import Labels, numbered
from netsim.moved import renamed
from netsim.readers import arrays, sumo
from netsim.readers.recordings.long import read_long
from netsim.readers.recordings.long_layout import detect_long
from netsim.readers.recordings.node_rows import columns_of_readings
from netsim.readers.recordings.recorded import Recording, RecordingOptions
from netsim.readers.recordings.wide import read_wide
from netsim.readers.recordings.wide_layout import detect_wide
from netsim.readers.source import Source
from netsim.readers.tables.columns import Columns
from netsim.readers.tables.layout import TableLayout
from netsim.readers.tables.table import read_table

__getattr__ = renamed(__name__, {"Layout": "RecordingOptions"})

# Numbers that loggers write for a gap: runs of 9, 8 or 7, the limits of integer and float types, -1, -200 and so on.
_MISSING_VALUE_CODE = re.compile(
    r"-?(9{2,}(\.9+)?|8{4,}|7{4,}|[67]999|999[0-8]|9{4}[0-8]|3276[78]|6553[45]|\S+e\+[23]\d)|-(1|200|127|100+)"
)
_FAR = 100  # times the spread of the other values, beyond which any number is a suspected code
_MOST_CODES = 4  # at each end of the range
_QUARTILE_SAMPLE = 10**5  # roughly the most values that the quartiles are taken from


def read_recording(
    source: Source,
    labels: Labels | None,
    ignore: Sequence[str] = (),
    layout: RecordingOptions | None = None,
    may_be_empty: bool = False,
) -> Recording:
    """Read a recording from a table, an array or SUMO's edge data.

    Parameters
    ----------
    labels : Labels or None
        The graph's nodes, to which the columns are matched. Without a graph, the recording names the nodes.
    ignore : sequence of str
        Columns, or a long table's nodes, to leave out.
    layout : RecordingOptions, optional
        The other keys of `[signal]` that steer the reading.
    may_be_empty : bool
        Whether to accept readings that are nothing but gaps.

    Returns
    -------
    Recording
        With a column for each of `labels`, in their order. A node that the file lacks is all NaN.

    Raises
    ------
    InputError
        If the file cannot be read, holds no value, or does not fit the graph or the options.
    """
    options = layout or RecordingOptions()
    with source.naming_foreign_formats():
        if source.suffix in arrays.SUFFIXES:
            found = _from_array(source, labels, options)
        elif source.suffix == ".xml":
            names, values, times = sumo.edge_data(source)
            found = Recording(Labels(names), options.with_gaps(values), times)
        else:
            found = _from_table(source, labels, ignore, options)
    if options.where and source.suffix in (*arrays.SUFFIXES, ".xml"):
        raise source.error("where needs a table with named columns.")
    if options.interval and (source.suffix == ".xml" or not found.times):
        raise source.error("interval needs a table with a column of times.")
    is_empty = np.isnan(found.values[:1]).all() and np.isnan(found.values).all()
    if is_empty and not may_be_empty:
        raise source.error("the recording holds no value.")
    found = _align(source, found, labels, ignore, options)
    if not is_empty and (codes := missing_codes(found.values.real)):
        listed = ", ".join(f"{code:.15g}" if code < 1e15 else repr(code) for code in [*options.missing, *codes])
        source.note(f"{codes[0]:.15g} lies far from the other values. If it marks a gap, set missing = [{listed}].")
    return found


def detect_layout(
    source: Source, labels: Labels | None, ignore: Sequence[str], options: RecordingOptions
) -> tuple[Columns, TableLayout]:
    """Detect a table's layout: a long one if it is, and otherwise a wide one. The arguments are `read_recording`'s."""
    source.nodes = named = None if options.by_position else labels
    table = read_table(source)
    if options.nodes_in == "rows" and not source.has_stated_roles:
        table.skip_titles()
        table = table.transposed(columns_of_readings(table, named, ignore))
    elif source.layout != "wide" and (long := detect_long(table, named, ignore, options)):
        return long
    return detect_wide(table, labels, ignore, options)


def _from_table(source: Source, labels: Labels | None, ignore: Sequence[str], options: RecordingOptions) -> Recording:
    columns, layout = detect_layout(source, labels, ignore, options)
    source.state(layout)
    if layout.shape == "long":
        found = read_long(columns, layout, None if options.by_position else labels, options)
    else:
        found = read_wide(columns, layout, options)
    return replace(found, layout=replace(layout, decimal=columns.table.decimal))


def missing_codes(values: Array) -> list[float]:
    """Find extreme values that probably stand for a gap, such as -999.

    Let w be the width of the range of the other values. A number that loggers commonly write for a gap is reported if
    it lies more than w outside that range, or is -99 or less while no other value is negative. Any other number must
    lie more than 100 w outside.

    Parameters
    ----------
    values : ndarray of shape (readings, nodes)
        Real, with NaN in a gap.

    Returns
    -------
    list of float
        The low ones and then the high ones, each from the outermost in.
    """
    sample = values[:: 1 + values.size // _QUARTILE_SAMPLE]
    seen = sample[~np.isnan(sample)]
    lower, middle, upper = np.quantile(seen, (0.25, 0.5, 0.75), method="nearest") if len(seen) else (0, 0, np.inf)

    def stands_out(value: float) -> bool:
        return _looks_like_code(value) or abs(value - middle) > _FAR * (upper - lower)

    def peel(extreme: np.ufunc, inside: np.ufunc) -> tuple[list[float], float]:
        """Set aside up to four suspect values at one end of the range. Return them, and the most extreme value left.

        `extreme` and `inside` are `np.fmin` and `np.greater` for the low end, and `np.fmax` and `np.less` for the high.
        """
        suspects: list[float] = []
        end = float(extreme.reduce(values, axis=None))
        while stands_out(end) and len(suspects) < _MOST_CODES:
            rest = values[inside(values, end)]
            if not rest.size:
                break
            suspects.append(end)
            end = float(extreme.reduce(rest))
        return suspects, end

    low_suspects, low = peel(np.fmin, np.greater)
    high_suspects, high = peel(np.fmax, np.less)

    def is_far(code: float) -> bool:
        distance = max(low - code, code - high)
        if _looks_like_code(code):
            return distance > high - low > 0 or (code <= -99 and 0 <= low <= high)
        return distance > _FAR * (high - low) > 0

    return [code for code in low_suspects + high_suspects if is_far(code)]


def _looks_like_code(value: float) -> bool:
    return _MISSING_VALUE_CODE.fullmatch(f"{value:.6g}") is not None


def _align(
    source: Source, found: Recording, labels: Labels | None, ignore: Sequence[str], options: RecordingOptions
) -> Recording:
    """Return the recording `found` with a column for each of the graph's `labels`, in their order.

    Columns are matched by name, or in order if `options` say so. Those named in `ignore` are dropped, and a node
    without a column is all NaN. Raises an `InputError` if a column is no node, or two name the same one.
    """
    by_position = options.by_position
    kept = [column for column, name in enumerate(found.labels) if name not in ignore]
    names = [found.labels[column] for column in kept]
    values = found.values
    if labels and by_position and len(kept) != len(labels):
        raise source.error(f'match = "position" needs a column for each of {len(labels):,} nodes, not {len(kept):,}.')
    where = f"{source.file.shown_as}: every column must be a node, or be listed in signal.ignore"
    labels = labels or Labels(names)
    places = np.arange(len(kept)) if by_position else labels.places(names, where)
    by_name = [labels.find(name) for name in names] if by_position else []
    if by_position and None not in by_name and by_name != places.tolist():
        source.note('the columns have the nodes\' names in another order, but match = "position" disregards them.')
    if len(set(places.tolist())) < len(places) or len(set(labels)) < len(labels):
        raise source.error("two columns name the same node.")
    source.require_within(len(values) * len(labels), limits.TABLE_CELLS, "readings × nodes")
    if not np.array_equal(places, np.arange(len(labels))) or len(kept) < len(found.labels):
        columns = np.full(len(labels), -1)
        columns[places] = kept
        values = values.take(columns, axis=1)
        values[:, columns < 0] = np.nan
    unseen = np.flatnonzero(np.isnan(values).all(axis=0))
    if len(unseen) and options.warns_of_absent:
        source.note(f"there is no value for {counted(len(unseen), 'node')} ({some_of(labels.at(unseen))}).")
    return replace(found, labels=labels, values=np.ascontiguousarray(values))


def _from_array(source: Source, labels: Labels | None, options: RecordingOptions) -> Recording:
    """Read a recording from an array file, in which each node has a column or a row.

    `options.nodes_in` says which. By default it is a column, unless the columns are not as many as the graph's
    `labels`.
    """
    values = np.atleast_2d(arrays.read_array(source, len(labels) if labels else None))
    nodes_in = options.nodes_in
    if nodes_in is None:
        nodes_in = "rows" if labels and values.shape[1] != len(labels) else "columns"
        if not labels or len(values) == len(labels):
            other = "columns" if nodes_in == "rows" else "rows"
            source.note(
                f"took the {nodes_in} of this {len(values):,} × {values.shape[1]:,} array as the nodes. "
                f'Set nodes_in = "{nodes_in}" if they are, or else "{other}".'
            )
    values = options.with_gaps(values.T if nodes_in == "rows" else values)
    if labels and values.shape[1] != len(labels):
        raise source.error(f'nodes_in = "{nodes_in}", but there are {values.shape[1]:,} for {len(labels):,} nodes.')
    return Recording(labels or numbered(values.shape[1], arrays.first_label(source)), values)
