"""Synthetic graphs. A generator's keyword arguments are its keys in a scenario."""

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

Layout = tuple[Array, Array | None]  # the edges, and the nodes' positions if they have natural ones
_ATTEMPTS = 50


def _networkx(generator: str, edges: float, rng: np.random.Generator, *arguments: Any, **options: Any) -> Layout:
    import networkx

    limits.require_within(edges, limits.EDGES, "edges")
    graph = getattr(networkx, generator)(*arguments, seed=int(rng.integers(2**31)), **options)
    return np.array(graph.edges, np.int64).reshape(-1, 2), None


def _circle(nodes: int) -> Array:
    angles = 2 * np.pi * np.arange(nodes) / nodes
    return np.column_stack([np.sin(angles), np.cos(angles)])


def ring(nodes: int, rng: np.random.Generator, *, directed: bool = False) -> Layout:
    return np.column_stack([np.arange(nodes), np.roll(np.arange(nodes), -1)]), _circle(nodes)


def path(nodes: int, rng: np.random.Generator) -> Layout:
    return ring(nodes, rng)[0][:-1], _circle(nodes + 1 + nodes // 8)[:nodes]


def grid(nodes: int, rng: np.random.Generator, *, columns: int | None = None) -> Layout:
    """Filled row by row; the last row may be short."""
    columns = columns or math.isqrt(nodes - 1) + 1
    node = np.arange(nodes)
    across, down = node[:-1][node[1:] % columns != 0], node[: max(0, nodes - columns)]
    pairs = np.concatenate([np.column_stack([across, across + 1]), np.column_stack([down, down + columns])])
    return pairs, np.column_stack([node % columns, -(node // columns)]).astype(float)


def complete(nodes: int, rng: np.random.Generator) -> Layout:
    limits.require_within(nodes * (nodes - 1) / 2, limits.EDGES, "edges")
    return np.column_stack(np.triu_indices(nodes, 1)), _circle(nodes)


def random_regular(nodes: int, rng: np.random.Generator, *, degree: int = 4) -> Layout:
    if degree >= nodes or degree * nodes % 2:
        raise InputError(f"degree must be below the {nodes} nodes, and degree × nodes must be even")
    return _networkx("random_regular_graph", nodes * degree / 2, rng, degree, nodes)


def random_geometric(nodes: int, rng: np.random.Generator, *, radius: float | None = None) -> Layout:
    """Points in the unit square. The default radius nearly always connects them."""
    points = rng.random((nodes, 2))
    return pairs_within(points, radius or math.sqrt(2 * math.log(nodes + 1) / (math.pi * nodes))), points


def erdos_renyi(
    nodes: int, rng: np.random.Generator, *, probability: float | None = None, directed: bool = False
) -> Layout:
    chance = min(1.0, 2 * math.log(nodes + 1) / nodes) if probability is None else probability
    return _networkx("fast_gnp_random_graph", chance * nodes**2 / 2, rng, nodes, chance, directed=directed)


def small_world(nodes: int, rng: np.random.Generator, *, degree: int = 4, probability: float = 0.1) -> Layout:
    if degree >= nodes or degree % 2:
        raise InputError(f"degree must be even and below the {nodes} nodes")
    return _networkx("watts_strogatz_graph", nodes * degree / 2, rng, nodes, degree, probability)[0], _circle(nodes)


def scale_free(nodes: int, rng: np.random.Generator, *, degree: int = 2) -> Layout:
    """Each new node attaches to `degree` earlier ones."""
    if degree >= nodes:
        raise InputError(f"degree must be below the {nodes} nodes")
    return _networkx("barabasi_albert_graph", nodes * degree, rng, nodes, degree)


GENERATORS: dict[str, Callable[..., Layout]] = {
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
    return set(inspect.signature(GENERATORS[name]).parameters) - {"nodes", "rng"}


def generate(name: str, nodes: int, rng: np.random.Generator, **keys: Any) -> Graph:
    """A random graph is drawn again until it is connected, a bounded number of times."""
    limits.require_within(nodes, limits.NODES, "nodes")
    labels = numbered(nodes)
    for _ in range(max(1, min(_ATTEMPTS, 200_000 // nodes))):
        pairs, positions = GENERATORS[name](nodes, rng, **keys)
        graph = from_pairs(labels, pairs, bool(keys.get("directed")))
        if graph.components(strong=True).max() == 0:
            break
    return replace(graph, positions=positions)
