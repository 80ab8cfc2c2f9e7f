"""Least squares from an information matrix that may still be singular."""

import numpy as np

from netsim.arrays import Array


def damped_solve(information: Array, residual: Array, damping: float) -> Array:
    """(P + δI)⁻¹ residual for stacks of P, with δ a fraction of P's mean diagonal entry.

    Added to an estimate, this moves it along the directions that P knows and leaves the others alone. With P = 0 it is
    zero, so a node that has heard nothing keeps what it has.
    """
    width = information.shape[-1]
    size = np.abs(np.diagonal(information, axis1=-2, axis2=-1)).mean(axis=-1)
    ridge = np.where(size > 1e-150, damping * size, 1.0)[..., None, None] * np.eye(width)
    solved: Array = np.linalg.solve(information + ridge, residual[..., None])[..., 0]
    return solved
