"""`run`, `plan`, `load` and `write_report`: all that the command line does, for Python."""

import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from netsim.diffusion.kernels.warming import before_compiling
from netsim.errors import InputError, RunError
from netsim.planning import Plan, complete, design_problem, make_plan, prepare
from netsim.planning.checks.live_limits import require_fit_for_datagrams, require_live_options
from netsim.presentation.advice import option
from netsim.presentation.notebook import Shown, frame
from netsim.readers.source import InputFile
from netsim.results import Result, SweepResult, load
from netsim.results.folder import RunFolder, can_resume, check_folder, require_trace_kept, resume_command
from netsim.results.writing import write_result, write_scenario
from netsim.running.driver import Driver
from netsim.running.engine import COMPILING, Engine, LiveEngine, Watcher
from netsim.running.live_run.driver import LiveDriver
from netsim.running.local import LocalEngine
from netsim.running.sweep import (
    PointRunner,
    by_point,
    checked_points,
    require_no_fewer_rounds,
    run_points_here,
    run_sweep,
    sweep_summary,
)
from netsim.scenario import Scenario, load_scenario
from netsim.scenario.loading import ScenarioLike
from netsim.scenario.references import find_all, find_code
from netsim.scenario.saving import identity, plain, save_scenario
from netsim.scenario.sweeps import Point
from netsim.scenario.unused import unused_warnings

if TYPE_CHECKING:
    import pandas

    from netsim_agents.cluster import Cluster

__all__ = ["SweepPlan", "load", "plan", "run", "write_report"]

_MOST_PREDICTED = 64


@dataclass(frozen=True, repr=False)
class SweepPlan(Shown):
    """The points of a sweep, as `plan` returns them. Pass a point's `scenario` to `plan` for its design and
    prediction.

    Attributes
    ----------
    scenario : Scenario
        The sweep's own scenario.
    points : list
        One for each combination of the swept values. Each has `settings`, and a `scenario` or else a `refusal`.

    Examples
    --------
    >>> swept = plan({"graph": "ieee14", "basis": {"bandwidth": 3}, "sweep": {"algorithm.step": [0.1, 0.2]}})
    >>> [point.settings for point in swept.points]
    [{'algorithm.step': 0.1}, {'algorithm.step': 0.2}]
    """

    scenario: Scenario
    points: list[Point]

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The first few points that have faults are designed, and their steady state is predicted."""
        points, warnings, left = [], dict[str, list[int]](), _MOST_PREDICTED
        for number, point in enumerate(self.points):
            row = {"settings": plain(point.settings), "refusal": point.refusal or None, "theory": None}
            said = unused_warnings(point.scenario) if point.scenario else []
            if point.scenario and point.scenario.faults and (left := left - 1) >= 0:
                try:
                    planned = replace(make_plan(point.scenario), extent="steady state")
                    said, row["theory"] = planned.warnings, planned.theory_summary
                except InputError as error:
                    row["refusal"] = str(error)
            points.append(row)
            for text in said:
                warnings.setdefault(text, []).append(number)
        unseen = [f"Only the first {_MOST_PREDICTED} points with faults were predicted."] * (left < 0)
        return sweep_summary(self.scenario) | {"points": points, "warnings": by_point(warnings, len(points)) + unseen}

    def to_frame(self) -> "pandas.DataFrame":
        """Give the points as a pandas frame, with a row for each and a column for each swept key."""
        points = self.summary["points"]
        swept = {key: [point["settings"][key] for point in points] for key in self.scenario.sweep}
        return frame({"point": range(len(points))} | swept | {"refusal": [point["refusal"] for point in points]})


def plan(scenario: ScenarioLike, *, settings: Mapping[str, Any] | None = None) -> Plan | SweepPlan:
    """Check a scenario, design its sampling and predict its result. No round runs, and Ray is not started.

    Parameters
    ----------
    scenario : path, str, dict or Scenario
        A scenario file, the name of a shipped scenario, a dict with the tables of a scenario file, or a checked
        `Scenario`.
    settings : mapping, optional
        Values that override the scenario's, by dotted keys, as in `{"algorithm.step": 0.5}`.

    Returns
    -------
    Plan or SweepPlan
        A `SweepPlan` if the scenario has a sweep.

    Raises
    ------
    InputError
        If the scenario or one of its files is wrong. The message names the place and the cause.

    Examples
    --------
    >>> round(plan({"graph": {"name": "ieee14"}, "basis": {"bandwidth": 3}}).summary["sampling"]["mse"], 6)
    0.03
    """
    checked = load_scenario(scenario, settings)
    if checked.sweep:
        return SweepPlan(checked, checked_points(checked))
    planned = make_plan(checked)
    if checked.run.tick:
        require_fit_for_datagrams(planned.setup, planned.problem)
    return planned


def run(
    scenario: ScenarioLike,
    *,
    out: str | PathLike[str] | None = None,
    actors: int | str | None = None,
    address: str | None = None,
    settings: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    report: bool = True,
    watcher: Watcher | None = None,
) -> Result | SweepResult:
    """Run a scenario, as `netsim run` does.

    A run that diverges or is interrupted returns what it has, and its `status` says so.

    Parameters
    ----------
    scenario : path, str, dict or Scenario
        A scenario file, the name of a shipped scenario, a dict with the tables of a scenario file, or a checked
        `Scenario`.
    out : path, optional
        The folder for the results. Without it, nothing is written.
    actors : int, "auto" or "per-node", optional
        How many Ray actors hold the nodes. 0 runs in this process, without Ray. By default, `run.actors` of the
        scenario.
    address : str, optional
        The head of a Ray cluster, as HOST:PORT or "auto".
    settings : mapping, optional
        Values that override the scenario's, by dotted keys, as in `{"algorithm.step": 0.5}`.
    resume : bool
        Go on from the last checkpoint in `out`.
    overwrite : bool
        Replace the run that `out` holds.
    report : bool
        Whether to draw `report.html` in `out`.
    watcher : object, optional
        Is told of the run's stages, progress and warnings. The command line uses it.

    Returns
    -------
    Result or SweepResult
        A `SweepResult` if the scenario has a sweep.

    Raises
    ------
    InputError
        If the scenario or one of its files is wrong. The message names the place and the cause.
    RunError
        If the run could not finish, for example because its cluster was lost.

    Examples
    --------
    >>> run({"graph": {"name": "ieee14"}, "basis": {"bandwidth": 3}, "run": {"rounds": 50}}, actors=0).status
    'done'
    """
    checked = load_scenario(scenario, settings)
    checked = checked if actors is None else load_scenario(checked, {"run.actors": actors})
    if address and checked.run.actors == 0:
        raise InputError(
            f"{option('address')} names a cluster, but 0 actors keep the run here. Set {option('actors')}."
        )
    if checked.run.tick:
        require_live_options(checked, resume)
    if resume and (out is None or overwrite):
        raise InputError(f"To resume, name the run's folder in {option('out')}, and leave out {option('overwrite')}.")
    job = _Job(checked, None if out is None else Path(out), address, resume, overwrite, watcher or Watcher())
    try:
        with job.resources:
            result = job.sweep() if checked.sweep else job.single()
    except RunError as error:
        if job.claimed and job.folder and can_resume(job.folder) and not isinstance(error, InputError):
            raise RunError(
                f"{str(error).rstrip()}\nTo go on from the last checkpoint: {resume_command(job.folder)}"
            ) from error
        raise
    if job.folder and report:
        job.watcher.stage("Drawing the report")
        write_report(job.folder)
    return result


def write_report(
    *folders: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    figures: str | None = None,
    width: float | None = None,
    table: str | None = None,
) -> Path:
    """Draw the report of one run or sweep, or several runs side by side.

    Parameters
    ----------
    *folders : path
        Result folders.
    out : path, optional
        The HTML file. By default `report.html` in the folder, or `comparison.html` here.
    figures : {"svg", "pdf", "png"}, optional
        Also save each figure, in `figures/` beside the report.
    width : float, optional
        Save the figures for a paper, this many inches wide and readable in grey. As PDF, unless `figures` says.
    table : {"latex"}, optional
        Also write `figures/table.tex`.

    Returns
    -------
    pathlib.Path
        The HTML file.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = run({"graph": "ieee14", "basis": {"bandwidth": 3}}, out=folder, actors=0, report=False)
    ...     write_report(folder).name
    'report.html'
    """
    from netsim.report import write_report

    if not all(isinstance(folder, str | PathLike) for folder in folders):
        raise InputError("write_report takes the runs' folders, one an argument, such as result.folder.")

    return write_report([Path(folder) for folder in folders], None if out is None else Path(out), figures, width, table)


class _Job:
    """One call of `run`. Whatever can be refused is refused before the folder is touched."""

    def __init__(
        self,
        scenario: Scenario,
        folder: Path | None,
        address: str | None,
        resume: bool,
        overwrite: bool,
        watcher: Watcher,
    ) -> None:
        self.scenario, self.folder, self.watcher = scenario, folder, watcher
        self._address, self._resume, self._overwrite = address, resume, overwrite
        self.resources, self.claimed = ExitStack(), False
        self._identity: dict[str, Any] = {}

    def single(self) -> Result:
        began = time.monotonic()
        self.watcher.stage("Reading the scenario")
        setup = prepare(self.scenario)
        problem = design_problem(setup)
        if self.scenario.run.tick:
            require_fit_for_datagrams(setup, problem)
        self._check_folder()
        engine = self._engine(len(setup.basis) if setup.network else 1)
        engine.expect(setup)
        self.watcher.stage("Designing the sampling")
        plan = complete(setup, problem, engine.design(problem))
        for warning in plan.early_warnings:
            self.watcher.warn(warning)
        claimed = self._claim_folder()
        driver = (
            LiveDriver(plan, cast(LiveEngine, engine), self.folder, self.watcher)
            if self.scenario.run.tick
            else Driver(plan, engine, self.folder, self.watcher)
        )
        if claimed:
            claimed.reopen(setup.rounds)
            write_scenario(claimed.path, save_scenario(self.scenario, setup.rounds))
        result = driver.run(began)
        if self.folder:
            write_result(self.folder, result)
        return result

    def sweep(self) -> SweepResult:
        self.watcher.stage("Reading the scenario")
        points, actors = checked_points(self.scenario), self.scenario.run.actors
        self._check_folder()
        if self.folder and self._resume:
            require_no_fewer_rounds(self.folder, points)
        runner: PointRunner = run_points_here
        if actors != 0:
            from netsim_agents.placement import cores_wanted

            cluster = self.resources.enter_context(self._cluster(cores_wanted(actors, len(points), a_core=1)))
            from netsim_agents.sweep import run_points_on

            runner = partial(
                run_points_on, cluster, actors if isinstance(actors, int) else None, show=self.watcher.printed
            )
        self._claim_folder()
        if self.folder:
            write_scenario(self.folder, save_scenario(self.scenario))
        announce = cache(lambda: self.watcher.say(f"{COMPILING}."))
        with before_compiling(lambda kept: announce()):
            return run_sweep(self.scenario, points, runner, self.folder, self.watcher)

    def _check_folder(self) -> None:
        self._identity = identity(self.scenario)  # this also reads the files, so that tasks take the bytes along
        if self.folder:
            check_folder(self.folder, self._identity, self._resume, self._overwrite)
            require_trace_kept(self.folder, find_all(self.scenario.document(), InputFile))

    def _claim_folder(self) -> RunFolder | None:
        if self.folder is None:
            return None
        folder = self.resources.enter_context(
            closing(RunFolder(self.folder, self._identity, self._resume, self._overwrite))
        )
        self.claimed = True
        return folder

    def _engine(self, nodes: int) -> Engine:
        if self.scenario.run.actors == 0:
            return self.resources.enter_context(closing(LocalEngine(watcher=self.watcher)))
        from netsim_agents.placement import cores_wanted

        cluster = self.resources.enter_context(self._cluster(cores_wanted(self.scenario.run.actors, nodes)))
        from netsim_agents.engine import RayEngine
        from netsim_agents.live.engine import RayLiveEngine

        kind = RayLiveEngine if self.scenario.run.tick else RayEngine
        engine = kind(cluster, self.scenario.run.actors, self.scenario.run.patience, self.watcher)
        return self.resources.enter_context(closing(engine))

    @contextmanager
    def _cluster(self, cores: int) -> Iterator["Cluster"]:
        from netsim_agents.launcher import one_run_at_a_time, ray_session

        with one_run_at_a_time(self.watcher.say), ExitStack() as stack:
            self.watcher.stage("Starting Ray")
            private = stack.enter_context(ray_session(self._address, self.watcher.say))
            from netsim_agents.cluster import Cluster, shipping  # only under the launcher's settings

            stack.enter_context(shipping(find_code(self.scenario.document())))
            cluster = Cluster(private, self.watcher.warn)
            if not private:
                from netsim_agents.scaling import grown_to

                stack.enter_context(grown_to(cluster, cores, self.scenario.run.cluster_wait, self.watcher))
            yield cluster
