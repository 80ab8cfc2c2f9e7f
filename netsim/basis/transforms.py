"""The graph Fourier transform, and the projectors onto a band and onto a set of nodes."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from netsim.arrays import Array, Sparse


def gft(basis: Array, signal: Array) -> Array:
    """Apply the graph Fourier transform within a band: s = Uᴴ x.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    signal : ndarray of shape (nodes,) or (nodes, signals)

    Returns
    -------
    ndarray of shape (bandwidth,) or (bandwidth, signals)
        The coefficients, in the signal's unit.

    References
    ----------
    Shuman, Narang, Frossard, Ortega and Vandergheynst, "The emerging field of signal processing on graphs".

    Examples
    --------
    >>> gft(np.full((4, 1), 0.5), np.ones(4)).tolist()
    [2.0]
    """
    return np.asarray(basis.conj().T @ signal)


def inverse_gft(basis: Array, coefficients: Array) -> Array:
    """Build a band signal from its Fourier coefficients: x = U s.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    coefficients : ndarray of shape (bandwidth,) or (bandwidth, signals)

    Returns
    -------
    ndarray of shape (nodes,) or (nodes, signals)

    References
    ----------
    Shuman, Narang, Frossard, Ortega and Vandergheynst, "The emerging field of signal processing on graphs".

    Examples
    --------
    >>> inverse_gft(np.full((4, 1), 0.5), np.array([2.0])).tolist()
    [1.0, 1.0, 1.0, 1.0]
    """
    return np.asarray(basis @ coefficients)


def band_projector(basis: Array) -> Array:
    """Build the projector onto a band: B = U Uᴴ.

    It is dense. On a large graph, apply `gft` and then `inverse_gft` instead.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.

    Returns
    -------
    ndarray of shape (nodes, nodes)

    References
    ----------
    Tsitsvero, Barbarossa and Di Lorenzo, "Signals on graphs: Uncertainty principle and sampling".

    Examples
    --------
    >>> band_projector(np.array([[1.0], [0.0]])).tolist()
    [[1.0, 0.0], [0.0, 0.0]]
    """
    return np.asarray(basis @ basis.conj().T)


def vertex_projector(nodes: int, sampled: Sequence[int] | Array) -> Sparse:
    """Build the projector D_S, which keeps a signal at the sampled nodes and makes it 0 elsewhere.

    Parameters
    ----------
    nodes : int
        The number of nodes in the graph.
    sampled : sequence of int
        The indices of the sampled nodes.

    Returns
    -------
    sparse array of shape (nodes, nodes)
        Diagonal, with a 1 at each sampled node.

    References
    ----------
    Tsitsvero, Barbarossa and Di Lorenzo, "Signals on graphs: Uncertainty principle and sampling".

    Examples
    --------
    >>> (vertex_projector(3, [0, 2]) @ np.array([5, 6, 7])).tolist()
    [5.0, 0.0, 7.0]
    """
    return sparse.diags_array(np.isin(np.arange(nodes), sampled).astype(float), format="csr")


def subspace_angle(basis: Array, other: Array) -> float:
    """Measure how far two bands are apart, as the largest principal angle between them.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    other : ndarray of shape (nodes, bandwidth)
        The other band's basis, with orthonormal columns.

    Returns
    -------
    float
        In radians, from 0 for the same band to π/2.

    Examples
    --------
    >>> round(subspace_angle(np.array([[1.0], [0.0]]), np.array([[0.0], [1.0]])), 4)
    1.5708
    """
    return float(np.arcsin(min(1.0, float(np.linalg.norm(other - basis @ gft(basis, other), 2)))))
