"""The graph Fourier transform and the two projectors. `basis` is U, with orthonormal columns."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from netsim.arrays import Array, Sparse


def gft(basis: Array, signal: Array) -> Array:
    """s = Uᴴ x

    >>> gft(np.full((4, 1), 0.5), np.ones(4)).tolist()
    [2.0]
    """
    return np.asarray(basis.conj().T @ signal)


def inverse_gft(basis: Array, coefficients: Array) -> Array:
    """x = U s

    >>> inverse_gft(np.full((4, 1), 0.5), np.array([2.0])).tolist()
    [1.0, 1.0, 1.0, 1.0]
    """
    return np.asarray(basis @ coefficients)


def band_projector(basis: Array) -> Array:
    """B = U Uᴴ. It is dense: on a large graph, apply `gft` and then `inverse_gft` instead.

    >>> band_projector(np.array([[1.0], [0.0]])).tolist()
    [[1.0, 0.0], [0.0, 0.0]]
    """
    return np.asarray(basis @ basis.conj().T)


def vertex_projector(nodes: int, sampled: Sequence[int] | Array) -> Sparse:
    """D_S: the sparse diagonal matrix with a 1 at each sampled node.

    >>> (vertex_projector(3, [0, 2]) @ np.array([5, 6, 7])).tolist()
    [5.0, 0.0, 7.0]
    """
    return sparse.diags_array(np.isin(np.arange(nodes), sampled).astype(float), format="csr")


def subspace_angle(basis: Array, other: Array) -> float:
    """The largest principal angle between two bands, in radians.

    >>> round(subspace_angle(np.array([[1.0], [0.0]]), np.array([[0.0], [1.0]])), 4)
    1.5708
    """
    return float(np.arcsin(min(1.0, float(np.linalg.norm(other - basis @ gft(basis, other), 2)))))
