"""Choosing the settings to try for some keys, within a number of evaluations.

It spreads a first few over the whole space, and then closes in on the best by compass search. That needs only an order
of the settings, so that a deadline or a divergence is no special case. SciPy's optimisers need a number for each, and
try one setting at a time.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple, TypeAlias

from netsim.searching.margins import Range

Position: TypeAlias = tuple[float, ...]  # for each key: from 0 to 1 in a range, or an index in a list
Cost: TypeAlias = tuple[float, ...]  # the least is the best. It ends in infinity if the setting does not work

_FEWEST_LEVELS = 3  # of each range, in a first grid
_FINEST = 1e-4  # of a range
_EDGE = 0.01  # of a range


class Axis(NamedTuple):
    """The values of one tuned key: a list of `choices`, or else a `span`, perhaps on a `log` scale."""

    choices: Sequence[Any] = ()
    span: Range | None = None
    log: bool = False

    def value(self, place: float) -> Any:
        """Give the value at a `place`, which is one entry of a `Position`."""
        if self.span is None:
            return self.choices[int(place)]
        low, high, _ = self.span
        return self.span.rounded(low * (high / low) ** place if self.log else low + (high - low) * place)

    def place_at(self, share: float) -> float:
        """Give the place that lies this `share` of the way along."""
        return share if self.span else min(len(self.choices) - 1, int(share * len(self.choices)))

    def place_of(self, value: float) -> float:
        """Give the place of a `value`, or of the end of the `span` that is nearest to it."""
        assert self.span is not None
        low, high, _ = self.span
        value = min(high, max(low, value))
        return math.log(value / low) / math.log(high / low) if self.log else (value - low) / (high - low)

    @property
    def size(self) -> float:
        """The number of its values, which may be infinite."""
        if self.span is None:
            return len(self.choices)
        return self.span.high - self.span.low + 1 if self.span.whole else math.inf

    def all_places(self) -> Sequence[float]:
        """List the places of all its values, which must be finitely many."""
        if self.span is None:
            return range(len(self.choices))
        return [self.place_of(self.span.low + number) for number in range(int(self.size))]

    def near(self, place: float, radius: float) -> Sequence[float]:
        """List the places a `radius` away, or a whole number if that is further. In a list, that is all the others."""
        if self.span is None:
            return sorted(self.all_places(), key=lambda each: abs(each - place))
        below, above = max(0.0, place - radius), min(1.0, place + radius)
        if not self.span.whole:
            return below, above
        return min(below, self.place_of(self.value(place) - 1)), max(above, self.place_of(self.value(place) + 1))

    def edge(self, place: float) -> str | None:
        """Say whether a `place` is at the "lower" or the "upper" end of the values, if those are numbers."""
        if self.span:
            value, (low, high, _) = self.value(place), self.span
            return "lower" if place < _EDGE or value == low else "upper" if place > 1 - _EDGE or value == high else None
        if len(self.choices) < 2 or any(type(each) not in (int, float) for each in self.choices):
            return None
        return {min(self.choices): "lower", max(self.choices): "upper"}.get(self.value(place))


class Tuner:
    """Proposes up to `most` settings of the keys of `axes`, in batches, and is told their costs.

    Attributes
    ----------
    costs : dict
        By the positions that were tried, in that order.
    """

    def __init__(self, axes: Mapping[str, Axis], most: int) -> None:
        self.axes, self._most = axes, most
        self.costs: dict[Position, Cost] = {}
        self._proposed: set[str] = set()
        self._radius = 0.0

    def settings(self, position: Position) -> dict[str, Any]:
        """Give each key's value at a `position`."""
        return {key: axis.value(place) for (key, axis), place in zip(self.axes.items(), position, strict=True)}

    def position_at(self, share: float) -> Position:
        """Give the position that lies this `share` of the way along every axis."""
        return tuple(axis.place_at(share) for axis in self.axes.values())

    @property
    def best(self) -> Position:
        """The position of the least cost. Of equal ones, the first that was tried."""
        return min(self.costs, key=self.costs.__getitem__)

    @property
    def is_exact(self) -> bool:
        """Whether every setting has been tried."""
        return len(self.costs) >= math.prod(axis.size for axis in self.axes.values())

    def propose(self) -> list[Position]:
        """Give the next positions to try, or none if the search is over. Put their costs in `costs` before the next."""
        if not self.costs:
            return self._new(self._spread())
        if self.costs[self.best][-1] == math.inf and (positions := self._new(self._scattered(self._most), 2)):
            return positions  # nothing has worked so far, so there is nothing to close in on
        while self._radius > _FINEST and len(self.costs) < self._most:
            if positions := self._new(self._neighbours(self.best)):
                return positions
            self._radius /= 2
        return []

    def _new(self, positions: Sequence[Position], most: float = math.inf) -> list[Position]:
        new: list[Position] = []
        for position in positions:
            name = repr([place if not axis.span else axis.value(place) for axis, place in self._along(position)])
            if name not in self._proposed and len(self._proposed) < self._most and len(new) < most:
                self._proposed.add(name)
                new.append(position)
        return new

    def _along(self, position: Position) -> list[tuple[Axis, float]]:
        return list(zip(self.axes.values(), position, strict=True))

    def _spread(self) -> list[Position]:
        """Cover the space with under half the evaluations: by a grid if that fits. A small one is tried in full."""
        axes = list(self.axes.values())
        if math.prod(axis.size for axis in axes) <= self._most:
            return list(product(*(axis.all_places() for axis in axes)))
        ranges, choices = sum(bool(axis.span) for axis in axes), math.prod(len(axis.choices) or 1 for axis in axes)
        levels = int((0.4 * self._most / choices) ** (1 / (ranges or 1)) + 1e-9)
        if ranges and levels >= _FEWEST_LEVELS:
            self._radius = 0.5 / (levels - 1)
            grid = [place / (levels - 1) for place in range(levels)]
            return list(product(*(grid if axis.span else axis.all_places() for axis in axes)))
        count = max(1, self._most // 2)
        self._radius = 0.5 / count ** (1 / len(axes))
        return self._scattered(count)

    def _scattered(self, count: int) -> list[Position]:
        """List so many positions: the middle, the two ends, and then Halton's sequence."""
        from scipy.stats import qmc  # slow to import

        shares = qmc.Halton(len(self.axes), scramble=False).random(count + 2)[2:].tolist()
        others = [tuple(axis.place_at(share) for axis, share in self._along(each)) for each in shares]
        return [*map(self.position_at, (0.5, 0.0, 1.0)), *others][:count]

    def _neighbours(self, position: Position) -> list[Position]:
        """List the positions that differ from one in a single key."""
        return [
            (*position[:number], other, *position[number + 1 :])
            for number, (axis, place) in enumerate(self._along(position))
            for other in axis.near(place, self._radius)
        ]
