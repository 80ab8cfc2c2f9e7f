"""The eigenpairs that make a Fourier basis: of a Hermitian shift, and of one that is not."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import linalg
from scipy.sparse.csgraph import connected_components, shortest_path

from netsim.arrays import Array, Sparse
from netsim.basis.eigenspaces import canonical, clusters
from netsim.basis.shifts import spectrum_bound
from netsim.errors import InputError
from netsim.progress import Steps

DENSE_UP_TO = 1500  # nodes
_WIDEST_SEPARATOR = 4000  # a sparse factorisation holds a dense block about this wide
_FEWEST_PRODUCTS = 10_000  # of the matrix with a vector, that the Chebyshev filter needs on any large graph
_SOLVES_PER_EIGENVECTOR = 10  # with the factors, as measured on grids; only the estimate of the time left uses it
_MOST_EXTRA_COPIES = 300  # of a repeated eigenvalue, beyond the band's edge
_NON_HERMITIAN_SCALE = 100.0  # widens the tolerance of `clusters`, as such eigenvalues are less accurate
_DEFECTIVE_FROM = 1e7  # the condition number at which eigenvectors count as dependent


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


def _separator(matrix: Sparse) -> int:
    """Estimate how many nodes it takes to cut the graph of `matrix` in two, which sets the cost of factorising it.

    It is the most nodes that lie at the same number of hops from one node of the largest component. That is few on
    grids and road maps, and a large share of all the nodes on a random graph.
    """
    edges = abs(matrix)
    component = connected_components(edges, directed=False)[1]
    hops = shortest_path(edges, unweighted=True, indices=np.argmax(component == np.bincount(component).argmax()))
    return int(np.bincount(hops[np.isfinite(hops)].astype(int)).max())


def _sparse_eigenpairs(matrix: Sparse, count: int) -> tuple[Array, Array]:
    """Find at least the `count` smallest eigenpairs of a matrix whose spectrum lies in [0, 1], by the fittest method.

    A graph with a small separator is cheap to factorise, but its eigenvalues lie too close for a polynomial to part
    them. A graph without one is the opposite. So the Chebyshev filter is tried for as long as it promises to be the
    cheaper. That is judged by counting operations, so every machine makes the same choice.
    """
    steps = Steps("Computing the basis")
    separator = _separator(matrix)
    can_factorise = separator <= _WIDEST_SEPARATOR
    products_for_factors = separator**3 / matrix.nnz if can_factorise and matrix.nnz else 0
    most_products = products_for_factors if can_factorise else np.inf
    found = None
    if most_products > _FEWEST_PRODUCTS and not np.iscomplexobj(matrix):
        from netsim.basis.chebyshev import filtered_eigenpairs  # here, as it loads Numba

        found = filtered_eigenpairs(matrix, count, steps, most_products)
    if found is None:
        transform = _inverse(matrix) if can_factorise else lambda vector: 2 * vector - matrix @ vector
        steps.restart(_SOLVES_PER_EIGENVECTOR * (count + 2) if can_factorise else None)
        found = _deflated_lanczos(matrix, transform, count, steps)
    steps.finish()
    return found


def _inverse(matrix: Sparse) -> Callable[[Array], Array]:
    """Factorise A + 10⁻⁹ I for the singular `matrix` A, and return a function that multiplies by its inverse."""
    shifted = sparse.csc_array(matrix + 1e-9 * sparse.eye_array(matrix.shape[0]))
    factors = linalg.splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return lambda vector: factors.solve(vector)


def _deflated_lanczos(
    matrix: Sparse, transform: Callable[[Array], Array], count: int, steps: Steps
) -> tuple[Array, Array]:
    """Find at least the `count` smallest eigenpairs of `matrix`, as the largest of the operator `transform`.

    Lanczos may miss copies of a repeated eigenvalue. So it is run again, orthogonally to the vectors that it has
    found, until it finds nothing more at or below the band's edge.
    """
    nodes = matrix.shape[0]
    rng = np.random.default_rng(0)
    values = np.empty(0)
    vectors = np.empty((nodes, 0), matrix.dtype)

    def deflate(vector: Array) -> Array:
        rest: Array = vector - vectors @ (vectors.conj().T @ vector)
        return rest

    def multiply(vector: Array) -> Array:
        steps.advance()
        return deflate(transform(deflate(vector)))

    operator = linalg.LinearOperator(matrix.shape, multiply, dtype=matrix.dtype)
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
