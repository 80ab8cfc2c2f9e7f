"""The processing graph and the communication network that a scenario describes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from netsim.arrays import Array, Sparse
from netsim.diffusion.kernels.draws import generator, link_ids
from netsim.diffusion.spec import Coupling
from netsim.errors import InputError, counted, some_of
from netsim.graphs import Graph
from netsim.graphs.edges import assemble
from netsim.graphs.generators import generate, generator_keys
from netsim.graphs.graph import numbered
from netsim.graphs.ieee import ieee_grid
from netsim.graphs.points import connect, map_positions
from netsim.graphs.weights import combination_matrix, link_weights
from netsim.planning.inputs.nodes import Component
from netsim.planning.sharing import shared
from netsim.readers import arrays
from netsim.readers.graphs import read_graph
from netsim.readers.measured_links import K7_SUFFIX, read_measured_links
from netsim.readers.points import read_points
from netsim.readers.source import Source
from netsim.scenario.fields import Reading
from netsim.scenario.graph_sections import GraphSection, LinksSection, NetworkSection

_UNWEIGHTED = {"edge_weight": "none", "edge_kernel": None}  # the keys with which a network's links are read


@shared
def build_graph(section: GraphSection, key: str, seed: int, notes: list[str], nodes: int = 0) -> Graph:
    """Build the graph that a section describes: from a file, an IEEE grid's name, a table of points or a generator.

    Parameters
    ----------
    key : str
        The section's place in the scenario, which errors cite and which seeds a generator.
    notes : list of str
        Receives the warnings from reading files.
    nodes : int
        The size of a generated graph, if the section gives none.
    """
    if measured := _measured_links(section, key, notes):
        return _as_graph(measured, section, key)
    if section.file:
        source = section.source(section.file, notes)
        graph = read_graph(source, section.directed, section.edge_weight, section.edge_kernel)
        return graph if section.geographic in (None, graph.geographic) else _with_other_geometry(graph, source)
    if section.name:  # the warning about a built-in grid's parallel lines is dropped, as the user cannot act on it
        return assemble(ieee_grid(section.name), section.directed, section.edge_weight, section.name, [])
    if section.edge_weight not in (None, "none"):
        raise InputError(f"{key}.edge_weight: the edges of this graph all have weight 1.")
    points = read_points(section.source(section.points, notes), section.geographic) if section.points else None
    try:
        if points:
            return connect(points, section.neighbours, section.radius, section.directed, section.edge_kernel)
        name = section.generator or ""
        keys = {each: getattr(section, each) for each in section.given(*generator_keys(name))}
        return generate(name, section.nodes or nodes, generator(seed, key), **keys)
    except InputError as error:
        raise InputError(f"{key}: {str(error).rstrip('.')}.") from None


def _with_other_geometry(graph: Graph, source: Source) -> Graph:
    """Take a graph's positions as degrees, or its degrees as plane positions, because `geographic` says so."""
    given = graph.located()
    if graph.geographic:
        return replace(graph, positions=given, coordinates=None, geographic=False)
    if given is None or (np.abs(given) > [360, 90]).any():
        raise source.error("geographic = true needs a longitude within ±360° and a latitude within ±90° at every node.")
    return replace(graph, positions=map_positions(given), coordinates=given, geographic=True)


def _is_measured(section: GraphSection) -> bool:
    return section.file is not None and (section.delivery is not None or Source(section.file).suffix == K7_SUFFIX)


def _measured_links(section: GraphSection, key: str, notes: list[str]) -> Graph | None:
    """Read the section's measured links, as a directed graph of their deliveries. Return None if it has none."""
    if section.file and _is_measured(section):
        source = section.source(section.file, notes)
        return read_measured_links(source, section.delivery, section.min_delivery or 0.0, section.directed)
    if section.delivery is not None:
        raise InputError(f"{key}.delivery names a column of {key}.file, and there is no such file.")
    if section.min_delivery:
        raise InputError(f'{key}.min_delivery needs measured links: a .k7 file, or a column as in delivery = "prr".')
    return None


def _as_graph(measured: Graph, section: GraphSection, key: str) -> Graph:
    """Make a graph of measured links. Its weights are 1, or the deliveries if `section.edge_weight` names them."""
    if section.edge_kernel or section.edge_weight not in (None, "none", "delivery", section.delivery):
        raise InputError(f'{key}: measured links have weight 1, or with edge_weight = "delivery" their deliveries.')
    weights = measured.adjacency if section.directed else (measured.adjacency + measured.adjacency.T) / 2
    if section.edge_weight in (None, "none"):
        weights = weights.astype(bool).astype(float)
    return replace(measured, adjacency=sparse.csr_array(weights), directed=section.directed)


def graph_of_network(section: NetworkSection, seed: int, notes: list[str]) -> Graph:
    """Build the graph of a network that gives the nodes itself. Of several that it switches among, take the first."""
    key, first = ("network.switch.0", section.switch[0]) if section.switch else ("network", section)
    if not first.given(*GraphSection.SOURCES) or (first.generator and not first.nodes):
        raise InputError(f"{key}: without a [graph] it must give the nodes. Give a generator nodes, or name a file.")
    return build_graph(first.model_copy(update=_UNWEIGHTED), key, seed, notes)


def with_links_of_graph(section: NetworkSection, graph: GraphSection | None, notes: list[str]) -> NetworkSection:
    """Use the graph's measured links as the network, if the network names no source.

    Links over several `hops` were not measured, and so lose nothing. That adds a warning to `notes`.
    """
    if graph is None or section.has_own_source or not (section.delivery or _is_measured(graph)):
        return section
    if (section.hops or 1) > 1:
        notes.append("network.hops: links over several hops were not measured, so no link has its measured loss.")
        return section
    inherited = graph.given("file", "delivery", "min_delivery", *Reading.model_fields)
    keys = {key: getattr(graph, key) for key in inherited if getattr(section, key) is None}
    return section.model_copy(update=keys | {"directed": section.directed or graph.directed})


def require_connected(graph: Graph, what: str, advice: str) -> None:
    """Raise `InputError` unless the graph is strongly connected. The message calls it `what`, and adds `advice`."""
    part = graph.components(strong=True)
    if part.max() > 0:
        shown = [
            f"({some_of(graph.labels.at(np.flatnonzero(part == number)), 4)})"
            for number in range(min(4, part.max() + 1))
        ]
        defect = "disconnected" if graph.components().max() > 0 else "not strongly connected"
        raise InputError(
            f"{what} is {defect}. It has {counted(part.max() + 1, 'part')}: {' and '.join(shown)}. {advice}"
        )


@dataclass(frozen=True)
class Network:
    """The communication network: its directed links, sorted by receiver and then by sender, and their weights.

    Attributes
    ----------
    graph : Graph
        The union of the graphs that the network switches among. Usually there is only one.
    sources, targets : ndarray of int, of shape (links,)
        Each link's sender and receiver.
    weights : ndarray of shape (graphs, links)
        The weight that the receiver gives to each link, in each of the graphs.
    matrix : sparse array of shape (nodes, nodes), or None
        The combination matrix W, if every round uses the same weighted sum.
    availability : float
        The probability that a link is up.
    delivery : ndarray of shape (links,), or None
        Each link's measured chance to deliver.
    coupling : Coupling or None
        For a rule that couples clusters, under a defence.
    added : ndarray of shape (pairs, 2), or None
        The ends of the links of `network.add_links`.
    """

    graph: Graph
    sources: Array
    targets: Array
    weights: Array
    matrix: Sparse | None
    availability: float = 1.0
    delivery: Array | None = None
    coupling: Coupling | None = None
    added: Array | None = None

    @cached_property
    def ids(self) -> Array:
        """Each link's identifier, which depends only on its two ends."""
        return link_ids(self.sources, self.targets)

    def with_weights(self, weights: Array) -> "Network":
        """Return the same network with other `weights`, one for each link."""
        others = sparse.csr_array((weights, (self.targets, self.sources)), self.graph.adjacency.shape)
        matrix = sparse.csr_array(others + sparse.diags_array(1 - others.sum(axis=1)))
        return replace(self, weights=weights[None], matrix=None if self.matrix is None else matrix)

    def with_links(self, pairs: Array, rule: str) -> "Network":
        """Add a link in both directions for each of `pairs` (pairs, 2), and weight all by the formula `rule`.

        Among measured links, a new one is taken to deliver as the median one does.
        """
        if not ((pairs >= 0) & (pairs < self.graph.nodes)).all() or (pairs[:, 0] == pairs[:, 1]).any():
            raise InputError("sampling.stored_design: an added link does not join two of the nodes.")
        new = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), self.graph.adjacency.shape)
        graph = replace(self.graph, adjacency=sparse.csr_array(self.graph.adjacency + new + new.T))
        incoming = link_weights(graph.adjacency, rule).tocoo()
        sources, targets = incoming.col.astype(np.int64), incoming.row.astype(np.int64)
        delivery = None
        if self.delivery is not None:
            delivery = np.full(len(sources), np.median(self.delivery))
            delivery[np.isin(link_ids(sources, targets), self.ids)] = self.delivery
        network = replace(self, graph=graph, sources=sources, targets=targets, delivery=delivery, added=pairs)
        return network.with_weights(incoming.data)


def _communication_graph(
    section: LinksSection, graph: Graph, key: str, seed: int, notes: list[str], component: Component | None
) -> Graph:
    """Build the graph of who can send to whom, with the same nodes in the same order as the processing `graph`.

    `section` is `[network]`, or one entry of `network.switch`. If it names no file, generator or other source of links,
    the nodes that are within `hops` edges of each other in `graph` are linked.
    """
    if not section.given(*GraphSection.SOURCES):
        both_ways = replace(graph, adjacency=graph.adjacency + graph.adjacency.T, directed=False)
        return (graph if section.directed else both_ways).within(section.hops or 1)
    if _is_measured(section):
        raise InputError(f"{key}: measured links cannot be one of the graphs of switch. Give them in network.file.")
    links = build_graph(section.model_copy(update=_UNWEIGHTED), key, seed, notes, graph.nodes)
    if not (section.generator or _is_unlabelled_matrix(section, links)):
        return _matched_by_label(links, graph, key, component)
    if component and not section.generator and links.nodes == len(component.whole):
        links = links.restricted(component.kept)
    if links.nodes != graph.nodes:
        raise InputError(f"{key}: the network must have the graph's {graph.nodes:,} nodes.")
    return replace(links, labels=graph.labels)


def _is_unlabelled_matrix(section: LinksSection, links: Graph) -> bool:
    """Whether the links come from an array file whose nodes are merely numbered, and so are matched by position."""
    if not section.file or Source(section.file).suffix not in arrays.SUFFIXES:
        return False
    return links.labels[0] in ("0", "1") and links.labels == numbered(links.nodes, int(links.labels[0]))


def _matched_by_label(links: Graph, graph: Graph, key: str, component: Component | None) -> Graph:
    """Return the communication graph `links` with its nodes renumbered to match those of `graph`, by their labels.

    Nodes outside the kept `component` are dropped. If `links` lacks a node of `graph`, that is an `InputError` when
    `key` is "network". In a graph of `network.switch`, the node just has no links.
    """
    if component:
        links = links.restricted(np.flatnonzero(np.isin(component.whole.places(links.labels, key), component.kept)))
    places = graph.labels.places(links.labels, key)
    missing = np.setdiff1d(np.arange(graph.nodes), places)
    if len(missing) and key == "network":
        raise InputError(f"network: it is disconnected, as it lacks the nodes {some_of(graph.labels.at(missing))}.")
    entries = links.adjacency.tocoo()
    adjacency = type(links.adjacency)((entries.data, (places[entries.row], places[entries.col])), graph.adjacency.shape)
    return Graph(graph.labels, adjacency, links.directed)


def _advice_if_disconnected(section: NetworkSection, graph: Graph) -> str:
    remedies = ['give the nodes links of their own in [network], such as generator = "random-regular"']
    if section.points or (graph.positions is not None and not section.given(*NetworkSection.SOURCES)):
        remedies.insert(0, "for points, raise neighbours or radius")
    if not section.has_own_source:
        remedies.insert(0, "keep the largest part with graph.largest_component = true")
    return (
        f"Every node must be able to hear from every other. So {'; '.join(remedies)}; or use a centralised algorithm."
    )


@shared
def build_network(
    section: NetworkSection, graph: Graph, seed: int, notes: list[str], component: Component | None = None
) -> Network:
    """Build the communication network and its combination weights.

    Parameters
    ----------
    graph : Graph
        The processing graph. It gives the nodes, and also the links unless the section has its own.
    notes : list of str
        Receives the warnings from reading files.
    component : Component, optional
        Which nodes of the original graph `graph` holds, if some were left out.

    Raises
    ------
    InputError
        If the network's nodes are not the graph's, or it is not strongly connected.
    """
    sections = {f"network.switch.{i}": each for i, each in enumerate(section.switch or ())} or {"network": section}
    if measured := _measured_links(section, "network", notes):
        measured = _matched_by_label(measured, graph, "network", component)
        remedy = "Lower min_delivery" if section.min_delivery else "Add links that deliver"
        advice = f"Every node must be able to hear from every other. {remedy}, or leave out the nodes that are cut off."
        require_connected(measured, "network: the graph of the measured links", advice)
        graphs = [_as_graph(measured, section.model_copy(update=_UNWEIGHTED), "network")]
    else:
        graphs = [_communication_graph(each, graph, key, seed, notes, component) for key, each in sections.items()]
    union = Graph(graph.labels, sum(each.adjacency for each in graphs), any(each.directed for each in graphs))
    require_connected(union, "network: the communication graph", _advice_if_disconnected(section, graph))
    rule = section.weight_rule
    incoming = link_weights(union.adjacency, rule).tocoo()
    sources, targets = incoming.col.astype(np.int64), incoming.row.astype(np.int64)
    weights = incoming.data[None]
    if len(graphs) > 1:
        weights = np.array([link_weights(each.adjacency, rule)[targets, sources] for each in graphs])
    fixed = len(graphs) == 1 and section.availability == 1 and section.linear
    matrix = combination_matrix(union.adjacency, rule) if fixed else None
    delivery = measured.adjacency[sources, targets] if measured and len(sources) else None
    return Network(union, sources, targets, weights, matrix, section.availability, delivery)
