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

DENSE_UP_TO = 1500
_WIDEST_SEPARATOR = 4000  # a sparse factorisation holds a dense block about this wide
_MOST_EXTRA_COPIES = 300


def clusters(values: Array, scale: float) -> list[slice]:
    """Runs of eigenvalues that are equal but for rounding. No tolerance is absolute."""
    apart = np.abs(np.diff(values)) > 1e-13 * scale + 1e-9 * np.abs(values[1:])
    return [slice(a, b) for a, b in pairwise([0, *(np.flatnonzero(apart) + 1).tolist(), len(values)])]


def canonical(space: Array) -> Array:
    """One orthonormal basis for a space, whichever basis of it a solver returned: fixed probes, projected onto it."""
    probes = np.random.default_rng(0).random((space.shape[1], len(space))).T + 0.5
    rotation, triangle = np.linalg.qr(space.conj().T @ probes)
    signs = np.sign(np.diag(triangle))
    fixed: Array = space @ (rotation * np.where(signs == 0, 1, signs))
    return fixed


def smallest_eigenpairs(matrix: Sparse, count: int, dense: bool | None = None) -> tuple[Array, Array]:
    """At least `count` of them, and on to the end of the last one's cluster. No eigenvalue may be negative."""
    nodes, scale = matrix.shape[0], spectrum_bound(matrix)
    if dense is None:
        dense = nodes <= DENSE_UP_TO or (count > nodes / 8 and nodes <= 4 * DENSE_UP_TO)
    if dense or count > nodes - 5:
        values, vectors = np.linalg.eigh(matrix.toarray() / scale)
    else:
        values, vectors = _sparse_eigenpairs(matrix / scale, count)
    groups = [group for group in clusters(values, 1.0) if group.start < count]
    return values[: groups[-1].stop] * scale, np.hstack([canonical(vectors[:, group]) for group in groups])


def _factorises_well(matrix: Sparse) -> bool:
    """Grids and road maps have narrow breadth-first fronts. Expanders do not, and their factors fill up."""
    hops = shortest_path(abs(matrix), unweighted=True, indices=0)
    return bool(np.bincount(hops[np.isfinite(hops)].astype(int)).max() <= _WIDEST_SEPARATOR)


def _reversal(matrix: Sparse) -> Callable[[Array], Array]:
    """An operator with the same eigenvectors, whose largest eigenvalues are the matrix's smallest."""
    if not _factorises_well(matrix):
        return lambda vector: 2 * vector - matrix @ vector
    shifted = sparse.csc_array(matrix + 1e-9 * sparse.eye_array(matrix.shape[0]))
    factors = linalg.splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return lambda vector: factors.solve(vector)


def _sparse_eigenpairs(matrix: Sparse, count: int) -> tuple[Array, Array]:
    """Lanczos sees one vector of each eigenspace, so look again outside what was found until nothing lower turns up."""
    nodes, reverse, rng = matrix.shape[0], _reversal(matrix), np.random.default_rng(0)
    values, found = np.empty(0), np.empty((nodes, 0), matrix.dtype)

    def outside(vector: Array) -> Array:
        rest: Array = vector - found @ (found.conj().T @ vector)
        return rest

    operator = linalg.LinearOperator(matrix.shape, lambda v: outside(reverse(outside(v))), dtype=matrix.dtype)
    wanted = count + 2
    while (wanted := min(wanted, nodes - len(values) - 2)) > 0:
        if len(values) > count + _MOST_EXTRA_COPIES:
            raise InputError(
                f"An eigenvalue at the band's edge is repeated more than {_MOST_EXTRA_COPIES} times, so the band is "
                "not defined. Choose a bandwidth that stops short of it."
            )
        try:
            new = linalg.eigsh(operator, wanted, which="LM", v0=outside(rng.normal(size=nodes)), tol=1e-12)[1]
        except linalg.ArpackError as error:
            raise InputError(f"The sparse eigensolver failed on this graph: {error}") from error
        new = np.linalg.qr(outside(new))[0]
        lowest = np.linalg.eigvalsh(new.conj().T @ (matrix @ new))[0]
        if len(values) and lowest > values[count - 1] * (1 + 1e-8) + 1e-12:
            return values, found
        wanted = min(2 * wanted, 64) if len(values) else 1
        found = np.hstack([found, new])
        values, rotation = np.linalg.eigh(found.conj().T @ (matrix @ found))
        found = found @ rotation
    return np.linalg.eigh(matrix.toarray())  # the search has covered nearly the whole of a small matrix


_DEFECTIVE = (
    "The directed graph's shift lacks independent eigenvectors in this band, as happens when edges form chains "
    "without cycles. Use directed = false, or another band."
)


def smoothest_eigenpairs(operator: Sparse, count: int, is_adjacency: bool) -> tuple[Array, Array]:
    """In order of distance from 0, or for the adjacency from its spectral radius; of a conjugate pair, the one with
    the positive imaginary part first. The vectors are not orthogonal."""
    nodes, scale = operator.shape[0], spectrum_bound(operator)
    operator = operator / scale
    if nodes <= DENSE_UP_TO or count > nodes / 4:
        values, vectors = np.linalg.eig(operator.toarray())
        origin = np.abs(values).max() if is_adjacency else 0.0
    else:
        start = np.random.default_rng(0).random(nodes) + 0j
        try:
            near = 1 + 1e-6 if is_adjacency else -1e-6
            origin = abs(linalg.eigs(operator.astype(complex), 1, sigma=near, v0=start)[0][0]) if is_adjacency else 0.0
            near = origin + 1e-6 if is_adjacency else near
            values, vectors = linalg.eigs(
                operator.astype(complex), min(nodes - 2, 2 * count + 10), sigma=near, v0=start
            )
        except (linalg.ArpackError, RuntimeError) as error:
            raise InputError(f"The sparse eigensolver failed on this directed graph: {error}") from error
    distance = np.abs(values - origin)
    order = np.argsort(distance)
    for tied in clusters(distance[order], 100.0):
        order[tied] = order[tied][np.argsort(-values[order[tied]].imag.round(11), kind="stable")]
    values, vectors = values[order], vectors[:, order]
    groups = [group for group in clusters(values, 100.0) if group.start < count]
    if np.linalg.cond(vectors[:, : groups[-1].stop]) > 1e7:
        raise InputError(_DEFECTIVE)
    spaces = [canonical(np.linalg.qr(vectors[:, group])[0]) for group in groups]
    return values[: groups[-1].stop] * scale, np.hstack(spaces)
