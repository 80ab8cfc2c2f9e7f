"""Choosing the links that speed up diffusion most.

The rate's derivative by the weight of a link that is not there yet ranks all the pairs of nodes at once. But a real
link has a large weight, and takes some from its neighbours, so the best few are then tried in full. The search is not
exact.
"""

from collections.abc import Callable, Iterator

import numpy as np

from netsim.arrays import Array, abs2
from netsim.theory.mixing import MeanModes, Mixing, mean_modes

_TRIED = 12  # of the pairs that the derivative ranks first
_TRIED_UP_TO = 400  # nodes; in a larger network, the first is taken
_POWER = 4  # of the slow modes' times to decay, whose sum is minimised. It stands for the largest, and counts the next


class LinkSearch:
    """The search for further links.

    Parameters
    ----------
    mean_gain : ndarray of shape (nodes,)
        μ_i p_i.
    matrix_with : callable
        Takes added pairs of nodes, of shape (pairs, 2), and gives the dense mean combination matrix with them.
    allowed : ndarray of shape (nodes, nodes), of bool
        The pairs that may be linked.
    """

    def __init__(self, basis: Array, mean_gain: Array, matrix_with: Callable[[Array], Array], allowed: Array) -> None:
        self._basis, self._matrix_with, self._allowed = basis, matrix_with, np.triu(allowed, 1)
        self._sensors = np.flatnonzero(mean_gain)
        self._mean_gain = mean_gain[self._sensors]
        self._tried = _TRIED if len(basis) <= _TRIED_UP_TO else 1
        self._subspaces: list[Array] | None = None
        self._speed = 1e-3  # a first guess
        self._speed = self._speeds(self._modes([])).min()

    def _modes(self, pairs: list[tuple[int, int]]) -> MeanModes:
        mixing = Mixing(self._matrix_with(np.array(pairs, np.int64).reshape(-1, 2)))
        modes = mean_modes(mixing, self._basis, self._sensors, self._mean_gain, 2 * self._speed, self._subspaces)
        self._subspaces = modes.subspaces
        return modes

    def _speeds(self, modes: MeanModes) -> Array:
        return np.asarray((1 - abs2(modes.values)).clip(1e-9))

    def speed(self, pairs: list[tuple[int, int]]) -> float:
        """Compute 1 − the rate of the mean error, with these `pairs` linked."""
        return float(self._speeds(self._modes(pairs)).min())

    def _slowness(self, pairs: list[tuple[int, int]]) -> float:
        return float((self._speeds(self._modes(pairs)) ** -_POWER).sum())

    def _best_further(
        self, pairs: list[tuple[int, int]], cost: Callable[[list[tuple[int, int]]], float]
    ) -> tuple[int, int]:
        """Find the pair whose link would lower `cost` most."""
        modes = self._modes(pairs)
        speeds = self._speeds(modes)
        self._speed = speeds.min()
        by_entry = modes.by_weight((speeds / speeds.min()) ** -(_POWER + 1))
        by_link = by_entry - by_entry.diagonal()[:, None]
        scores = np.where(self._allowed, by_link + by_link.T, np.inf)
        for pair in pairs:
            scores[pair] = np.inf
        scores = np.round(scores / (np.abs(by_link).max() or 1.0), 4)  # so that rounding errors break no tie
        count = min(self._tried, int(np.isfinite(scores).sum()))
        ranked = [divmod(int(each), len(scores)) for each in np.argsort(scores, axis=None, kind="stable")[:count]]
        return min(ranked, key=lambda pair: cost([*pairs, pair])) if count > 1 else ranked[0]

    def growing(self) -> Iterator[list[tuple[int, int]]]:
        """Yield the links so far, each time with the best further one, until no pair is left."""
        pairs: list[tuple[int, int]] = []
        for _ in range(int(self._allowed.sum())):
            pairs = [*pairs, self._best_further(pairs, self._slowness)]
            yield pairs

    def exchanged(self, pairs: list[tuple[int, int]], on_step: Callable[[], None]) -> list[tuple[int, int]]:
        """Replace each of `pairs` in turn by the best other link, where that is faster."""
        best = self.speed(pairs)
        for place in range(len(pairs) if self._tried > 1 else 0):
            others = pairs[:place] + pairs[place + 1 :]
            changed = [*others[:place], self._best_further(others, lambda each: -self.speed(each)), *others[place:]]
            if (speed := self.speed(changed)) > best * (1 + 1e-4):
                pairs, best = changed, speed
            on_step()
        return pairs
