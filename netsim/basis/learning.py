"""Bases that do not come from a graph."""

import numpy as np

from netsim.arrays import Array
from netsim.basis.eigen import canonical
from netsim.errors import InputError


def orthonormalise(vectors: Array) -> Array:
    """Orthonormal columns with the same span, by Gram–Schmidt's order. Dependent columns are refused.

    >>> orthonormalise(np.array([[3.0], [4.0]])).round(9).tolist()
    [[0.6], [0.8]]
    """
    basis, triangle = np.linalg.qr(vectors)
    lengths = np.diag(triangle)
    if vectors.shape[1] > len(vectors) or (np.abs(lengths) <= 1e-10 * np.linalg.norm(vectors, axis=0)).any():
        raise InputError("The columns of the basis are not independent.")
    return np.ascontiguousarray(basis * np.sign(lengths))


def gavish_donoho_bandwidth(readings: Array) -> int:
    """How many singular values stand above noise of unknown size: those over ω(β) times their median, where β is the
    matrix's aspect ratio and ω(β) ≈ 0.56β³ − 0.95β² + 1.82β + 1.43 (Gavish and Donoho's hard threshold).

    >>> rng = np.random.default_rng(0)
    >>> gavish_donoho_bandwidth(rng.normal(size=(200, 3)) @ rng.normal(size=(3, 40)) + rng.normal(size=(200, 40)))
    3
    """
    sizes, ratio = np.linalg.svd(readings, compute_uv=False), min(readings.shape) / max(readings.shape)
    threshold = max((0.56 * ratio**3 - 0.95 * ratio**2 + 1.82 * ratio + 1.43) * np.median(sizes), 1e-10 * sizes[0])
    return max(1, int((sizes > threshold).sum()))


def learn_basis(readings: Array, bandwidth: int | None = None) -> Array:
    """The leading spatial singular vectors of (readings, nodes), not centred. Gaps count as their node's mean.

    >>> learn_basis(np.array([[3.0, 4.0], [6.0, 8.0]]), 1).round(9).tolist()
    [[0.6], [0.8]]
    """
    gaps = np.isnan(readings)
    if gaps.all(axis=0).any():
        raise InputError(
            f"A basis cannot be learnt: {gaps.all(axis=0).sum()} of the nodes have no value in these readings."
        )
    filled = np.where(gaps, np.nanmean(readings, axis=0), readings)
    bandwidth = bandwidth or gavish_donoho_bandwidth(filled)
    vectors, sizes, _ = np.linalg.svd(filled.T, full_matrices=False)
    rank = int((sizes > 1e-10 * sizes[0]).sum())
    if bandwidth > rank:
        raise InputError(f"These readings span only {rank} directions, too few for a bandwidth of {bandwidth}.")
    return np.hstack([canonical(vectors[:, [column]]) for column in range(bandwidth)])
