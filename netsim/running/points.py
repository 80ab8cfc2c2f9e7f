"""Doing some work on many scenarios, the *points* of a sweep or a search, in groups that share what they can."""

import contextlib
import math
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

from netsim.errors import InputError, NetsimError
from netsim.machine import limited_cores
from netsim.planning import Plan, make_plan
from netsim.planning.implementation import candidates_in_a_pass
from netsim.planning.inputs.setup import Setup
from netsim.planning.plan import set_up
from netsim.presentation.advice import for_command_line
from netsim.results import Result
from netsim.running.checkpoints import Checkpoint, Relay
from netsim.running.driver import Driver
from netsim.running.engine import Watcher
from netsim.running.local import LocalEngine
from netsim.running.one_pass import results_of_passes
from netsim.running.pacing import CHECKPOINT_SECONDS
from netsim.running.point_checkpoints import PointCheckpoints
from netsim.scenario import Scenario
from netsim.scenario.saving import identity

Outcome = TypeVar("Outcome")

_LEAST_CHECKPOINT_SECONDS = 1.0  # between those of a point, however few rounds `run.checkpoint_every` gives
_MOST_NODES_IN_GROUPS = 2000  # with more, it takes too long to find out whether points could share anything


class FailedPoint(NamedTuple):
    """The outcome of a sweep's point that gave no result.

    Attributes
    ----------
    status : {"refused", "failed"}
        "refused" if its input was wrong, and "failed" for any other error.
    reason : str
        The error's message, or its traceback.
    """

    status: str
    reason: str


class Work(NamedTuple):
    """What to do with points. It is sent to the processes that do it.

    Attributes
    ----------
    do : callable
        Takes a group of scenarios, a `Relay` for the checkpoints of a group of one, and a `Watcher` of the rounds.
        It gives an outcome for each, which may be a `FailedPoint`.
    group_size : callable
        Says how many points like this `Setup`, which differ only in their faults and steps, should form a group.
    """

    do: Callable[[Sequence[Scenario], Relay | None, Watcher | None], list[Any]]
    group_size: Callable[[Setup], int]


def attempted(call: Callable[[], Outcome]) -> Outcome | FailedPoint:
    """Return what `call` returns, or its error as a `FailedPoint`, so that the other points go on."""
    try:
        return call()
    except NetsimError as error:
        return FailedPoint("refused" if isinstance(error, InputError) else "failed", str(error))
    except Exception:
        return FailedPoint("failed", traceback.format_exc())


def _now_and_then(relay: Relay, scenario: Scenario) -> Relay:
    """Pass on only the checkpoints that save some time, so that a short point writes none."""
    every = scenario.run.checkpoint_every
    least_seconds = math.inf if every == 0 else _LEAST_CHECKPOINT_SECONDS if every else CHECKPOINT_SECONDS / 2
    kept_at = time.monotonic()

    def keep(checkpoint: Checkpoint) -> None:
        nonlocal kept_at
        if time.monotonic() - kept_at >= least_seconds:
            relay.keep(checkpoint)
            kept_at = time.monotonic()

    return Relay(relay.start, keep)


def run_group(
    scenarios: Sequence[Scenario], relay: Relay | None = None, watcher: Watcher | None = None
) -> list[Result | FailedPoint]:
    """Plan and run some points in this process, those that can in shared passes. This is the `Work.do` of a sweep."""
    began = time.monotonic()
    plans = [attempted(partial(make_plan, scenario)) for scenario in scenarios]
    return run_plans(plans, relay, watcher, (time.monotonic() - began) / len(plans))


def run_plans(
    plans: Sequence[Plan | FailedPoint], relay: Relay | None, watcher: Watcher | None, planning_seconds: float = 0.0
) -> list[Result | FailedPoint]:
    """Do as `run_group` for points that are planned already, each in so many `planning_seconds`."""
    shared = results_of_passes({place: plan for place, plan in enumerate(plans) if isinstance(plan, Plan)}, watcher)

    def run_alone(plan: Plan) -> Result:
        driver = Driver(plan, LocalEngine(), None, watcher, relay and _now_and_then(relay, plan.setup.scenario))
        return driver.run(time.monotonic() - planning_seconds)

    return [
        plan if isinstance(plan, FailedPoint) else shared.get(place) or attempted(partial(run_alone, plan))
        for place, plan in enumerate(plans)
    ]


def run_point(
    scenario: Scenario,
    threads: int | None = None,
    command_line: bool = False,
    relay: Relay | None = None,
    watcher: Watcher | None = None,
) -> Result | FailedPoint:
    """Do as `run_group` for one point, on so many `threads`, with advice for the `command_line` or for Python."""
    with for_command_line(command_line), limited_cores(threads):
        return run_group([scenario], relay, watcher)[0]


RUN = Work(run_group, candidates_in_a_pass)


class PointRunner(Protocol):
    """Does the work on points, here or on a cluster."""

    def __call__(
        self, scenarios: Mapping[int, Scenario], checkpoints: PointCheckpoints, work: Work = RUN
    ) -> Iterator[tuple[int, Any]]:
        """Take the `scenarios` by their numbers, and yield each one's number and outcome, in any order."""


def groups_of(
    scenarios: Mapping[int, Scenario], checkpoints: PointCheckpoints, work: Work, processes: int = 1
) -> list[list[int]]:
    """Sort points into groups for the `work`, by their numbers, leaving some for each of so many `processes`.

    A point that has a checkpoint goes on from it, and so stays alone.
    """
    alike: dict[object, list[int]] = {}
    for number, scenario in scenarios.items():
        settings = [each for each in identity(scenario).items() if not each[0].startswith(("faults", "algorithm.step"))]
        key = number if checkpoints.has_any(number) else repr((settings, scenario.run.rounds))
        alike.setdefault(key, []).append(number)
    groups = []
    are_small = True
    for numbers in alike.values():
        most = 1
        if are_small and len(numbers) > 1:
            with contextlib.suppress(Exception):  # the point itself will report it
                setup = set_up(scenarios[numbers[0]])
                are_small = len(setup.basis) <= _MOST_NODES_IN_GROUPS
                most = min(work.group_size(setup), math.ceil(len(scenarios) / processes))
        count = math.ceil(len(numbers) / most)
        groups += [numbers[len(numbers) * part // count : len(numbers) * (part + 1) // count] for part in range(count)]
    return sorted(groups)


def run_points_here(
    scenarios: Mapping[int, Scenario], checkpoints: PointCheckpoints | None = None, work: Work = RUN
) -> Iterator[tuple[int, Any]]:
    """Do the work on one group after another in this process. This is the `PointRunner` that needs no Ray."""
    checkpoints = checkpoints or PointCheckpoints()
    for group in groups_of(scenarios, checkpoints, work):
        relay = Relay(checkpoints.latest(group[0]), partial(checkpoints.keep, group[0])) if len(group) == 1 else None
        yield from zip(group, work.do([scenarios[number] for number in group], relay, None), strict=True)
