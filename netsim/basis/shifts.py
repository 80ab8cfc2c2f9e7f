"""Shift operators, whose eigenvectors are a graph's Fourier basis."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from netsim.arrays import Array, Sparse


def degree_power(adjacency: Sparse, exponent: float) -> Sparse:
    """Raise the diagonal matrix of degrees to a power. A node that has no edge counts as having the degree 1."""
    degrees = adjacency.sum(axis=1)
    return sparse.diags_array(np.where(degrees > 0, degrees, 1.0) ** exponent)


def _laplacian(adjacency: Sparse) -> Sparse:
    return sparse.diags_array(adjacency.sum(axis=1)) - adjacency


SHIFTS: dict[str, Callable[[Sparse], Sparse]] = {
    "laplacian": _laplacian,
    "normalized-laplacian": lambda a: degree_power(a, -0.5) @ _laplacian(a) @ degree_power(a, -0.5),
    "random-walk": lambda a: degree_power(a, -1) @ _laplacian(a),
    "adjacency": lambda a: a,
}


def shift_operator(adjacency: Array | Sparse, shift: str = "laplacian") -> Sparse:
    """Build a graph's shift operator from its adjacency A and the diagonal matrix D of A's row sums.

    Parameters
    ----------
    adjacency : ndarray or sparse array of shape (nodes, nodes)
        The edges' weights, with the source in the row and the target in the column.
    shift : {"laplacian", "normalized-laplacian", "random-walk", "adjacency"}
        In this order: L = D − A, D^(−½) L D^(−½), D⁻¹ L, and A.

    Returns
    -------
    sparse array of shape (nodes, nodes)

    References
    ----------
    Shuman, Narang, Frossard, Ortega and Vandergheynst, "The emerging field of signal processing on graphs".

    Examples
    --------
    >>> shift_operator(np.array([[0, 2], [2, 0]])).toarray().tolist()
    [[2.0, -2.0], [-2.0, 2.0]]
    """
    return sparse.csr_array(SHIFTS[shift](sparse.csr_array(adjacency) * 1.0))


def smoothness_operator(adjacency: Sparse, shift: str) -> tuple[Sparse, float]:
    """Build a positive semidefinite matrix whose smallest eigenvalues are an undirected graph's lowest frequencies.

    Parameters
    ----------
    adjacency : sparse array of shape (nodes, nodes)
        Symmetric.
    shift : str
        See `shift_operator`.

    Returns
    -------
    operator : sparse array of shape (nodes, nodes)
        The shift itself, if it is a symmetric Laplacian. For "random-walk", the normalised Laplacian, which has the
        same eigenvalues. For "adjacency", radius · I − A.
    radius : float
        For "adjacency", a bound on its spectral radius. Otherwise 0.
    """
    operator = shift_operator(adjacency, "normalized-laplacian" if shift == "random-walk" else shift)
    if shift != "adjacency":
        return operator, 0.0
    radius = spectrum_bound(operator)
    return sparse.csr_array(radius * sparse.eye_array(operator.shape[0]) - operator), radius


def spectrum_bound(operator: Sparse) -> float:
    """Return the largest absolute row sum of `operator`, which no eigenvalue exceeds in size (Gershgorin's bound).

    A zero matrix gives 1, so that the result is safe to divide by.
    """
    return float(abs(operator).sum(axis=1).max()) or 1.0
