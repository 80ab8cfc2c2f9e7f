"""A sweep's points: every combination of its values."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

from netsim import limits
from netsim.errors import InputError
from netsim.scenario.loading import check
from netsim.scenario.messages import UnknownKeyError
from netsim.scenario.overrides import flatten, with_settings
from netsim.scenario.schema import Scenario


@dataclass(frozen=True)
class Point:
    settings: dict[str, Any]
    scenario: Scenario | None
    refusal: str = ""


def without_sweep(scenario: Scenario) -> Scenario:
    return scenario.model_copy(update={"sweep": {}})


def _at_point(document: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    """Whole tables go in first, so that they do not overwrite the swept keys inside them."""
    changed = with_settings(document, dict(sorted(settings.items(), key=lambda item: item[0].count("."))))
    found = flatten(changed)
    for key, value in settings.items():
        for inner, wanted in flatten(value, key).items():
            other = next((other for other in settings if other != key and f"{inner}.".startswith(f"{other}.")), None)
            if other and len(other) > len(key) and found.get(inner) is not wanted and found.get(inner) != wanted:
                raise UnknownKeyError(f"sweep: both {key} and {other} set {inner}. Leave it out of one of them.")
    return changed


def sweep_points(scenario: Scenario) -> list[Point]:
    """A key that does not exist refuses the whole sweep, and a value that does not suit only its own points."""
    limits.require_within(math.prod(map(len, scenario.sweep.values())), limits.SWEEP_POINTS, "points in the sweep")
    document = without_sweep(scenario).document(exclude_unset=True)
    points = []
    for values in itertools.product(*scenario.sweep.values()):
        settings = dict(zip(scenario.sweep, values, strict=True))
        try:
            if any(key.partition(".")[0] in ("sweep", "format") for key in settings):
                raise UnknownKeyError("sweep: a sweep cannot vary sweep or format.")
            points.append(Point(settings, check(_at_point(document, settings), "sweep").named(scenario.name)))
        except UnknownKeyError:
            raise
        except InputError as error:
            points.append(Point(settings, None, str(error).removeprefix("sweep: ")))
    if not any(point.scenario for point in points):
        raise InputError(f"sweep: every point is refused. The first: {points[0].refusal}")
    return points
