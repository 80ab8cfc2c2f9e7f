"""Results as files. `summary.json` comes last, so a folder that has it is whole."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.presentation.wording import setting_text
from netsim.results.cells import csv_bytes
from netsim.results.events import EVENTS
from netsim.results.safe_files import json_bytes, write_atomically
from netsim.results.trace import LINKS, REPLAY, TRACE, replay_scenario
from netsim.results.types import Result, SweepResult, columns_of
from netsim.scenario.saving import SavedScenario

_POINT_COLUMNS = ("status", "mse", "nmse", "theory_mse", "mse_ci95", "folder", "reason")
_RECORDING_COLUMNS = ("held_out_rmse", "mean_rmse")
_SYNTHETIC_COLUMNS = ("msd", "theory_msd", "unstable", "msd_ci95", "settled", "blown_up")


def write_scenario(folder: Path, saved: SavedScenario) -> None:
    for name, data in saved.files.items():
        if name.startswith("inputs/") or not (folder / name).exists():  # never replace the user's own code
            write_atomically(folder / name, data)
    write_atomically(folder / "scenario.toml", saved.text.encode(), durable=True)


def _write_table(path: Path, table: object) -> None:
    columns = columns_of(table)
    write_atomically(path, csv_bytes(list(columns), columns.values()))


def _finish(folder: Path, drawing: dict[str, Array], summary: dict[str, Any]) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **drawing)
    write_atomically(folder / "drawing.npz", buffer.getvalue())
    write_atomically(folder / "summary.json", json_bytes(summary))


def write_result(folder: Path, result: Result) -> None:
    _write_table(folder / "curves.csv", result.curves)
    _write_table(folder / "nodes.csv", result.nodes)
    if result.trials:
        _write_table(folder / "trials.csv", result.trials)
    else:
        (folder / "trials.csv").unlink(missing_ok=True)
    if estimates := result.estimates:
        time = {} if estimates.times is None else {estimates.time_name: estimates.times}
        tables = {"estimates.csv": estimates.values, "estimates_std.csv": estimates.std}
        if estimates.bounds and estimates.std is not None:  # these bands no longer follow from the other two files
            tables["estimates_lower.csv"], tables["estimates_upper.csv"] = estimates.band()
        for name, values in tables.items():
            if values is not None:
                write_atomically(folder / name, csv_bytes([*time, *result.nodes.node], [*time.values(), *values.T]))
    if result.trace:
        replay = replay_scenario((folder / "scenario.toml").read_text(encoding="utf-8"), result.summary["rounds"])
        write_atomically(folder / TRACE, result.trace.read(), durable=True)
        write_atomically(folder / REPLAY, replay.encode())
        _write_table(folder / LINKS, result.links)
    if not (folder / EVENTS).exists():  # a sweep's point, which ran elsewhere
        write_atomically(folder / EVENTS, *(json.dumps(event).encode() + b"\n" for event in result.events))
    _finish(folder, result.drawing, result.summary)
    result.folder = folder


def write_sweep(folder: Path, sweep: SweepResult) -> None:
    keys = sweep.summary["sweep"]
    settings = [[point.settings[key] for point in sweep.points] for key in keys]
    columns = [[value if type(value) in (int, float) else setting_text(value) for value in each] for each in settings]
    rows = [point.columns() for point in sweep.points]
    if any(point.held_out_rmse is not None for point in sweep.points):
        figures = [*_POINT_COLUMNS, *_RECORDING_COLUMNS]
    else:
        figures = [*_POINT_COLUMNS, *_SYNTHETIC_COLUMNS]
    usual = (*_POINT_COLUMNS, *_RECORDING_COLUMNS, *_SYNTHETIC_COLUMNS)
    figures += dict.fromkeys(name for row in rows for name in row if name not in usual)
    columns += [[row.get(name) for row in rows] for name in figures]
    write_atomically(folder / "sweep.csv", csv_bytes([*keys, *figures], columns))
    _finish(folder, sweep.drawing, sweep.summary)
    sweep.folder = folder
