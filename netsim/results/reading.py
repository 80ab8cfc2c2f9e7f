import csv
import json
import tomllib
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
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
from netsim.results.safe_files import inside
from netsim.results.trace import LINKS, TRACE
from netsim.results.types import Curves, Estimates, LinkTable, NodeTable, Result, SweepPoint, SweepResult, Trials
from netsim.scenario.schema import Bounds

_SIGNS_OF_DAMAGE = (
    *(OSError, EOFError, zipfile.BadZipFile, zlib.error, csv.Error, RecursionError),
    *(ValueError, LookupError, TypeError, AttributeError, ArithmeticError),
)


def load(folder: str | PathLike[str]) -> Result | SweepResult:
    """Read the folder of a run or a sweep back, with the very numbers and labels that were written.

    Nothing in the folder is imported, and nothing outside it is read.

    Parameters
    ----------
    folder : path

    Returns
    -------
    Result or SweepResult

    Raises
    ------
    InputError
        If a file is missing or damaged, or was written by a later release in a newer format.

    Examples
    --------
    >>> import tempfile
    >>> import netsim
    >>> scenario = {"graph": "ieee14", "basis": {"bandwidth": 3}, "run": {"rounds": 50, "trials": 2}}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result = netsim.run(scenario, out=folder, actors=0, report=False)
    ...     load(folder).mse == result.mse
    True
    """
    path = Path(folder)
    if not inside(path, "summary.json").is_file():
        unfinished = f" Its run has not finished: {resume_command(path)}" if can_resume(path) else ""
        raise InputError(f"{path}: there is no summary.json.{unfinished}")
    with blaming_damage(path):
        return _load(path)


@contextmanager
def blaming_damage(*folders: Path) -> Iterator[None]:
    """Turn the errors that come from result files with the wrong content into one that says so."""
    try:
        yield
    except _SIGNS_OF_DAMAGE as error:
        raise InputError(f"{', '.join(map(str, folders))}: a result file is missing or damaged: {error}") from error


def scenario_text(folder: Path | None) -> str:
    """The scenario that a result folder holds, or "" if it has none. It is only parsed: nothing it names is loaded."""
    if folder is None or not (path := inside(folder, "scenario.toml")).exists():
        return ""
    with blaming_damage(path):
        text = path.read_text(encoding="utf-8-sig")
        tomllib.loads(text)
    return text


def _table(path: Path) -> dict[str, Any]:
    return {
        name: list(map(unguard, cells)) if name in ("node", "host", "sender", "receiver") else numbers_of(cells)
        for name, cells in read_columns(path)
    }


def _with_measures(path: Path, summary: dict[str, Any]) -> dict[str, Any]:
    columns = {name: numbers_of(cells) for name, cells in read_columns(path)}
    if odd := [name for name in summary.get("measures", ()) if not (name.isidentifier() and name.isascii())]:
        raise ValueError(f"{odd[0]!r} cannot be the name of a measure")
    return {"measures": {name: columns.pop(name) for name in summary.get("measures", ())}, **columns}


def _curves(path: Path, summary: dict[str, Any]) -> Curves:
    columns = _with_measures(path, summary)
    names = [name for name in columns["measures"] if f"{name}_ci95" in columns]
    return Curves(measures_ci95={name: columns.pop(f"{name}_ci95") for name in names}, **columns)


def _by_node(columns: list[tuple[str, Sequence[str]]], nodes: int) -> Array:
    return np.column_stack([numbers_of(cells) for _, cells in columns[-nodes:]])


def _load(path: Path) -> Result | SweepResult:
    summary = json.loads(inside(path, "summary.json").read_bytes())
    if summary["format"] != RESULT_FORMAT:
        raise InputError(
            f"{path}: this netsim reads result format {RESULT_FORMAT}, not {summary['format']}. Upgrade netsim."
        )
    with np.load(inside(path, "drawing.npz"), allow_pickle=False) as archive:
        drawing = dict(archive)
    if "sweep" in summary:
        points = [SweepPoint(**point) for point in summary["points"]]
        for point in points:
            inside(path, point.folder)
        return SweepResult(summary, points, drawing, path)
    nodes, estimates = NodeTable(**_table(inside(path, "nodes.csv"))), None
    if inside(path, "estimates.csv").exists():
        columns = read_columns(inside(path, "estimates.csv"))
        estimates = Estimates(_by_node(columns, len(nodes.node)), labels=nodes.node)
        if inside(path, "estimates_std.csv").exists():
            estimates.std = _by_node(read_columns(inside(path, "estimates_std.csv")), len(nodes.node))
        if bounds := summary["signal"].get("bounds"):
            estimates.bounds = Bounds(**bounds).interval
        if len(columns) > len(nodes.node):
            estimates.time_name, estimates.times = columns[0][0], list(map(unguard, columns[0][1]))
    curves = _curves(inside(path, "curves.csv"), summary)
    trials = (
        Trials(**_with_measures(inside(path, "trials.csv"), summary)) if inside(path, "trials.csv").exists() else None
    )
    if (len(curves.mse), len(nodes.node)) != (summary["rounds"] + 1, summary["nodes"]):
        raise ValueError("curves.csv or nodes.csv does not have the rows that summary.json counts")
    result = Result(summary, curves, nodes, estimates, read_events(path), drawing, path, trials)
    if "live" in summary:
        result.links, result.trace = LinkTable(**_table(inside(path, LINKS))), InputFile.at(inside(path, TRACE))
    return result
