"""Writing results as files. `summary.json` comes last, so a folder that has it is complete."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.presentation.sweeps import setting_text
from netsim.results.cells import csv_bytes
from netsim.results.events import EVENTS
from netsim.results.safe_files import json_bytes, write_atomically
from netsim.results.stress import CASES, StressResult
from netsim.results.study import VARIANTS, StudyResult
from netsim.results.sweep import SweepResult
from netsim.results.trace import LINKS, REPLAY, TRACE, replay_scenario
from netsim.results.types import Estimates, NodeTable, Result, columns_of
from netsim.scenario.saving import SavedScenario, save_scenario

# The columns of sweep.csv: for every sweep, for one on a recording, and for one on a synthetic signal
_POINT_COLUMNS = ("status", "mse", "nmse", "theory_mse", "mse_ci95", "folder", "reason")
_RECORDING_COLUMNS = ("held_out_rmse", "mean_rmse")
_SYNTHETIC_COLUMNS = ("msd", "theory_msd", "unstable", "msd_ci95", "settled", "blown_up")


def write_scenario(folder: Path, saved: SavedScenario, name: str = "scenario.toml") -> None:
    """Write a scenario to `folder`, with copies of the input files and the user's modules that it refers to.

    A module that is already in the folder is never replaced.
    """
    for path, data in saved.files.items():
        if path.startswith("inputs/") or not (folder / path).exists():  # never replace the user's own code
            write_atomically(folder / path, data)
    write_atomically(folder / name, saved.text.encode(), durable=True)


def write_result(folder: Path, result: Result) -> None:
    """Write a run's result files to `folder`, and set `result.folder`.

    For a live run, `scenario.toml` must already be in the folder, as `replay.toml` is made from it.
    """
    _write_table(folder / "curves.csv", result.curves)
    _write_table(folder / "nodes.csv", result.nodes)
    if result.trials:
        _write_table(folder / "trials.csv", result.trials)
    else:
        (folder / "trials.csv").unlink(missing_ok=True)
    if result.estimates:
        _write_estimates(folder, result.estimates, result.nodes)
    if result.trace:
        replay = replay_scenario((folder / "scenario.toml").read_text(encoding="utf-8"), result.summary["rounds"])
        write_atomically(folder / TRACE, result.trace.read(), durable=True)
        write_atomically(folder / REPLAY, replay.encode())
        _write_table(folder / LINKS, result.links)
    if not (folder / EVENTS).exists():  # a sweep's point, which ran elsewhere
        write_atomically(folder / EVENTS, *(json.dumps(event).encode() + b"\n" for event in result.events))
    _write_drawing_and_summary(folder, result.drawing, result.summary)
    result.folder = folder


def write_sweep(folder: Path, sweep: SweepResult) -> None:
    """Write a sweep's table and summary to a folder, and set `sweep.folder`. The points' own folders are left alone."""
    keys = sweep.summary["sweep"]
    rows = sweep.rows()
    on_recording = any(point.held_out_rmse is not None for point in sweep.points)
    names = [*_POINT_COLUMNS, *(_RECORDING_COLUMNS if on_recording else _SYNTHETIC_COLUMNS)]
    standard = (*_POINT_COLUMNS, *_RECORDING_COLUMNS, *_SYNTHETIC_COLUMNS)
    names += dict.fromkeys(name for row in rows for name in row if name not in standard)
    columns = [[_setting_cell(point.settings[key]) for point in sweep.points] for key in keys]
    columns += [[row.get(name) for row in rows] for name in names]
    write_atomically(folder / "sweep.csv", csv_bytes([*keys, *names], columns))
    _write_drawing_and_summary(folder, sweep.drawing, sweep.summary)
    sweep.folder = folder


def write_stress(folder: Path, result: StressResult) -> None:
    """Write what a search has found to a folder, with its cases as scenarios, and set `result.folder`."""
    for name, scenario in result.scenarios.items():
        write_scenario(folder, save_scenario(scenario), f"{name}.toml")
    columns = result.columns()
    write_atomically(folder / CASES, csv_bytes(list(columns), columns.values()))
    _write_drawing_and_summary(folder, result.drawing, result.summary)
    result.folder = folder


def write_study(folder: Path, result: StudyResult) -> None:
    """Write a study's table and summary to a folder, and set `result.folder`."""
    columns = result.columns()
    cells = [[None if each is None else _setting_cell(each) for each in column] for column in columns.values()]
    write_atomically(folder / VARIANTS, csv_bytes(list(columns), cells))
    _write_drawing_and_summary(folder, result.drawing, result.summary)
    result.folder = folder


def _setting_cell(value: Any) -> Any:
    return value if type(value) in (int, float) else setting_text(value)


def _write_table(path: Path, table: object) -> None:
    columns = columns_of(table)
    write_atomically(path, csv_bytes(list(columns), columns.values()))


def _write_estimates(folder: Path, estimates: Estimates, nodes: NodeTable) -> None:
    time_column = {} if estimates.times is None else {estimates.time_name: estimates.times}
    tables = {"estimates.csv": estimates.values, "estimates_std.csv": estimates.std}
    if (estimates.bounds or estimates.transform) and estimates.std is not None:  # the band is then not just ± so much
        tables["estimates_lower.csv"], tables["estimates_upper.csv"] = estimates.band()
    for name, values in tables.items():
        if values is not None:
            write_atomically(folder / name, csv_bytes([*time_column, *nodes.node], [*time_column.values(), *values.T]))


def _write_drawing_and_summary(folder: Path, drawing: dict[str, Array], summary: Mapping[str, Any]) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **drawing)
    write_atomically(folder / "drawing.npz", buffer.getvalue())
    write_atomically(folder / "summary.json", json_bytes(summary))
