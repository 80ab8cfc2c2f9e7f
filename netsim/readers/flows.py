"""Reading flows on a graph's edges, from a table of source, target and value, or from TNTP's flow files."""

import re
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
from netsim.readers.tables.names import find_column
from netsim.readers.tables.numbers import is_number
from netsim.readers.tables.table import read_table

_VALUE_NAMES = ("flow", "volume", "value", "netflow", "linkflow")


class _Listed(NamedTuple):
    """The rows of a file of flows: the labels of their ends, their values, and their lines."""

    sources: list[str]
    targets: list[str]
    values: Array
    lines: list[int]


def _from_tntp(source: Source) -> _Listed:
    """Read the ends and the volume from each row, with or without a header, metadata, colons and semicolons."""
    rows: list[tuple[str, str, float, int]] = []
    for line, text in enumerate(source.text.split("\n"), 1):
        cells = re.split("[~<]", text)[0].replace(":", " ").replace(";", " ").split()
        if not cells or (not rows and not any(map(is_number, cells))):
            continue
        if len(cells) > 4:
            raise source.error("a row of flows has from, to, volume and cost. Is this the network's file?", line)
        try:
            rows.append((cells[0], cells[1], float(cells[2]), line))
        except (ValueError, IndexError):
            raise source.error(f"from, to and a volume are needed here, not {some_of(cells)}.", line) from None
        if np.isinf(rows[-1][2]):
            raise source.error("the volume is infinite.", line)
    if not rows:
        raise source.error("there are no flows in it.")
    sources, targets, values, lines = zip(*rows, strict=True)
    return _Listed(list(sources), list(targets), np.array(values), list(lines))


def _from_table(source: Source, flows: Flows) -> _Listed | None:
    """Read a table of source, target and value. Return None for any other table, such as one with a column an edge."""
    table = read_table(source)
    asked = set(source.node_column or ())
    header = table.take_header(lambda cells: asked <= set(cells) if len(asked) == 2 else names_both_ends(cells))
    if header is None:
        first = table.row(0).cells
        if len(first) != 3 or None in map(flows.graph.labels.find, first[:2]) or not is_number(first[2]):
            return None
    width = table.require_width(header)
    ends = end_columns(table, header)
    others = [column for column in range(width) if column not in ends and (header is None or header[column])]
    if header and source.column:
        others = table.columns_named(header, [source.column], "column")
    elif header and len(others) > 1 and (named := find_column(header, _VALUE_NAMES)) is not None:
        others = [named]
    if len(others) != 1:
        raise source.error(f"it is not clear which of {some_of(header or [])} is the flow. Name it in signal.column.")
    source.state(table.layout("edges", header or [], {"node_column": ends, "column": others} if header else {}))
    sources, targets = (text.cells() for text in table.text(ends))
    lines = [table.line(row) for row in range(len(table))]
    return _Listed(list(sources), list(targets), table.numbers(others, real=True)[:, 0], lines)


def read_flows(source: Source, flows: Flows, labels: Labels, options: RecordingOptions) -> Recording | None:
    """Read one reading of the net flow on each edge: that from its first node to its second, less that back.

    An edge without a row is a gap, and so is one with a gap in either direction.

    Parameters
    ----------
    source : Source
    flows : Flows
    labels : Labels
        Of the edges.
    options : RecordingOptions
        Says which values stand for a gap.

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
    listed = _from_tntp(source) if source.suffix == ".tntp" else _from_table(source, flows)
    if listed is None:
        return None
    found = [[flows.graph.labels.find(name) for name in names] for names in (listed.sources, listed.targets)]
    pairs = np.array([[-1 if node is None else node for node in nodes] for nodes in found], int).T
    edges = np.where((pairs >= 0).all(axis=1), flows.edges_between(pairs.clip(0)), -1)
    if len(unknown := np.flatnonzero(edges < 0)):
        row = unknown[0]
        cause = f"the graph has no edge between {listed.sources[row]!r} and {listed.targets[row]!r}."
        raise source.error(cause, listed.lines[row])
    is_forward = pairs[:, 0] < pairs[:, 1]
    first_rows = np.unique(2 * edges + is_forward, return_index=True)[1]
    if len(first_rows) < len(edges):
        row = np.setdiff1d(np.arange(len(edges)), first_rows)[0]
        cause = f"the flow from {listed.sources[row]!r} to {listed.targets[row]!r} is given twice"
        advice = 'Add up parallel edges. For several readings, give each edge a column such as "a>b".'
        raise source.error(f"{cause}. {advice}", listed.lines[row])
    net = np.bincount(edges, np.where(is_forward, 1, -1) * options.with_gaps(listed.values), len(labels))
    net[np.bincount(edges, minlength=len(labels)) == 0] = np.nan
    if len(absent := np.flatnonzero(np.isnan(net))):
        source.note(f"there is no flow for {counted(len(absent), 'edge')} ({some_of(labels.at(absent))}).")
    return Recording(labels, net[None])
