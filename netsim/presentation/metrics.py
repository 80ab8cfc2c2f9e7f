"""The metrics that a run is judged by. The MSE, the MSD and a user's measures are all read through this module."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from netsim.presentation.figures import FIGURES, column_keys, figure_of


class Metric(NamedTuple):
    """One metric of a run, or of a sweep's point.

    Attributes
    ----------
    value : float or None
        On a linear scale, even if it is shown in decibels.
    half_width : float or None
        Half the width of its 95% confidence interval over the trials.
    theory : float or None
        The exact steady-state value.
    settled : bool
        False if there is a sign that the last quarter of the rounds is not a steady state.
    in_db : bool
        Whether it is shown in decibels.
    """

    value: float | None
    half_width: float | None
    theory: float | None
    settled: bool
    in_db: bool


def metric_name(name: str) -> str:
    """Return a metric's display name, such as "predicted MSE" for "theory_mse". Any other name is returned as it is."""
    return figure_of(name).label


def is_in_db(name: str) -> bool:
    """Tell whether a metric is shown in decibels."""
    return figure_of(name).unit == "dB"


def axis_label(name: str) -> str:
    """Return a metric's display name, with its unit if it has one."""
    figure = figure_of(name)
    return f"{figure.label} ({figure.unit})" if figure.unit else figure.label


def unsettled_of(record: Mapping[str, Any]) -> list[str]:
    """List the names of the metrics that have not settled, from a run's summary or a sweep's point.

    Results from before netsim 0.3 have only one flag, `settled`. If that is false, both "mse" and "msd" are listed.
    """
    if record.get("unsettled") is not None:
        return list(record["unsettled"])
    return ["mse", "msd"] if record.get("settled") is False else []


def _value_of(record: Mapping[str, Any], name: str) -> Any:
    """Look a figure up at its place in a run's summary, or by its own key in a sweep's point."""
    outer, *inner = (figure_of(name).place or name).split(".")
    if not (inner and isinstance(found := record.get(outer), Mapping)):
        return record.get(name)
    for key in inner:
        found = (found or {}).get(key)
    return found


def metric_of(record: Mapping[str, Any], name: str) -> Metric:
    """Read one metric, with its confidence interval and its theory.

    Parameters
    ----------
    record : mapping
        A run's summary, or the fields of a sweep's point.
    name : str
        Such as "mse", "msd", "held_out_rmse" or the name of a measure.
    """
    unsettled = unsettled_of(record)
    if name in record.get("measures", ()):
        half_width = record.get("measures_ci95", {}).get(name, record.get(f"{name}_ci95"))
        return Metric(record["measures"][name], half_width, None, name not in unsettled, False)
    figure, value = figure_of(name), _value_of(record, name)
    if figure.of_all_nodes and name not in record:
        is_unknown = name != "honest_nmse" and lacks_working_errors(record)
        return Metric(None, None, None, True, True) if is_unknown else metric_of(record, figure.of_all_nodes)
    if figure.multiple_of:
        error = metric_of(record, figure.multiple_of)
        scale = value / error.value if value and error.value else None
        return Metric(value, _scaled(error.half_width, scale), _scaled(error.theory, scale), error.settled, True)
    if name == "honest_nmse":
        return Metric(value, record.get("honest_nmse_ci95"), None, metric_of(record, "working_mse").settled, True)
    theory = record.get(f"theory_{name}", (record.get("theory") or {}).get(name))
    if name == "working_mse" and value is not None and not differs(record, name):
        return metric_of(record, "mse")
    # A level MSE can hide a slow mode that the MSD shows, unless a theory rules that out.
    in_doubt = name in ("mse", "working_mse") and theory is None and "msd" in unsettled
    return Metric(value, record.get(f"{name}_ci95"), theory, name not in unsettled and not in_doubt, is_in_db(name))


def lacks_working_errors(summary: Mapping[str, Any]) -> bool:
    """Tell whether nodes failed in a run that was stored before netsim 0.4, which did not measure the others apart."""
    if "working_mse" in summary or not str(summary.get("version")).startswith(("0.1.", "0.2.", "0.3.")):
        return False
    has_crash = any(fault["kind"] == "crash" and fault["from"] <= summary["rounds"] for fault in summary["faults"])
    return has_crash or "honest_nmse" in summary or batteries_ran_out(summary)


def differs(record: Mapping[str, Any], name: str) -> bool:
    """Tell whether a figure of some nodes, such as "working_mse", exists and is not just that of all the nodes."""
    value, of_all = record.get(name), record.get(FIGURES[name].of_all_nodes)
    if name in record.get("measures", ()):
        return False
    return value is not None and (of_all is None or not math.isclose(value, of_all))


def has_figure(record: Mapping[str, Any], name: str) -> bool:
    """Tell whether a run or a sweep's point has one of netsim's figures, and not as a copy of that of all nodes."""
    return differs(record, name) if FIGURES[name].of_all_nodes else _value_of(record, name) is not None


def tabled_figures(records: Sequence[Mapping[str, Any]]) -> list[str]:
    """List the figures that a table of these runs, or of a sweep's points, has columns for. Measures come last."""
    own = [
        key for key, figure in FIGURES.items() if figure.in_tables and any(has_figure(each, key) for each in records)
    ]
    return list(dict.fromkeys([*own, *(name for record in records for name in record.get("measures", ()))]))


def sweep_figures(summary: Mapping[str, Any]) -> dict[str, float | None]:
    """Take from a run's summary the columns that it has as a sweep's point, apart from the user's measures."""
    without_measures = {**summary, "measures": {}}  # one of them may have the name of a figure
    columns: dict[str, float | None] = {}
    for key in FIGURES:
        found = metric_of(without_measures, key)
        parts = {key: found.value, f"{key}_ci95": found.half_width, f"theory_{key}": found.theory}
        columns |= {name: parts[name] for name in column_keys(key)}
    return columns


def leading_error(record: Mapping[str, Any]) -> str:
    """Name the error that a run or a sweep's point is judged by: "working_mse" where that differs, or else "mse"."""
    return "working_mse" if differs(record, "working_mse") else "mse"


def batteries_ran_out(record: Mapping[str, Any]) -> bool:
    """Tell whether a battery ran out in a run or a sweep's point, after which the theory no longer holds."""
    figures = record["energy"] if isinstance(record.get("energy"), dict) else record
    return figures.get("useful_rounds") is not None


def _scaled(number: float | None, scale: float | None) -> float | None:
    """Return `number` times `scale`. If either is None or zero, return that one instead, looking at `number` first."""
    if not number:
        return number
    if not scale:
        return scale
    return number * scale


def number_or_nan(value: float | None) -> float:
    """Give NaN for a figure that does not exist."""
    return float("nan") if value is None else value
