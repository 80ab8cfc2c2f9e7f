"""Sets that still recover the signal when some of their sensors fail.

With the set's rows whitened to R = Q Σ Vᴴ, losing the sensors D adds Tr[(I − H_DD)⁻¹ B_DD] to the BLUE MSE, where
H = Q Qᴴ and B = Q Σ⁻² Qᴴ. So a failure costs a small solve, whatever the bandwidth.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array, abs2
from netsim.errors import InputError, counted
from netsim.recovery import blue_mse
from netsim.sampling.candidates import Candidates

_MOST_FAILURES = 500_000  # that are all tried, for one set or for all sets together
_SEARCH_WORK = 3e6  # failures tried in the search for a set
_BEAM = 50
_ADDITIONS = 12
_FATAL = 1e-11  # an eigenvalue of I − H_DD below this is 0


class WorstCase(NamedTuple):
    """The most harmful loss of some sensors, as `worst_case` returns it.

    Attributes
    ----------
    mse : float
        The MSE of BLUE with the sensors that are left. Infinite if they cannot recover the signal.
    failed : ndarray of int
        The indices of the nodes that are lost.
    exact : bool
        Whether every possible loss was tried. If not, a worse one may exist.

    Examples
    --------
    >>> worst_case(np.eye(2), [0, 1], 1).mse
    inf
    """

    mse: float  # of BLUE on the sensors that are left; infinite if they cannot recover the signal
    failed: Array
    exact: bool  # every failure was tried; otherwise a worse one may exist


def _choices(count: int, taken: int) -> Array:
    return np.array(list(combinations(range(count), taken)), int).reshape(math.comb(count, taken), taken)


class _Damage:
    """For several sets at once, given as (sets, sensors, bandwidth)."""

    def __init__(self, rows: Array) -> None:
        axes, sizes, _ = np.linalg.svd(rows, full_matrices=False)
        self._singular = sizes[:, -1] <= 1e-9 * sizes[:, 0]
        self._axes, self._inverse = axes, axes / sizes.clip(1e-100)[:, None]

    def __call__(self, failures: Array) -> Array:
        """(sets, failures): the MSE after each."""
        pieces = np.array_split(failures, 1 + failures.size * len(self._axes) * self._axes.shape[2] // 5_000_000)
        return np.hstack([self._after(piece) for piece in pieces])

    def _after(self, failures: Array) -> Array:
        lost = self._axes[:, failures]
        left, turn = np.linalg.eigh(np.eye(failures.shape[1]) - lost @ lost.conj().swapaxes(2, 3))
        added = abs2(turn.conj().swapaxes(2, 3) @ self._inverse[:, failures]).sum(axis=3) / left.clip(_FATAL)
        fatal = (left[..., 0] < _FATAL) | self._singular[:, None]
        return np.where(fatal, np.inf, abs2(self._inverse).sum(axis=(1, 2))[:, None] + added.sum(axis=2))


def _suspects(rows: Array, spare: int, most: float) -> Array:
    """Every failure if there are at most so many. Otherwise the worst that are found by adding a sensor at a time."""
    count = len(rows)
    if math.comb(count, spare) <= most:
        return _choices(count, spare)
    damage, kept = _Damage(rows[None]), np.empty((1, 0), int)
    for _ in range(spare):
        grown = np.sort(np.column_stack([kept.repeat(count, axis=0), np.tile(np.arange(count), len(kept))]))
        grown = np.unique(grown[(np.diff(grown) > 0).all(axis=1)], axis=0)
        kept = grown[np.argsort(-damage(grown)[0], kind="stable")[:_BEAM]]
    return kept


def worst_case(
    basis: Array, sampled: Sequence[int] | Array, spare: int, noise_variance: Array | float = 1.0
) -> WorstCase:
    """Find the sensors whose loss raises the MSE of BLUE most.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    sampled : sequence of int
        The indices of the sensors.
    spare : int
        How many of them are lost.
    noise_variance : float or ndarray of shape (nodes,)
        Each node's noise variance r_i, in the signal's unit squared.

    Returns
    -------
    WorstCase

    Examples
    --------
    >>> worst = worst_case(np.array([[0.6], [0.8]]), [0, 1], 1)
    >>> round(worst.mse, 3), worst.failed.tolist(), worst.exact
    (2.778, [1], True)
    """
    chosen = np.sort(sampled)
    if len(chosen) < basis.shape[1] + spare:
        return WorstCase(math.inf, chosen[:spare], True)
    rows = Candidates(basis, "A", noise_variance, (), ()).rows[chosen]
    failures = _suspects(rows, spare, _MOST_FAILURES)
    errors = _Damage(rows[None])(failures)[0]
    failed = chosen[failures[np.argmax(errors >= errors.max() * (1 - 1e-9))]]
    mse = blue_mse(basis, np.setdiff1d(chosen, failed), noise_variance) if errors.max() < np.inf else math.inf
    return WorstCase(mse, failed, len(failures) == math.comb(len(chosen), spare))


class _Search:
    def __init__(self, candidates: Candidates, spare: int) -> None:
        self._candidates, self._spare, self._work = candidates, spare, 0.0

    def _rank(self, chosen: list[int], sharpness: float) -> tuple[tuple[int, float], list[int]]:
        """The fatal failures and a norm of the others' errors, with the sensors that the worst one leaves."""
        rows = self._candidates.rows[chosen]
        failures = _suspects(rows, self._spare, _BEAM * len(chosen) * self._spare)
        errors = _Damage(rows[None])(failures)[0]
        tried = min(math.comb(len(chosen), self._spare), _BEAM * len(chosen) * self._spare)
        self._work += (100 + tried) * (1 + rows.shape[1] / 30) + rows.size * rows.shape[1] / 2000
        norm = float(np.linalg.norm(np.append(errors[np.isfinite(errors)], 0), sharpness))
        return (int(np.isinf(errors).sum()), float(f"{norm:.9g}")), np.delete(
            chosen, failures[errors.argmax()]
        ).tolist()

    def _additions(self, chosen: list[int], left: list[int]) -> list[int]:
        """The nodes that would help most after the worst failure."""
        rows, free = self._candidates.rows, np.setdiff1d(np.flatnonzero(self._candidates.allowed), chosen)
        information = rows[left].conj().T @ rows[left]
        moved = rows[free] @ np.linalg.inv(information + 1e-9 * np.trace(information) * np.eye(len(information)))
        gain = abs2(moved).sum(axis=1) / (1 + (moved * rows[free].conj()).real.sum(axis=1))
        return list(free[np.argsort(-gain, kind="stable")[:_ADDITIONS]].tolist())

    def improve(self, chosen: list[int]) -> list[int]:
        """Exchanges. Two failures that are as bad would stall them, so a smooth norm comes before the worst case."""
        for stage, sharpness in enumerate((4, np.inf), 1):
            (rank, left), since_gain, place = self._rank(chosen, sharpness), 0, 0
            while since_gain < len(chosen) and self._work < _SEARCH_WORK * stage / 2:
                place, since_gain = (place + 1) % len(chosen), since_gain + 1
                rest = [node for node in left if node != chosen[place]] or left
                for node in self._additions(chosen, rest) if chosen[place] not in self._candidates.required else ():
                    other = [*chosen[:place], node, *chosen[place + 1 :]]
                    if (judged := self._rank(other, sharpness))[0] < rank:
                        chosen, (rank, left), since_gain = other, judged, 0
        return chosen


def _best_set(candidates: Candidates, size: int, spare: int, polish: bool) -> Array:
    required = np.array(candidates.required, int)
    free = np.setdiff1d(np.flatnonzero(candidates.allowed), required)
    sets = math.comb(len(free), size - len(required))
    if sets * max(math.comb(size, spare), size**2 / 10) <= _MOST_FAILURES:
        every = np.hstack([np.tile(required, (sets, 1)), free[_choices(len(free), size - len(required))]])
        worst = _Damage(candidates.rows[every])(_choices(size, spare)).max(axis=1)
        return np.sort(every[np.argmax(worst <= worst.min() * (1 + 1e-9))])
    chosen = candidates.grow(candidates.required, size)
    return np.sort(_Search(candidates, spare).improve(candidates.exchange(chosen)) if polish else chosen)


def spare_design(
    basis: Array,
    size: int,
    spare: int,
    noise_variance: Array | float = 1.0,
    *,
    include: Sequence[int] = (),
    exclude: Sequence[int] = (),
    polish: bool = True,
    target_mse: float | None = None,
) -> Array:
    """Choose a sampling set that does best after the worst loss of some of its sensors.

    If there are few possible sets, all are tried. Otherwise a greedy set is improved by exchanging nodes.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    size : int
        The number of nodes to choose.
    spare : int
        How many sensors may be lost.
    noise_variance : float or ndarray of shape (nodes,)
        Each node's noise variance r_i, in the signal's unit squared.
    include : sequence of int
        Nodes that must be in the set.
    exclude : sequence of int
        Nodes that must not be in the set.
    polish : bool
        Whether to improve the set afterwards, by exchanging one node at a time.
    target_mse : float, optional
        If given, the set grows beyond `size` until its worst case has at most this MSE.

    Returns
    -------
    ndarray of int
        The indices of the chosen nodes, in ascending order.

    Raises
    ------
    InputError
        If no set of this size survives the loss. The message says which size would.

    Examples
    --------
    >>> spare_design(np.array([[0.1], [0.7], [0.7]]), 2, 1).tolist()
    [1, 2]
    """
    candidates, width = Candidates(basis, "A", noise_variance, include, exclude), basis.shape[1]
    candidates.require_size(size)
    allowed, goal = np.flatnonzero(candidates.allowed), math.inf if target_mse is None else target_mse
    if (best := worst_case(basis, allowed, spare, noise_variance).mse) == math.inf:
        reach = survived(basis, allowed, spare)
        raise InputError(
            f"spare = {spare} cannot be met: even all the nodes that may be sampled allow spare = {reach}."
        )
    if best > goal:
        raise InputError(
            f"target_mse = {goal:g} cannot be met with spare = {spare}: the best worst case is {best:.4g}."
        )
    enough = max(size, width + spare)
    while True:
        chosen = _best_set(candidates, enough, spare, polish)
        if enough == len(allowed) or worst_case(basis, chosen, spare, noise_variance).mse < goal * (1 + 1e-12):
            break
        enough = min(len(allowed), enough + 1 + (enough - size) // 8)
    if enough > size and target_mse is None:
        raise InputError(
            f"spare = {spare} cannot be met by {counted(size, 'sensor')} at a bandwidth of {width}. "
            f"Set size = {enough}" + (f", or spare = {size - width}." if size < width + spare else ", or lower spare.")
        )
    return chosen


def survived(basis: Array, sampled: Array, fewer_than: int) -> int:
    """The most failures that the set outlives."""
    most = min(fewer_than - 1, len(sampled) - basis.shape[1])
    return next(
        (spare - 1 for spare in range(1, most + 1) if worst_case(basis, sampled, spare).mse == math.inf), max(most, 0)
    )
