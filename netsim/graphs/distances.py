"""Weights from distances: the nearer two nodes are, the closer they are tied."""

import re
from collections.abc import Callable

import numpy as np

from netsim.arrays import Array

_NAMES = ("distance", "dist", "cost", "length", "km", "miles", "metres", "meters", "entfernung", "länge")
_LIGHTEST = 1e-12  # a far edge stays an edge


def is_distance(name: str) -> bool:
    """Whether a column's name says that it holds distances."""
    return any(word in _NAMES for word in re.findall(r"[^\W\d_]+", name.casefold()))


def _gaussian(distances: Array) -> Array:
    """exp(−(d / σ)²), where σ is the mean distance."""
    scale = (distances.mean() if len(distances) else 0) or 1
    return np.asarray(np.maximum(np.exp(-((distances / scale) ** 2)), _LIGHTEST))


def _inverse(distances: Array) -> Array:
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(1 / distances)


KERNELS: dict[str, Callable[[Array], Array]] = {"gaussian": _gaussian, "inverse": _inverse}
