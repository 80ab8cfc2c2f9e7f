"""The processing graph and the communication network that a scenario describes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netsim.arrays import Array, Sparse
from netsim.diffusion.kernels.draws import generator, link_ids
from netsim.errors import InputError, counted, some_of
from netsim.graphs import Graph
from netsim.graphs.edges import assemble
from netsim.graphs.generators import generate, generator_keys
from netsim.graphs.graph import numbered
from netsim.graphs.ieee import ieee_grid
from netsim.graphs.points import connect
from netsim.graphs.weights import combination_matrix, link_weights
from netsim.planning.inputs.nodes import Component
from netsim.readers import arrays
from netsim.readers.graphs import read_graph
from netsim.readers.points import read_points
from netsim.readers.source import Source
from netsim.scenario.graph_sections import GraphSection, LinksSection, NetworkSection


def build_graph(section: GraphSection, key: str, seed: int, notes: list[str], nodes: int = 0) -> Graph:
    if section.file:
        return read_graph(
            section.source(section.file, notes), section.directed, section.edge_weight, section.edge_kernel
        )
    if section.name:  # its parallel lines are no news to the user
        return assemble(ieee_grid(section.name), section.directed, section.edge_weight, section.name, [])
    if section.edge_weight not in (None, "none"):
        raise InputError(f"{key}.edge_weight: the edges of this graph all have weight 1.")
    points = section.points and read_points(section.source(section.points, notes), section.geographic)
    try:
        if points:
            return connect(points, section.neighbours, section.radius, section.directed, section.edge_kernel)
        name = section.generator or ""
        keys = {each: getattr(section, each) for each in section.given(*generator_keys(name))}
        return generate(name, section.nodes or nodes, generator(seed, key), **keys)
    except InputError as error:
        raise InputError(f"{key}: {str(error).rstrip('.')}.") from None


def require_connected(graph: Graph, what: str, advice: str) -> None:
    part = graph.components(strong=True)
    if part.max() > 0:
        shown = [
            f"({some_of(graph.labels.at(np.flatnonzero(part == number)), 4)})"
            for number in range(min(4, part.max() + 1))
        ]
        fault = "disconnected" if graph.components().max() > 0 else "not strongly connected"
        raise InputError(
            f"{what} is {fault}. It has {counted(part.max() + 1, 'part')}: {' and '.join(shown)}. {advice}"
        )


@dataclass(frozen=True)
class Network:
    """The links of all the graphs that it switches among, sorted by receiver and then by sender."""

    graph: Graph
    sources: Array
    targets: Array
    weights: Array  # (graphs, links)
    matrix: Sparse | None  # W, if every round is the same weighted sum

    @cached_property
    def ids(self) -> Array:
        return link_ids(self.sources, self.targets)


def _links(
    section: LinksSection, graph: Graph, key: str, seed: int, notes: list[str], component: Component | None
) -> Graph:
    if not section.given(*GraphSection.SOURCES):
        both_ways = replace(graph, adjacency=graph.adjacency + graph.adjacency.T, directed=False)
        return (graph if section.directed else both_ways).within(section.hops or 1)
    links = build_graph(
        section.model_copy(update={"edge_weight": "none", "edge_kernel": None}), key, seed, notes, graph.nodes
    )
    unlabelled = section.file and Source(section.file).suffix in arrays.SUFFIXES and links.labels[0] in ("0", "1")
    if section.generator or (unlabelled and links.labels == numbered(links.nodes, int(links.labels[0]))):
        if component and not section.generator and links.nodes == len(component.whole):
            links = links.restricted(component.kept)
        if links.nodes != graph.nodes:
            raise InputError(f"{key}: the network must have the graph's {graph.nodes:,} nodes.")
        return replace(links, labels=graph.labels)
    if component:
        links = links.restricted(np.flatnonzero(np.isin(component.whole.places(links.labels, key), component.kept)))
    places = graph.labels.places(links.labels, key)
    missing = np.setdiff1d(np.arange(graph.nodes), places)
    if len(missing) and key == "network":
        raise InputError(f"network: it is disconnected, as it lacks the nodes {some_of(graph.labels.at(missing))}.")
    entries = links.adjacency.tocoo()
    adjacency = type(links.adjacency)((entries.data, (places[entries.row], places[entries.col])), graph.adjacency.shape)
    return Graph(graph.labels, adjacency, links.directed)


def _remedies(section: NetworkSection, graph: Graph) -> str:
    remedies = ['give the nodes links of their own in [network], such as generator = "random-regular"']
    if section.points or (graph.positions is not None and not section.given(*NetworkSection.SOURCES)):
        remedies.insert(0, "for points, raise neighbours or radius")
    if not section.given(*GraphSection.SOURCES, "switch"):
        remedies.insert(0, "keep the largest part with graph.largest_component = true")
    return (
        f"Every node must be able to hear from every other. So {'; '.join(remedies)}; or use a centralised algorithm."
    )


def build_network(
    section: NetworkSection, graph: Graph, seed: int, notes: list[str], component: Component | None = None
) -> Network:
    sections = {f"network.switch.{i}": each for i, each in enumerate(section.switch or ())} or {"network": section}
    graphs = [_links(each, graph, key, seed, notes, component) for key, each in sections.items()]
    union = Graph(graph.labels, sum(each.adjacency for each in graphs), any(each.directed for each in graphs))
    require_connected(union, "network: the communication graph", _remedies(section, graph))
    rule = section.weight_rule
    incoming = link_weights(union.adjacency, rule).tocoo()
    sources, targets = incoming.col.astype(np.int64), incoming.row.astype(np.int64)
    weights = incoming.data[None]
    if len(graphs) > 1:
        weights = np.array([link_weights(each.adjacency, rule)[targets, sources] for each in graphs])
    fixed = len(graphs) == 1 and section.availability == 1 and section.linear
    return Network(union, sources, targets, weights, combination_matrix(union.adjacency, rule) if fixed else None)
