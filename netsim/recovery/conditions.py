"""The chapter's conditions.

`basis` is U. `sampled` is a list of node indices, or a probability or a flag for each node.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.metrics.recovery import SINGULAR_BELOW as SINGULAR_BELOW

NodeSet: TypeAlias = Sequence[int] | Sequence[float] | Array


def indices(sampled: NodeSet) -> Array:
    marks = np.asarray(sampled)
    return marks if marks.dtype.kind in "iu" else np.flatnonzero(marks)


def sigma_min(basis: Array, sampled: NodeSet) -> float:
    """σ_min(U_S), the E-optimal criterion.

    >>> sigma_min(np.full((4, 1), 0.5), [2])
    0.5
    """
    rows = basis[indices(sampled)]
    return float(np.linalg.svd(rows, compute_uv=False)[-1]) if len(rows) >= basis.shape[1] else 0.0


def is_recoverable(basis: Array, sampled: NodeSet) -> bool:
    """The sampling theorem: U_S has full rank, or equally ‖D_{Sᶜ} U‖ < 1. For probabilities, S = {i : p_i > 0}.

    >>> is_recoverable(np.eye(3)[:, :2], [0, 1]), is_recoverable(np.eye(3)[:, :2], [0.5, 0.0, 0.5])
    (True, False)
    """
    return sigma_min(basis, sampled) > SINGULAR_BELOW


def is_localised(basis: Array, nodes: NodeSet) -> bool:
    """Whether some band signal lives wholly on these nodes: B D_S B has the eigenvalue 1.

    >>> is_localised(np.eye(3)[:, :1], [0]), is_localised(np.full((4, 1), 0.5), [0, 1])
    (True, False)
    """
    return not is_recoverable(basis, np.setdiff1d(np.arange(len(basis)), indices(nodes)))


def out_of_band_bound(basis: Array, sampled: NodeSet) -> float:
    """1/σ_min(U_S): least squares errs by at most this many times the norm of the signal's part outside the band.

    >>> out_of_band_bound(np.full((4, 1), 0.5), [2])
    2.0
    """
    return 1 / sigma_min(basis, sampled) if is_recoverable(basis, sampled) else float("inf")


def l1_bound(basis: Array) -> float:
    """1/(2 F max|U_ij|²): ℓ1 recovery is exact when fewer nodes than this are corrupted, however badly.

    >>> l1_bound(np.full((16, 1), 0.25))
    8.0
    """
    return float(1 / (2 * basis.shape[1] * abs2(basis).max()))


def blind_spot(basis: Array, sampled: NodeSet) -> Array:
    """The nodes that carry most of the band signals that the samples cannot see, the strongest first."""
    rows = np.vstack([basis[indices(sampled)], np.zeros((basis.shape[1],) * 2)])
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    hidden = abs2(basis @ directions[sizes <= SINGULAR_BELOW].conj().T).sum(axis=1)
    return np.argsort(-hidden.round(12), kind="stable")[: (hidden > 0.1 * hidden.max()).sum()]
