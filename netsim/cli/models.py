"""The command `netsim estimate`, which uses a saved model on a file of readings or on a stream of them."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO, NamedTuple

import typer

from netsim.cli.terminal import complain, escape_controls
from netsim.errors import InputError

if TYPE_CHECKING:
    from netsim.model import Model, ModelEstimates
    from netsim.model.contents import ModelState

_STREAM = "-"
_NOT_CSV = (".gz", ".zip", ".npy", ".npz", ".mat", ".xlsx", ".parquet", ".nc", ".json", ".tsv")
_MAP_KINDS = (".png", ".svg", ".pdf")


class _Tables(NamedTuple):
    """Where the tables go. The estimates go to standard output if they have no file, and the others nowhere."""

    estimates: Path | None
    std: Path | None
    flags: Path | None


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
) -> None:
    """Estimate the signal from new readings, with a model."""
    from netsim.model.model import load_model, load_state, save_state

    tables = _Tables(out, std, flags)
    _require_distinct([model, None if readings == _STREAM else Path(readings), at], [*tables, map_, state])
    if map_ and (readings == _STREAM or map_.suffix.lower() not in _MAP_KINDS):
        raise InputError("--map draws the last reading of a file, and not of a stream, as a .png, .svg or .pdf.")
    if other := [path for path in tables if path and path.suffix.lower() in _NOT_CSV]:
        raise InputError(f"{other[0]}: the tables are written as plain CSV. Give it a name that ends in .csv.")
    loaded = load_model(model)
    options = {
        "at": at,
        "grid": grid,
        "state": load_state(state, loaded) if state and state.exists() else None,
        "drop_suspects": drop_suspects,
    }
    if readings == _STREAM:
        _answer_stream(loaded, options, _signal_keys(settings), tables, state)
        return
    found = loaded.estimate(readings, **options, signal=_signal_keys(settings))  # type: ignore[arg-type]
    drawn = _map(found, map_) if map_ else None  # first, as it may be refused
    with _writers(tables, found.time_name if found.times else None, found.labels or (), found.sensors) as write:
        assert found.std is not None
        for number, row in enumerate(zip(found.values, found.std, found.flags, strict=True)):
            write(found.times[number] if found.times else None, row)
    if map_ and drawn:
        with _opened(map_) as file:
            file.write(drawn)
    if state:
        save_state(state, found.state)
    for warning in found.warnings:
        complain("warning", warning)


def _require_distinct(inputs: Sequence[Path | None], outputs: Sequence[Path | None]) -> None:
    """Refuse to write over one of the `inputs`, or to write two of the `outputs` to one file."""
    taken = [path.resolve() for path in inputs if path]
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path} is named twice, and would be written over. Give the output another name.")
        taken.append(path.resolve())


def _signal_keys(settings: list[str] | None) -> dict[str, Any]:
    from netsim.scenario.overrides import parse_setting, with_settings

    document = with_settings({}, dict(map(parse_setting, settings or ())))
    if set(document) - {"signal"} or not isinstance(document.get("signal", {}), dict):
        raise InputError("--set takes only the keys of [signal] here, as in signal.time_column=when.")
    return dict(document.get("signal", {}))


def _opened(path: Path) -> BinaryIO:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.open("wb")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None


@contextlib.contextmanager
def _writers(tables: _Tables, time_name: str | None, places: Sequence[str], sensors: Sequence[str]) -> Iterator[Any]:
    """Open the tables and write their headers. Yield a function that adds a time and a `Step` as a row to each."""
    from netsim.results.cells import csv_row

    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(_opened(path)) if path else None for path in tables]
        files[0] = files[0] or sys.stdout.buffer

        def write(time: str | None, rows: Sequence[Any]) -> None:
            # The estimates are written last, as a reader of the stream waits for them.
            for file, row in zip(files[::-1], rows[::-1], strict=True):
                if file:
                    cells = list(row) if isinstance(row, list | tuple) else (row * 1).tolist()
                    cells = cells if time is None else [time, *cells]
                    if file.isatty():
                        cells = [escape_controls(cell) if isinstance(cell, str) else cell for cell in cells]
                    file.write(csv_row(cells))
                    file.flush()

        write(time_name, [list(places), list(places), list(sensors)])
        yield write


def _answer_stream(
    model: "Model", options: dict[str, Any], keys: dict[str, Any], tables: _Tables, state_path: Path | None
) -> None:
    """Answer each row of standard input as it comes. The state is saved at the end, also after Ctrl-C."""
    import numpy as np

    from netsim.model.model import save_state, suspect_warnings
    from netsim.model.readings import reading_section
    from netsim.model.stream import RowReader

    notes: list[str] = []
    estimator = model.estimator(**options, notes=notes)
    first: ModelState = estimator.state
    section = reading_section(model.contents, keys)
    for note in notes:
        complain("warning", note)
    rows = RowReader(sys.stdin.buffer, model.contents, section, lambda text: complain("warning", text), first.seconds)
    flagged = np.zeros(len(model.sensors), int)
    count = 0
    try:
        with _writers(tables, rows.time_name, estimator.places.labels, model.sensors) as write:
            for row in rows:
                was_suspect, warned = estimator.state.verdict.suspect, len(estimator.warnings)
                step = estimator.step(row.values, row.seconds)
                for warning in list(estimator.warnings.values())[warned:]:
                    complain("warning", warning)
                for sensor in np.flatnonzero(step.suspect & ~was_suspect):  # now, as the stream may never end
                    where = row.time or f"reading {count + 1:,}"
                    complain("warning", f"{where}: {row.values[sensor]:g} at {model.sensors[sensor]!r} is suspect.")
                write(row.time, step)
                flagged += step.suspect
                count += 1
    finally:
        if state_path:
            save_state(state_path, estimator.state)
    for warning in suspect_warnings(model.sensors, flagged, count):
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
