"""Formatting single quantities: decibels, confidence intervals, sizes in bytes and energies."""

import math
from collections.abc import Mapping
from typing import Any

from netsim.presentation.metrics import metric_of

_SYMMETRIC_WITHIN_DB = 0.015  # an interval whose halves differ by less is written with ±
_ENERGY_UNITS = {-2: "µJ", -1: "mJ", 0: "J", 1: "kJ", 2: "MJ"}
_BYTE_UNITS = ("bytes", "kB", "MB", "GB", "TB")


def db(value: float | None) -> str:
    """Format a power in decibels, as in "−20.00 dB". None gives a dash."""
    if value is None:
        return "–"
    if value <= 0:
        return "−∞ dB"
    return f"{10 * math.log10(value):.2f} dB".replace("-", "−")


def both(value: float | None) -> str:
    """Format a power both linearly and in decibels, as in "0.01 (−20.00 dB)". None gives "unbounded"."""
    if value is None:
        return "unbounded"
    return f"{value:.4g} ({db(value)})" if value else "0"


def positive_interval(value: Any, half_width: Any) -> tuple[Any, Any]:
    """Give the ends of the confidence interval of a positive mean, for numbers or arrays.

    They are `value` ± `half_width`. Where that would reach 0, the trials are too skewed for it, and the interval
    is taken on the log scale: `value` times exp(± `half_width` / `value`).

    Examples
    --------
    >>> [round(float(end), 3) for end in (*positive_interval(1.0, 0.5), *positive_interval(1.0, 1.0))]
    [0.5, 1.5, 0.368, 2.718]
    """
    import numpy as np  # here, as `netsim --help` imports this module

    with np.errstate(all="ignore"):
        share = np.divide(half_width, value)
        lower, upper = (
            np.where(share >= 1, value * np.exp(sign * share), value + sign * half_width) for sign in (-1, 1)
        )
    return lower, upper


def margin(summary: Mapping[str, Any], name: str = "mse") -> str:
    """Format the 95% confidence interval of a metric, as in "± 0.05 dB".

    Parameters
    ----------
    summary : mapping
        A run's summary, or the fields of a sweep's point.
    name : str, optional
        The metric, as for `metric_of`.

    Returns
    -------
    str
        Empty if there is no interval. If its halves differ in decibels, both are given, as in "+0.41/−0.46 dB".
    """
    metric = metric_of(summary, name)
    if not metric.value or not metric.half_width:
        return ""
    if not metric.in_db:
        return f"± {metric.half_width:.2g}"
    lower, upper = positive_interval(metric.value, metric.half_width)
    up, down = 10 * math.log10(upper / metric.value), 10 * math.log10(metric.value / lower)
    if down - up < _SYMMETRIC_WITHIN_DB:
        return f"± {up:.2f} dB"
    return f"+{up:.2f}/−{down:.2f} dB"


def with_margin(summary: Mapping[str, Any], name: str) -> str:
    """Format the metric `name` of a run's summary with any 95% confidence interval, as in "−20.00 dB ± 0.05 dB".

    A metric that is not shown in decibels is given as a plain number, and a missing one as a dash.
    """
    metric = metric_of(summary, name)
    if metric.in_db:
        value = db(metric.value)
    elif metric.value is None:
        value = "–"
    else:
        value = f"{metric.value:.4g}"
    return f"{value} {margin(summary, name)}".strip()


def joules(energy: float) -> str:
    """Format an energy with three digits and a prefix, as in "12.5 mJ".

    Examples
    --------
    >>> joules(0.0125), joules(999.9), joules(0)
    ('12.5 mJ', '1 kJ', '0 J')
    """
    energy = float(f"{energy:.3g}")
    thousands = min(2, max(-2, math.floor(math.log10(energy) / 3))) if energy > 0 else 0
    return f"{energy / 1000.0**thousands:.3g} {_ENERGY_UNITS[thousands]}"


def size(number: float) -> str:
    """Format a number of bytes in decimal units, as in "1.5 MB".

    Examples
    --------
    >>> size(1_500_000), size(999_900)
    ('1.5 MB', '1 MB')
    """
    number = float(f"{number:.3g}")  # first, as 999,900 bytes round up into the next unit
    unit = min(len(_BYTE_UNITS) - 1, int(math.log10(max(number, 1)) // 3))
    return f"{number / 1000**unit:.3g} {_BYTE_UNITS[unit]}"
