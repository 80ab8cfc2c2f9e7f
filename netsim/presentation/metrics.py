"""The figures that a run is judged by. The MSE, the MSD and a user's measures are all read through this module."""

from collections.abc import Mapping
from typing import Any, NamedTuple

_NAMES = {
    "mse": "MSE",
    "nmse": "NMSE",
    "msd": "MSD",
    "theory_mse": "predicted MSE",
    "theory_msd": "predicted MSD",
    "centralised_mse": "centralised MSE",
    "held_out_rmse": "held-out RMSE",
    "mean_rmse": "plain mean's RMSE",
}
_IN_DB = ("mse", "nmse", "msd", "theory_mse", "theory_msd", "centralised_mse", "disagreement")


class Metric(NamedTuple):
    """One figure of a run, or of a sweep's point.

    Parameters
    ----------
    value : float or None
    half_width : float or None
        Of its 95% confidence interval over the trials.
    theory : float or None
        The exact steady state.
    settled : bool
        False if the last quarter of the rounds is known to be no steady state.
    in_db : bool
        Whether it is shown in decibels.
    """

    value: float | None
    half_width: float | None
    theory: float | None
    settled: bool
    in_db: bool


def metric_name(name: str) -> str:
    """A figure's name for people. A user's measure keeps its own."""
    return _NAMES.get(name, name)


def is_in_db(name: str) -> bool:
    """Whether a figure is an error that is shown in decibels."""
    return name in _IN_DB


def axis_label(name: str) -> str:
    """A figure's name with its unit."""
    return f"{metric_name(name)} (dB)" if is_in_db(name) else metric_name(name)


def unsettled_of(record: Mapping[str, Any]) -> list[str]:
    """The figures of a summary or a sweep's point that have not settled. Before 0.3 only the MSE was judged."""
    if record.get("unsettled") is not None:
        return list(record["unsettled"])
    return ["mse", "msd"] if record.get("settled") is False else []


def metric_of(record: Mapping[str, Any], name: str) -> Metric:
    """Read one figure.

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
    value = record.get(name)
    if name in ("held_out_rmse", "mean_rmse") and "recording" in record:
        value = record["recording"].get("held_out", {}).get(name.removeprefix("held_out_"))
    if name == "nmse":
        scale = value / record["mse"] if value and record["mse"] else None
        half_width, theory = (each and scale and each * scale for each in metric_of(record, "mse")[1:3])
        return Metric(value, half_width, theory, "mse" not in unsettled, True)
    theory = record.get(f"theory_{name}", (record.get("theory") or {}).get(name))
    return Metric(value, record.get(f"{name}_ci95"), theory, name not in unsettled, is_in_db(name))
