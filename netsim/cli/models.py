"""The command `netsim estimate`, which uses a saved model on a file of readings or on a stream of them."""

import os
import sys
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from netsim.cli.terminal import complain
from netsim.errors import InputError

if TYPE_CHECKING:
    from netsim.arrays import Array
    from netsim.cli.tables import Existing, TablePaths, Tables
    from netsim.model import Model, ModelEstimates
    from netsim.model.estimator import Estimator

_STREAM = "-"
_NOT_CSV = (".gz", ".zip", ".npy", ".npz", ".mat", ".xlsx", ".parquet", ".nc", ".json", ".tsv")
_MAP_KINDS = (".png", ".svg", ".pdf")


def _file(help: str) -> Any:
    return typer.Option(metavar="FILE", help=help)


def estimate(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A file from netsim fit.")],
    readings: Annotated[str, typer.Argument(metavar="READINGS", help="A recording, or - for standard input.")],
    at: Annotated[Path | None, typer.Option(metavar="POINTS", help="Estimate at these coordinates.")] = None,
    grid: Annotated[
        int | None, typer.Option(metavar="N", help="Or on a grid with N points along its longer side.")
    ] = None,
    out: Annotated[Path | None, _file("Where the estimates go. Default: standard output.")] = None,
    std: Annotated[Path | None, _file("Also write their standard deviations.")] = None,
    flags: Annotated[Path | None, _file("Also write 1 for each suspect value, and 0 for the others.")] = None,
    map_: Annotated[Path | None, typer.Option("--map", metavar="FILE", help="Also map the last reading.")] = None,
    state: Annotated[Path | None, _file("Go on from this state if it exists, and keep the new one there.")] = None,
    drop_suspects: Annotated[bool, typer.Option("--drop-suspects", help="Leave suspect values out.")] = False,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="signal.KEY=VALUE", help="Say how to read the readings.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the tables, also in a stream or after a state.")
    ] = False,
) -> None:
    """Estimate the signal from new readings, with a model."""
    from netsim.cli.tables import TablePaths, require_distinct
    from netsim.model.model import load_model, load_state

    paths = TablePaths(out, std, flags)
    is_stream = readings == _STREAM
    require_distinct(
        [model, sys.stdin if is_stream else Path(readings), at], [out or sys.stdout, std, flags, map_, state]
    )
    if map_ and (is_stream or map_.suffix.lower() not in _MAP_KINDS):
        raise InputError("--map draws the last reading of a file, and not of a stream, as a .png, .svg or .pdf.")
    if other := [path for path in paths if path and path.suffix.lower() in _NOT_CSV]:
        raise InputError(f"{other[0]}: the tables are written as plain CSV. Give it a name that ends in .csv.")
    loaded = load_model(model)
    earlier = load_state(state, loaded) if state and os.path.exists(state) else None  # noqa: PTH110 (it never raises)
    notes: list[str] = []
    estimator = loaded.estimator(at, grid, earlier, drop_suspects, notes)
    for note in notes:
        complain("warning", note)
    if is_stream:
        _answer_stream(loaded, estimator, _signal_keys(settings), paths, state, overwrite)
    else:
        _answer_file(loaded, estimator, readings, _signal_keys(settings), paths, state, overwrite, map_)


def _signal_keys(settings: list[str] | None) -> dict[str, Any]:
    from netsim.scenario.overrides import parse_setting, with_settings

    document = with_settings({}, dict(map(parse_setting, settings or ())))
    if set(document) - {"signal"} or not isinstance(document.get("signal", {}), dict):
        raise InputError("--set takes only the keys of [signal] here, as in signal.time_column=when.")
    return dict(document.get("signal", {}))


def _is_no_new_reading(
    estimator: "Estimator", tables: "Tables", values: "Array", time: str | None, seconds: float | None, is_long: bool
) -> bool:
    """Tell whether a reading has been answered before. If it is the rest of the last one, answer that one anew."""
    if not (is_long and time and estimator.is_rest_of_last(values, time)):
        return tables.was_answered(time, seconds)
    if step := estimator.complete_last(values):
        tables.rewrite(time, step)
    return True


def _answer_file(
    model: "Model",
    estimator: "Estimator",
    readings: str,
    keys: dict[str, Any],
    paths: "TablePaths",
    state_path: Path | None,
    overwrite: bool,
    map_path: Path | None,
) -> None:
    """Estimate from a whole file. If anything fails, the tables and the state stay as they were."""
    from netsim.cli.tables import Tables, output
    from netsim.model.estimator import ReadingEstimate
    from netsim.model.model import save_state
    from netsim.model.readings import read_new
    from netsim.results.safe_files import unwritable

    notes: list[str] = []
    recording = read_new(model.contents, readings, keys, notes)
    first = estimator.state
    columns = (estimator.places.labels, estimator.places.labels, model.sensors)
    time_name = recording.time_name if recording.times else None
    if state_path:
        save_state(state_path, first)  # to show that it can be, before any table changes
    existing: Existing = "append" if first.time and not overwrite else "replace"
    with Tables(paths, time_name, columns, existing, first, is_stream=False) as tables:
        if recording.times and recording.seconds is not None:
            is_long = recording.layout is not None and recording.layout.shape == "long"
            rows = zip(recording.values, recording.times, recording.seconds.tolist(), strict=True)
            old = sum(1 for _ in takewhile(lambda row: _is_no_new_reading(estimator, tables, *row, is_long), rows))
            tables.warn_of_repeats()
            later = {name: getattr(recording, name)[old:] for name in ("values", "times", "seconds")}
            recording = replace(recording, **later)
        found = model.estimates_by(estimator, recording, notes)
        drawn = _map(found, map_path) if map_path and len(found.values) else None  # first, as it may be refused
        assert found.std is not None
        for number, step in enumerate(map(ReadingEstimate, found.values, found.std, found.flags)):
            tables.write(found.times[number] if found.times else None, step)
        if map_path and drawn:
            try:
                with output(map_path) as file:
                    file.write(drawn)
            except OSError as error:
                raise unwritable(map_path, error) from None
        if state_path:
            save_state(state_path, found.state)
    for warning in found.warnings:
        complain("warning", warning)


def _answer_stream(
    model: "Model",
    estimator: "Estimator",
    keys: dict[str, Any],
    paths: "TablePaths",
    state_path: Path | None,
    overwrite: bool,
) -> None:
    """Answer each row of standard input as it comes, and keep the state of the last row that was answered."""
    import numpy as np

    from netsim.cli.tables import Tables
    from netsim.model.estimator import SuspectTally
    from netsim.model.saving import StateSaver
    from netsim.model.stream import RowReader

    first = estimator.state
    columns = (estimator.places.labels, estimator.places.labels, model.sensors)
    existing: Existing = "replace" if overwrite else "append" if first.time else "rename"
    tally = SuspectTally(model.sensors)
    was_suspect = first.monitored.suspect
    warned = 0
    with StateSaver(state_path, first) as saver:
        rows = RowReader(sys.stdin.buffer, model.contents, keys, lambda text: complain("warning", text), first.time)
        with Tables(paths, rows.time_name, columns, existing, first, is_stream=True) as tables:
            for count, row in enumerate(rows, 1):
                if _is_no_new_reading(estimator, tables, row.values, row.time, row.seconds, row.is_gathered):
                    saver.update(estimator.state)
                    continue
                step = estimator.step(row.values, row.seconds, row.when.written, row.when.last)
                for warning in list(estimator.warnings.values())[warned:]:
                    complain("warning", warning)
                warned = len(estimator.warnings)
                for sensor in np.flatnonzero(step.suspect & ~was_suspect).tolist():  # now, as the stream may never end
                    value = f"{row.values[sensor]:g} at {model.sensors[sensor]!r}"
                    complain("warning", f"{row.time or f'reading {count:,}'}: {value} {estimator.finding(sensor)}.")
                was_suspect = np.where(np.isnan(row.values), was_suspect, step.suspect)
                tables.write(row.time, step)
                saver.update(estimator.state)
                tally.add(step.suspect, estimator)
            tables.warn_of_repeats()
    estimator.finish()
    for warning in [*list(estimator.warnings.values())[warned:], *tally.warnings()]:
        complain("warning", warning)


def _map(found: "ModelEstimates", path: Path) -> bytes:
    """Draw the last reading's estimates above their standard deviations, in the format that `path` names."""
    from netsim.report.style import canvas, encode, styled

    with styled():
        figure, panels = canvas(7, 9, rows=2)
        for axes, std in zip(panels, (False, True), strict=True):
            found.plot(axes, std=std)
            axes.grid(visible=False)
        return encode(figure, path.suffix.lower().removeprefix("."))
