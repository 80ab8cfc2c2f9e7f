"""Sampling sets that still recover the signal when some of their sensors fail.

A *failure* is a subset D of the sensors that are lost together. Let Q Σ Vᴴ be the SVD of the set's whitened rows. Then
the failure adds Tr[(I − H_DD)⁻¹ B_DD] to the BLUE MSE, where H = Q Qᴴ is the hat matrix and B = Q Σ⁻² Qᴴ. So each
failure costs a small solve, whatever the bandwidth.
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

_MOST_FAILURES = 500_000  # the most that are tried exhaustively, for one set or for all sets together
_SEARCH_WORK = 3e6  # about how many failures the exchange search may try
_BEAM_WIDTH = 50
_REPLACEMENTS = 12  # how many nodes are tried in the place of each sensor
_SINGULAR_BELOW = 1e-11  # an eigenvalue of I − H_DD below this counts as 0
_BATCH_ENTRIES = 5_000_000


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

    mse: float
    failed: Array
    exact: bool


def _subsets(count: int, size: int) -> Array:
    """List every subset of range(count) with `size` members, one in each row."""
    return np.array(list(combinations(range(count), size)), int).reshape(math.comb(count, size), size)


class _MseAfterFailure:
    """Computes the MSE of BLUE after some sensors are lost, for several sampling sets and many such losses at once.

    `rows` has the shape (sets, sensors, bandwidth). It holds each sensor's row of the basis, divided by the standard
    deviation of its noise.
    """

    def __init__(self, rows: Array) -> None:
        self._q, singular_values, _ = np.linalg.svd(rows, full_matrices=False)
        self._q_over_sigma = self._q / singular_values.clip(1e-100)[:, None]
        self._singular = singular_values[:, -1] <= 1e-9 * singular_values[:, 0]

    def __call__(self, failures: Array) -> Array:
        """Return each set's MSE after each failure, with the shape (sets, failures). It is infinite if recovery fails.

        A row of `failures` lists the sensors that are lost together, by their positions within a set.
        """
        sets, _, bandwidth = self._q.shape
        batches = np.array_split(failures, 1 + failures.size * sets * bandwidth // _BATCH_ENTRIES)
        return np.hstack([self._of_batch(batch) for batch in batches])

    def _of_batch(self, failures: Array) -> Array:
        lost = self._q[:, failures]
        eigenvalues, eigenvectors = np.linalg.eigh(np.eye(failures.shape[1]) - lost @ lost.conj().swapaxes(2, 3))
        energy = abs2(eigenvectors.conj().swapaxes(2, 3) @ self._q_over_sigma[:, failures]).sum(axis=3)
        increase = (energy / eigenvalues.clip(_SINGULAR_BELOW)).sum(axis=2)
        intact_mse = abs2(self._q_over_sigma).sum(axis=(1, 2))
        unrecoverable = (eigenvalues < _SINGULAR_BELOW).any(axis=2) | self._singular[:, None]
        return np.where(unrecoverable, np.inf, intact_mse[:, None] + increase)


def _failures_to_try(rows: Array, spare: int, most: float) -> Array:
    """List the ways of losing `spare` sensors that are worth testing, each as a row of indices into `rows`.

    `rows` are the sensors' rows of the basis, each divided by its noise's standard deviation. If there are at most
    `most` ways, all are listed. Otherwise a beam search picks those that seem to raise the MSE most.
    """
    count = len(rows)
    if math.comb(count, spare) <= most:
        return _subsets(count, spare)
    mse_after = _MseAfterFailure(rows[None])
    beam = np.empty((1, 0), int)
    for _ in range(spare):
        extended = np.sort(np.column_stack([beam.repeat(count, axis=0), np.tile(np.arange(count), len(beam))]))
        no_repeats = (np.diff(extended) > 0).all(axis=1)
        extended = np.unique(extended[no_repeats], axis=0)
        beam = extended[np.argsort(-mse_after(extended)[0], kind="stable")[:_BEAM_WIDTH]]
    return beam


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
        return WorstCase(math.inf, chosen[:spare], exact=True)
    rows = Candidates(basis, "A", noise_variance, (), ()).rows[chosen]
    failures = _failures_to_try(rows, spare, _MOST_FAILURES)
    errors = _MseAfterFailure(rows[None])(failures)[0]
    worst = np.argmax(errors >= errors.max() * (1 - 1e-9))  # the first of those that tie
    failed = chosen[failures[worst]]
    mse = blue_mse(basis, np.setdiff1d(chosen, failed), noise_variance) if errors.max() < np.inf else math.inf
    return WorstCase(mse, failed, exact=len(failures) == math.comb(len(chosen), spare))


class _Assessment(NamedTuple):
    """A sampling set's cost under losses of sensors, and the sensors that are left after the worst loss."""

    cost: tuple[int, float]  # the number of failures that prevent recovery, and then a norm of the others' MSEs
    survivors: list[int]  # the sensors that the worst failure leaves


class _ExchangeSearch:
    """A local search that swaps one sensor at a time, to lower the MSE after the worst loss of `spare` sensors."""

    def __init__(self, candidates: Candidates, spare: int) -> None:
        self._candidates = candidates
        self._spare = spare
        self._work = 0.0

    def improve(self, chosen: list[int]) -> list[int]:
        """Return the set `chosen` after swaps that lower its MSE under the worst loss of sensors.

        Each possible loss gives an MSE. The search first lowers the 4-norm of these MSEs, and then their maximum. The
        maximum alone would stall wherever two losses are equally bad.
        """
        chosen = self._descend(chosen, norm_order=4, work_limit=_SEARCH_WORK / 2)
        return self._descend(chosen, norm_order=np.inf, work_limit=_SEARCH_WORK)

    def _descend(self, chosen: list[int], norm_order: float, work_limit: float) -> list[int]:
        """Return the set `chosen` after swapping one sensor at a time, keeping each swap that lowers its cost.

        The cost is first the number of sensor losses that prevent recovery, and then the `norm_order`-norm of the MSEs
        after the other losses. Required nodes stay. It stops when no sensor's swap helps, or when the work done by this
        object so far reaches `work_limit`.
        """
        best = self._assess(chosen, norm_order)
        place = 0
        since_gain = 0
        while since_gain < len(chosen) and self._work < work_limit:
            place = (place + 1) % len(chosen)
            since_gain += 1
            if chosen[place] in self._candidates.required:
                continue
            others = [node for node in best.survivors if node != chosen[place]]
            for node in self._best_additions(chosen, others or best.survivors):
                swapped = [*chosen[:place], node, *chosen[place + 1 :]]
                assessment = self._assess(swapped, norm_order)
                if assessment.cost < best.cost:
                    chosen = swapped
                    best = assessment
                    since_gain = 0
        return chosen

    def _assess(self, chosen: list[int], norm_order: float) -> _Assessment:
        rows = self._candidates.rows[chosen]
        most = _BEAM_WIDTH * len(chosen) * self._spare  # about as many as the beam search would try
        failures = _failures_to_try(rows, self._spare, most)
        errors = _MseAfterFailure(rows[None])(failures)[0]
        tried = min(math.comb(len(chosen), self._spare), most)
        self._work += (100 + tried) * (1 + rows.shape[1] / 30) + rows.size * rows.shape[1] / 2000
        norm = float(np.linalg.norm(np.append(errors[np.isfinite(errors)], 0), norm_order))
        cost = (int(np.isinf(errors).sum()), float(f"{norm:.9g}"))  # nine digits, so that rounding never decides
        return _Assessment(cost, np.delete(chosen, failures[errors.argmax()]).tolist())

    def _best_additions(self, chosen: list[int], survivors: list[int]) -> list[int]:
        """List the few nodes outside `chosen` that would lower the MSE of the `survivors` most."""
        rows = self._candidates.rows
        free = np.setdiff1d(np.flatnonzero(self._candidates.allowed), chosen)
        information = rows[survivors].conj().T @ rows[survivors]
        ridge = 1e-9 * np.trace(information) * np.eye(len(information))
        solved = rows[free] @ np.linalg.inv(information + ridge)
        gain = abs2(solved).sum(axis=1) / (1 + (solved * rows[free].conj()).real.sum(axis=1))  # Sherman–Morrison
        return list(free[np.argsort(-gain, kind="stable")[:_REPLACEMENTS]].tolist())


def _best_set(candidates: Candidates, size: int, spare: int, polish: bool) -> Array:
    """Return the sorted indices of `size` nodes whose MSE is low after the worst loss of `spare` of them.

    If there are few possible sets, all are tried. Otherwise it takes the greedy set, which ignores losses, and with
    `polish` improves it by swaps.
    """
    required = np.array(candidates.required, int)
    free = np.setdiff1d(np.flatnonzero(candidates.allowed), required)
    set_count = math.comb(len(free), size - len(required))
    if set_count * max(math.comb(size, spare), size**2 / 10) <= _MOST_FAILURES:
        sets = np.hstack([np.tile(required, (set_count, 1)), free[_subsets(len(free), size - len(required))]])
        worst = _MseAfterFailure(candidates.rows[sets])(_subsets(size, spare)).max(axis=1)
        return np.sort(sets[np.argmax(worst <= worst.min() * (1 + 1e-9))])
    chosen = candidates.grow(candidates.required, size)
    if polish:
        chosen = _ExchangeSearch(candidates, spare).improve(candidates.exchange(chosen))
    return np.sort(chosen)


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
        If no set of this size is found that survives the loss, or `target_mse` cannot be met. The message says what
        can be.

    Examples
    --------
    >>> spare_design(np.array([[0.1], [0.7], [0.7]]), 2, 1).tolist()
    [1, 2]
    """
    bandwidth = basis.shape[1]
    candidates = Candidates(basis, "A", noise_variance, include, exclude)
    candidates.require_size(size)
    allowed = np.flatnonzero(candidates.allowed)
    goal = math.inf if target_mse is None else target_mse
    best = worst_case(basis, allowed, spare, noise_variance).mse
    if best == math.inf:
        possible = tolerated_failures(basis, allowed, spare)
        raise InputError(
            f"spare = {spare} cannot be met: even all the nodes that may be sampled allow spare = {possible}."
        )
    if best > goal:
        raise InputError(
            f"target_mse = {goal:g} cannot be met with spare = {spare}: the best worst case is {best:.4g}."
        )
    needed = max(size, bandwidth + spare)
    while True:
        chosen = _best_set(candidates, needed, spare, polish)
        if needed == len(allowed) or worst_case(basis, chosen, spare, noise_variance).mse < goal * (1 + 1e-12):
            break
        needed = min(len(allowed), needed + 1 + (needed - size) // 8)
    if needed > size and target_mse is None:
        alternative = f"spare = {size - bandwidth}" if size < bandwidth + spare else "lower spare"
        raise InputError(
            f"spare = {spare} cannot be met by {counted(size, 'sensor')} at a bandwidth of {bandwidth}. "
            f"Set size = {needed}, or {alternative}."
        )
    return chosen


def tolerated_failures(basis: Array, sampled: Array, fewer_than: int) -> int:
    """Count how many sensors a set can lose, whichever they are, and still recover the signal.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    sampled : ndarray of int
        The indices of the sensors.
    fewer_than : int
        Only counts below this are tried.
    """
    most = min(fewer_than - 1, len(sampled) - basis.shape[1])
    for spare in range(1, most + 1):
        if worst_case(basis, sampled, spare).mse == math.inf:
            return spare - 1
    return max(most, 0)
