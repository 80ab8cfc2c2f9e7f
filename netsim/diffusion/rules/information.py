"""Least squares from an information matrix that may still be singular."""

import contextlib

import numpy as np

from netsim.arrays import Array

# By the bits of a number: the share of the largest eigenvalue that rounding may leave in an unobserved direction.
RANK_TOLERANCES = {64: 1e-12, 32: 1e-6, 16: 1e-3}
_WELL_CONDITIONED = 1e4  # the estimated condition number below which a direct solve is trusted
_PROBE_MARGIN = 1e-3  # that estimate is seldom a smaller share of the true number than this
_ROUNDING = 2e-15  # a relative residual this small is rounding error, which a solve would only amplify
_NEGLIGIBLE = 1e-150  # a matrix with entries this small counts as zero


def solve_observed(information: Array, evidence: Array, estimate: Array, number_bits: int = 64) -> Array:
    """Solve P s = z in the directions that have been observed, and keep the estimate in the others: s + P⁺ (z − P s).

    So a node that has no data yet keeps its estimate.

    Parameters
    ----------
    information : ndarray of shape (..., bandwidth, bandwidth)
        The information matrices P.
    evidence : ndarray of shape (..., bandwidth)
        The information vectors z.
    estimate : ndarray of shape (..., bandwidth)
        The present s.
    number_bits : {16, 32, 64}
        What P and z have been rounded to, as by a radio.

    Returns
    -------
    ndarray of shape (..., bandwidth)
    """
    residual = evidence - (information @ estimate[..., None])[..., 0]
    size = np.abs(information).max(axis=(-2, -1))
    # A fixed, irregular right-hand side. The size of its solution estimates ‖P⁻¹‖, and so the condition number.
    probe = np.sin(np.arange(1, information.shape[-1] + 1) ** 2)
    usable = np.isfinite(size) & (size > _NEGLIGIBLE)
    tolerance = RANK_TOLERANCES[number_bits]
    trusted_below = min(_WELL_CONDITIONED, _PROBE_MARGIN / tolerance)
    update = np.zeros_like(estimate)
    ill_conditioned = usable
    with contextlib.suppress(np.linalg.LinAlgError):  # most P are far from singular, and a solve is five times as fast
        regular = np.where(usable[..., None, None], information, np.eye(len(probe)))
        solved = np.linalg.solve(regular, np.stack(np.broadcast_arrays(residual, probe), axis=-1))
        ill_conditioned = usable & ~(np.abs(solved[..., 1]).max(axis=-1) * size < trusted_below)
        update = solved[..., 0] * usable[..., None]
    update[ill_conditioned] = _pseudo_solve(
        information[ill_conditioned], residual[ill_conditioned], estimate[ill_conditioned], tolerance
    )
    return np.asarray(estimate + update)


def _pseudo_solve(information: Array, residual: Array, estimate: Array, tolerance: float) -> Array:
    """Compute P⁺ `residual` for each matrix P in the stack `information`, where ⁺ is the pseudo-inverse.

    Eigenvalues under `tolerance` of the largest count as zero.

    Components of `residual` that are only rounding error, judged by the sizes of P and `estimate`, are left out. Noise
    or quantisation on a link leaves P unsymmetric. Such a P is decomposed by an SVD, as `eigh` reads only one triangle.
    """
    skew = np.abs(information - information.conj().swapaxes(1, 2)).max(axis=(1, 2))
    unsymmetric = skew > RANK_TOLERANCES[64] * np.abs(information).max(axis=(1, 2))
    values, left = np.linalg.eigh(information)
    right = left.copy()
    if unsymmetric.any():
        left[unsymmetric], values[unsymmetric], adjoint = np.linalg.svd(information[unsymmetric])
        right[unsymmetric] = adjoint.conj().swapaxes(1, 2)
    largest = np.abs(values).max(axis=1, keepdims=True)
    components = np.einsum("nij,ni->nj", left.conj(), residual)
    rounding = _ROUNDING * largest * np.abs(estimate).max(axis=1, keepdims=True)
    significant = (np.abs(values) > tolerance * largest) & (np.abs(components) > rounding)
    return np.asarray(np.einsum("nij,nj->ni", right, components * significant / np.where(significant, values, 1)))


def damped_solve(information: Array, residual: Array, damping: float) -> Array:
    """Compute (P + δI)⁻¹ `residual`, where P is `information` and δ is `damping` times the mean of P's diagonal.

    It is kept for code that was written against an earlier release. netsim's own rules use `solve_observed`.
    """
    size = np.abs(np.diagonal(information, axis1=-2, axis2=-1)).mean(axis=-1)
    ridge = np.where(size > _NEGLIGIBLE, damping * size, 1.0)[..., None, None] * np.eye(information.shape[-1])
    solved: Array = np.linalg.solve(information + ridge, residual[..., None])[..., 0]
    return solved
