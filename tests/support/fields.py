"""Gaussian fields over the unit square, and scenarios that estimate them with a kernel."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

import netsim


class Field(NamedTuple):
    points: np.ndarray
    values: np.ndarray
    covariance: np.ndarray


def field(seed=0, nodes=40, readings=200, length=0.4, exponent=1.0, memory=0.0, lasting=0.5, scale=(1, 1)):
    """A level of 10, a part that lasts and one that passes. Both have the correlation exp(−(d / length)^exponent)."""
    rng = np.random.default_rng(seed)
    points = rng.random((nodes, 2))
    covariance = np.exp(-((cdist(points * scale, points * scale) / length) ** exponent)) + 1e-4 * np.eye(nodes)
    draws = rng.normal(size=(readings + 1, nodes)) @ np.linalg.cholesky(covariance).T
    for number in range(2, readings + 1):
        draws[number] = memory * draws[number - 1] + np.sqrt(1 - memory**2) * draws[number]
    return Field(points, 10 + lasting * draws[0] + draws[1:], covariance)


def with_kernel(points, values, sensors=25, settings=None, **tables):
    """The first `sensors` nodes are sensors, and only they are learnt from, in the first half of the readings."""
    scenario = {
        "graph": {"points": points, "neighbours": 5},
        "signal": {"file": values, "nodes_in": "columns"},
        "basis": {"learn": max(1, len(values) // 2), "prior": True, "kernel": "auto", "learn_at": "sensors"},
        "sampling": {"method": "given", "nodes": list(range(sensors))},
        "algorithm": {"kind": "kalman"},
        "run": {"actors": 0},
    }
    return netsim.load_scenario(scenario | tables, settings)


def best_rmse(covariance, sensors):
    """The least RMSE at the other nodes for a zero-mean field whose covariance is known."""
    cross = covariance[:sensors, sensors:]
    left = covariance[sensors:, sensors:] - cross.T @ np.linalg.solve(covariance[:sensors, :sensors], cross)
    return np.sqrt(np.diag(left).mean())
