"""The parts that the designs' semidefinite programmes share. Importing this module imports CVXPY."""

import warnings
from typing import Any

import cvxpy
import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError


def information_matrix(rows: Array, weights: Any) -> Any:
    """Build Σ_i weights_i u_i u_iᴴ as a CVXPY expression.

    Parameters
    ----------
    rows : ndarray of shape (nodes, bandwidth)
        The rows u_iᴴ. If they are complex, the result is the real matrix of twice the size with the same eigenvalues.
    weights : cvxpy.Expression of shape (nodes,)
    """
    outer = rows.conj()[:, :, None] * rows[:, None, :]
    if np.iscomplexobj(outer):
        outer = np.block([[outer.real, -outer.imag], [outer.imag, outer.real]])
    return cvxpy.reshape(outer.reshape(len(rows), -1).T @ weights, outer.shape[1:], order="C")


def eigenvalues_at_least(matrix: Any, floor: Any) -> Any:
    """Build the CVXPY constraint λ_min(matrix) ≥ floor."""
    return matrix >> floor * np.eye(matrix.shape[0])


def dual_prices(rows: Array, constraint: Any) -> Array:
    """Compute how much a unit of weight on each of `rows` would help to meet an eigenvalue constraint.

    `constraint` comes from `eigenvalues_at_least`, and its programme must have been solved. For its dual matrix Z, the
    price of the row u_iᴴ is u_iᴴ Z u_i. The rows need not have been part of the programme.
    """
    dual = np.asarray(constraint.dual_value)
    parts = [np.hstack([rows.real, -rows.imag]), np.hstack([rows.imag, rows.real])] if np.iscomplexobj(rows) else [rows]
    return np.asarray(sum(((part @ dual) * part).sum(axis=1) for part in parts))


def solve(objective: Any, constraints: list[Any], gap: float = 1e-8) -> bool:
    """Solve a CVXPY programme with Clarabel, which leaves the solution in its variables.

    Parameters
    ----------
    objective : cvxpy.Minimize or cvxpy.Maximize
    constraints : list of cvxpy.Constraint
    gap : float
        The absolute and relative duality gap at which to stop.

    Returns
    -------
    bool
        False if the programme is infeasible.

    Raises
    ------
    InputError
        If the solver fails in any other way.
    """
    problem = cvxpy.Problem(objective, constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about reduced accuracy; callers check what they get
            problem.solve(
                solver=cvxpy.CLARABEL, max_threads=1, direct_solve_method="faer", tol_gap_abs=gap, tol_gap_rel=gap
            )
    except cvxpy.SolverError as error:
        raise InputError(f"The solver failed on the sampling design: {error}") from error
    if problem.status not in (*cvxpy.settings.SOLUTION_PRESENT, cvxpy.INFEASIBLE, cvxpy.INFEASIBLE_INACCURATE):
        raise InputError(f"The solver failed on the sampling design: its status is {problem.status}.")
    return problem.status in cvxpy.settings.SOLUTION_PRESENT
