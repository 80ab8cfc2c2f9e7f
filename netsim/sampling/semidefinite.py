"""The designs' semidefinite programmes, solved by Clarabel.

They all have one simple form, so they go to the solver directly. A modelling layer such as CVXPY would take longer to
import than they take to solve.
"""

from collections.abc import Sequence
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from netsim.arrays import Array
from netsim.errors import InputError

_USABLE = ("Solved", "AlmostSolved", "MaxIterations")  # the callers check the accuracy of what they get
_INFEASIBLE = ("PrimalInfeasible", "AlmostPrimalInfeasible")


class MatrixInequality(NamedTuple):
    """The constraint on the unknowns x that `constant` + Σ_k x_k `terms`[k] has no negative eigenvalue.

    Attributes
    ----------
    constant : ndarray of shape (size, size)
    terms : ndarray of shape (unknowns, size, size)
        All the matrices are real and symmetric.
    """

    constant: Array
    terms: Array


class Solution(NamedTuple):
    """The optimal `values` of a programme's unknowns, and the dual matrix of each of its matrix inequalities."""

    values: Array
    duals: list[Array]


def as_real(matrices: Array) -> Array:
    """Write complex Hermitian `matrices` as real ones of twice the size, with the same eigenvalues. Real ones stay."""
    if not np.iscomplexobj(matrices):
        return matrices
    return np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])


def information_terms(rows: Array) -> Array:
    """Build each node's part u_i u_iᴴ of the information matrix, `as_real`, from the `rows` u_iᴴ."""
    return as_real(rows.conj()[:, :, None] * rows[:, None, :])


def dual_prices(rows: Array, dual: Array) -> Array:
    """Compute how much a unit of weight on each of `rows` would help to meet an inequality on `information_terms`.

    For that inequality's `dual` matrix Z, the price of the row u_iᴴ is u_iᴴ Z u_i. The rows need not have been part of
    the programme.
    """
    parts = [np.hstack([rows.real, -rows.imag]), np.hstack([rows.imag, rows.real])] if np.iscomplexobj(rows) else [rows]
    return np.asarray(sum(((part @ dual) * part).sum(axis=1) for part in parts))


def _packed(matrices: Array) -> Array:
    """Flatten symmetric matrices as Clarabel takes them: one triangle, with √2 on the entries off the diagonal."""
    rows, columns = np.tril_indices(matrices.shape[-1])
    return np.asarray(matrices[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2)))


def _unpacked(triangle: Array, size: int) -> Array:
    rows, columns = np.tril_indices(size)
    matrix = np.empty((size, size))
    matrix[rows, columns] = matrix[columns, rows] = triangle / np.where(rows == columns, 1, np.sqrt(2))
    return matrix


def _settings(gap: float) -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1  # the number of threads would change the last bits
    settings.direct_solve_method = "faer"
    settings.tol_gap_abs = settings.tol_gap_rel = gap
    return settings


def minimise(
    cost: Array,
    lower: Array,
    upper: Array,
    inequalities: Sequence[MatrixInequality],
    equation: tuple[Array, float] | None = None,
    gap: float = 1e-8,
) -> Solution | None:
    """Find the unknowns x that minimise `cost` @ x, within bounds and subject to matrix inequalities.

    Parameters
    ----------
    cost, lower, upper : ndarray of shape (unknowns,)
        A bound may be infinite.
    equation : (ndarray of shape (unknowns,), float), optional
        (a, b), to require that a @ x = b.
    gap : float
        The absolute and relative duality gap at which to stop.

    Returns
    -------
    Solution or None
        None if the programme is infeasible.

    Raises
    ------
    InputError
        If the solver fails in any other way.
    """
    # For each block (A, b, cone), Clarabel keeps b − A x within the cone.
    identity = sparse.eye_array(len(cost), format="csr")
    limits = np.concatenate([-lower, upper])
    is_finite = np.isfinite(limits)
    bounds = sparse.vstack([-identity, identity], format="csr")[is_finite]
    blocks = [(equation[0][None], np.array([equation[1]]), clarabel.ZeroConeT(1))] if equation else []
    blocks.append((bounds, limits[is_finite], clarabel.NonnegativeConeT(bounds.shape[0])))
    for constant, terms in inequalities:
        blocks.append((-_packed(terms).T, _packed(constant), clarabel.PSDTriangleConeT(len(constant))))
    matrices, offsets, cones = zip(*blocks, strict=True)

    no_quadratic_cost = sparse.csc_array((len(cost), len(cost)))
    matrix = sparse.vstack([sparse.csr_array(each) for each in matrices], format="csc")
    found = clarabel.DefaultSolver(
        no_quadratic_cost, cost, matrix, np.concatenate(offsets), list(cones), _settings(gap)
    ).solve()
    if str(found.status) in _INFEASIBLE:
        return None
    if str(found.status) not in _USABLE:
        raise InputError(f"The solver failed on the sampling design: its status is {found.status}.")

    duals = np.split(np.array(found.z), np.cumsum([len(offset) for offset in offsets[:-1]]))[-len(inequalities) :]
    sizes = (len(inequality.constant) for inequality in inequalities)
    return Solution(np.clip(found.x, lower, upper), list(map(_unpacked, duals, sizes)))
