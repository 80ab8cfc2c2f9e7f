"""Reading a graph from a file of any format."""

from collections.abc import Callable
from importlib import import_module

from netsim.errors import some_of
from netsim.graphs.edges import ListedEdges, assemble, from_distances, is_distance
from netsim.graphs.graph import Graph
from netsim.readers import arrays, sumo
from netsim.readers.graph_formats.edge_table import read_edge_table
from netsim.readers.graph_formats.matpower import read_matpower
from netsim.readers.graph_formats.utilities import read_epanet, read_tntp
from netsim.readers.nesting import read_xml
from netsim.readers.source import Source

Reader = Callable[[Source, str | None], ListedEdges]  # takes the file and the scenario's edge_weight


def _through_networkx(name: str) -> Reader:
    """Return a reader that calls the function `name` of the module `interchange`.

    That module, and NetworkX with it, is imported only when a file is read.
    """
    return lambda *arguments: getattr(import_module("netsim.readers.graph_formats.interchange"), name)(*arguments)


def _read_any_xml(source: Source, edge_weight: str | None) -> ListedEdges:
    """Read an `.xml` file in the format that its root element names."""
    root = read_xml(source)
    kind = root.tag.rpartition("}")[2]
    if kind == "net":
        return sumo.road_edges(source, root)
    if f".{kind}" not in (".graphml", ".gexf"):
        raise source.error(f"<{kind}> is not a SUMO network, GraphML or GEXF.")
    return READERS[f".{kind}"](source, edge_weight)


READERS: dict[str, Reader] = {
    ".m": read_matpower,
    ".tntp": read_tntp,
    ".inp": read_epanet,
    ".xml": _read_any_xml,
    ".graphml": _through_networkx("read_graphml"),
    ".gexf": _through_networkx("read_gexf"),
    ".gml": _through_networkx("read_gml"),
    ".json": _through_networkx("read_node_link"),
    **dict.fromkeys(arrays.SUFFIXES, arrays.read_matrix_graph),
}


def _advice(columns: list[str]) -> str:
    """Word the advice for an edge list with numeric `columns` but no weights: to set `edge_kernel` or `edge_weight`."""
    if distances := [name for name in columns if is_distance(name)]:
        return f'To tie nodes closer the smaller their {distances[0]} is, set edge_kernel = "gaussian" or "inverse".'
    if deliveries := [name for name in columns if name.casefold() in ("prr", "pdr", "delivery")]:
        return f'If {deliveries[0]} is the chance that a link delivers, set delivery = "{deliveries[0]}".'
    return f"To use a column ({some_of(columns)}), name it in edge_weight."


def list_edges(source: Source, edge_weight: str | None) -> ListedEdges:
    """Read a file's edges as it lists them, in the format that its suffix names. The parameters are `read_graph`'s."""
    with source.naming_foreign_formats():
        return READERS.get(source.suffix, read_edge_table)(source, edge_weight)


def read_graph(
    source: Source, directed: bool = False, edge_weight: str | None = None, edge_kernel: str | None = None
) -> Graph:
    """Read a graph in the format that the file's suffix names. A file with any other suffix is read as a table.

    Parameters
    ----------
    source : Source
        The file. Warnings go to its `notes`.
    directed : bool
        Whether to keep the edges' directions.
    edge_weight : str, optional
        The column or attribute that holds the weights, "magnitude" for their absolute values, or "none" for unit
        weights. By default it is the one called "weight", if there is one.
    edge_kernel : {"gaussian", "inverse"}, optional
        If given, the edges' numbers are distances, which this kernel turns into weights.

    Raises
    ------
    InputError
        If the file cannot be read as a graph.
    """
    listed = list_edges(source, edge_weight)
    name = source.file.shown_as
    if edge_kernel:
        listed = from_distances(listed, edge_kernel, directed, edge_weight, name, source.notes)
        edge_weight = None  # the kernel's weights are now in the default column
    elif edge_weight and is_distance(edge_weight):
        source.note(
            f"{edge_weight!r} sounds like a distance, and as a weight it ties the farthest nodes closest. "
            'If it is one, set edge_kernel = "gaussian" or "inverse".'
        )
        source.suggest("edge_kernel", "gaussian")
    elif not edge_weight and source.suffix not in READERS and listed.columns and "weight" not in listed.columns:
        source.note(f"every edge has weight 1. {_advice(list(listed.columns))}")
        if any(map(is_distance, listed.columns)):
            source.suggest("edge_kernel", "gaussian")
    return assemble(listed, directed, edge_weight, name, source.notes)
