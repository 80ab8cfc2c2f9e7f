"""Running a sweep's points, and gathering them."""

import contextlib
import dataclasses
import json
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from netsim.errors import InputError, NetsimError
from netsim.planning import design_problem, make_plan, prepare
from netsim.planning.inputs.setup import DEFAULT_ROUNDS
from netsim.planning.plan import RESULT_FORMAT
from netsim.presentation.advice import for_command_line, on_command_line
from netsim.presentation.metrics import unsettled_of
from netsim.results import Result, SweepPoint, SweepResult, load
from netsim.results.events import EVENTS
from netsim.results.writing import write_result, write_scenario, write_sweep
from netsim.running.drawing import plan_drawing
from netsim.running.driver import Driver
from netsim.running.engine import Watcher
from netsim.running.local import LocalEngine
from netsim.running.stability_edges import stability_edges
from netsim.scenario import Scenario
from netsim.scenario.saving import plain, save_scenario
from netsim.scenario.sweeps import Point, sweep_points, without_sweep
from netsim.version import __version__


class FailedPoint(NamedTuple):
    status: str  # "refused" or "failed"
    reason: str


Setback = FailedPoint  # its released name

# Takes the scenarios by their numbers, and gives each one's outcome as it comes.
PointRunner: TypeAlias = Callable[[Mapping[int, Scenario]], Iterator[tuple[int, Result | FailedPoint]]]


def run_point(scenario: Scenario, threads: int | None = None, command_line: bool = False) -> Result | FailedPoint:
    began = time.monotonic()
    try:
        with for_command_line(command_line):
            return Driver(make_plan(scenario), LocalEngine(threads)).run(began, heed_signals=False)
    except NetsimError as error:
        return FailedPoint("refused" if isinstance(error, InputError) else "failed", str(error))
    except Exception:
        return FailedPoint("failed", traceback.format_exc())


def run_points_here(scenarios: Mapping[int, Scenario]) -> Iterator[tuple[int, Result | FailedPoint]]:
    return ((number, run_point(scenario, None, on_command_line())) for number, scenario in scenarios.items())


def checked_points(scenario: Scenario) -> list[Point]:
    """A mistake that every point shares, such as an unknown node, is refused before anything runs."""
    points, refusals = sweep_points(scenario), []
    for point in points:
        try:
            if point.scenario:
                design_problem(prepare(point.scenario))
                return points
        except InputError as error:
            refusals.append(error)
    raise refusals[0]


def _row(blank: SweepPoint, outcome: Result | FailedPoint) -> SweepPoint:
    if isinstance(outcome, FailedPoint):
        return dataclasses.replace(blank, status=outcome.status, reason=outcome.reason)
    summary = outcome.summary
    theory = summary["theory"] or {}
    later = summary.get("recording", {}).get("held_out", {})
    return dataclasses.replace(
        blank,
        theory_mse=theory.get("mse"),
        theory_msd=theory.get("msd"),
        unstable=theory.get("grows"),
        blown_up=summary.get("blown_up", False),
        held_out_rmse=later.get("rmse"),
        msd=summary.get("msd"),
        mean_rmse=later.get("mean_rmse"),
        reason=summary["warnings"][-1] if outcome.status == "diverged" else "",
        measures=summary.get("measures", {}),
        measures_ci95={name: summary.get(f"{name}_ci95") for name in summary.get("measures", ())},
        unsettled=None if summary["signal"]["readings"] else unsettled_of(summary),
        msd_ci95=summary.get("msd_ci95"),
        **{name: summary[name] for name in ("status", "mse", "nmse", "mse_ci95")},
    )


def run_sweep(
    scenario: Scenario, points: list[Point], runner: PointRunner, folder: Path | None, watcher: Watcher
) -> SweepResult:
    """Points that the folder already holds are not run again, unless they now have more rounds."""
    began = time.monotonic()
    rows = [SweepPoint(plain(point.settings), "pending", _point_folder(number)) for number, point in enumerate(points)]
    waiting, status, warnings = {}, "done", dict[str, list[int]]()

    def record(number: int, outcome: Result | FailedPoint) -> None:
        rows[number] = _row(rows[number], outcome)
        for warning in outcome.summary["warnings"] if isinstance(outcome, Result) else ():
            warnings.setdefault(warning, []).append(number)

    for number, point in enumerate(points):
        if point.scenario is None:
            record(number, FailedPoint("refused", point.refusal))
        elif finished := folder and _finished(folder / rows[number].folder, point.scenario):
            record(number, finished)
        else:
            waiting[number] = point.scenario
    watcher.stage("Points", len(points))
    try:
        for done, (number, outcome) in enumerate(runner(waiting), len(points) - len(waiting) + 1):
            if folder and isinstance(outcome, Result):
                (folder / rows[number].folder / EVENTS).unlink(missing_ok=True)  # of a run with fewer rounds
                write_scenario(folder / rows[number].folder, save_scenario(waiting[number], stored_in=folder))
                write_result(folder / rows[number].folder, outcome)
            record(number, outcome)
            watcher.progress(done)
    except KeyboardInterrupt:
        status = "interrupted"
    statuses = {row.status for row in rows}
    if status == "done" and ("done" not in statuses or "failed" in statuses):
        status = "diverged" if "diverged" in statuses and "failed" not in statuses else "failed"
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
        "points": [dataclasses.asdict(row) for row in rows],
        "stability_edges": edges,
        "warnings": by_point(warnings, len(rows)),
        "seconds": {"rounds": round(time.monotonic() - began, 3)},
    }
    sweep = SweepResult(summary, rows, {})
    with contextlib.suppress(InputError):  # the map shows the scenario as it is written, which need not be able to run
        sweep.drawing = plan_drawing(make_plan(without_sweep(scenario))) if status == "done" else {}
    if folder:
        write_sweep(folder, sweep)
    return sweep


def by_point(warnings: Mapping[str, list[int]], points: int) -> list[str]:
    """Each warning once, with the points that gave it."""

    def named(at: list[int]) -> str:
        return f"Point{'s' * (len(at) > 1)} {', '.join(map(str, sorted(at)[:8]))}{', ...' * (len(at) > 8)}"

    return [text if len(at) == points else f"{named(at)}: {text}" for text, at in sorted(warnings.items())]


def sweep_summary(scenario: Scenario) -> dict[str, Any]:
    name = scenario.report.title or scenario.name
    return {"format": RESULT_FORMAT, "version": __version__, "name": name, "sweep": list(scenario.sweep)}


def _rounds_asked(scenario: Scenario, summary: Mapping[str, Any]) -> int:
    """The summary of the point's earlier run says how long its recording is."""
    return scenario.run.rounds or (summary["signal"]["readings"] or 0) * scenario.signal.hold or DEFAULT_ROUNDS


def require_no_fewer_rounds(folder: Path, points: list[Point]) -> None:
    """Refuse to resume a sweep with fewer rounds than a point has run already.

    Parameters
    ----------
    folder : Path
    points : list of Point
    """
    for number, point in enumerate(points):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            summary = json.loads((folder / _point_folder(number) / "summary.json").read_bytes())
            if point.scenario and summary["rounds"] > (asked := _rounds_asked(point.scenario, summary)):
                raise InputError(
                    f"{folder} has run {summary['rounds']:,} rounds, so it cannot be resumed with {asked:,}."
                )


def _point_folder(number: int) -> str:
    return f"points/{number:04d}"


def _finished(folder: Path, scenario: Scenario) -> Result | None:
    try:
        result = load(folder)
    except InputError:
        return None
    if not isinstance(result, Result):
        return None
    is_short = result.status == "done" and result.summary["rounds"] < _rounds_asked(scenario, result.summary)
    return None if is_short else result
