"""GraphML, GEXF, GML and node-link JSON, through NetworkX."""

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
from netsim.readers.points import LATITUDES, LONGITUDES
from netsim.readers.source import Source

_GRAPHML = "{http://graphml.graphdrawing.org/xmlns}"


def graphml_edges(source: Source, root: Element) -> ListedEdges:
    for element in root.iter():
        element.tag = element.tag if element.tag.startswith("{") else _GRAPHML + element.tag
        if element.tag == f"{_GRAPHML}edge":
            element.attrib.pop("id", None)  # NetworkX would merge parallel edges that share one
    if len(root.findall(f"{_GRAPHML}graph")) > 1:
        raise source.error("the file holds several graphs. Save the one that you want on its own.")
    with source.parsing("GraphML"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _listed(source, networkx.read_graphml(io.BytesIO(tostring(root)), force_multigraph=True))


def read_graphml(source: Source, edge_weight: str | None) -> ListedEdges:
    return graphml_edges(source, read_xml(source))


def read_gexf(source: Source, edge_weight: str | None) -> ListedEdges:
    text = tostring(read_xml(source), encoding="unicode")
    text = re.sub(r"http://(www\.)?gexf\.net/1\.[23](?=[\"/])", "http://www.gexf.net/1.2draft", text)
    with source.parsing("GEXF"):
        graph = networkx.read_gexf(io.BytesIO(text.encode()))
        if any("weight" in data for _, _, data in graph.edges(data=True)):
            graph.graph["edge_default"] = {"weight": 1.0} | graph.graph.get("edge_default", {})  # the format's default
        return _listed(source, graph, "label")


def read_gml(source: Source, edge_weight: str | None) -> ListedEdges:
    require_shallow(source)
    # Many files have parallel edges without saying so, which NetworkX would refuse.
    text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", re.sub(r"\bmultigraph\s+[01]\b", "", source.text), count=1)
    with source.parsing("GML"):
        return _listed(source, networkx.parse_gml(text, label=None), "label")


def read_node_link(source: Source, edge_weight: str | None) -> ListedEdges:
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
    edges = []
    for number, line in enumerate(source.text.split("\n"), 1):
        try:
            if line.strip():
                first, second, fields = line.split(maxsplit=2)
                edges.append((first, second, dict(ast.literal_eval(fields[:1000]))))
        except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            raise source.error("each line needs two nodes and a dict of plain values.", number) from None
    ends = [end for edge in edges for end in edge[:2]]
    labels, columns = in_natural_order(ends), _numeric_fields([fields for _, _, fields in edges], {})
    return ListedEdges(labels, labels.places(ends, source.file.name).reshape(-1, 2), columns)


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _numeric_fields(records: Sequence[Mapping[str, Any]], defaults: Mapping[str, Any]) -> dict[str, Array]:
    names = dict.fromkeys(name for record in (defaults, *records) for name in record)
    fields = {name: np.array([_number(record.get(name, defaults.get(name))) for record in records]) for name in names}
    return {str(name): values for name, values in fields.items() if name == "weight" or not np.isnan(values).all()}


def _position(node: Mapping[str, Any]) -> tuple[float, float]:
    for holder in (
        node.get("viz", {}).get("position"),
        node.get("graphics"),
        node.get("pos"),
        node.get("position"),
        node,
    ):
        if isinstance(holder, list | tuple) and len(holder) >= 2:
            return _number(holder[0]), _number(holder[1])
        if isinstance(holder, dict) and "x" in holder and "y" in holder:
            return _number(holder["x"]), _number(holder["y"])
    return np.nan, np.nan


def _labels(source: Source, graph: Any, field: str | None) -> Labels:
    names = [str(data.get(field) or node) for node, data in graph.nodes(data=True)]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        source.note(f"several nodes share a label ({some_of(repeated)}), so each has its id added in brackets.")
        shared = set(repeated)
        names = [f"{name} ({node})" if name in shared else name for name, node in zip(names, graph, strict=True)]
    if len(set(names)) < len(names):
        raise source.error("the nodes' labels are not distinct.")
    return Labels(names)


def _listed(source: Source, graph: Any, label_field: str | None = None) -> ListedEdges:
    place = {node: i for i, node in enumerate(graph)}
    nodes, edges = [data for _, data in graph.nodes(data=True)], list(graph.edges(data=True))
    attributes = _numeric_fields(nodes, graph.graph.get("node_default", {}))
    lowered = {name.lower(): values for name, values in attributes.items()}
    degrees = [next((lowered[name] for name in names if name in lowered), None) for names in (LONGITUDES, LATITUDES)]
    if degrees[0] is not None and degrees[1] is not None:
        positions = map_positions(np.column_stack([degrees[0], degrees[1]]))
    else:
        positions = np.array([_position(node) for node in nodes])
    return ListedEdges(
        labels=_labels(source, graph, label_field),
        pairs=np.array([(place[a], place[b]) for a, b, _ in edges], np.int64).reshape(-1, 2),
        columns=_numeric_fields([data for _, _, data in edges], graph.graph.get("edge_default", {})),
        kind="directed" if graph.is_directed() else "undirected",
        positions=None if np.isnan(positions).all() else positions,
        attributes=attributes,
    )
