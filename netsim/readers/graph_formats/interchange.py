"""Reading GraphML, GEXF, GML and node-link JSON through NetworkX, and NetworkX's own edge lists.

The readers take `edge_weight` only to share one signature: they return every numeric attribute of the edges.
"""

import ast
import io
import json
import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element, tostring

import networkx
import numpy as np

from netsim.arrays import Array
from netsim.errors import some_of
from netsim.graphs.edges import ListedEdges
from netsim.graphs.graph import Labels, in_natural_order
from netsim.graphs.points import map_positions
from netsim.readers.nesting import read_xml, require_shallow
from netsim.readers.source import Source
from netsim.readers.tables.names import are_degrees, find_axes

_GRAPHML = "{http://graphml.graphdrawing.org/xmlns}"
_GRAPHML_TAGS = ("graphml", "key", "default", "graph", "node", "edge", "hyperedge", "data")


def _named(root: Element, name: str) -> list[Element]:
    """Find all the elements with this tag, in any namespace."""
    return [element for element in root.iter() if element.tag.rpartition("}")[2] == name]


def _check_ids(source: Source, root: Element) -> set[str | None]:
    """Refuse nodes that share an id, delete the edges' ids from `root`, and return the node ids that edges use.

    An edge that ends at an unknown node gives a warning. Without these steps, NetworkX would silently merge nodes or
    edges that share an id, and invent the unknown node.
    """
    ids = Counter(node.get("id") for node in _named(root, "node"))
    if repeated := [name for name, count in ids.items() if count > 1]:
        raise source.error(f"several nodes have the id {repeated[0]!r}.")
    for edge in _named(root, "edge"):
        edge.attrib.pop("id", None)
    ends = [edge.get(end) for edge in _named(root, "edge") for end in ("source", "target")]
    if unknown := [end for end in dict.fromkeys(ends) if end not in ids]:
        source.note(f"edges end at ids that no node has, and these became nodes: {some_of(unknown)}.")
    return set(ends)


def read_graphml(source: Source, edge_weight: str | None) -> ListedEdges:
    """Read a GraphML file that holds one graph. Graphs that are nested in its nodes are flattened into it."""
    root = read_xml(source)
    for element in root.iter():
        if element.tag in _GRAPHML_TAGS:  # the file left out the namespace
            element.tag = _GRAPHML + element.tag
    ends = _check_ids(source, root)
    graphs = root.findall(f"{_GRAPHML}graph")
    if len(graphs) != 1:
        raise source.error(f"the file holds {len(graphs)} graphs. Save the one that you want on its own.")
    for key in _named(root, "key"):
        key.set("attr.name", key.get("attr.name") or key.get("id", ""))
        key.set("attr.type", key.get("attr.type") or "string")
    _flatten_groups(source, root, graphs[0], ends)
    with source.parsing("GraphML"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        graph = networkx.read_graphml(io.BytesIO(tostring(root)), force_multigraph=True)
    for key in _named(root, "key"):
        if key.get("for", "all") == "all" and (default := key.findtext(f"{_GRAPHML}default")):
            for defaults in ("node_default", "edge_default"):
                graph.graph[defaults][key.get("attr.name")] = default
    return _listed(source, graph)


def _flatten_groups(source: Source, root: Element, graph: Element, ends: set[str | None]) -> None:
    """Move all nodes and edges under `root` into the element `graph`, as NetworkX does not look into nested graphs.

    A node that holds a nested graph is left out with a warning, unless its id is in `ends`, the ids at which edges end.
    """
    nodes = _named(root, "node")
    edges = _named(root, "edge") + _named(root, "hyperedge")
    groups = []
    for node in nodes:
        node.attrib.pop("yfiles.foldertype", None)
        if node.find(f"{_GRAPHML}graph") is not None and node.get("id") not in ends:
            groups.append(node)
    left_out = set(map(id, groups))
    graph[:] = [*(node for node in nodes if id(node) not in left_out), *edges]
    if groups:
        names = some_of([group.get("id") for group in groups])
        source.note(f"kept the members of these groups, and left the groups out: {names}.")


def read_gexf(source: Source, edge_weight: str | None) -> ListedEdges:
    """Read a GEXF file. A graph that changes over time gives every node and edge that it ever has."""
    root = read_xml(source)
    _check_ids(source, root)
    if any(graph.get("mode") == "dynamic" for graph in _named(root, "graph")):
        source.note("the graph changes over time. Every node and edge that it ever has was taken.")
    # Versions 1.2 and 1.3 are read under the namespace of the 1.2 draft, which NetworkX knows.
    text = tostring(root, encoding="unicode")
    text = re.sub(r"http://(www\.)?gexf\.net/1\.[23](?=[\"/])", "http://www.gexf.net/1.2draft", text)
    with source.parsing(f"GEXF {root.get('version', '')}".strip()):
        graph = networkx.read_gexf(io.BytesIO(text.encode()))
        if any("weight" in data for _, _, data in graph.edges(data=True)):
            graph.graph["edge_default"] = {"weight": 1.0} | graph.graph.get("edge_default", {})  # the format's default
        return _listed(source, graph, "label")


def read_gml(source: Source, edge_weight: str | None) -> ListedEdges:
    """Read a GML file."""
    require_shallow(source)
    # Many files have parallel edges without saying so, which NetworkX would refuse.
    text = re.sub(r"\bmultigraph\s+[01]\b", "", source.text)
    text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    # NetworkX would read 1e-05 as 1, so it becomes 1.0e-05. Quoted strings are matched only to be left alone.
    text = re.sub(
        r'"[^"]*"|(?<![\w.])(\d+)(?=[eE][+-]?\d)', lambda match: f"{match[1]}.0" if match[1] else match[0], text
    )
    # igraph writes NaN and Inf, which NetworkX knows only in capitals.
    text = re.sub(r'"[^"]*"|\b(NaN|Inf)\b', lambda match: match[0].upper() if match[1] else match[0], text)
    with source.parsing("GML"):
        return _listed(source, networkx.parse_gml(text, label=None), "label")


def read_node_link(source: Source, edge_weight: str | None) -> ListedEdges:
    """Read node-link JSON, as NetworkX and D3 write it. A node without an id is known by its index."""
    require_shallow(source)
    with source.parsing("node-link JSON"):
        data = json.loads(source.text)
        if not isinstance(data, dict) or "nodes" not in data or not {"edges", "links"} & set(data):
            raise source.error('node-link JSON needs "nodes", and "edges" or "links".')
        graph = networkx.MultiDiGraph() if data.get("directed") else networkx.MultiGraph()
        for place, node in enumerate(data["nodes"]):
            fields = node if isinstance(node, dict) else {"id": node}
            graph.add_nodes_from([(str(fields.get("id", place)), fields)])
            if len(graph) <= place:
                raise source.error(f"node {place} repeats the id {fields.get('id')!r}.")
        for place, edge in enumerate(data["edges" if "edges" in data else "links"]):
            ends = str(edge["source"]), str(edge["target"])
            if unknown := [end for end in ends if end not in graph]:
                raise source.error(f"edge {place} ends at {unknown[0]!r}, which is not among the nodes.")
            graph.add_edges_from([(*ends, {key: edge[key] for key in edge if key not in ("source", "target", "key")})])
        return _listed(source, graph)


def attributed_edges(source: Source) -> ListedEdges:
    """Read the lines that `networkx.write_edgelist` writes: two nodes and a dict of the edge's attributes."""
    edges = []
    for number, line in enumerate(source.text.split("\n"), 1):
        try:
            if line.strip():
                first, second, fields = line.split(maxsplit=2)
                edges.append((first, second, dict(ast.literal_eval(fields[:1000]))))
        except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            raise source.error("each line needs two nodes and a dict of plain values.", number) from None
    ends = [end for edge in edges for end in edge[:2]]
    labels = in_natural_order(ends)
    columns = _numeric_fields([fields for _, _, fields in edges], {})
    return ListedEdges(labels, labels.places(ends, source.file.shown_as).reshape(-1, 2), columns)


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _numeric_fields(records: Sequence[Mapping[str, Any]], defaults: Mapping[str, Any]) -> dict[str, Array]:
    """Turn `records`, the attribute dicts of the nodes or edges, into one array of floats for each attribute.

    `defaults` fills in what a record lacks, and a value that is not a number becomes NaN. An attribute with no number
    at all is left out, unless it is "weight".
    """
    names = dict.fromkeys(name for record in (defaults, *records) for name in record)
    fields = {name: np.array([_number(record.get(name, defaults.get(name))) for record in records]) for name in names}
    return {str(name): values for name, values in fields.items() if name == "weight" or not np.isnan(values).all()}


def _position(node: Mapping[str, Any]) -> tuple[float, float]:
    """Find a node's x and y, wherever its format keeps them. They are NaN if it has none."""
    holders = (node.get("viz", {}).get("position"), node.get("graphics"), node.get("pos"), node.get("position"), node)
    for holder in holders:
        if isinstance(holder, list | tuple) and len(holder) >= 2:
            return _number(holder[0]), _number(holder[1])
        if isinstance(holder, dict) and "x" in holder and "y" in holder:
            return _number(holder["x"]), _number(holder["y"])
    return np.nan, np.nan


def _labels(source: Source, graph: Any, field: str | None) -> Labels:
    """Label each node by its attribute `field`, or by its id if it has none.

    Nodes that would share a label get their ids added in brackets, with a warning.
    """
    names = [str(node if data.get(field, "") == "" else data[field]) for node, data in graph.nodes(data=True)]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        source.note(f"several nodes share a label ({some_of(repeated)}), so each has its id added in brackets.")
        shared = set(repeated)
        names = [f"{name} ({node})" if name in shared else name for name, node in zip(names, graph, strict=True)]
    if len(set(names)) < len(names):
        raise source.error("the nodes' labels are not distinct.")
    return Labels(names)


def _positions(
    source: Source, nodes: Sequence[Mapping[str, Any]], attributes: Mapping[str, Array]
) -> tuple[Array, Array | None]:
    """Return the nodes' positions on a map, of shape (nodes, 2) and with NaN where one is not known, and their degrees.

    The positions are projected from the longitudes and latitudes in `attributes` if there are any, or else are each
    node's x and y. The degrees are None unless every node has them.
    """
    names = list(attributes)
    own = np.array([_position(node) for node in nodes])
    if (axes := find_axes(names, source.x_column, source.y_column)) is None:
        if source.x_column or source.y_column:
            raise source.error(f"x_column and y_column must name two of the nodes' attributes: {some_of(names, 12)}.")
        return own, None
    x_name, y_name = (names[axis] for axis in axes)
    coordinates = np.column_stack([attributes[x_name], attributes[y_name]])
    if not are_degrees(x_name, y_name):
        return (coordinates if source.x_column or np.isnan(own).all() else own), None
    if (np.abs(coordinates) > [360, 90]).any():
        source.note("its longitudes and latitudes are too large for degrees, and were taken as planar positions.")
        return coordinates, None
    return map_positions(coordinates), coordinates if np.isfinite(coordinates).all() else None


def _listed(source: Source, graph: Any, label_field: str | None = None) -> ListedEdges:
    """Convert a NetworkX graph to `ListedEdges`, with its numeric attributes and its nodes' positions.

    The nodes are labelled by their attribute `label_field`, or else by their ids.
    """
    place = {node: i for i, node in enumerate(graph)}
    nodes = [data for _, data in graph.nodes(data=True)]
    edges = list(graph.edges(data=True))
    if any(isinstance(data.get("weight"), list) for _, _, data in edges):
        raise source.error("an edge has several weights.")
    attributes = _numeric_fields(nodes, graph.graph.get("node_default", {}))
    positions, degrees = _positions(source, nodes, attributes)
    return ListedEdges(
        labels=_labels(source, graph, label_field),
        pairs=np.array([(place[a], place[b]) for a, b, _ in edges], np.int64).reshape(-1, 2),
        columns=_numeric_fields([data for _, _, data in edges], graph.graph.get("edge_default", {})),
        kind="directed" if graph.is_directed() else "undirected",
        positions=None if np.isnan(positions).all() else positions,
        attributes=attributes,
        degrees=degrees,
    )
