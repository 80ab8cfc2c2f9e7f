"""Computing the positions at which to draw a graph's nodes."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from netsim.arrays import Array, Sparse

_PIVOTS = 30  # nodes from which the hops are measured in a large graph
_REFINED_UP_TO = 700  # nodes; a larger graph is placed by its pivots alone
_INERTIA = 0.01  # the weight of a node's own position, which keeps a node without neighbours in place


def layout(adjacency: Sparse, known: Array | None = None) -> Array:
    """Place the nodes in the plane, so that distances on the page follow the distances in hops.

    The method is multidimensional scaling, which stress majorisation refines for a small graph.

    Parameters
    ----------
    adjacency : sparse array of shape (nodes, nodes)
        Weights and directions are ignored.
    known : ndarray of shape (nodes, 2), optional
        Given positions, with NaN where there is none. If over half of the nodes have one, and not all the same, they
        are kept, and the other nodes go beside their neighbours.

    Returns
    -------
    ndarray of shape (nodes, 2)
    """
    linked = sparse.csr_array(adjacency + adjacency.T).astype(bool).astype(float)
    if known is not None and np.isfinite(known).all(axis=1).mean() > 0.5 and np.nanstd(known, axis=0).max() > 0:
        return _fill_in(linked, known)
    nodes = linked.shape[0]
    if nodes < 3 or not linked.nnz:
        angles = 2 * np.pi * np.arange(nodes) / nodes
        return np.column_stack([np.cos(angles), np.sin(angles)])
    pivots = np.arange(nodes) if nodes <= _REFINED_UP_TO else np.linspace(0, nodes - 1, _PIVOTS).astype(int)
    hops = shortest_path(linked, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    vectors, singular_values, _ = np.linalg.svd(centred, full_matrices=False)
    positions: Array = vectors[:, :2] * np.sqrt(singular_values[:2])
    return _lower_stress(positions, hops) if nodes <= _REFINED_UP_TO else positions


def _lower_stress(positions: Array, hops: Array) -> Array:
    """Return `positions` moved so that the distances between nodes come closer to their distances in `hops`.

    The method is stress majorisation (SMACOF), with weights of 1 / hops².
    """
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    # Nodes with the same neighbours may start at the same point, and would never separate without jitter.
    positions = positions + np.random.default_rng(0).normal(0, 0.05, positions.shape)
    for _ in range(150 if len(hops) < 300 else 40):
        points = positions[:, 0] + 1j * positions[:, 1]
        pull = weights * hops / np.maximum(np.abs(points[:, None] - points), 1e-9)
        positions = inverse @ (pull.sum(axis=1)[:, None] * positions - pull @ positions)
    return positions


def _fill_in(linked: Sparse, known: Array) -> Array:
    """Return the positions `known`, with each node that has NaN placed near the mean of its neighbours.

    `linked` is the adjacency matrix. A little jitter keeps such nodes apart.
    """
    missing = np.asarray(~np.isfinite(known).all(axis=1))
    positions = np.where(missing[:, None], known[~missing].mean(axis=0), known)
    if missing.any():
        rows = linked[np.flatnonzero(missing)]
        degrees = rows.sum(axis=1)[:, None]
        for _ in range(20):
            positions[missing] = (rows @ positions + _INERTIA * positions[missing]) / (degrees + _INERTIA)
        positions[missing] += np.random.default_rng(0).normal(0, 0.1, (missing.sum(), 2)) * known[~missing].std(axis=0)
    return positions
