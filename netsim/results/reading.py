import json
import zipfile
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError
from netsim.planning.plan import RESULT_FORMAT
from netsim.readers.source import InputFile
from netsim.results.cells import numbers_of, read_columns, unguard
from netsim.results.events import read_events
from netsim.results.folder import can_resume, resume_command
from netsim.results.trace import LINKS, TRACE
from netsim.results.types import Curves, Estimates, LinkTable, NodeTable, Result, SweepPoint, SweepResult, Trials
from netsim.scenario.schema import Bounds


def load(folder: str | PathLike[str]) -> Result | SweepResult:
    """Read a run's or a sweep's folder back, with the very numbers and labels that were written."""
    path = Path(folder)
    if not (path / "summary.json").is_file():
        unfinished = f" Its run has not finished: {resume_command(path)}" if can_resume(path) else ""
        raise InputError(f"{path}: there is no summary.json.{unfinished}")
    try:
        return _load(path)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: a result file is missing or damaged: {error}") from error


def _table(path: Path) -> dict[str, Any]:
    return {
        name: list(map(unguard, cells)) if name in ("node", "host", "sender", "receiver") else numbers_of(cells)
        for name, cells in read_columns(path)
    }


def _with_measures(path: Path, summary: dict[str, Any]) -> dict[str, Any]:
    columns = {name: numbers_of(cells) for name, cells in read_columns(path)}
    return {"measures": {name: columns.pop(name) for name in summary.get("measures", ())}, **columns}


def _by_node(columns: list[tuple[str, Sequence[str]]], nodes: int) -> Array:
    return np.column_stack([numbers_of(cells) for _, cells in columns[-nodes:]])


def _load(path: Path) -> Result | SweepResult:
    summary = json.loads((path / "summary.json").read_bytes())
    if summary["format"] != RESULT_FORMAT:
        raise InputError(
            f"{path}: this netsim reads result format {RESULT_FORMAT}, not {summary['format']}. Upgrade netsim."
        )
    with np.load(path / "drawing.npz", allow_pickle=False) as archive:
        drawing = dict(archive)
    if "sweep" in summary:
        return SweepResult(summary, [SweepPoint(**point) for point in summary["points"]], drawing, path)
    nodes, estimates = NodeTable(**_table(path / "nodes.csv")), None
    if (path / "estimates.csv").exists():
        columns = read_columns(path / "estimates.csv")
        estimates = Estimates(_by_node(columns, len(nodes.node)), labels=nodes.node)
        if (path / "estimates_std.csv").exists():
            estimates.std = _by_node(read_columns(path / "estimates_std.csv"), len(nodes.node))
        if bounds := summary["signal"].get("bounds"):
            estimates.bounds = Bounds(**bounds).interval
        if len(columns) > len(nodes.node):
            estimates.time_name, estimates.times = columns[0][0], list(map(unguard, columns[0][1]))
    curves = Curves(**_with_measures(path / "curves.csv", summary))
    trials = Trials(**_with_measures(path / "trials.csv", summary)) if (path / "trials.csv").exists() else None
    if (len(curves.mse), len(nodes.node)) != (summary["rounds"] + 1, summary["nodes"]):
        raise ValueError("curves.csv or nodes.csv does not have the rows that summary.json counts")
    result = Result(summary, curves, nodes, estimates, read_events(path), drawing, path, trials)
    if "live" in summary:
        result.links, result.trace = LinkTable(**_table(path / LINKS)), InputFile.at(path / TRACE)
    return result
