"""Reading road networks in TNTP's format, and water networks in EPANET's."""

import re

import numpy as np

from netsim import limits
from netsim.errors import some_of
from netsim.graphs.edges import ListedEdges
from netsim.graphs.graph import Labels, numbered
from netsim.readers.source import Source

# The columns that follow a link's two ends, in the file's order.
_TNTP_COLUMNS = ("capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "link_type")
_NODE_SECTIONS = ("JUNCTIONS", "RESERVOIRS", "TANKS")
_LINK_SECTIONS = ("PIPES", "PUMPS", "VALVES")
_USED_SECTIONS = (*_NODE_SECTIONS, *_LINK_SECTIONS, "COORDINATES", "DEMANDS")

_EpanetRow = tuple[str, int, list[str]]  # the section, the line and the cells


def _numbers(source: Source, line: int, cells: list[str], count: int) -> list[float]:
    """Parse the first `count` cells as numbers, with NaN for those that the line leaves out."""
    try:
        return [float(cell) for cell in cells[:count]] + [np.nan] * (count - len(cells))
    except ValueError:
        raise source.error(f"numbers are needed here, not {some_of(cells[:count])}.", line) from None


def read_tntp(source: Source, edge_weight: str | None) -> ListedEdges:
    """Read a TNTP network (`_net.tntp`), whose nodes are numbered from 1. `edge_weight` is not used."""
    stated = {name: int(number) for name, number in re.findall(r"<NUMBER OF (NODES|LINKS)>\s*(\d{1,18})", source.text)}
    if "NODES" not in stated:
        raise source.error("this is not a TNTP network, which states its <NUMBER OF NODES>. Use the _net.tntp file.")
    source.require_within(stated["NODES"], limits.NODES, "nodes")
    rows = []
    for line, text in enumerate(source.text.split("\n"), 1):
        if cells := re.split("[~<;]", text)[0].split():
            rows.append(_numbers(source, line, cells, 2 + len(_TNTP_COLUMNS)))
            if not all(end.is_integer() and 1 <= end <= stated["NODES"] for end in rows[-1][:2]):
                raise source.error(f"a link joins two of the nodes 1 to {stated['NODES']}.", line)
    if len(rows) != stated.get("LINKS", len(rows)):
        source.note(f"the file states {stated['LINKS']:,} links, but lists {len(rows):,}.")
    table = np.array(rows).reshape(-1, 2 + len(_TNTP_COLUMNS))
    columns = {
        name: values for name, values in zip(_TNTP_COLUMNS, table.T[2:], strict=True) if np.isfinite(values).any()
    }
    return ListedEdges(numbered(stated["NODES"], 1), table[:, :2].astype(np.int64) - 1, columns)


def read_epanet(source: Source, edge_weight: str | None) -> ListedEdges:
    """Read an EPANET network (`.inp`). `edge_weight` is not used.

    Pumps and valves are edges of length 0. A pipe that starts closed is an edge too, as a control may open it.

    Returns
    -------
    ListedEdges
        With each link's length and diameter, and each node's elevation and demand as attributes.
    """
    rows = _epanet_rows(source)
    nodes = _epanet_nodes(source, rows)
    place = {name: i for i, name in enumerate(nodes)}
    pairs = []
    sizes = []
    positions = np.full((len(nodes), 2), np.nan)
    demands: dict[str, float] = {}
    for section, line, (name, *cells) in rows:
        if section == "COORDINATES" and name in place:
            positions[place[name]] = _numbers(source, line, cells, 2)
        elif section == "DEMANDS" and name in place:  # their sum replaces the junction's own
            demands[name] = demands.get(name, 0) + _numbers(source, line, cells, 1)[0]
        elif section in _LINK_SECTIONS:
            if unknown := [end for end in [*cells, "", ""][:2] if end not in place]:
                raise source.error(f"the link {name!r} ends at {unknown[0]!r}, which is not among the nodes.", line)
            pairs.append([place[end] for end in cells[:2]])
            length_and_diameter = {"PIPES": cells[2:], "VALVES": ["0", *cells[2:]], "PUMPS": ["0"]}[section]
            sizes.append(_numbers(source, line, length_and_diameter, 2))
    elevation, demand = np.array(list(nodes.values())).reshape(-1, 2).T
    demand[[place[name] for name in demands]] = list(demands.values())
    return ListedEdges(
        labels=Labels(nodes),
        pairs=np.array(pairs, np.int64).reshape(-1, 2),
        columns=dict(zip(("length", "diameter"), np.array(sizes).reshape(-1, 2).T, strict=True)),
        kind="undirected",
        positions=None if np.isnan(positions).all() else positions,
        attributes={"elevation": elevation, "demand": np.nan_to_num(demand)},
    )


def _epanet_rows(source: Source) -> list[_EpanetRow]:
    """Split the lines of the sections that netsim uses into cells."""
    rows = []
    section = ""
    for line, text in enumerate(source.text.split("\n"), 1):
        if heading := re.match(r"\s*\[(\w+)\]", text):
            section = heading[1].upper()
        elif section in _USED_SECTIONS and (data := text.partition(";")[0].strip()):
            rows.append((section, line, [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', data)]))
        if section == "CONDUITS":  # SWMM's files have the same suffix and syntax
            raise source.error("this is a SWMM model, and not an EPANET network.")
        if section == "END":
            break
    if not rows:
        raise source.error("this is not an EPANET network.")
    return rows


def _epanet_nodes(source: Source, rows: list[_EpanetRow]) -> dict[str, list[float]]:
    """Read each node's elevation and demand, by its name. Only a junction has a demand."""
    nodes: dict[str, list[float]] = {}
    for section, line, (name, *cells) in rows:
        if section not in _NODE_SECTIONS:
            continue
        if name in nodes:
            raise source.error(f"the node {name!r} is listed twice.", line)
        elevation = _numbers(source, line, cells, 1)[0]
        demand = _numbers(source, line, cells[1:], 1)[0] if section == "JUNCTIONS" else np.nan
        nodes[name] = [elevation, demand]
    return nodes
