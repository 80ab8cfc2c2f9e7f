"""Reading flows on a graph's edges, from a table of source, target and value, or from TNTP's flow files."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.errors import counted, some_of
from netsim.graphs.flows import Flows
from netsim.graphs.graph import Labels
from netsim.readers import arrays
from netsim.readers.graph_formats.edge_table import end_columns, names_both_ends
from netsim.readers.recordings.recorded import Recording, RecordingOptions
from netsim.readers.source import Source
from netsim.readers.tables.names import TIME_NAMES, find_column, plain
from netsim.readers.tables.numbers import is_number
from netsim.readers.tables.table import Table, read_table

_VALUE_NAMES = ("flow", "volume", "value", "netflow", "linkflow")


class _Listed(NamedTuple):
    """The rows of a file of flows: the labels of their ends, their values, and their lines."""

    sources: list[str]
    targets: list[str]
    values: Array
    lines: list[int]


def _tntp_volume_column(source: Source, header: list[str]) -> int:
    """Find which of a TNTP row's cells is the flow: the third, unless the `header` or the scenario names another."""
    found = find_column(header, [plain(source.column)] if source.column else _VALUE_NAMES)
    if found is None and source.column:
        raise source.error(f"column: there is no column {source.column!r}.")
    return 2 if found is None or len(header) > 4 else found  # in a longer header, the names have several words


def _from_tntp(source: Source) -> _Listed:
    """Read the ends and the volume from each row, with or without a header, metadata, colons and semicolons."""
    rows: list[tuple[str, str, float, int]] = []
    header: list[str] = []
    for line, text in enumerate(source.text.split("\n"), 1):
        cells, comment = (re.sub("[:;]", " ", part).split() for part in text.split("<")[0].partition("~")[::2])
        if not rows and not any(map(is_number, cells)):
            header = cells or comment or header
            continue
        if not cells:
            continue
        if len(cells) > 4:
            raise source.error("a row of flows has from, to, volume and cost. Is this the network's file?", line)
        column = _tntp_volume_column(source, header)
        try:
            rows.append((cells[0], cells[1], float(cells[column]), line))
        except (ValueError, IndexError):
            raise source.error(f"from, to and a volume are needed here, not {some_of(cells)}.", line) from None
        if np.isinf(rows[-1][2]):
            raise source.error("the volume is infinite.", line)
    if not rows:
        raise source.error("there are no flows in it.")
    sources, targets, values, lines = zip(*rows, strict=True)
    return _Listed(list(sources), list(targets), np.array(values), list(lines))


def _lists_edges(table: Table, flows: Flows, labels: Labels) -> bool:
    """Tell whether a table without a known header has nodes in its first two columns, and no edge's label on top."""
    first, second = table.row(0).cells, table.row(min(1, len(table) - 1)).cells
    has_nodes = len(second) >= 3 and all(flows.has_node(name) for name in second[:2])
    return (
        has_nodes and all(labels.find(name) is None for name in first) and (len(second) == 3 or not is_number(first[2]))
    )


def _kept_rows(table: Table, header: list[str], where: Mapping[str, Sequence[str]]) -> Array:
    """Return the indices of the rows that `where` keeps, which must all be of one time."""
    kept = np.ones(len(table), bool)
    for name, cells in where.items():
        (text,) = table.text(table.columns_named(header, [name], "where"))
        kept &= np.isin(text.cells(), cells)
    if not kept.any():
        raise table.source.error("where: no row has these cells.")
    named = table.source.time_column
    times = table.columns_named(header, named, "time_column") if named else []
    for column in times or [column for column, name in enumerate(header) if plain(name) in TIME_NAMES]:
        if len(set(np.array(table.text([column])[0].cells())[kept])) > 1:
            raise table.source.error(
                f"a table of source, target and value is one reading, and {header[column]!r} has several times. Pick "
                'one with where, or give each edge a column such as "a>b".'
            )
    return np.flatnonzero(kept)


def _from_table(source: Source, flows: Flows, labels: Labels, where: Mapping[str, Sequence[str]]) -> _Listed | None:
    """Read a table of source, target and value. Return None for any other table, such as one with a column an edge."""
    table = read_table(source)
    asked = set(source.node_column or ())
    header = table.take_header(lambda cells: asked <= set(cells) if len(asked) == 2 else names_both_ends(cells))
    if header is None:
        if not _lists_edges(table, flows, labels):
            return None
        header = None if is_number(table.row(0).cells[2]) else table.pop_header()
    width = table.require_width(header)
    ends = end_columns(table, header)
    kept = _kept_rows(table, header or [], where)
    others = [column for column in range(width) if column not in ends and (header is None or header[column])]
    if source.column:
        others = table.columns_named(header or [], [source.column], "column")
    elif header and len(others) > 1 and (named := find_column(header, _VALUE_NAMES)) is not None:
        others = [named]
    if len(others) != 1:
        raise source.error(f"it is not clear which of {some_of(header or [])} is the flow. Name it with column.")
    source.state(table.layout("edges", header or [], {"node_column": ends, "column": others} if header else {}))
    sources, targets = (np.array(text.cells())[kept].tolist() for text in table.text(ends))
    return _Listed(sources, targets, table.numbers(others, real=True)[kept, 0], [table.line(row) for row in kept])


def _within_graph(listed: _Listed, flows: Flows) -> _Listed:
    """Leave out the rows of the nodes that `graph.largest_component` has dropped."""
    kept = [row for row, ends in enumerate(zip(*listed[:2], strict=True)) if not flows.dropped.issuperset(ends)]
    return _Listed(
        [listed.sources[row] for row in kept],
        [listed.targets[row] for row in kept],
        listed.values[kept],
        [listed.lines[row] for row in kept],
    )


def read_flows(
    source: Source, flows: Flows, labels: Labels, options: RecordingOptions, signed: bool = True
) -> Recording | None:
    """Read one reading of the net flow on each edge: that from its first node to its second, less that back.

    An edge without a row is a gap, and so is one with a gap in either direction.

    Parameters
    ----------
    labels : Labels
        Of the edges.
    options : RecordingOptions
        Says which values stand for a gap, and which rows to keep.
    signed : bool
        False for a quantity without a direction, such as a cost. Each edge may then have only one row.

    Returns
    -------
    Recording or None
        None if the file does not list edges by their ends, and so should be read as any other recording.

    Raises
    ------
    InputError
        If a row names an edge that the graph does not have, or two rows give the same direction of one.
    """
    if source.suffix in arrays.SUFFIXES or source.layout in ("wide", "long"):
        return None
    is_tntp = source.suffix == ".tntp" or source.data[:100].lstrip().startswith(b"<NUMBER OF")
    if is_tntp and options.where:
        raise source.error("where does not apply to a TNTP file.")
    listed = _from_tntp(source) if is_tntp else _from_table(source, flows, labels, options.where)
    if listed is None:
        return None
    listed = _within_graph(listed, flows)
    found = [[flows.graph.labels.find(name) for name in names] for names in (listed.sources, listed.targets)]
    pairs = np.array([[-1 if node is None else node for node in nodes] for nodes in found], int).T
    edges = np.where((pairs >= 0).all(axis=1), flows.edges_between(pairs.clip(0)), -1)
    if len(unknown := np.flatnonzero(edges < 0)):
        row = unknown[0]
        cause = f"the graph has no edge between {listed.sources[row]!r} and {listed.targets[row]!r}."
        raise source.error(cause, listed.lines[row])
    is_forward = (pairs[:, 0] < pairs[:, 1]) | (not signed)
    first_rows = np.unique(2 * edges + is_forward, return_index=True)[1]
    if len(first_rows) < len(edges):
        row = np.setdiff1d(np.arange(len(edges)), first_rows)[0]
        cause = f"the flow from {listed.sources[row]!r} to {listed.targets[row]!r} is given twice"
        advice = "Add up parallel edges, or pick the rows with where."
        raise source.error(f"{cause}. {advice}", listed.lines[row])
    net = np.bincount(edges, np.where(is_forward, 1, -1) * options.with_gaps(listed.values), len(labels))
    net[np.bincount(edges, minlength=len(labels)) == 0] = np.nan
    if options.warns_of_absent and len(absent := np.flatnonzero(np.isnan(net))):
        source.note(f"there is no flow for {counted(len(absent), 'edge')} ({some_of(labels.at(absent))}).")
    return Recording(labels, net[None])
