"""The eigenpairs that make a Fourier basis: of a Hermitian shift, and of one that is not."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import linalg
from scipy.sparse.csgraph import shortest_path

from netsim.arrays import Array, Sparse
from netsim.basis.shifts import spectrum_bound
from netsim.errors import InputError

DENSE_UP_TO = 1500  # nodes
_WIDEST_SEPARATOR = 4000  # a sparse factorisation holds a dense block about this wide
_MOST_EXTRA_COPIES = 300  # of a repeated eigenvalue, beyond the band's edge
_NON_HERMITIAN_SCALE = 100.0  # widens the tolerance of `clusters`, as such eigenvalues are less accurate
_DEFECTIVE_FROM = 1e7  # the condition number at which eigenvectors count as dependent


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


def smallest_eigenpairs(matrix: Sparse, count: int, dense: bool | None = None) -> tuple[Array, Array]:
    """Compute the smallest eigenvalues of a positive semidefinite matrix, and their eigenvectors.

    Parameters
    ----------
    matrix : sparse array of shape (nodes, nodes)
    count : int
        How many are needed. More are returned if the last one is repeated, so that its eigenspace is whole.
    dense : bool, optional
        Whether to use the dense eigensolver. By default the sizes decide.

    Returns
    -------
    values : ndarray of shape (found,)
        In ascending order.
    vectors : ndarray of shape (nodes, found)
        Orthonormal, and `canonical` within each eigenspace.

    Raises
    ------
    InputError
        If the sparse solver fails, or finds the last eigenvalue repeated hundreds of times.
    """
    nodes = matrix.shape[0]
    scale = spectrum_bound(matrix)
    if dense is None:
        dense = nodes <= DENSE_UP_TO or (count > nodes / 8 and nodes <= 4 * DENSE_UP_TO)
    if dense or count > nodes - 5:
        values, vectors = np.linalg.eigh(matrix.toarray() / scale)
    else:
        values, vectors = _sparse_eigenpairs(matrix / scale, count)
    groups = [group for group in clusters(values, 1.0) if group.start < count]
    return values[: groups[-1].stop] * scale, np.hstack([canonical(vectors[:, group]) for group in groups])


def _factorises_well(matrix: Sparse) -> bool:
    """Guess whether the sparse LU factors of `matrix` would stay sparse enough to compute.

    It counts the nodes at each number of hops from node 0, and says yes if no count exceeds `_WIDEST_SEPARATOR`. Grids
    and road maps pass. Large random graphs do not, and their factors fill up.
    """
    hops = shortest_path(abs(matrix), unweighted=True, indices=0)
    return bool(np.bincount(hops[np.isfinite(hops)].astype(int)).max() <= _WIDEST_SEPARATOR)


def _spectral_transform(matrix: Sparse) -> Callable[[Array], Array]:
    """Return a function that applies an operator whose largest eigenvalues have the eigenvectors of A's smallest.

    A is `matrix`, with eigenvalues in [0, 1]. The operator is (A + 10⁻⁹ I)⁻¹ if A is cheap to factorise, and otherwise
    2I − A. Lanczos iteration can then search for the largest eigenvalues.
    """
    if not _factorises_well(matrix):
        return lambda vector: 2 * vector - matrix @ vector
    shifted = sparse.csc_array(matrix + 1e-9 * sparse.eye_array(matrix.shape[0]))
    factors = linalg.splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return lambda vector: factors.solve(vector)


def _sparse_eigenpairs(matrix: Sparse, count: int) -> tuple[Array, Array]:
    """Find at least the `count` smallest eigenpairs of a matrix whose spectrum lies in [0, 1], by deflated Lanczos.

    Lanczos may miss copies of a repeated eigenvalue. So it is run again, orthogonally to the vectors that it has
    found, until it finds nothing more at or below the band's edge.
    """
    nodes = matrix.shape[0]
    transform = _spectral_transform(matrix)
    rng = np.random.default_rng(0)
    values = np.empty(0)
    vectors = np.empty((nodes, 0), matrix.dtype)

    def deflate(vector: Array) -> Array:
        rest: Array = vector - vectors @ (vectors.conj().T @ vector)
        return rest

    operator = linalg.LinearOperator(matrix.shape, lambda v: deflate(transform(deflate(v))), dtype=matrix.dtype)
    wanted = min(count + 2, nodes - 2)
    while wanted > 0:
        if len(values) > count + _MOST_EXTRA_COPIES:
            raise InputError(
                f"An eigenvalue at the band's edge is repeated more than {_MOST_EXTRA_COPIES} times, so the band is "
                "not defined. Choose a bandwidth that stops short of it."
            )
        try:
            new = linalg.eigsh(operator, wanted, which="LM", v0=deflate(rng.normal(size=nodes)), tol=1e-12)[1]
        except linalg.ArpackError as error:
            raise InputError(f"The sparse eigensolver failed on this graph: {error}") from error
        new = np.linalg.qr(deflate(new))[0]
        lowest = np.linalg.eigvalsh(new.conj().T @ (matrix @ new))[0]
        if len(values) and lowest > values[count - 1] * (1 + 1e-8) + 1e-12:
            return values, vectors
        next_batch = min(2 * wanted, 64) if len(values) else 1
        vectors = np.hstack([vectors, new])
        values, rotation = np.linalg.eigh(vectors.conj().T @ (matrix @ vectors))  # Rayleigh–Ritz
        vectors = vectors @ rotation
        wanted = min(next_batch, nodes - len(values) - 2)
    return np.linalg.eigh(matrix.toarray())  # the search has covered nearly the whole of a small matrix


def smoothest_eigenpairs(operator: Sparse, count: int, is_adjacency: bool) -> tuple[Array, Array]:
    """Compute the smoothest eigenpairs of a shift operator that is not Hermitian.

    They are ordered by the eigenvalue's distance from 0, or for the adjacency from its spectral radius. Of a conjugate
    pair, the one with the positive imaginary part comes first.

    Parameters
    ----------
    operator : sparse array of shape (nodes, nodes)
    count : int
        How many are needed. More are returned if the last eigenvalue is repeated.
    is_adjacency : bool
        Whether the operator is the adjacency matrix, and not a Laplacian.

    Returns
    -------
    values : ndarray of shape (found,)
    vectors : ndarray of shape (nodes, found)
        Those of different eigenvalues need not be orthogonal.

    Raises
    ------
    InputError
        If the sparse solver fails, or the eigenvectors are not independent.
    """
    nodes = operator.shape[0]
    scale = spectrum_bound(operator)
    operator = operator / scale
    if nodes <= DENSE_UP_TO or count > nodes / 4:
        values, vectors = np.linalg.eig(operator.toarray())
        origin = np.abs(values).max() if is_adjacency else 0.0
    else:
        origin, values, vectors = _sparse_smoothest_eigenpairs(operator, count, is_adjacency)
    distance = np.abs(values - origin)
    order = np.argsort(distance)
    for tied in clusters(distance[order], _NON_HERMITIAN_SCALE):
        order[tied] = order[tied][np.argsort(-values[order[tied]].imag.round(11), kind="stable")]
    values, vectors = values[order], vectors[:, order]
    groups = [group for group in clusters(values, _NON_HERMITIAN_SCALE) if group.start < count]
    if np.linalg.cond(vectors[:, : groups[-1].stop]) > _DEFECTIVE_FROM:
        raise InputError(
            "The directed graph's shift lacks independent eigenvectors in this band, as happens when edges form chains "
            "without cycles. Use directed = false, or another band."
        )
    spaces = [canonical(np.linalg.qr(vectors[:, group])[0]) for group in groups]
    return values[: groups[-1].stop] * scale, np.hstack(spaces)


def _sparse_smoothest_eigenpairs(operator: Sparse, count: int, is_adjacency: bool) -> tuple[float, Array, Array]:
    """Find at least `count` eigenpairs of a directed graph's shift `operator`, those nearest to zero frequency.

    Returns the eigenvalue of zero frequency (0 for a Laplacian, the spectral radius for an adjacency), and then the
    eigenvalues and the eigenvectors, unsorted. The operator's spectrum must lie in the unit disc. The method is
    shift-invert Arnoldi, about a point just off that eigenvalue so that the inverse exists.
    """
    nodes = operator.shape[0]
    start = np.random.default_rng(0).random(nodes) + 0j
    try:
        if is_adjacency:
            origin = abs(linalg.eigs(operator.astype(complex), 1, sigma=1 + 1e-6, v0=start)[0][0])
            shift = origin + 1e-6
        else:
            origin = 0.0
            shift = -1e-6
        values, vectors = linalg.eigs(operator.astype(complex), min(nodes - 2, 2 * count + 10), sigma=shift, v0=start)
    except (linalg.ArpackError, RuntimeError) as error:
        raise InputError(f"The sparse eigensolver failed on this directed graph: {error}") from error
    return origin, values, vectors
