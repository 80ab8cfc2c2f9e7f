"""Generating synthetic graphs.

Every generator takes the number of nodes and a random generator, and returns `EdgesAndPositions`. Its keyword arguments
are its keys in a scenario.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.errors import InputError
from netsim.graphs.graph import Graph, from_pairs, numbered
from netsim.graphs.points import pairs_within

# The edges' ends, of shape (edges, 2), and the nodes' positions, of shape (nodes, 2), if they have natural ones.
EdgesAndPositions = tuple[Array, Array | None]
_ATTEMPTS = 50  # at drawing a connected graph
_NODES_IN_ALL_ATTEMPTS = 200_000  # so a large graph gets fewer attempts


def _networkx(
    generator: str, edges: float, rng: np.random.Generator, *arguments: Any, **options: Any
) -> EdgesAndPositions:
    """Draw a graph with the NetworkX function named `generator`, and return its edges, with None for the positions.

    `edges` is the expected number of edges, which is first checked against netsim's limit.
    """
    import networkx

    limits.require_within(edges, limits.EDGES, "edges")
    graph = getattr(networkx, generator)(*arguments, seed=int(rng.integers(2**31)), **options)
    return np.array(graph.edges, np.int64).reshape(-1, 2), None


def _circle(nodes: int) -> Array:
    angles = 2 * np.pi * np.arange(nodes) / nodes
    return np.column_stack([np.sin(angles), np.cos(angles)])


def ring(nodes: int, rng: np.random.Generator, *, directed: bool = False) -> EdgesAndPositions:
    """Generate a cycle, in which each node is joined to the next.

    `directed` is not used here: the caller, `generate`, decides by it whether the edges keep their direction.
    """
    return np.column_stack([np.arange(nodes), np.roll(np.arange(nodes), -1)]), _circle(nodes)


def path(nodes: int, rng: np.random.Generator) -> EdgesAndPositions:
    """Generate a path, in which each node is joined to the next. Its nodes are positioned on an open arc."""
    return ring(nodes, rng)[0][:-1], _circle(nodes + 1 + nodes // 8)[:nodes]


def grid(nodes: int, rng: np.random.Generator, *, columns: int | None = None) -> EdgesAndPositions:
    """Generate a lattice, nearly square by default. It is filled row by row, and the last row may be short."""
    columns = columns or math.isqrt(nodes - 1) + 1
    node = np.arange(nodes)
    across = node[:-1][node[1:] % columns != 0]  # the nodes that have a neighbour to their right
    down = node[: max(0, nodes - columns)]  # those that have one below
    pairs = np.concatenate([np.column_stack([across, across + 1]), np.column_stack([down, down + columns])])
    return pairs, np.column_stack([node % columns, -(node // columns)]).astype(float)


def complete(nodes: int, rng: np.random.Generator) -> EdgesAndPositions:
    """Generate the graph in which every two nodes are joined."""
    limits.require_within(nodes * (nodes - 1) / 2, limits.EDGES, "edges")
    return np.column_stack(np.triu_indices(nodes, 1)), _circle(nodes)


def random_regular(nodes: int, rng: np.random.Generator, *, degree: int = 4) -> EdgesAndPositions:
    """Draw a graph in which every node has `degree` neighbours."""
    if degree >= nodes or degree * nodes % 2:
        raise InputError(f"degree must be below the {nodes} nodes, and degree × nodes must be even")
    return _networkx("random_regular_graph", nodes * degree / 2, rng, degree, nodes)


def random_geometric(nodes: int, rng: np.random.Generator, *, radius: float | None = None) -> EdgesAndPositions:
    """Draw points in the unit square, and join those within `radius`. The default nearly always connects them."""
    points = rng.random((nodes, 2))
    return pairs_within(points, radius or math.sqrt(2 * math.log(nodes + 1) / (math.pi * nodes))), points


def erdos_renyi(
    nodes: int, rng: np.random.Generator, *, probability: float | None = None, directed: bool = False
) -> EdgesAndPositions:
    """Draw a graph in which each edge exists with `probability`. The default nearly always connects it."""
    chance = min(1.0, 2 * math.log(nodes + 1) / nodes) if probability is None else probability
    return _networkx("fast_gnp_random_graph", chance * nodes**2 / 2, rng, nodes, chance, directed=directed)


def small_world(
    nodes: int, rng: np.random.Generator, *, degree: int = 4, probability: float = 0.1
) -> EdgesAndPositions:
    """Draw a Watts–Strogatz graph: a ring lattice of this `degree`, with each edge rewired with `probability`."""
    if degree >= nodes or degree % 2:
        raise InputError(f"degree must be even and below the {nodes} nodes")
    return _networkx("watts_strogatz_graph", nodes * degree / 2, rng, nodes, degree, probability)[0], _circle(nodes)


def scale_free(nodes: int, rng: np.random.Generator, *, degree: int = 2) -> EdgesAndPositions:
    """Draw a Barabási–Albert graph, in which each new node attaches to `degree` earlier ones."""
    if degree >= nodes:
        raise InputError(f"degree must be below the {nodes} nodes")
    return _networkx("barabasi_albert_graph", nodes * degree, rng, nodes, degree)


GENERATORS: dict[str, Callable[..., EdgesAndPositions]] = {
    "ring": ring,
    "path": path,
    "grid": grid,
    "complete": complete,
    "random-regular": random_regular,
    "random-geometric": random_geometric,
    "erdos-renyi": erdos_renyi,
    "small-world": small_world,
    "scale-free": scale_free,
}


def generator_keys(name: str) -> set[str]:
    """Return the scenario keys that the named generator takes."""
    return set(inspect.signature(GENERATORS[name]).parameters) - {"nodes", "rng"}


def generate(name: str, nodes: int, rng: np.random.Generator, **keys: Any) -> Graph:
    """Generate a graph of unit weights, with nodes numbered from 0.

    A random graph is drawn again until it is strongly connected. After a bounded number of attempts, the last is
    returned as it is.

    Parameters
    ----------
    name : str
        A key of `GENERATORS`.
    **keys
        The generator's keyword arguments.
    """
    limits.require_within(nodes, limits.NODES, "nodes")
    labels = numbered(nodes)
    for _ in range(max(1, min(_ATTEMPTS, _NODES_IN_ALL_ATTEMPTS // nodes))):
        pairs, positions = GENERATORS[name](nodes, rng, **keys)
        graph = from_pairs(labels, pairs, bool(keys.get("directed")))
        if graph.components(strong=True).max() == 0:
            break
    return replace(graph, positions=positions)
