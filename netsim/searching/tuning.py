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
Cost: TypeAlias = tuple[float, ...]  # the least is the best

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
        sizes = [
            len(axis.choices) if not axis.span else axis.span.high - axis.span.low + 1 if axis.span.whole else math.inf
            for axis in self.axes.values()
        ]
        return len(self.costs) >= math.prod(sizes)

    def propose(self) -> list[Position]:
        """Give the next positions to try, or none if the search is over. Put their costs in `costs` before the next."""
        if not self.costs:
            return self._new(self._spread())
        while self._radius > _FINEST and len(self.costs) < self._most:
            if positions := self._new(self._neighbours(self.best)):
                return positions
            self._radius /= 2
        return []

    def _new(self, positions: Sequence[Position]) -> list[Position]:
        new = []
        for position in positions:
            name = repr([place if not axis.span else axis.value(place) for axis, place in self._along(position)])
            if name not in self._proposed and len(self._proposed) < self._most:
                self._proposed.add(name)
                new.append(position)
        return new

    def _along(self, position: Position) -> list[tuple[Axis, float]]:
        return list(zip(self.axes.values(), position, strict=True))

    def _spread(self) -> list[Position]:
        """Cover the space with under half the evaluations: by a grid if that fits, and else by Halton's sequence."""
        axes = list(self.axes.values())
        ranges, choices = sum(bool(axis.span) for axis in axes), math.prod(len(axis.choices) or 1 for axis in axes)
        levels = int((0.4 * self._most / choices) ** (1 / (ranges or 1)) + 1e-9)
        if levels >= _FEWEST_LEVELS or (not ranges and choices <= self._most):
            self._radius = 0.5 / max(1, levels - 1)
            grid = [place / max(1, levels - 1) for place in range(levels)]
            return list(product(*(grid if axis.span else range(len(axis.choices)) for axis in axes)))
        from scipy.stats import qmc  # slow to import

        count = max(1, self._most // 2)
        self._radius = 0.5 / count ** (1 / len(axes))
        points = qmc.Halton(len(axes), scramble=False).random(count + 1)[1:].tolist()
        return [tuple(axis.place_at(share) for axis, share in zip(axes, each, strict=True)) for each in points]

    def _neighbours(self, position: Position) -> list[Position]:
        """List the positions that differ in one key: by the present radius, or by being another of its choices."""
        found = []
        for number, (axis, place) in enumerate(self._along(position)):
            near = [max(0.0, place - self._radius), min(1.0, place + self._radius)]
            others = near if axis.span else sorted(range(len(axis.choices)), key=lambda each: abs(each - place))
            found += [(*position[:number], other, *position[number + 1 :]) for other in others]
        return found
