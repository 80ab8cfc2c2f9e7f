"""Reading the folder of a run or a sweep back into a result."""

import csv
import json
import tomllib
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError
from netsim.planning.summarising import RESULT_FORMAT
from netsim.readers.source import InputFile
from netsim.results.cells import numbers_of, read_columns, unescape
from netsim.results.events import read_events
from netsim.results.folder import can_resume, resume_command
from netsim.results.safe_files import inside
from netsim.results.stress import StressResult
from netsim.results.study import StudyResult
from netsim.results.summary import RunSummary
from netsim.results.sweep import SweepPoint, SweepResult
from netsim.results.trace import LINKS, TRACE
from netsim.results.types import Curves, Estimates, LinkTable, NodeTable, Result, Trials
from netsim.scenario.signal_sections import Bounds

_UNREADABLE_FILE_ERRORS = (OSError, EOFError, zipfile.BadZipFile, zlib.error, csv.Error, RecursionError)
_WRONG_CONTENT_ERRORS = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError)
_TEXT_COLUMNS = ("node", "host", "sender", "receiver")


def load(folder: str | PathLike[str]) -> Result | SweepResult | StressResult | StudyResult:
    """Read the folder of a run or a sweep back, with the very numbers and labels that were written.

    Nothing in the folder is imported, and nothing outside it is read.

    Parameters
    ----------
    folder : path
        A run's or a sweep's result folder.

    Returns
    -------
    Result, SweepResult, StressResult or StudyResult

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
    with reporting_damaged_files(path):
        return _load(path)


@contextmanager
def reporting_damaged_files(*folders: Path) -> Iterator[None]:
    """Turn the errors that missing or damaged result files cause into an `InputError` that names their folders."""
    try:
        yield
    except _UNREADABLE_FILE_ERRORS + _WRONG_CONTENT_ERRORS as error:
        raise InputError(f"{', '.join(map(str, folders))}: a result file is missing or damaged: {error}") from error


def scenario_text(folder: Path | None) -> str:
    """Read the text of a result folder's scenario, or "" if it has none. Nothing that the scenario names is loaded."""
    if folder is None:
        return ""
    path = inside(folder, "scenario.toml")
    if not path.exists():
        return ""
    with reporting_damaged_files(path):
        text = path.read_text(encoding="utf-8-sig")
        tomllib.loads(text)  # only to detect damage
    return text


def _load(folder: Path) -> Result | SweepResult | StressResult | StudyResult:
    summary = json.loads(inside(folder, "summary.json").read_bytes())
    if summary["format"] != RESULT_FORMAT:
        raise InputError(
            f"{folder}: this netsim reads result format {RESULT_FORMAT}, not {summary['format']}. Upgrade netsim."
        )
    with np.load(inside(folder, "drawing.npz"), allow_pickle=False) as archive:
        drawing = dict(archive)
    if "worst" in summary:
        return StressResult(summary, drawing, folder)
    if "variants" in summary:
        return StudyResult(summary, drawing, folder)
    if "sweep" not in summary:
        return _load_run(folder, summary, drawing)
    points = [SweepPoint.from_dict(point) for point in summary["points"]]
    for point in points:
        inside(folder, point.folder)  # refuses a point whose folder lies elsewhere
    return SweepResult(summary, points, drawing, folder)


def _load_run(folder: Path, summary: Mapping[str, Any], drawing: dict[str, Array]) -> Result:
    nodes = NodeTable(**_read_table(inside(folder, "nodes.csv")))
    estimates = _read_estimates(folder, summary, nodes)
    curves = _read_curves(inside(folder, "curves.csv"), summary)
    trials_path = inside(folder, "trials.csv")
    trials = Trials(**_read_with_measures(trials_path, summary)) if trials_path.exists() else None
    if (len(curves.mse), len(nodes.node)) != (summary["rounds"] + 1, summary["nodes"]):
        raise ValueError("curves.csv or nodes.csv does not have the rows that summary.json counts")
    result = Result(cast(RunSummary, summary), curves, nodes, estimates, read_events(folder), drawing, folder, trials)
    if "live" in summary:
        result.links = LinkTable(**_read_table(inside(folder, LINKS)))
        result.trace = InputFile.at(inside(folder, TRACE))
    return result


def _read_table(path: Path) -> dict[str, Any]:
    """Read `nodes.csv` or `links.csv` as a dict of columns by name: lists of text for labels and hosts, else arrays."""
    return {
        name: list(map(unescape, cells)) if name in _TEXT_COLUMNS else numbers_of(cells)
        for name, cells in read_columns(path)
    }


def _read_with_measures(path: Path, summary: Mapping[str, Any]) -> dict[str, Any]:
    """Read `curves.csv` or `trials.csv` as a dict of numeric columns by name.

    The columns of the user's own measures, which `summary` names, go in a dict of their own under the key "measures".
    Raises `ValueError` if such a name is not an ASCII identifier.
    """
    columns = {name: numbers_of(cells) for name, cells in read_columns(path)}
    names = summary.get("measures", ())
    if invalid := [name for name in names if not (name.isidentifier() and name.isascii())]:
        raise ValueError(f"{invalid[0]!r} cannot be the name of a measure")
    measures = {name: columns.pop(name) for name in names}
    return {"measures": measures, **columns}


def _read_curves(path: Path, summary: Mapping[str, Any]) -> Curves:
    columns = _read_with_measures(path, summary)
    if "live" in summary:  # if its command was killed while it saved, the curves may be ahead of the summary
        for table in (columns, columns["measures"]):
            table |= {name: values[: summary["rounds"] + 1] for name, values in table.items() if name != "measures"}
    names = [name for name in columns["measures"] if f"{name}_ci95" in columns]
    intervals = {name: columns.pop(f"{name}_ci95") for name in names}
    return Curves(measures_ci95=intervals, **columns)


def _read_estimates(folder: Path, summary: Mapping[str, Any], nodes: NodeTable) -> Estimates | None:
    path = inside(folder, "estimates.csv")
    if not path.exists():
        return None
    columns = read_columns(path)
    estimates = Estimates(_node_columns(columns, len(nodes.node)), labels=nodes.node)
    std_path = inside(folder, "estimates_std.csv")
    if std_path.exists():
        estimates.std = _node_columns(read_columns(std_path), len(nodes.node))
    if bounds := summary["signal"].get("bounds"):
        estimates.bounds = Bounds(**bounds).interval
    estimates.transform = summary["signal"].get("transform")
    if len(columns) > len(nodes.node):
        estimates.time_name, times = columns[0]
        estimates.times = list(map(unescape, times))
    return estimates


def _node_columns(columns: list[tuple[str, Sequence[str]]], nodes: int) -> Array:
    """Parse the last `nodes` of the (name, cells) `columns` into an array of shape (rows, nodes).

    This skips the column of times that a file of estimates may begin with.
    """
    return np.column_stack([numbers_of(cells) for _, cells in columns[-nodes:]])
