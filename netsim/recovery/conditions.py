"""When a set of samples can recover a band signal, and how robust that recovery is."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.metrics.recovery import SINGULAR_BELOW as SINGULAR_BELOW

NodeSet: TypeAlias = Sequence[int] | Sequence[float] | Array


def indices(sampled: NodeSet) -> Array:
    """Return the node indices of the sampling set `sampled`.

    Integers are taken as indices, and returned as they are. Floats or booleans have one entry for each node, and those
    that are not 0 are in the set: [0.5, 0.0, 1.0] gives [0, 2].
    """
    given = np.asarray(sampled)
    return given if given.dtype.kind in "iu" else np.flatnonzero(given)


def sigma_min(basis: Array, sampled: NodeSet) -> float:
    """Compute the smallest singular value of the sampled rows U_S. This is the E-optimal criterion.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    sampled : sequence
        The sampling set S: the indices of its nodes, or a probability or a flag for every node.

    Returns
    -------
    float
        Between 0, for a set that cannot recover the signal, and 1.

    References
    ----------
    Di Lorenzo, Barbarossa and Banelli, "Sampling and Recovery of Graph Signals".

    Examples
    --------
    >>> sigma_min(np.full((4, 1), 0.5), [2])
    0.5
    """
    rows = basis[indices(sampled)]
    return float(np.linalg.svd(rows, compute_uv=False)[-1]) if len(rows) >= basis.shape[1] else 0.0


def is_recoverable(basis: Array, sampled: NodeSet) -> bool:
    """Test whether samples at these nodes determine every band signal.

    By the sampling theorem they do if U_S has full column rank, where U_S holds the sampled rows of the basis. The
    numerical test is σ_min(U_S) > 10⁻⁸.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    sampled : sequence
        The sampling set S: the indices of its nodes, or a probability or a flag for every node. A node with a
        probability above 0 is in the set.

    Returns
    -------
    bool

    References
    ----------
    Tsitsvero, Barbarossa and Di Lorenzo, "Signals on graphs: Uncertainty principle and sampling".

    Examples
    --------
    >>> is_recoverable(np.eye(3)[:, :2], [0, 1]), is_recoverable(np.eye(3)[:, :2], [0.5, 0.0, 0.5])
    (True, False)
    """
    return sigma_min(basis, sampled) > SINGULAR_BELOW


def is_localised(basis: Array, nodes: NodeSet) -> bool:
    """Test whether some nonzero signal in the band is 0 everywhere outside `nodes`.

    That is so exactly when samples at all the other nodes cannot recover the signal.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    nodes : sequence
        The indices of the nodes, or a flag for every node.

    Returns
    -------
    bool

    References
    ----------
    Tsitsvero, Barbarossa and Di Lorenzo, "Signals on graphs: Uncertainty principle and sampling".

    Examples
    --------
    >>> is_localised(np.eye(3)[:, :1], [0]), is_localised(np.full((4, 1), 0.5), [0, 1])
    (True, False)
    """
    return not is_recoverable(basis, np.setdiff1d(np.arange(len(basis)), indices(nodes)))


def out_of_band_bound(basis: Array, sampled: NodeSet) -> float:
    """Bound the error that least squares makes on a signal which is not wholly in the band.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    sampled : sequence
        The sampling set S: the indices of its nodes, or a probability or a flag for every node.

    Returns
    -------
    float
        1/σ_min(U_S). The error's norm is at most this many times the norm of the signal's part outside the band.
        Infinite if the set cannot recover the signal.

    References
    ----------
    Di Lorenzo, Barbarossa and Banelli, "Sampling and Recovery of Graph Signals".

    Examples
    --------
    >>> out_of_band_bound(np.full((4, 1), 0.5), [2])
    2.0
    """
    return 1 / sigma_min(basis, sampled) if is_recoverable(basis, sampled) else float("inf")


def l1_bound(basis: Array) -> float:
    """Bound the number of corrupted nodes that `l1_recovery` ignores, however large their errors are.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.

    Returns
    -------
    float
        1/(2 F max|U_ij|²) for the bandwidth F. Recovery is exact if fewer nodes than this are corrupted.

    References
    ----------
    Tsitsvero, Barbarossa and Di Lorenzo, "Signals on graphs: Uncertainty principle and sampling".

    Examples
    --------
    >>> l1_bound(np.full((16, 1), 0.25))
    8.0
    """
    return float(1 / (2 * basis.shape[1] * abs2(basis).max()))


def undetermined_nodes(basis: Array, sampled: NodeSet) -> Array:
    """Find the nodes at which a sampling set leaves the signal most undetermined.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    sampled : sequence
        The sampling set: the indices of its nodes, or a probability or a flag for every node.

    Returns
    -------
    ndarray of int
        The nodes with the most energy in the band signals that are 0 on the set, in descending order, down to a tenth
        of the largest. Empty if the set can recover the signal.
    """
    bandwidth = basis.shape[1]
    padded = np.vstack([basis[indices(sampled)], np.zeros((bandwidth, bandwidth))])
    _, singular_values, directions = np.linalg.svd(padded, full_matrices=False)
    null_space = directions[singular_values <= SINGULAR_BELOW].conj().T
    energy = abs2(basis @ null_space).sum(axis=1)
    count = (energy > 0.1 * energy.max()).sum()
    return np.argsort(-energy.round(12), kind="stable")[:count]
