"""What the two semidefinite programmes share. Importing this module imports CVXPY."""

import warnings
from typing import Any

import cvxpy
import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError


def information(rows: Array, weights: Any) -> Any:
    """Σ_i weights_i u_i u_iᴴ as an expression; a complex matrix as the real one with the same eigenvalues."""
    outer = rows.conj()[:, :, None] * rows[:, None, :]
    if np.iscomplexobj(outer):
        outer = np.block([[outer.real, -outer.imag], [outer.imag, outer.real]])
    return cvxpy.reshape(outer.reshape(len(rows), -1).T @ weights, outer.shape[1:], order="C")


def at_least(matrix: Any, floor: Any) -> Any:
    return matrix >> floor * np.eye(matrix.shape[0])


def prices(rows: Array, constraint: Any) -> Array:
    """u_iᴴ Z u_i for the constraint's dual Z: what a unit of weight on each node is worth."""
    dual = np.asarray(constraint.dual_value)
    parts = [np.hstack([rows.real, -rows.imag]), np.hstack([rows.imag, rows.real])] if np.iscomplexobj(rows) else [rows]
    return np.asarray(sum(((part @ dual) * part).sum(axis=1) for part in parts))


def solve(objective: Any, constraints: list[Any], gap: float = 1e-8) -> bool:
    """False if the programme is infeasible."""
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
