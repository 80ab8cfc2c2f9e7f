"""The metrics that a run is judged by. The MSE, the MSD and a user's measures are all read through this module."""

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
        False if the last quarter of the rounds is known not to be a steady state.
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
    return _NAMES.get(name, name)


def is_in_db(name: str) -> bool:
    """Tell whether a metric is shown in decibels."""
    return name in _IN_DB


def axis_label(name: str) -> str:
    """Return a metric's display name, with "(dB)" if it is shown in decibels."""
    return f"{metric_name(name)} (dB)" if is_in_db(name) else metric_name(name)


def unsettled_of(record: Mapping[str, Any]) -> list[str]:
    """List the names of the metrics that have not settled, from a run's summary or a sweep's point.

    Results from before netsim 0.3 have only one flag, `settled`. If that is false, both "mse" and "msd" are listed.
    """
    if record.get("unsettled") is not None:
        return list(record["unsettled"])
    return ["mse", "msd"] if record.get("settled") is False else []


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
    value = record.get(name)
    if name in ("held_out_rmse", "mean_rmse") and "recording" in record:
        value = record["recording"].get("held_out", {}).get(name.removeprefix("held_out_"))
    if name in ("energy", "lifetime") and isinstance(record.get("energy"), dict):
        value = record["energy"]["total" if name == "energy" else name]
    if name == "nmse":
        scale = value / record["mse"] if value and record["mse"] else None
        mse = metric_of(record, "mse")
        return Metric(value, _scaled(mse.half_width, scale), _scaled(mse.theory, scale), "mse" not in unsettled, True)
    theory = record.get(f"theory_{name}", (record.get("theory") or {}).get(name))
    return Metric(value, record.get(f"{name}_ci95"), theory, name not in unsettled, is_in_db(name))


def _scaled(number: float | None, scale: float | None) -> float | None:
    """Return `number` times `scale`. If either is None or zero, return that one instead, looking at `number` first."""
    if not number:
        return number
    if not scale:
        return scale
    return number * scale
