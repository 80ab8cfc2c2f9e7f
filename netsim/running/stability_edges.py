"""Where, between two points of a sweep, the mean-square error begins to grow."""

import contextlib
from dataclasses import replace
from itertools import pairwise
from typing import Any

from netsim.errors import InputError
from netsim.planning import make_plan
from netsim.presentation.wording import swept
from netsim.results import SweepPoint
from netsim.scenario import Scenario, load_scenario
from netsim.scenario.sweeps import Point

_HALVINGS = 4
_MOST_NARROWED = 6


def _narrowed(scenario: Scenario, key: str, stable: float, unstable: float) -> tuple[float, float]:
    with contextlib.suppress(InputError):  # a key that takes only whole numbers
        for _ in range(_HALVINGS):
            middle = (stable + unstable) / 2
            plan = replace(make_plan(load_scenario(scenario, {key: middle})), extent="stability")
            if plan.theory_under_faults.reason:
                break
            grows = plan.is_unstable(plan.setup.rounds, plan.setup.rounds)
            stable, unstable = (stable, middle) if grows else (middle, unstable)
    return stable, unstable


def stability_edges(points: list[Point], rows: list[SweepPoint]) -> list[dict[str, Any]]:
    """Along each numeric key, two values that enclose the edge. The first few are narrowed by bisection."""
    edges: list[dict[str, Any]] = []
    for key in rows[0].settings:
        lines: dict[str, list[tuple[float, int]]] = {}
        for number, row in enumerate(rows):
            if key != "seed" and type(row.settings[key]) in (int, float) and row.unstable is not None:
                lines.setdefault(swept(row.settings | {key: ""}), []).append((row.settings[key], number))
        for pair in (pair for line in lines.values() for pair in pairwise(sorted(line))):
            (stable, good), (unstable, bad) = sorted(pair, key=lambda end: bool(rows[end[1]].unstable))
            if rows[good].unstable != rows[bad].unstable and (scenario := points[good].scenario):
                if len(edges) < _MOST_NARROWED:
                    stable, unstable = _narrowed(scenario, key, stable, unstable)
                others = {name: value for name, value in rows[good].settings.items() if name != key}
                edges.append({"key": key, "settings": others, "stable": stable, "unstable": unstable})
    return edges
