"""Reading a graph from a file of any format."""

from collections.abc import Callable
from importlib import import_module

from netsim.graphs.edges import ListedEdges, assemble
from netsim.graphs.graph import Graph
from netsim.readers import arrays, sumo
from netsim.readers.edge_table import read_edge_table
from netsim.readers.matpower import read_matpower
from netsim.readers.nesting import read_xml
from netsim.readers.source import Source

Reader = Callable[[Source, str | None], ListedEdges]


def _through_networkx(name: str) -> Reader:
    return lambda *arguments: getattr(import_module("netsim.readers.interchange"), name)(*arguments)


def _read_any_xml(source: Source, edge_weight: str | None) -> ListedEdges:
    root = read_xml(source)
    kind = root.tag.rpartition("}")[2]
    if kind == "net":
        return sumo.road_edges(source, root)
    if f".{kind}" not in (".graphml", ".gexf"):
        raise source.error(f"<{kind}> is not a SUMO network, GraphML or GEXF.")
    return READERS[f".{kind}"](source, edge_weight)


READERS: dict[str, Reader] = {
    ".m": read_matpower,
    ".xml": _read_any_xml,
    ".graphml": _through_networkx("read_graphml"),
    ".gexf": _through_networkx("read_gexf"),
    ".gml": _through_networkx("read_gml"),
    ".json": _through_networkx("read_node_link"),
    **dict.fromkeys(arrays.SUFFIXES, arrays.read_matrix_graph),
}


def read_graph(source: Source, directed: bool = False, edge_weight: str | None = None) -> Graph:
    """The suffix names the format. Any other file is a table."""
    listed = READERS.get(source.suffix, read_edge_table)(source, edge_weight)
    return assemble(listed, directed, edge_weight, source.file.name, source.notes)
