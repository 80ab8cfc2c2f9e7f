"""Running a sweep's points, and gathering them."""

import contextlib
import copy
import dataclasses
import json
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from netsim.arrays import Array
from netsim.errors import InputError
from netsim.moved import moved_to
from netsim.planning import design, design_problem
from netsim.planning.designing.stored import stored_for, with_stored_design
from netsim.planning.implementation import worth_compiling
from netsim.planning.inputs.preparing import DEFAULT_ROUNDS
from netsim.planning.plan import set_up
from netsim.planning.summarising import RESULT_FORMAT
from netsim.presentation.metrics import sweep_figures, unsettled_of
from netsim.results import Result, SweepPoint, SweepResult, load
from netsim.results.events import EVENTS
from netsim.results.writing import write_result, write_scenario, write_sweep
from netsim.running.drawing import map_drawing
from netsim.running.engine import Watcher
from netsim.running.point_checkpoints import PointCheckpoints, point_folder
from netsim.running.points import FailedPoint, PointRunner
from netsim.running.stability_edges import stability_edges
from netsim.scenario import Scenario
from netsim.scenario.saving import plain_settings, save_scenario
from netsim.scenario.sweeps import Point, sweep_points, without_sweep
from netsim.version import __version__

_MOST_POINTS_NAMED = 8  # in front of a warning

Setback = FailedPoint  # the name that it was released under
__getattr__ = moved_to(__name__, "netsim.running.points")


def _compiled(point: Point) -> Point:
    """Have a point use compiled kernels, unless it names an implementation. Its stored scenario then says so."""
    if point.scenario is None or point.scenario.run.implementation != "auto":
        return point
    run = point.scenario.run.model_copy(update={"implementation": "compiled"})
    return dataclasses.replace(point, scenario=point.scenario.model_copy(update={"run": run}))


def checked_points(scenario: Scenario) -> list[Point]:
    """Expand a sweep into its points, and check that the inputs of at least one can be read.

    So a mistake that every point shares, such as an unknown node, is refused before anything runs. Points that are
    too short to be worth compiling for are compiled if they are worth it together.

    Raises
    ------
    InputError
        The first point's error, if none passes.
    """
    points = sweep_points(scenario)
    refusals = []
    for point in points:
        try:
            if point.scenario:
                design_problem(setup := set_up(point.scenario))
                is_long = worth_compiling(setup, len(setup.basis), runs=len(points))
                return [_compiled(each) for each in points] if is_long else points
        except InputError as error:
            refusals.append(error)
    raise refusals[0]


def _row(blank: SweepPoint, outcome: Result | FailedPoint) -> SweepPoint:
    """Fill a point's row of the sweep's table from its outcome."""
    if isinstance(outcome, FailedPoint):
        return dataclasses.replace(blank, status=outcome.status, reason=outcome.reason)
    summary: Mapping[str, Any] = outcome.summary  # a point that an earlier release stored lacks some keys
    own = {
        "status": summary["status"],
        "unstable": (summary["theory"] or {}).get("grows"),
        "blown_up": summary.get("blown_up", False),
        "reason": summary["warnings"][-1] if outcome.status == "diverged" else "",
        "measures": summary.get("measures", {}),
        "requirements": summary.get("requirements", {}),
        "measures_ci95": {name: summary.get(f"{name}_ci95") for name in summary.get("measures", ())},
        "unsettled": None if summary["signal"]["readings"] else unsettled_of(summary),
    }
    return SweepPoint.from_dict(vars(blank) | sweep_figures(summary) | own)


def _sweep_status(rows: list[SweepPoint]) -> str:
    """Sum up the statuses of a finished sweep's points in one.

    It is "failed" if any point failed. Otherwise it is "done" if any is done, "diverged" if any diverged, and "failed"
    if all were refused.
    """
    statuses = {row.status for row in rows}
    if "failed" in statuses:
        return "failed"
    if "done" in statuses:
        return "done"
    return "diverged" if "diverged" in statuses else "failed"


def _write_point(folder: Path, number: int, scenario: Scenario, result: Result) -> None:
    """Write one point's scenario and result under the sweep's folder."""
    own = folder / point_folder(number)
    (own / EVENTS).unlink(missing_ok=True)  # left by a run with fewer rounds
    write_scenario(own, save_scenario(with_stored_design(scenario, result.stored_design), stored_in=folder))
    write_result(own, result)


def outcomes_of(
    points: Sequence[Point], runner: PointRunner, folder: Path | None, watcher: Watcher, stage: str = "Points"
) -> Iterator[tuple[int, Result | FailedPoint]]:
    """Yield each point's number and outcome, in any order. It is read from any `folder`, or else run and written."""
    waiting = {}
    for number, point in enumerate(points):
        if point.scenario is None:
            yield number, FailedPoint("refused", point.refusal)
        elif folder and (finished := _finished(folder / point_folder(number), point.scenario)):
            yield number, finished
        else:
            waiting[number] = point.scenario
    watcher.stage(stage, len(points))
    checkpoints = PointCheckpoints(folder, watcher.warn)
    for done, (number, outcome) in enumerate(runner(waiting, checkpoints), len(points) - len(waiting) + 1):
        if folder and isinstance(outcome, Result):
            _write_point(folder, number, waiting[number], outcome)
        if isinstance(outcome, Result):  # a point that failed may yet be resumed
            checkpoints.discard(number)
        yield number, outcome
        watcher.progress(done)


def _sampling_map(scenario: Scenario) -> dict[str, Array]:
    """Gather the arrays for the map of a scenario's sensors. That takes its design, but none of its predictions."""
    setup = set_up(scenario)
    problem = design_problem(setup)
    if problem.step is None and scenario.sampling.method != "probabilistic":
        problem = dataclasses.replace(problem, step=problem.step_shape)  # "auto" is slow, and changes no sensor
    return map_drawing(setup, (stored_for(setup) or design(problem)).probability)


def run_sweep(
    scenario: Scenario, points: list[Point], runner: PointRunner, folder: Path | None, watcher: Watcher
) -> SweepResult:
    """Run a sweep's points, and gather their results.

    Points that the folder already holds are not run again, unless they now have more rounds. One that
    was under way goes on from its last checkpoint.

    Parameters
    ----------
    scenario : Scenario
        The scenario with its `[sweep]` section.
    runner : PointRunner
        Runs the points, in any order.
    folder : Path or None
        Where to write the results. With None, nothing is written.
    watcher : Watcher
        Is told of the progress.

    Returns
    -------
    SweepResult
        After Ctrl-C, its status is "interrupted", and the points that did not finish are "pending".
    """
    began = time.monotonic()
    settings = plain_settings([point.settings for point in points])
    rows = [SweepPoint(each, "pending", point_folder(number)) for number, each in enumerate(settings)]
    warnings: dict[str, list[int]] = {}  # each with the numbers of the points that gave it

    def record(number: int, outcome: Result | FailedPoint) -> None:
        rows[number] = _row(rows[number], outcome)
        if isinstance(outcome, Result):
            for warning in outcome.summary["warnings"]:
                warnings.setdefault(warning, []).append(number)

    try:
        for number, outcome in outcomes_of(points, runner, folder, watcher):
            record(number, outcome)
    except KeyboardInterrupt:
        status = "interrupted"
    else:
        status = _sweep_status(rows)
    edges = []
    if status in ("done", "diverged") and any(row.unstable for row in rows):
        watcher.stage("Finding the edge of stability")
        with contextlib.suppress(KeyboardInterrupt):
            edges = stability_edges(points, rows)
    watcher.stage("Writing the results")
    summary = {
        **sweep_summary(scenario),
        "status": status,
        "metric": scenario.report.metric,
        "points": [copy.deepcopy(vars(row)) for row in rows],
        "stability_edges": edges,
        "warnings": by_point(warnings, len(rows)),
        "seconds": {"rounds": round(time.monotonic() - began, 3)},
    }
    sweep = SweepResult(summary, rows, {})
    with contextlib.suppress(InputError):  # the map shows the scenario as it is written, which need not be able to run
        sweep.drawing = _sampling_map(without_sweep(scenario)) if status == "done" else {}
    if folder:
        write_sweep(folder, sweep)
    return sweep


def by_point(warnings: Mapping[str, list[int]], points: int) -> list[str]:
    """List each warning once, prefixed with the points that gave it unless all did.

    Parameters
    ----------
    warnings : mapping of str to list of int
        Each warning, with the numbers of the points that gave it.
    points : int
        The number of points in the sweep.
    """

    def named(numbers: list[int]) -> str:
        noun = "Points" if len(numbers) > 1 else "Point"
        listed = ", ".join(map(str, sorted(numbers)[:_MOST_POINTS_NAMED]))
        more = ", ..." if len(numbers) > _MOST_POINTS_NAMED else ""
        return f"{noun} {listed}{more}"

    return [text if len(at) == points else f"{named(at)}: {text}" for text, at in sorted(warnings.items())]


def sweep_summary(scenario: Scenario) -> dict[str, Any]:
    """Build the entries that begin a sweep's summary, whether it is planned or run."""
    name = scenario.report.title or scenario.name
    return {"format": RESULT_FORMAT, "version": __version__, "name": name, "sweep": list(scenario.sweep)}


def _rounds_asked(scenario: Scenario, summary: Mapping[str, Any]) -> int:
    """Return the number of rounds that a sweep point's `scenario` asks for, without reading its files.

    Without `run.rounds` a recording is run to its end, and its length is taken from the `summary` of an earlier run.
    """
    return scenario.run.rounds or (summary["signal"]["readings"] or 0) * scenario.signal.hold or DEFAULT_ROUNDS


def require_no_fewer_rounds(folder: Path, points: list[Point]) -> None:
    """Refuse to resume a sweep with fewer rounds than a point has run already."""
    for number, point in enumerate(points):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            summary = json.loads((folder / point_folder(number) / "summary.json").read_bytes())
            if not point.scenario:
                continue
            asked = _rounds_asked(point.scenario, summary)
            if summary["rounds"] > asked:
                raise InputError(
                    f"{folder} has run {summary['rounds']:,} rounds, so it cannot be resumed with {asked:,}."
                )


def _finished(folder: Path, scenario: Scenario) -> Result | None:
    """Load a point's earlier result, unless it is missing or was done with fewer rounds than are now asked for."""
    try:
        result = load(folder)
    except InputError:
        return None
    if not isinstance(result, Result):
        return None
    is_short = result.status == "done" and result.summary["rounds"] < _rounds_asked(scenario, result.summary)
    return None if is_short else result
