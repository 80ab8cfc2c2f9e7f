"""The commands, such as run, plan and stress. Each imports what it needs only when it is called."""

import dataclasses
import json
import shlex
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from netsim.cli import cluster, models
from netsim.cli.folders import copy_example, output_folder
from netsim.cli.terminal import complain, show
from netsim.errors import InputError, suggestion
from netsim.presentation.advice import for_command_line
from netsim.presentation.wording import aligned, overview
from netsim.version import __version__


def describe_plan(summary: Mapping[str, Any]) -> str:
    """Word a plan's summary for the terminal."""
    return aligned(*overview(summary))


def describe_run(summary: Mapping[str, Any], report: str) -> str:
    """Word a run's summary for the terminal, with the path of its report."""
    title, facts = overview(summary)
    return aligned(title, facts | {"Report": report})


_MOST_ROUNDS_OF_CURVES = 10**6  # `plan` prints no curve, and beyond this one would only cost memory

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.add_typer(cluster.app, name="cluster")

ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help="A file, or the name of a shipped scenario.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key. May be repeated.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where the results go. Default: a new folder in runs/.")]
Address = Annotated[str | None, typer.Option(metavar="HOST:PORT|auto", help="The head of a Ray cluster.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the run that --out holds.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the summary as JSON, and nothing else.")]

_EXIT_STATUS = {"done": 0, "diverged": 1, "failed": 1, "interrupted": 130}
_EXIT_BY_VERDICT = {None: 0, "holds": 0, "fails": 3, "undecided": 4}
_MOST_WARNINGS = 10  # after a run; the summary and the report have all of them


def _print_version(asked: bool) -> None:
    if asked:
        show(f"netsim {__version__}")
        raise typer.Exit


@app.callback()
def _netsim(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """In-network learning of graph signals. To begin: netsim run ieee118"""
    context.with_resource(for_command_line())


def _settings(settings: list[str] | None) -> dict[str, Any]:
    from netsim.scenario.overrides import parse_setting

    return dict(map(parse_setting, settings or ()))


def _exit_by_requirements(summary: Mapping[str, Any]) -> int:
    from netsim.presentation.requirements import overall

    return _EXIT_BY_VERDICT[overall(summary.get("requirements", {}).values())]


def _carry_out(
    command: Callable[..., Any], scenario: str, out: Path | None, actors: str | None, as_json: bool, **options: Any
) -> tuple[Any, Path]:
    """Call `command`, which is like `netsim.run`, with progress, and print its summary. Give its result and folder."""
    from netsim.cli.progress import TerminalWatcher
    from netsim.results.folder import can_resume, resume_command
    from netsim.scenario.loading import locate

    placement = int(actors) if actors and actors.removeprefix("-").isdecimal() else actors
    with output_folder(out, locate(scenario), options["resume"]) as folder:
        try:
            with TerminalWatcher() as watcher:
                result = command(scenario, out=folder, actors=placement, watcher=watcher, **options)
        except KeyboardInterrupt:
            advice = f" To go on: {resume_command(folder, options['address'])}" if can_resume(folder) else ""
            complain("", f"Interrupted.{advice}")
            raise typer.Exit(_EXIT_STATUS["interrupted"]) from None
    not_yet_shown = [warning for warning in result.summary["warnings"] if warning not in watcher.warned]
    for warning in not_yet_shown[:_MOST_WARNINGS]:
        complain("warning", warning)
    show(json.dumps(result.summary, indent=2) if as_json else describe_run(result.summary, str(folder / "report.html")))
    return result, folder


@app.command()
def run(
    scenario: ScenarioName,
    out: Out = None,
    actors: Annotated[
        str | None, typer.Option(metavar="auto|per-node|K", help="0 runs in this process, without Ray.")
    ] = None,
    address: Address = None,
    settings: Settings = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the last checkpoint.")] = False,
    overwrite: Overwrite = False,
    slurm: Annotated[
        bool, typer.Option("--slurm", help="Use the machines of this SLURM job, and requeue it at its time limit.")
    ] = False,
    slurm_margin: Annotated[
        float | None, typer.Option(metavar="SECONDS", min=0, help="How long before that limit to stop. Default: 120.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run a scenario, and write its results and report."""
    from netsim import api
    from netsim.cli.scheduling import in_slurm_job, require_slurm_options
    from netsim.results.folder import can_resume, resume_command
    from netsim.results.trace import REPLAY

    def start(*arguments: Any, **options: Any) -> Any:
        call = partial(api.run, *arguments, **options)
        return in_slurm_job(call, slurm_margin) if slurm else call()

    require_slurm_options(slurm, slurm_margin, out, address)
    options = {"address": address, "settings": _settings(settings), "resume": resume, "overwrite": overwrite}
    result, folder = _carry_out(start, scenario, out, actors, as_json, **options)
    if result.status == "interrupted" and can_resume(folder):
        complain("", f"To go on: {resume_command(folder, address)}")
    elif "live" in result.summary:
        complain("", f"To replay it: netsim run {shlex.quote(str(folder / REPLAY))}")
    raise typer.Exit(_EXIT_STATUS[result.status] or _exit_by_requirements(result.summary))


@app.command()
def stress(
    scenario: ScenarioName,
    out: Out = None,
    actors: Annotated[
        str | None, typer.Option(metavar="auto|K", help="How many cases Ray scores at a time. 0 needs no Ray.")
    ] = None,
    address: Address = None,
    settings: Settings = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the cases that are scored.")] = False,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Search for the worst fault, or for how much of one the requirements can take."""
    from netsim import api

    options = {"address": address, "settings": _settings(settings), "resume": resume, "overwrite": overwrite}
    result, folder = _carry_out(api.stress, scenario, out, actors, as_json, **options)
    if not as_json:
        has_least = "smallest" in result.scenarios and result.summary["baseline"]["verdict"] != "fails"
        name, words = ("smallest", "least case that fails") if has_least else ("worst", "worst case")
        show(f"\nTo run the {words}: netsim run {shlex.quote(str(folder / f'{name}.toml'))}")
    raise typer.Exit(_EXIT_BY_VERDICT[result.verdict])


@app.command()
def inspect(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    trial: Annotated[int, typer.Option(metavar="K", help="Counted from 0.")] = 0,
    node: Annotated[list[str] | None, typer.Option(metavar="LABEL", help="Only this node. May be repeated.")] = None,
    first: Annotated[int | None, typer.Option("--from", metavar="N", help="The first round to show.")] = None,
    until: Annotated[int | None, typer.Option(metavar="N", help="The last round to show.")] = None,
) -> None:
    """Repeat one trial of a run alone, and print as CSV what each node sampled, missed and believed."""
    from netsim.results.cells import csv_bytes
    from netsim.running.inspection import inspect_trial

    columns = inspect_trial(folder, trial, node, first, until)
    show(csv_bytes(list(columns), columns.values()).decode().replace("\r\n", "\n").removesuffix("\n"))


@app.command()
def plan(scenario: ScenarioName, settings: Settings = None, as_json: AsJson = False) -> None:
    """Check a scenario, design its sampling and predict its result."""
    from netsim import api
    from netsim.cli.progress import showing_slow_planning
    from netsim.planning import Plan

    with showing_slow_planning():
        planned = api.plan(scenario, settings=_settings(settings))
        if isinstance(planned, Plan) and planned.setup.rounds > _MOST_ROUNDS_OF_CURVES:
            planned = dataclasses.replace(planned, extent="steady state")
        summary = planned.summary
    show(json.dumps(summary, indent=2) if as_json else describe_plan(summary))
    for warning in summary.get("warnings", ()):
        complain("warning", warning)
    raise typer.Exit(_exit_by_requirements(summary))


@app.command()
def fit(
    scenario: ScenarioName,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where the model goes.")],
    settings: Settings = None,
) -> None:
    """Learn a scenario's prior, choose its sensors, and save them as a model."""
    from netsim import api
    from netsim.cli.progress import showing_slow_planning
    from netsim.model.storage import require_no_other_file

    require_no_other_file(out, "model")
    with showing_slow_planning():
        model = api.fit(scenario, settings=_settings(settings))
    model.save(out)
    show(describe_plan(model.summary))
    for warning in model.summary["warnings"]:
        complain("warning", warning)
    if model.summary["algorithm"] != "kalman":
        show('\nThe model is the central filter "kalman" for these sensors, whatever the scenario\'s rule.')
    show(f"\nWrote {out}. Use it with: netsim estimate {shlex.quote(str(out))} READINGS")


app.command()(models.estimate)


@app.command()
def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="One run to redraw, or several to compare.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: report.html in DIR, or ./comparison.html.")
    ] = None,
    figures: Annotated[
        str | None, typer.Option(metavar="svg|pdf|png", help="Also save each figure, in figures/.")
    ] = None,
    width: Annotated[
        float | None, typer.Option(metavar="INCHES", help="Save the figures for a paper: this wide, readable in grey.")
    ] = None,
    table: Annotated[str | None, typer.Option(metavar="latex", help="Also write figures/table.tex.")] = None,
) -> None:
    """Redraw a run's report, or lay several runs side by side."""
    from netsim import api

    show(str(api.write_report(*folders, out=out, figures=figures, width=width, table=table)))


@app.command()
def init(
    example: Annotated[str | None, typer.Argument(help="The shipped scenario to write out.")] = None,
    recording: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a scenario for this recording.")] = None,
    sensors: Annotated[int | None, typer.Option(metavar="M", min=1, help="How many nodes get a sensor.")] = None,
    graph: Annotated[Path | None, typer.Option(metavar="FILE", help="The recording's graph.")] = None,
    points: Annotated[Path | None, typer.Option(metavar="FILE", help="Or its nodes' coordinates.")] = None,
    settings: Settings = None,
) -> None:
    """List the shipped scenarios, or write one to edit.

    It goes into this folder: a shipped one, or one for your own recording.
    """
    if recording and (sensors or graph or points) and not example:
        _init_for_recording(recording, sensors, graph, points, _settings(settings))
    elif recording or sensors or graph or points or settings:
        raise InputError("For a recording, give both --recording FILE and --sensors M, and no scenario's name.")
    else:
        _init_shipped(example)


@app.command()
def schema() -> None:
    """Print the JSON Schema of a scenario, with a description of every key."""
    from netsim.scenario.json_schema import scenario_schema

    show(json.dumps(scenario_schema(), indent=2))


def _init_for_recording(
    recording: Path, sensors: int | None, graph: Path | None, points: Path | None, settings: dict[str, Any]
) -> None:
    from netsim.cli.progress import showing_slow_planning
    from netsim.cli.recording import COSTS_TITLE, write_scenario_for
    from netsim.presentation.wording import aligned

    with showing_slow_planning():
        path, planned, costs = write_scenario_for(recording, sensors, graph, points, settings)
    show(describe_plan(planned.summary))
    if costs:
        show(f"\n{aligned(COSTS_TITLE, costs)}")
    for warning in planned.warnings:
        complain("warning", warning)
    show(f"\nWrote {path}. Run it with: netsim run {shlex.quote(str(path))}")


def _init_shipped(example: str | None) -> None:
    from netsim.scenario.loading import description, shipped_scenarios

    shipped = shipped_scenarios()
    if example is None:
        width = max(map(len, shipped))
        show("\n".join(f"{name:<{width}}  {description(path)}" for name, path in shipped.items()))
        show("\nWrite one out with `netsim init NAME`, or run it as it is with `netsim run NAME`.")
    elif example not in shipped:
        raise InputError(
            f"There is no shipped scenario {example!r}.{suggestion(example, shipped)} `netsim init` lists them."
        )
    else:
        files = copy_example(shipped[example])
        show(f"Wrote {', '.join(map(str, files))}. Run it with: netsim run {files[0]}")
