"""Where, between two points of a sweep, the mean-square error begins to grow."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

from netsim.errors import InputError
from netsim.planning import make_plan
from netsim.presentation.sweeps import swept
from netsim.results import SweepPoint
from netsim.scenario import Scenario, load_scenario
from netsim.scenario.sweeps import Point

_HALVINGS = 4
_MOST_NARROWED = 6


def _narrowed(scenario: Scenario, key: str, stable: float, unstable: float) -> tuple[float, float]:
    """Narrow the interval between a `stable` and an `unstable` value of the scenario's `key`, and return the new pair.

    It is halved up to four times, by the exact theory of `scenario` at its midpoint. No rounds are run.
    """
    with contextlib.suppress(InputError):  # a key that takes only whole numbers
        for _ in range(_HALVINGS):
            middle = (stable + unstable) / 2
            plan = replace(make_plan(load_scenario(scenario, {key: middle})), extent="stability")
            if plan.theory_under_faults.reason:
                break
            if plan.is_unstable(plan.setup.rounds, plan.setup.rounds):
                unstable = middle
            else:
                stable = middle
    return stable, unstable


def _neighbours_along(key: str, rows: list[SweepPoint]) -> Iterator[tuple[int, int]]:
    """Yield the pairs of indices into `rows` of sweep points that differ only in `key`, and are adjacent in its value.

    A point is skipped if its value of `key` is not a number, or if the theory does not say whether it is stable.
    """
    lines: dict[str, list[tuple[float, int]]] = {}
    for number, row in enumerate(rows):
        if type(row.settings[key]) in (int, float) and row.unstable is not None:
            other_settings = swept(row.settings | {key: ""})
            lines.setdefault(other_settings, []).append((row.settings[key], number))
    for line in lines.values():
        yield from pairwise(number for _, number in sorted(line))


def stability_edges(points: list[Point], rows: list[SweepPoint]) -> list[dict[str, Any]]:
    """Find, along each numeric key of a sweep, the pairs of values that enclose the limit of stability.

    Parameters
    ----------
    rows : list of SweepPoint
        The result of each point.

    Returns
    -------
    list of dict
        Each has the "key", a "stable" and an "unstable" value of it, and the other keys' "settings". The first few
        intervals are narrowed by bisection.
    """
    edges: list[dict[str, Any]] = []
    for key in rows[0].settings:
        if key == "seed":
            continue
        for lower, upper in _neighbours_along(key, rows):
            if rows[lower].unstable == rows[upper].unstable:
                continue
            good, bad = (upper, lower) if rows[lower].unstable else (lower, upper)
            scenario = points[good].scenario
            if not scenario:
                continue
            stable, unstable = rows[good].settings[key], rows[bad].settings[key]
            if len(edges) < _MOST_NARROWED:
                stable, unstable = _narrowed(scenario, key, stable, unstable)
            others = {name: value for name, value in rows[good].settings.items() if name != key}
            edges.append({"key": key, "settings": others, "stable": stable, "unstable": unstable})
    return edges
