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
    """One combination of a sweep's values.

    Attributes
    ----------
    settings : dict
        The value of each swept key.
    scenario : Scenario or None
        The scenario with those values, or None if they make it invalid.
    refusal : str
        Why it is invalid, if it is.
    """

    settings: dict[str, Any]
    scenario: Scenario | None
    refusal: str = ""


def without_sweep(scenario: Scenario) -> Scenario:
    """Return a copy of a scenario that has no sweep."""
    return scenario.model_copy(update={"sweep": {}})


def _at_point(document: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of `document`, a scenario as nested dicts, with the values `settings` of one sweep point.

    Raises `UnknownKeyError` if two swept keys conflict, as when a swept "algorithm" table has a step that differs from
    the swept "algorithm.step".
    """
    # Whole tables go in first, so that they do not overwrite the swept keys inside them.
    outermost_first = dict(sorted(settings.items(), key=lambda item: item[0].count(".")))
    changed = with_settings(document, outermost_first)
    final = flatten(changed)
    for key, value in settings.items():
        for inner, wanted in flatten(value, key).items():
            other = next((other for other in settings if other != key and f"{inner}.".startswith(f"{other}.")), None)
            if not other or len(other) <= len(key):
                continue
            if final.get(inner) is not wanted and final.get(inner) != wanted:
                raise UnknownKeyError(f"sweep: both {key} and {other} set {inner}. Leave it out of one of them.")
    return changed


def sweep_settings(scenario: Scenario) -> list[dict[str, Any]]:
    """List every combination of a sweep's values, with the last key varying fastest. Without a sweep, that is {}."""
    limits.require_within(math.prod(map(len, scenario.sweep.values())), limits.SWEEP_POINTS, "points in the sweep")
    for key in scenario.sweep:
        if key.partition(".")[0] in ("sweep", "format"):
            raise UnknownKeyError("sweep: a sweep cannot vary sweep or format.")
        if key.partition(".")[0] in ("variants", "study"):
            raise UnknownKeyError(f"sweep: {key} says what to compare, which is the same at every point.")
    return [dict(zip(scenario.sweep, each, strict=True)) for each in itertools.product(*scenario.sweep.values())]


def sweep_points(scenario: Scenario) -> list[Point]:
    """List a sweep's points, with the last key varying fastest.

    A point with an invalid value is listed too, with no scenario and with the reason in `refusal`.

    Raises
    ------
    InputError
        If a swept key does not exist, two swept keys conflict, there are too many points, or every point is refused.
    """
    document = without_sweep(scenario).as_given()
    points = []
    for settings in sweep_settings(scenario):
        try:
            points.append(Point(settings, check(_at_point(document, settings), "sweep").named(scenario.name)))
        except UnknownKeyError:
            raise
        except InputError as error:
            points.append(Point(settings, None, str(error).removeprefix("sweep: ")))
    if not any(point.scenario for point in points):
        raise InputError(f"sweep: every point is refused. The first: {points[0].refusal}")
    return points
