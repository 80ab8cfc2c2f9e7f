"""Telling repeated eigenvalues from distinct ones, and choosing one basis for a repeated eigenvalue's space."""

from itertools import pairwise

import numpy as np

from netsim.arrays import Array


def clusters(values: Array, scale: float) -> list[slice]:
    """Split sorted eigenvalues into runs that are equal but for rounding.

    Parameters
    ----------
    values : ndarray of shape (eigenvalues,)
        In an order that puts equal ones side by side.
    scale : float
        The size of the matrix's largest eigenvalue. The tolerance is relative to it and to each value.
    """
    apart = np.abs(np.diff(values)) > 1e-13 * scale + 1e-9 * np.abs(values[1:])
    starts = (np.flatnonzero(apart) + 1).tolist()
    return [slice(start, stop) for start, stop in pairwise([0, *starts, len(values)])]


def canonical(space: Array) -> Array:
    """Choose an orthonormal basis of a subspace that does not depend on which basis of it a solver returned.

    Fixed pseudo-random vectors are projected onto the subspace and orthonormalised.

    Parameters
    ----------
    space : ndarray of shape (nodes, dimension)
        Any orthonormal basis of the subspace. The result has the same shape.
    """
    references = np.random.default_rng(0).random((space.shape[1], len(space))).T + 0.5
    rotation, triangle = np.linalg.qr(space.conj().T @ references)
    signs = np.sign(np.diag(triangle))
    basis: Array = space @ (rotation * np.where(signs == 0, 1, signs))
    return basis
