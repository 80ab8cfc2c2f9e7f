"""Building a graph from a file's edges, with one policy for repeats, directions, self-loops and invalid weights."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy import sparse

from netsim import limits
from netsim.arrays import Array, Sparse
from netsim.errors import InputError, counted, some_of, suggestion
from netsim.graphs.graph import Graph, Labels

_DISTANCE_WORDS = ("distance", "dist", "cost", "length", "km", "miles", "metres", "meters", "entfernung", "länge")
_LIGHTEST = 1e-12  # the least Gaussian weight, so that a long edge does not vanish
_TOLERANCE = 1e-9  # two weights or distances are the same if they differ by no more than this share


def is_distance(name: str) -> bool:
    """Tell whether a column's name says that it holds distances."""
    return any(word in _DISTANCE_WORDS for word in re.findall(r"[^\W\d_]+", name.casefold()))


def _gaussian(distances: Array) -> Array:
    """Compute the weights exp(−(d / σ)²), where σ is the mean distance. None is below 1e-12, so no edge vanishes."""
    mean = distances.mean() if len(distances) else 0
    scale = mean if mean != 0 else 1
    return np.asarray(np.maximum(np.exp(-((distances / scale) ** 2)), _LIGHTEST))


def _inverse(distances: Array) -> Array:
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(1 / distances)


KERNELS: dict[str, Callable[[Array], Array]] = {"gaussian": _gaussian, "inverse": _inverse}


@dataclass
class ListedEdges:
    """The edges as a file gives them, before `assemble` checks and merges them.

    Parameters
    ----------
    pairs : ndarray of int, of shape (edges, 2)
        The indices of each edge's source and target.
    columns : dict of str to ndarray of shape (edges,)
        The numbers on the edges. The one called "weight" is used by default.
    kind : {"list", "undirected", "directed", "matrix"}
        What the file says of direction. In a "list", a→b and b→a may be one edge written twice. In "undirected" they
        are two parallel edges. For an undirected graph, a weighted "matrix" must be symmetric or triangular.
    positions : ndarray of shape (nodes, 2), optional
    attributes : dict of str to ndarray of shape (nodes,)
        The numbers on the nodes.
    degrees : ndarray of shape (nodes, 2), optional
        Each node's longitude and latitude, if the file has them for all. `positions` is then their map.
    """

    labels: Labels
    pairs: Array
    columns: dict[str, Array] = field(default_factory=dict)
    kind: Literal["list", "undirected", "directed", "matrix"] = "list"
    positions: Array | None = None
    attributes: dict[str, Array] = field(default_factory=dict)
    degrees: Array | None = None

    def name(self, pairs: Array) -> str:
        """Name the first few edges in `pairs` by their nodes' labels, as in "a–b, c–d", and count the rest."""
        names = [f"{self.labels[a]}–{self.labels[b]}" for a, b in pairs[:6].tolist()]
        return some_of(names + [""] * (len(pairs) - len(names)))  # `some_of` shows six, and only counts the padding


def assemble(listed: ListedEdges, directed: bool, edge_weight: str | None, where: str, notes: list[str]) -> Graph:
    """Build a graph from listed edges. Self-loops and zero weights are dropped, and parallel edges are merged.

    Parameters
    ----------
    directed : bool
        Whether to keep the edges' directions.
    edge_weight : str or None
        The column of weights, "magnitude" for the absolute values of "weight", or "none" for unit weights. With None it
        is the column "weight", if there is one.
    where : str
        The file's name, for messages.
    notes : list of str
        A warning is appended to it for whatever is dropped or merged.

    Raises
    ------
    InputError
        If there are no nodes, a weight is negative, complex, infinite or missing, or the two directions of an
        undirected edge have different weights.
    """
    if not listed.labels:
        raise InputError(f"{where}: there are no nodes.")
    limits.require_within(len(listed.labels), limits.NODES, f"{where}: nodes")
    limits.require_within(len(listed.pairs), limits.EDGES, f"{where}: edges")
    pairs = listed.pairs
    weights = _weights(listed, edge_weight, where)

    def drop(marked: Array, noun: str) -> None:
        nonlocal pairs, weights
        if marked.any():
            notes.append(f"{where}: dropped {counted(int(marked.sum()), noun)} ({listed.name(pairs[marked])}).")
            pairs = pairs[~marked]
            if weights is not None:
                weights = weights[~marked]

    drop(pairs[:, 0] == pairs[:, 1], "self-loop")
    if weights is not None:
        _require_usable(listed, pairs, weights, edge_weight, where)
        drop(weights == 0, "zero-weight edge")
    if listed.kind == "undirected":
        pairs = np.sort(pairs, axis=1)
    size = (len(listed.labels),) * 2
    adjacency = sparse.csr_array((np.ones(len(pairs)) if weights is None else weights, tuple(pairs.T)), shape=size)
    if adjacency.nnz < len(pairs):
        how = "each counts once" if weights is None else "their weights are added"
        notes.append(f"{where}: merged {counted(len(pairs) - adjacency.nnz, 'parallel edge')}; {how}.")
    if weights is None:
        adjacency.data[:] = 1
    if not directed or listed.kind == "undirected":
        adjacency = _symmetric(listed, adjacency, weights is not None, where, notes)
    alone = np.flatnonzero(np.diff((adjacency + adjacency.T).indptr) == 0)
    if len(alone) and len(listed.labels) > 1:
        notes.append(f"{where}: kept {counted(len(alone), 'node')} with no edge ({some_of(listed.labels.at(alone))}).")
    on_globe = listed.degrees is not None
    return Graph(listed.labels, adjacency, directed, listed.positions, listed.attributes, listed.degrees, on_globe)


def from_distances(
    listed: ListedEdges, kernel: str, directed: bool, edge_weight: str | None, where: str, notes: list[str]
) -> ListedEdges:
    """Turn the edges' distances into weights. Of several edges between two nodes, the shortest counts.

    Self-loops and edges of infinite length are dropped.

    Parameters
    ----------
    kernel : {"gaussian", "inverse"}
        The weight of a distance d is exp(−(d / mean distance)²), or 1 / d.
    directed : bool
        Whether a→b and b→a are different edges.
    edge_weight : str or None
        The column of distances. By default it is the one named like a distance, or "weight", or the only one.
    where : str
        The file's name, for messages.
    notes : list of str
        Warnings are appended to it.

    Returns
    -------
    ListedEdges
        With the one column "weight".
    """
    distances = _weights(listed, edge_weight or _distance_column(listed, where), where)
    assert distances is not None
    kept = (listed.pairs[:, 0] != listed.pairs[:, 1]) & (distances != np.inf)
    pairs = listed.pairs[kept]
    distances = distances[kept]
    _require_usable(replace(listed, kind="list"), pairs, distances, "distance", where)
    undirected = not directed or listed.kind == "undirected"
    pairs, which = np.unique(np.sort(pairs, axis=1) if undirected else pairs, axis=0, return_inverse=True)
    shortest = np.full(len(pairs), np.inf)
    np.minimum.at(shortest, which, distances.real)
    longer = np.unique(which[distances.real > shortest[which] * (1 + _TOLERANCE)])
    if len(longer):
        notes.append(f"{where}: took the shortest of the distances that are given for {listed.name(pairs[longer])}.")
    weights = KERNELS[kernel](shortest)
    if np.isinf(weights).any():
        touching = listed.name(pairs[np.isinf(weights)])
        raise InputError(f'{where}: the distance is 0 on {touching}, and has no inverse. Set edge_kernel = "gaussian".')
    return replace(listed, pairs=pairs, columns={"weight": weights}, kind="undirected" if undirected else "directed")


def _distance_column(listed: ListedEdges, where: str) -> str:
    named = [name for name in listed.columns if is_distance(name)]
    choices = named or [name for name in listed.columns if name.casefold() == "weight"] or list(listed.columns)
    if len(choices) != 1:
        advice = f"Set edge_weight to one of {some_of(choices)}." if choices else "The edges have no numbers."
        raise InputError(f"{where}: edge_kernel needs the edges' distances. {advice}")
    return choices[0]


def _weights(listed: ListedEdges, edge_weight: str | None, where: str) -> Array | None:
    """Return the edges' weights from the column of `listed` that `edge_weight` names, or None for unit weights.

    With None that column is "weight", if there is one. "none" asks for unit weights, and "magnitude" for the absolute
    values of "weight". `where` names the file in errors.
    """
    columns = {name.casefold(): values for name, values in listed.columns.items()}
    if edge_weight is None:
        return columns.get("weight")
    if edge_weight == "none":
        return None
    if edge_weight.casefold() in columns:
        return columns[edge_weight.casefold()]
    if edge_weight == "magnitude" and "weight" in columns:
        return np.asarray(np.abs(columns["weight"]))
    choices = [*listed.columns, "none"]
    hint = suggestion(edge_weight, choices) or f" Choose from {some_of(choices, 12)}."
    raise InputError(f"{where}: the edges have no number called {edge_weight!r} for edge_weight.{hint}")


def _require_usable(listed: ListedEdges, pairs: Array, weights: Array, edge_weight: str | None, where: str) -> None:
    unusable = ~np.isfinite(weights) | (weights.real < 0) | (weights.imag != 0)
    if not unusable.any():
        return
    advice = 'Mend them, or set edge_weight = "none" for unit weights.'
    if listed.kind == "matrix":
        advice = (
            "This looks like a Laplacian or admittance matrix, not an adjacency matrix. Set edge_weight = "
            '"magnitude" to use the sizes of the entries off its diagonal, or "none" for unit weights.'
        )
    what = edge_weight or "weight"
    raise InputError(
        f"{where}: the {what} is negative, infinite or missing on {listed.name(pairs[unusable])}. {advice}"
    )


def _symmetric(listed: ListedEdges, adjacency: Sparse, weighted: bool, where: str, notes: list[str]) -> Sparse:
    """Return `adjacency` made symmetric, so that an edge in either direction or in both is one undirected edge.

    An edge whose two directions have different weights is refused. If `listed` is a `weighted` matrix that is not
    triangular, a missing direction is refused too. Warnings, which name the file `where`, go to `notes`.
    """
    upper = sparse.triu(adjacency, format="csr")
    lower = sparse.tril(adjacency).T.tocsr()
    larger = upper.maximum(lower)  # nonzero for an edge in either direction
    shared = upper.minimum(lower)  # nonzero for an edge in both
    is_full_matrix = listed.kind == "matrix" and upper.nnz > 0 and lower.nnz > 0
    must_agree = larger if is_full_matrix and weighted else shared
    differing = (abs(upper - lower) > _TOLERANCE * larger).multiply(must_agree != 0)
    clashes = np.column_stack(differing.nonzero())
    if len(clashes):
        raise InputError(
            f"{where}: the two directions have different weights on {listed.name(clashes)}. Set directed = true to "
            'keep both, or edge_weight = "none" for one undirected edge of weight 1.'
        )
    if listed.kind == "directed" or (is_full_matrix and shared.nnz < larger.nnz):
        notes.append(f"{where}: the edges have directions, which are ignored. Set directed = true to keep them.")
    if shared.nnz and listed.kind != "matrix":
        notes.append(f"{where}: merged {counted(shared.nnz, 'edge')} listed in both directions.")
    return sparse.csr_array(larger + larger.T)


def from_matrix(matrix: Array | Sparse, labels: Labels) -> ListedEdges:
    """List the nonzero entries of a dense or sparse adjacency matrix as edges, from row to column."""
    entries = sparse.coo_array(matrix)
    entries.eliminate_zeros()
    weights = entries.data if np.iscomplexobj(entries.data) else entries.data.astype(float)
    return ListedEdges(labels, np.column_stack([entries.row, entries.col]), {"weight": weights}, "matrix")
