"""Bases that do not come from a graph: given vectors made orthonormal, or vectors learnt from readings."""

import numpy as np

from netsim.arrays import Array
from netsim.basis.eigenspaces import canonical
from netsim.errors import InputError

_RANK_TOLERANCE = 1e-10  # a direction that is relatively smaller than this is a rounding error


def orthonormalise(vectors: Array) -> Array:
    """Make a set of vectors orthonormal without changing their span, in the order of Gram–Schmidt.

    Parameters
    ----------
    vectors : ndarray of shape (nodes, bandwidth)
        Linearly independent columns.

    Returns
    -------
    ndarray of shape (nodes, bandwidth)

    Raises
    ------
    InputError
        If the columns are linearly dependent.

    Examples
    --------
    >>> orthonormalise(np.array([[3.0], [4.0]])).round(9).tolist()
    [[0.6], [0.8]]
    """
    basis, triangle = np.linalg.qr(vectors)
    lengths = np.diag(triangle)
    if vectors.shape[1] > len(vectors) or (np.abs(lengths) <= _RANK_TOLERANCE * np.linalg.norm(vectors, axis=0)).any():
        raise InputError("The columns of the basis are not independent.")
    return np.ascontiguousarray(basis * np.sign(lengths))


def gavish_donoho_bandwidth(readings: Array) -> int:
    """Estimate the bandwidth of some readings, when the size of their noise is not known.

    It counts the singular values above ω(β) times their median, where β is the aspect ratio of the matrix and ω(β)
    ≈ 0.56β³ − 0.95β² + 1.82β + 1.43.

    Parameters
    ----------
    readings : ndarray of shape (readings, nodes)
        Without gaps.

    Returns
    -------
    int
        At least 1.

    References
    ----------
    Gavish and Donoho, "The optimal hard threshold for singular values is 4/√3".

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> gavish_donoho_bandwidth(rng.normal(size=(200, 3)) @ rng.normal(size=(3, 40)) + rng.normal(size=(200, 40)))
    3
    """
    singular_values = np.linalg.svd(readings, compute_uv=False)
    beta = min(readings.shape) / max(readings.shape)
    omega = 0.56 * beta**3 - 0.95 * beta**2 + 1.82 * beta + 1.43
    threshold = max(omega * np.median(singular_values), _RANK_TOLERANCE * singular_values[0])
    return max(1, int((singular_values > threshold).sum()))


def learn_basis(readings: Array, bandwidth: int | None = None) -> Array:
    """Learn a basis from readings, as their leading spatial singular vectors. The readings are not centred.

    Parameters
    ----------
    readings : ndarray of shape (readings, nodes)
        NaN marks a gap, which counts as its node's mean.
    bandwidth : int, optional
        The number of vectors. By default, `gavish_donoho_bandwidth`.

    Returns
    -------
    ndarray of shape (nodes, bandwidth)
        With orthonormal columns.

    Raises
    ------
    InputError
        If a node has no value, or the readings span fewer directions than the bandwidth.

    References
    ----------
    Di Lorenzo, Barbarossa and Banelli, "Sampling and Recovery of Graph Signals".

    Examples
    --------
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
    vectors, singular_values, _ = np.linalg.svd(filled.T, full_matrices=False)
    rank = int((singular_values > _RANK_TOLERANCE * singular_values[0]).sum())
    if bandwidth > rank:
        raise InputError(f"These readings span only {rank} directions, too few for a bandwidth of {bandwidth}.")
    return np.hstack([canonical(vectors[:, [column]]) for column in range(bandwidth)])
