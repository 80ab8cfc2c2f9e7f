"""Sampling sets for a signal with a prior, whose coefficients are independent with known variances."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array, per_node
from netsim.errors import InputError
from netsim.sampling.spare import WorstCase
from netsim.sampling.worst_sets import Case, Screen, worst_sets

_TIE = 1e-9  # gains this close are equal, and the first node wins, so that rounding never decides
_EXCHANGE_PASSES = 10
_EXCHANGE_WORK = 3e9  # multiplications
_MOST_LOSSES = 5000  # that are tried for one set
_REPLACEMENTS = 4  # that are tried for each sensor


def posterior_design(
    basis: Array,
    variance: Array,
    size: int,
    noise_variance: Array | float = 1.0,
    reporting: Array | float = 1.0,
    *,
    include: Sequence[int] = (),
    exclude: Sequence[int] = (),
    polish: bool = True,
) -> Array:
    """Choose the sensors that leave the least posterior variance, for a signal whose coefficients have a prior.

    The covariance starts as P = diag(variance). A sensor that reports with the probability p_i updates it by

        P ← P − p_i P u_i u_iᴴ P / (u_iᴴ P u_i + r_i)

    Sensors are added greedily to make Tr P least.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    variance : ndarray of shape (bandwidth,)
        The prior variance of each coefficient. The coefficients are independent.
    size : int
        The number of nodes to choose. It may be below the bandwidth.
    noise_variance : float or ndarray of shape (nodes,)
        Each node's noise variance r_i, in the signal's unit squared.
    reporting : float or ndarray of shape (nodes,)
        The probability p_i that a sensor at each node has a value.
    include : sequence of int
        Nodes that must be in the set.
    exclude : sequence of int
        Nodes that must not be in the set.
    polish : bool
        Whether to improve the set afterwards, by exchanging one node at a time.

    Returns
    -------
    ndarray of int
        The indices of the chosen nodes, in ascending order.

    Raises
    ------
    InputError
        If a node is both included and excluded, or no set of this size is allowed.

    References
    ----------
    Chamon and Ribeiro, "Greedy sampling of graph signals".

    Examples
    --------
    >>> posterior_design(np.eye(2), np.array([4.0, 3.0]), 1, reporting=np.array([0.5, 1.0])).tolist()
    [1]
    """
    search = PosteriorSearch(
        basis, variance, per_node(noise_variance, len(basis)), per_node(reporting, len(basis)), exclude
    )
    required = list(dict.fromkeys(int(node) for node in include))
    least = max(1, len(required))
    most = int(search.allowed.sum())
    if not search.allowed[required].all():
        raise InputError("A node cannot be both included in the sampling and excluded from it.")
    if not least <= size <= most:
        raise InputError(
            f"A set of {size} nodes is not possible: it takes at least {least}, and {most} may be sampled."
        )
    chosen = search.grow(required, size)
    return np.sort(search.exchange(chosen, len(required)) if polish else chosen)


def _squared_norms(rows: Array) -> Array:
    return np.asarray(np.vecdot(rows, rows).real)


class PosteriorFigures(NamedTuple):
    """The posterior variance that a set leaves, summed over the coefficients, and a lower `bound` for any such set."""

    variance: float
    bound: float


class PosteriorSearch:
    """The greedy search for the sensors that leave the least posterior variance, summed over the coefficients.

    The parameters are those of `posterior_design`, each as an array.
    """

    fewest = 1  # sensors that give a finite cost

    def __init__(self, basis: Array, variance: Array, noise: Array, reporting: Array, exclude: Sequence[int]) -> None:
        self._basis = basis
        self._variance = variance
        self._noise = noise
        self._reporting = reporting
        self.allowed = ~np.isin(np.arange(len(basis)), exclude)

    def _posterior(self, chosen: Sequence[int]) -> Array:
        """Compute the coefficients' posterior covariance, given one sample from each sensor in `chosen`.

        Each sensor's update is scaled by the probability that it reports, so the order matters. The most reliable
        sensor is applied first.
        """
        covariance = np.diag(self._variance).astype(self._basis.dtype)
        for node in sorted(chosen, key=lambda node: (-self._reporting[node], node)):
            cross_covariance = self._basis[node] @ covariance
            weight = self._update_weight(node, cross_covariance)
            covariance -= np.outer(cross_covariance.conj(), cross_covariance * weight)
        return covariance

    def _update_weight(self, nodes: int | slice, cross_covariance: Array) -> Array:
        """Compute the factor p_i / (u_iᴴ P u_i + r_i) by which a sensor at each of `nodes` updates the covariance P.

        p_i is the probability that it reports, and r_i its noise variance. `cross_covariance` has the nodes' rows u_iᴴ
        P.
        """
        innovation_variance = np.vecdot(self._basis[nodes], cross_covariance).real + self._noise[nodes]
        weight: Array = self._reporting[nodes] / np.maximum(innovation_variance, 1e-12 * self._variance.max())
        return weight

    def cost(self, chosen: Sequence[int]) -> float:
        """Compute the posterior variance that the sensors `chosen` leave."""
        return float(self._posterior(chosen).trace().real)

    def best_additions(self, chosen: Sequence[int], masks: Sequence[Array]) -> list[int]:
        """Return the best node to add to `chosen` within each of `masks`, none of which is empty."""
        cross_covariance = self._basis @ self._posterior(chosen)
        gains = self._update_weight(slice(None), cross_covariance) * _squared_norms(cross_covariance)
        return [int(np.argmax(mask & (gains >= gains[mask].max() * (1 - _TIE)))) for mask in masks]

    def figures(self, chosen: Sequence[int], required: Sequence[int], further: int) -> PosteriorFigures:
        """Give the variance that `chosen` leave, and the least that `required` with any `further` sensors could.

        A sensor lowers the covariance by a matrix of rank one. So at best the further ones remove its largest
        eigenvalues, from what the required ones would leave if they always reported.
        """
        reliable = PosteriorSearch(self._basis, self._variance, self._noise, np.ones(len(self._basis)), ())
        eigenvalues = np.linalg.eigvalsh(reliable._posterior(list(set(required)))).clip(0)
        return PosteriorFigures(self.cost(chosen), float(eigenvalues[: max(0, len(eigenvalues) - further)].sum()))

    def grow(self, chosen: Sequence[int], size: int) -> list[int]:
        """Return a copy of `chosen`, extended to `size` nodes, each the one that lowers the total variance most."""
        grown = list(chosen)
        cross_covariance = self._basis @ self._posterior(chosen)
        while len(grown) < size:
            weights = self._update_weight(slice(None), cross_covariance)
            gains = np.where(self.allowed, weights * _squared_norms(cross_covariance), -1)
            gains[grown] = -1
            node = int(np.argmax(gains >= gains.max() * (1 - _TIE)))
            grown.append(node)
            if len(grown) < size:
                row = cross_covariance[node]
                cross_covariance -= np.outer(self._basis @ row.conj(), row * weights[node])
        return grown

    def exchange(self, chosen: list[int], fixed: int) -> list[int]:
        """Return the set `chosen`, improved by swapping one node at a time for the best replacement.

        The first `fixed` nodes stay. It stops when no swap lowers the total posterior variance, or after a limited
        number of attempts.
        """
        best = chosen
        cost = self._posterior(chosen).trace().real
        movable = len(chosen) - fixed
        work_per_attempt = (len(self._basis) + 10 * len(chosen)) * len(self._variance) ** 2 + 1e5 * len(chosen)
        since_gain = 0
        for _ in range(int(min(_EXCHANGE_PASSES * movable, _EXCHANGE_WORK / work_per_attempt))):
            # The movable nodes form a queue: the first is taken out, and it or its replacement goes to the back.
            removed = best[fixed]
            rest = best[:fixed] + best[fixed + 1 :]
            swapped = self.grow(rest, len(best))
            best = [*rest, removed]
            since_gain += 1
            if swapped[-1] != removed:
                swapped_cost = self._posterior(swapped).trace().real
                if swapped_cost < cost * (1 - _TIE):
                    best = swapped
                    cost = swapped_cost
                    since_gain = 0
            if since_gain >= movable:
                break
        return best

    def worst_loss(self, chosen: Sequence[int], spare: int, most: int = _MOST_LOSSES) -> WorstCase:
        """Find the `spare` sensors without which `chosen` leave the most variance, in up to `most` evaluations."""

        def variances(cases: Sequence[Case]) -> list[float]:
            return [float(f"{self.cost(np.delete(chosen, case).tolist()):.9e}") for case in cases]

        tried = worst_sets(len(chosen), spare, variances, Screen(variances, len(chosen)), max(most, 3 * len(chosen)))
        cases = [case for case in sorted(tried) if len(case) == spare]
        worst = max(cases, key=tried.__getitem__)
        return WorstCase(tried[worst], np.array(chosen)[list(worst)], len(cases) == math.comb(len(chosen), spare))

    def with_spares(self, chosen: list[int], required: Sequence[int], spare: int) -> Array:
        """Swap sensors of `chosen`, but not the `required` ones, to lower the variance after the worst loss of `spare`.

        A sensor's replacement is one of those that would best make up for the present worst loss.
        """
        if spare >= len(chosen):
            return np.sort(chosen)
        size = len(chosen)
        work_per_swap = min(math.comb(size, spare), 3 * size) * size * (len(self._variance) ** 2 + 1e4)
        worst, since_gain = self.worst_loss(chosen, spare, 0), 0
        for attempt in range(int(min(_EXCHANGE_PASSES * size, _EXCHANGE_WORK / _REPLACEMENTS / work_per_swap))):
            place, since_gain = attempt % size, since_gain + 1
            if since_gain > size:
                break
            rest = [node for node in chosen if node != chosen[place] and node not in worst.failed]
            free = self.allowed & ~np.isin(np.arange(len(self.allowed)), chosen)
            for _ in range(0 if chosen[place] in required else min(_REPLACEMENTS, int(free.sum()))):
                (node,) = self.best_additions(rest, [free])
                free[node] = False
                swapped = [*chosen[:place], node, *chosen[place + 1 :]]
                if (found := self.worst_loss(swapped, spare, 0)).mse < worst.mse:
                    chosen, worst, since_gain = swapped, found, 0
        return np.sort(chosen)
