"""Sampling sets within a budget, whose sensors keep a least distance from each other.

The search grows a set greedily, both by the gain of each sensor and by its gain for its cost, as either alone can be
far from the best. It then tries to do better without each sensor, or pair of sensors, in turn.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Protocol

import numpy as np
from scipy.sparse.csgraph import dijkstra

from netsim.arrays import Array, Sparse
from netsim.errors import InputError
from netsim.graphs.points import EARTH_RADIUS_KM, in_space
from netsim.recovery import is_recoverable

_ROUNDING = 1e-9  # a cost or a distance this near to its limit is within it
_PRICE_LEVELS = 8  # at which the best sensor is sought, to find the best for its cost
_MOST_WORK = 3e10  # multiplications to spend on improving a set
_CALL_WORK = 3e6  # the fixed cost of one step of the search, in the same unit
_RANDOM_DRAWS = 2000


@dataclass(frozen=True)
class Spacing:
    """The least distance between two sensors: between their `points` in space, or else in edges of `adjacency`."""

    least: float
    points: Array | None
    adjacency: Sparse | None
    _near: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, least: float, coordinates: Array | None, geographic: bool, adjacency: Sparse) -> "Spacing":
        """Make the spacing for nodes with these `coordinates`, or without any, for the graph `adjacency`."""
        if coordinates is None:
            return cls(least, None, adjacency)
        if geographic:  # the chord under that arc
            least = 2 * EARTH_RADIUS_KM * np.sin(min(least / EARTH_RADIUS_KM, np.pi) / 2)
        return cls(least, in_space(coordinates, geographic), None)

    def too_near(self, node: int) -> Array:
        """Return the nodes at which a sensor would be too near to one at `node`."""
        if node not in self._near:
            if self.points is not None:
                distance = np.linalg.norm(self.points - self.points[node], axis=1)
            else:
                distance = dijkstra(self.adjacency, directed=False, indices=node, unweighted=True, limit=self.least)
            self._near[node] = np.flatnonzero(distance < self.least * (1 - _ROUNDING))
        return self._near[node]


@dataclass(frozen=True)
class Limits:
    """The constraints on a set: its cost, and the distance between its sensors.

    Attributes
    ----------
    cost : ndarray of shape (nodes,)
    budget : float
        The most that the set may cost, or infinity.
    spacing : Spacing or None
        It does not hold between two sensors that are both required.
    """

    cost: Array
    budget: float
    spacing: Spacing | None

    def left(self, chosen: Sequence[int]) -> float:
        """Return what is left of the budget after the sensors `chosen`."""
        return float(self.budget * (1 + _ROUNDING) - self.cost[list(chosen)].sum())

    def open_nodes(self, chosen: Sequence[int], allowed: Array) -> Array:
        """Return the mask of the `allowed` nodes that could be added to the sensors `chosen`."""
        mask: Array = allowed & (self.cost <= self.left(chosen))
        for node in chosen:
            mask[self.spacing.too_near(node) if self.spacing else node] = False
        return mask

    def most_further(self, required: Sequence[int], allowed: Array) -> int:
        """Count the most sensors that the budget could buy beside the `required` ones."""
        prices = np.sort(self.cost[self.open_nodes(list(set(required)), allowed)])
        return int((np.cumsum(prices) <= self.left(list(set(required)))).sum())

    def require_affordable(self, required: Sequence[int], allowed: Array) -> None:
        """Raise `InputError` if the budget does not cover the `required` sensors, or even one of the `allowed`."""
        if self.left(required) < 0:
            raise InputError(
                f"the sensors in include cost {self.cost[list(required)].sum():g}, more than the budget of "
                f"{self.budget:g}. Raise it, or give those that are there already the cost 0."
            )
        cheapest = np.delete(np.where(allowed, self.cost, np.inf), list(required)).min(initial=np.inf)
        if self.left([]) < cheapest < np.inf:
            further = "further " if len(required) else ""
            raise InputError(
                f"the budget of {self.budget:g} is below every cost: the cheapest {further}sensor costs {cheapest:g}."
            )


class Objective(Protocol):
    """What a design minimises."""

    @property
    def fewest(self) -> int:
        """The fewest sensors that give a finite `cost`."""

    def cost(self, chosen: Sequence[int]) -> float:
        """Compute the criterion of a set. Lower is better."""

    def best_additions(self, chosen: Sequence[int], masks: Sequence[Array]) -> list[int]:
        """Return the best node to add to `chosen` within each of `masks`, none of which is empty."""


class LimitedSearch:
    """The search for a good set within `limits`.

    Parameters
    ----------
    allowed : ndarray of bool, of shape (nodes,)
    size : int or None
        The number of sensors. With None, there are as many as the budget buys.
    polish : bool
        Whether to improve the greedy sets.
    """

    def __init__(
        self,
        objective: Objective,
        limits: Limits,
        allowed: Array,
        required: Sequence[int],
        size: int | None,
        polish: bool,
    ) -> None:
        self._objective = objective
        self._limits = limits
        self._allowed = allowed
        self._required = list(dict.fromkeys(required))
        self._size = size
        self._work = 0.0 if polish else _MOST_WORK
        self._by_price = (False, True) if size is None and np.ptp(limits.cost[allowed]) > 0 else (False,)
        limits.require_affordable(self._required, allowed)

    def _next(self, chosen: list[int], by_price: bool, barred: Sequence[int]) -> int | None:
        """Choose the next sensor: the best, or with `by_price` the best for its cost. None if there is none."""
        price = self._limits.cost
        mask = self._limits.open_nodes(chosen, self._allowed)
        mask[list(barred)] = False
        if (still_needed := self._objective.fewest - len(chosen) - 1) > 0:  # keep enough to buy those
            mask &= price <= self._limits.left(chosen) - np.sort(price[mask])[:still_needed].sum()
        if not mask.any():
            return None
        levels = np.unique(np.quantile(price[mask], np.linspace(0, 1, _PRICE_LEVELS), method="lower"))
        masks = [mask & (price <= level) for level in levels] if by_price else [mask]
        self._work += len(masks) * (_CALL_WORK + len(mask) * (len(chosen) + self._objective.fewest) ** 2)
        nodes = list(dict.fromkeys(self._objective.best_additions(chosen, masks)))
        before = self._objective.cost(chosen) if len(nodes) > 1 else np.inf
        if before == np.inf:  # no gain can be measured yet, so take a sensor of a low price
            return nodes[len(nodes) // 4]
        return max(nodes, key=lambda node: (before - self._objective.cost([*chosen, node])) / (price[node] + 1e-300))

    def _grown(
        self,
        start: list[int],
        by_price: bool,
        barred: Sequence[int] = (),
        enough: Callable[[list[int]], bool] | None = None,
    ) -> list[int]:
        """Add sensors to `start`, but none of `barred`, until the set is full, is `enough`, or none can be added."""
        chosen = list(start)
        while len(chosen) != self._size and not (enough and enough(chosen)):
            node = self._next(chosen, by_price, barred)
            if node is None:
                break
            chosen.append(node)
        return chosen

    def _neighbours(self, chosen: list[int], enough: Callable[[list[int]], bool] | None) -> Iterator[list[int]]:
        """Yield the sets that grow from `chosen` without one of its sensors, and then without two."""
        movable = [node for node in chosen if node not in self._required]
        for removed in (*combinations(movable, 1), *combinations(movable, 2)):
            for by_price in self._by_price:
                if self._work >= _MOST_WORK:
                    return
                rest = self._grown([node for node in chosen if node not in removed], by_price, removed, enough)
                yield self._grown(rest, by_price, (), enough)

    def _improved(
        self,
        starts: list[list[int]],
        rank: Callable[[list[int]], tuple[float, ...]],
        enough: Callable[[list[int]], bool] | None = None,
    ) -> list[int]:
        """Improve each of `starts` until none of its neighbours has a lower `rank`, and return the best."""
        found = []
        for best in starts:
            while better := next((each for each in self._neighbours(best, enough) if rank(each) < rank(best)), None):
                best = better
            found.append(best)
        return min(found, key=rank)

    def _within_limits(self, nodes: Sequence[int]) -> list[int]:
        """Return the required sensors, and as many of `nodes` in turn as the limits allow."""
        chosen = list(self._required)
        for node in nodes:
            if len(chosen) != self._size and self._limits.open_nodes(chosen, self._allowed)[node]:
                chosen.append(node)
        return chosen

    def best(self, hints: Sequence[Sequence[int]] = ((),)) -> Array:
        """Find a set with a low criterion, starting from what the limits allow of each of the sets in `hints`.

        Raises
        ------
        InputError
            If none is found that has the size and can recover the signal.
        """

        def rank(chosen: list[int]) -> tuple[float, ...]:
            missing = max(0, (self._size or self._objective.fewest) - len(chosen))
            return missing, float(f"{self._objective.cost(chosen):.10g}")

        starts = [self._grown(self._within_limits(hint), each) for hint in hints for each in self._by_price]
        chosen = self._improved(starts, rank)
        if self._size and len(chosen) != self._size:
            raise InputError(
                f"no set of {self._size:,} sensors was found that keeps min_distance: the largest had {len(chosen):,}. "
                "Lower size or min_distance."
            )
        if rank(chosen)[1] == np.inf:
            raise InputError(
                f"no set within the budget and min_distance was found that can recover the signal, which takes at "
                f"least {self._objective.fewest:,} sensors. Raise the budget, or lower min_distance or the bandwidth."
            )
        return np.sort(chosen)

    def cheapest_meeting(self, mse: Callable[[list[int]], float], target: float) -> Array:
        """Find a set of a low cost whose `mse` is at most `target`, or raise `InputError`."""

        def enough(chosen: list[int]) -> bool:
            return mse(chosen) <= target

        def rank(chosen: list[int]) -> tuple[float, ...]:
            error = float(f"{mse(chosen):.10g}")
            return max(error, target), float(f"{self._limits.cost[chosen].sum():.10g}"), error

        chosen = self._improved(
            [self._grown(self._required, each, (), enough) for each in self._by_price], rank, enough
        )
        if not enough(chosen):
            raise InputError(
                f"target_mse = {target:g} cannot be met within the budget and min_distance: the best set that was "
                f"found gives {mse(chosen):.4g}."
            )
        return np.sort(chosen)


def draw_within_limits(
    limits: Limits,
    allowed: Array,
    required: Sequence[int],
    size: int | None,
    rng: np.random.Generator,
    basis: Array | None,
) -> Array:
    """Draw a set at random, by adding the nodes in a random order wherever the limits allow.

    It is drawn again until it has the `size`, if that is given, and can recover the band of `basis`, if that is. The
    other parameters are those of `LimitedSearch`.
    """
    required = list(dict.fromkeys(required))
    limits.require_affordable(required, allowed)
    for _ in range(_RANDOM_DRAWS):
        chosen = list(required)
        while len(chosen) != size and (mask := limits.open_nodes(chosen, allowed)).any():
            chosen.append(int(rng.choice(np.flatnonzero(mask))))
        if size in (None, len(chosen)) and (basis is None or is_recoverable(basis, np.array(chosen, int))):
            return np.sort(chosen)
    raise InputError(
        f"none of {_RANDOM_DRAWS:,} random sets within the budget and min_distance had enough sensors. Raise the "
        "budget, or lower min_distance or size."
    )
