"""The graph Fourier basis of a band: the smoothest eigenvectors of a shift operator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from netsim import limits
from netsim.arrays import Array, Sparse
from netsim.basis.eigen import smallest_eigenpairs, smoothest_eigenpairs
from netsim.basis.eigenspaces import clusters
from netsim.basis.learning import orthonormalise
from netsim.basis.shifts import degree_power, shift_operator, smoothness_operator, spectrum_bound
from netsim.errors import InputError


@dataclass(frozen=True)
class Basis:
    """The Fourier basis of a band, as `fourier_basis` returns it.

    Attributes
    ----------
    vectors : ndarray of shape (nodes, bandwidth)
        U, with orthonormal columns.
    eigenvalues : ndarray of shape (bandwidth,)
        The shift's eigenvalue for each column.
    warnings : tuple of str
        Says so if the band splits a repeated eigenvalue, as the graph alone then does not define it.

    Examples
    --------
    >>> fourier_basis(np.ones((3, 3)) - np.eye(3), 1).vectors.shape
    (3, 1)
    """

    vectors: Array
    eigenvalues: Array
    warnings: tuple[str, ...] = ()


def fourier_basis(
    adjacency: Array | Sparse, band: int | Sequence[int], shift: str = "laplacian", dense: bool | None = None
) -> Basis:
    """Compute a graph's Fourier basis for a band of frequencies.

    The signs of the vectors, and the choice within a repeated eigenvalue, are the same for the dense and the sparse
    solver. If the shift is not symmetric, the band is orthonormalised and may be complex.

    Parameters
    ----------
    adjacency : ndarray or sparse array of shape (nodes, nodes)
        The edges' weights, with the source in the row and the target in the column.
    band : int or sequence of int
        The bandwidth, to take that many of the smoothest eigenvectors; or their indices, from 0 for the smoothest.
    shift : {"laplacian", "normalized-laplacian", "random-walk", "adjacency"}
        The operator whose eigenvectors are taken. See `shift_operator`.
    dense : bool, optional
        Whether to use the dense eigensolver. By default the size of the graph decides.

    Returns
    -------
    Basis

    Raises
    ------
    InputError
        If the adjacency is not square or has negative entries, or the band does not fit the graph.

    References
    ----------
    Shuman, Narang, Frossard, Ortega and Vandergheynst, "The emerging field of signal processing on graphs".

    Examples
    --------
    >>> path = np.diag([1, 1], 1) + np.diag([1, 1], -1)
    >>> abs(fourier_basis(path, 2).eigenvalues.round(9)).tolist()
    [0.0, 1.0]
    """
    if len(getattr(adjacency, "shape", ())) != 2 or adjacency.shape[0] != adjacency.shape[1]:
        raise InputError("The adjacency must be a square array or sparse matrix.")
    matrix = sparse.csr_array(adjacency) * 1.0
    if not np.iscomplexobj(matrix.data) and (matrix.data < 0).any():
        raise InputError("The adjacency has negative entries. Is it a Laplacian?")
    nodes = matrix.shape[0]
    count = int(np.max(band, initial=-1)) + 1 if np.ndim(band) else int(np.asarray(band))
    if not 1 <= count <= nodes or np.min(band) < 0:
        raise InputError(f"The band needs a bandwidth of {count}, but it must lie between 1 and the {nodes:,} nodes.")
    limits.require_within(8 * nodes * count, limits.STATE_BYTES // 8, "bytes for nodes × bandwidth")
    chosen = np.array(band) if np.ndim(band) else np.arange(count)
    if abs(matrix - matrix.conj().T).max() > 1e-12 * abs(matrix).max():
        operator = shift_operator(matrix, shift)
        radius = 0.0
        values, vectors = smoothest_eigenpairs(operator, count, shift == "adjacency")
        vectors = orthonormalise(np.real_if_close(vectors[:, chosen], 1e5))
    else:
        operator, radius = smoothness_operator(matrix, shift)
        values, vectors = smallest_eigenpairs(operator, count, dense)
        vectors = vectors[:, chosen]
        if shift == "random-walk":
            vectors = orthonormalise(degree_power(matrix, -0.5) @ vectors)
    warnings = split_warnings(clusters(values, spectrum_bound(operator)), chosen)
    eigenvalues = radius - values if radius else values
    return Basis(np.ascontiguousarray(vectors), eigenvalues[chosen], warnings)


def split_warnings(groups: list[slice], chosen: Array) -> tuple[str, ...]:
    """Return a warning for each repeated eigenvalue of which the band takes some eigenvectors but not all.

    `groups` has a slice of indices for each distinct eigenvalue, and `chosen` has the indices in the band.
    """
    warnings = []
    for group in groups:
        if 0 < ((chosen >= group.start) & (chosen < group.stop)).sum() < group.stop - group.start:
            whole = " or ".join(str(size) for size in (group.start, group.stop) if size)
            warnings.append(
                f"The band splits a repeated eigenvalue (frequencies {group.start} to {group.stop - 1}), so the graph "
                "alone does not define it; netsim makes the same choice on every run. "
                f"A bandwidth of {whole} avoids this."
            )
    return tuple(warnings)
