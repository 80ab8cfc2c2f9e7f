"""Type names and small helpers for arrays."""

from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a SciPy sparse array; named here so that a node actor need not import SciPy


def abs2(values: Array) -> Array:
    """Compute the squared magnitude |x|² of each entry, real or complex."""
    squared: Array = values.real**2 + values.imag**2 if np.iscomplexobj(values) else values * values
    return squared


def per_node(value: Array | float, nodes: int) -> Array:
    """Broadcast a number, or one number for each node, to a read-only float array of shape (nodes,)."""
    return np.broadcast_to(np.asarray(value, dtype=float), (nodes,))


def decibels(value: Array | float) -> Any:
    """Convert a power to decibels, 10 log₁₀(value). Zero gives −inf and a negative value NaN, without a warning."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(value)


def either(*masks: Array | None) -> Array | None:
    """Return the logical OR of those `masks` that are not None, or None if all are."""
    given = [mask for mask in masks if mask is not None]
    return reduce(np.logical_or, given) if given else None
