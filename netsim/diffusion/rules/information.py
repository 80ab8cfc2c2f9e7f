"""Least squares from an information matrix that may still be singular."""

import contextlib

import numpy as np

from netsim.arrays import Array

_UNSEEN_BELOW = 1e-12  # of the largest eigenvalue: rounding leaves nearly this much in a direction that nobody has seen
_WELL_CONDITIONED = 1e4
_ROUNDING = 2e-15  # a residual this small would only be amplified


def seen_solve(information: Array, evidence: Array, estimate: Array) -> Array:
    """s + P⁺ (z − P s), for stacks of P.

    This solves P s = z along the directions that P knows, and leaves the others alone. So a node that has heard nothing
    keeps what it has.
    """
    residual = evidence - (information @ estimate[..., None])[..., 0]
    size, probe = np.abs(information).max(axis=(-2, -1)), np.sin(np.arange(1, information.shape[-1] + 1) ** 2)
    usable = np.isfinite(size) & (size > 1e-150)
    move, doubtful = np.zeros_like(estimate), usable
    with contextlib.suppress(np.linalg.LinAlgError):  # most P are far from singular, and a solve is five times as fast
        regular = np.where(usable[..., None, None], information, np.eye(len(probe)))
        solved = np.linalg.solve(regular, np.stack(np.broadcast_arrays(residual, probe), axis=-1))
        doubtful = usable & ~(np.abs(solved[..., 1]).max(axis=-1) * size < _WELL_CONDITIONED)
        move = solved[..., 0] * usable[..., None]
    move[doubtful] = _along_seen(information[doubtful], residual[doubtful], estimate[doubtful])
    return np.asarray(estimate + move)


def _along_seen(information: Array, residual: Array, estimate: Array) -> Array:
    """Noise or rounding on a link leaves P unsymmetric. Its eigenvectors would then only be those of one triangle."""
    skew = np.abs(information - information.conj().swapaxes(1, 2)).max(axis=(1, 2))
    unsymmetric = skew > _UNSEEN_BELOW * np.abs(information).max(axis=(1, 2))
    values, left = np.linalg.eigh(information)
    right = left.copy()
    if unsymmetric.any():
        left[unsymmetric], values[unsymmetric], adjoint = np.linalg.svd(information[unsymmetric])
        right[unsymmetric] = adjoint.conj().swapaxes(1, 2)
    largest, along = np.abs(values).max(axis=1, keepdims=True), np.einsum("nij,ni->nj", left.conj(), residual)
    rounding = _ROUNDING * largest * np.abs(estimate).max(axis=1, keepdims=True)
    moves = (np.abs(values) > _UNSEEN_BELOW * largest) & (np.abs(along) > rounding)
    return np.asarray(np.einsum("nij,nj->ni", right, along * moves / np.where(moves, values, 1)))


def damped_solve(information: Array, residual: Array, damping: float) -> Array:
    """(P + δI)⁻¹ residual, with δ a fraction of P's mean diagonal entry. Released; netsim's rules use `seen_solve`."""
    size = np.abs(np.diagonal(information, axis1=-2, axis2=-1)).mean(axis=-1)
    ridge = np.where(size > 1e-150, damping * size, 1.0)[..., None, None] * np.eye(information.shape[-1])
    solved: Array = np.linalg.solve(information + ridge, residual[..., None])[..., 0]
    return solved
