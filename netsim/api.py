"""`run`, `plan`, `stress`, `inspect`, `fit`, `load` and `write_report`: all that the command line does, for Python."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from netsim.compatibility import unused_warnings
from netsim.errors import InputError, RunError
from netsim.job import Job, Output
from netsim.planning import Plan, make_plan
from netsim.planning.checks.live_limits import require_fit_for_datagrams, require_live_options
from netsim.planning.sharing import Store, sharing
from netsim.presentation.advice import option, setting
from netsim.presentation.notebook import Shown, frame
from netsim.results import Result, StressResult, StudyResult, SweepResult, load
from netsim.results.folder import has_progress, resume_command
from netsim.running.engine import Watcher
from netsim.running.sweep import (
    by_point,
    checked_points,
    sweep_summary,
)
from netsim.running.watching import showing_slow_steps
from netsim.scenario import Scenario, load_scenario
from netsim.scenario.features import features_of
from netsim.scenario.loading import ScenarioLike
from netsim.scenario.saving import plain_settings
from netsim.scenario.sweeps import Point

if TYPE_CHECKING:
    import pandas

    from netsim.model import Model


__all__ = ["SweepPlan", "inspect", "load", "plan", "run", "stress", "write_report"]

Outcome = TypeVar("Outcome")

_MOST_PREDICTED = 64


@dataclass(frozen=True, repr=False)
class SweepPlan(Shown):
    """The points of a sweep, as `plan` returns them.

    Pass a point's `scenario` to `plan` for its design and prediction.

    Attributes
    ----------
    scenario : Scenario
        The sweep's own scenario.
    points : list
        One for each combination of the swept values. Each has `settings`, and either a `scenario` or a `refusal`,
        which says why those settings cannot run.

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
        """The dict that `netsim plan --json` prints: each point's settings, any reason to refuse it, and the warnings.

        The first 64 points that have faults or requirements also get a predicted steady state, and the verdicts.
        """
        store = Store()
        rows = []
        points_by_warning: dict[str, list[int]] = {}
        with_faults = 0
        settings = plain_settings([point.settings for point in self.points])
        for number, point in enumerate(self.points):
            row: dict[str, Any] = {"settings": settings[number], "refusal": point.refusal or None, "theory": None}
            warnings = unused_warnings(features_of(point.scenario)) if point.scenario else []
            if point.scenario and (point.scenario.faults or point.scenario.requirements):
                with_faults += 1
                if with_faults <= _MOST_PREDICTED:
                    try:
                        with sharing(store):
                            planned = make_plan(point.scenario)
                        if point.scenario.requirements:
                            row["requirements"] = planned.summary["requirements"]
                        else:
                            planned = replace(planned, extent="steady state")
                        warnings = planned.warnings
                        row["theory"] = planned.theory_summary
                    except InputError as error:
                        row["refusal"] = str(error)
            rows.append(row)
            for text in warnings:
                points_by_warning.setdefault(text, []).append(number)
        warnings = by_point(points_by_warning, len(rows))
        if with_faults > _MOST_PREDICTED:
            warnings.append(f"Only the first {_MOST_PREDICTED} points with faults or requirements were predicted.")
        of_study = {"study": True} if self.scenario.variants else {}
        return sweep_summary(self.scenario) | of_study | {"points": rows, "warnings": warnings}

    def to_frame(self) -> "pandas.DataFrame":
        """Give the points as a pandas frame, with a row for each and a column for each swept key."""
        points = self.summary["points"]
        keys = dict.fromkeys(key for point in points for key in point["settings"])
        swept = {key: [point["settings"].get(key) for point in points] for key in keys}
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
        A `SweepPlan` if the scenario has a sweep or variants. A variant is not tuned, but shown in the middle of its
        ranges.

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
    if checked.variants:
        from netsim.searching.variants import planned_points

        return SweepPlan(checked, planned_points(checked))
    if checked.sweep:
        return SweepPlan(checked, checked_points(checked))
    planned = make_plan(checked)
    if checked.run.tick:
        require_fit_for_datagrams(planned.setup, planned.problem)
    return planned


def fit(scenario: ScenarioLike, *, settings: Mapping[str, Any] | None = None) -> "Model":
    """Learn a scenario's prior and choose its sensors, and return them as a model to use on new readings.

    No round runs, and Ray is not started.

    Parameters
    ----------
    scenario : path, str, dict or Scenario
        As for `plan`. It must have a recording, and `basis.prior = true`.
    settings : mapping, optional
        Values that override the scenario's, by dotted keys.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the scenario or one of its files is wrong, or it has a sweep or no prior.

    Examples
    --------
    >>> import numpy as np
    >>> readings = np.random.default_rng(0).normal(size=(50, 1)) + np.arange(4)
    >>> scenario = {"signal": {"file": readings, "nodes_in": "columns"}, "basis": {"learn": "all", "prior": True}}
    >>> model = fit(scenario | {"sampling": {"method": "given", "nodes": [0]}})
    >>> model.estimate({"0": [0.5]}).values.round(1).tolist()
    [[0.5, 1.5, 2.5, 3.5]]
    """
    from netsim.model.making import model_of  # here, as `run` and `plan` do not need it

    checked = load_scenario(scenario, settings)
    if checked.sweep:
        raise InputError(f"A model is made from one scenario, and not from a sweep: {setting('sweep', '{}')}")
    if checked.variants:
        raise InputError(f"A model is made from one scenario, and not from variants: {setting('variants', '[]')}")
    if not checked.basis.prior:
        raise InputError(
            "A model needs a prior. Give signal.file a recording, and set basis.learn and basis.prior = true."
        )
    if checked.graph is None and not checked.network.model_fields_set:  # there is no network to plan the rule for
        checked = load_scenario(checked, {"algorithm": {"kind": "kalman"}})
    planned = make_plan(checked)
    if not (checked.algorithm.traits.needs_prior or checked.basis.kernel) and planned.probability.any():
        # A rule that is no filter has narrowed the prior. Keep its sensors, and learn the prior for a filter.
        sensors = {"method": "given", "nodes": planned.labels.at(planned.probability.nonzero()[0])}
        central = {"algorithm": {"kind": "kalman"}, "sampling": sensors, "faults": [], "run": {}, "report": {}}
        planned = make_plan(load_scenario(checked.as_given() | central).named(checked.name))
    return model_of(planned)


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
) -> Result | SweepResult | StudyResult:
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
    Result, SweepResult or StudyResult
        A `StudyResult` if the scenario has variants, and otherwise a `SweepResult` if it has a sweep.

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
    checked = load_scenario(scenario, with_actors(settings, actors))
    if checked.run.tick:
        require_live_options(checked, resume)
    job = _job(checked, out, address, resume, overwrite, watcher)
    work: Callable[[], Result | SweepResult | StudyResult] = job.run_sweep if checked.sweep else job.run_single
    return _carry_out(job, job.run_study if checked.variants else work, report)


def stress(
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
) -> StressResult:
    """Search for the worst fault, or for a margin, as the scenario's `[stress]` asks and as `netsim stress` does.

    Parameters
    ----------
    scenario, out, address, settings, overwrite, report, watcher
        As for `run`.
    actors : int or "auto", optional
        How many cases Ray may score at a time. 0 scores them in this process, and so does "auto" if that is quick.
    resume : bool
        Go on from the scores that `out` holds.

    Returns
    -------
    StressResult

    Raises
    ------
    InputError
        If the scenario or one of its files is wrong. The message names the place and the cause.
    RunError
        If the search could not finish.

    Examples
    --------
    >>> scenario = {"graph": "ieee14", "basis": {"bandwidth": 3}, "requirements": {"rate": {"at_most": 0.99}}}
    >>> found = stress(scenario | {"stress": {"links": 1}})
    >>> found.verdict, found.summary["worst"][0]["links"]
    ('fails', [['7', '8']])
    """
    job = _job(load_scenario(scenario, with_actors(settings, actors)), out, address, resume, overwrite, watcher)
    return _carry_out(job, job.run_stress, report)


def _job(
    scenario: Scenario,
    out: str | PathLike[str] | None,
    address: str | None,
    resume: bool,
    overwrite: bool,
    watcher: Watcher | None,
) -> Job:
    if address and scenario.run.actors == 0:
        raise InputError(
            f"{option('address')} names a cluster, but 0 actors keep the run here. Set {option('actors')}."
        )
    if resume and (out is None or overwrite):
        raise InputError(f"To resume, name the run's folder in {option('out')}, and leave out {option('overwrite')}.")
    return Job(scenario, Output(None if out is None else Path(out), resume, overwrite), address, watcher or Watcher())


def _carry_out(job: Job, work: Callable[[], Outcome], report: bool) -> Outcome:
    """Do the `work` of a `job` with its resources, and draw its report. An error says how to resume, if that helps."""
    folder = job.folder
    try:
        with job.resources, showing_slow_steps(job.watcher):
            result = work()
    except RunError as error:
        if folder and job.has_claimed_folder and has_progress(folder) and not isinstance(error, InputError):
            raise RunError(
                f"{str(error).rstrip()}\nTo go on from the last checkpoint: {resume_command(folder, job.address)}"
            ) from error
        raise
    if folder and report:
        job.watcher.stage("Drawing the report")
        write_report(folder)
    return result


def inspect(
    folder: str | PathLike[str],
    trial: int = 0,
    *,
    node: str | int | Sequence[str | int] | None = None,
    first: int | None = None,
    until: int | None = None,
) -> "pandas.DataFrame":
    """Repeat one trial of a stored run alone, and show what each node sampled, missed and believed.

    It runs the folder's scenario, and so any code that this names.

    Parameters
    ----------
    folder : path
        A run's result folder.
    trial : int
        Counted from 0, as in `trials.csv`.
    node : label or list of labels, optional
        Show only these nodes.
    first, until : int, optional
        The first and the last round to show. By default 1, and the run's last.

    Returns
    -------
    pandas.DataFrame
        With a row for each round and node: the `round` and the `node`, whether that was `down` and has `sampled`, its
        `sample`, its `estimate` after the round, the `truth`, and in `lost_from` the neighbours whose message did not
        come, with ";" between them.

    Raises
    ------
    InputError
        If the folder holds no finished run, or that has no such trial, node or round.

    Examples
    --------
    >>> import tempfile
    >>> scenario = {"graph": "ieee14", "basis": {"bandwidth": 3}, "faults": [{"kind": "crash", "nodes": [2]}]}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = run(scenario, out=folder, actors=0, report=False)
    ...     inspect(folder, node=1, until=2)["lost_from"].tolist()
    ['2', '2']
    """
    import pandas

    from netsim.running.inspection import inspect_trial

    return pandas.DataFrame(inspect_trial(Path(folder), trial, node, first, until))


def with_actors(settings: Mapping[str, Any] | None, actors: int | str | None) -> Mapping[str, Any] | None:
    """Add `actors` as the last setting, so that the scenario is never checked with the placement that it replaces."""
    if actors is None or not isinstance(settings or {}, Mapping):  # `load_scenario` words that error
        return settings
    return {key: value for key, value in (settings or {}).items() if key != "run.actors"} | {"run.actors": actors}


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
        The HTML file. By default `report.html` in the folder, or for several runs `comparison.html` in the current
        directory.
    figures : {"svg", "pdf", "png"}, optional
        Also save each figure, in `figures/` beside the report.
    width : float, optional
        Save the figures for a paper, this many inches wide and readable in grey. PDF is the default format.
    table : {"latex"}, optional
        Also write `figures/table.tex`. For one folder, these three default to the keys in its scenario's `[report]`.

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
