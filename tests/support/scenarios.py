"""Scenarios and files that many tests share."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import netsim

ROOT = Path(__file__).parent.parent.parent
CASES = ROOT / "tests" / "cases"

# For many trials of a small network: a single run would not repay loading the kernels, but the tests share them.
COMPILED = {"run.implementation": "compiled"}

EVERY_FAULT = [
    {"kind": "loss", "probability": 0.1},
    {"kind": "loss", "probability": 0.2, "burst": 4, "from": 10, "nodes": [2, 9]},
    {"kind": "delay", "rounds": [0, 3], "from": 5},
    {"kind": "partition", "nodes": [1, 2, 3], "from": 20, "until": 30},
    {"kind": "crash", "nodes": [4], "from": 15, "until": 45, "state": "lost"},
    {"kind": "sleep", "probability": 0.1, "count": 5},
    {"kind": "link-noise", "variance": 1e-4, "links": [[1, 2], [9, 10]]},
    {"kind": "quantise", "resolution": 1e-3, "until": 70},
    {"kind": "outliers", "probability": 0.05, "scale": 2},
    {"kind": "stuck", "value": 0.3, "nodes": [7], "from": 40},
    {"kind": "byzantine", "mode": "noise", "scale": 0.2, "count": 1},
]


def data(name):
    """Public data, which is kept beside the checkout and not in it."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the public data set {name} is not here")
    return path


def small(settings=None, **tables):
    """With next to no time for the theory under faults, which would take longer than the rounds."""
    return predicted({"run.theory_seconds": 0.02} | (settings or {}), **tables)


def predicted(settings=None, **tables):
    scenario = {
        "seed": 3,
        "graph": {"name": "ieee14"},
        "basis": {"bandwidth": 3},
        "sampling": {"probability": 0.6},
        "algorithm": {"step": 0.8},
        "run": {"rounds": 80, "trials": 3, "actors": 0},
    }
    return netsim.load_scenario(scenario | tables, settings)


def designed(settings=None, **tables):
    """With a design for targets, which leans on bus 8."""
    sampling = {"method": "probabilistic", "target_rate": 0.97, "target_mse": 0.02}
    network = {"generator": "random-regular", "degree": 4}
    return small(settings, **{"sampling": sampling, "network": network, "algorithm": {"step": 1.0}} | tables)


def standard(settings=None, **tables):
    """IEEE 118 with F = 10, p = 0.5 and a noise variance of 0.01."""
    usual = {"graph": {"name": "ieee118"}, "basis": {"bandwidth": 10}, "sampling": {"probability": 0.5}}
    return small(settings, **usual | tables)


def adjacency(graph):
    return nx.to_scipy_sparse_array(graph, dtype=float)


def decibels(value):
    return 10 * np.log10(value)


def assert_same_run(one, other, tolerance=1e-10):
    assert one.status == other.status == "done"
    assert one.fingerprint == other.fingerprint
    assert one.summary["messages"] == other.summary["messages"]
    for name in ("samples", "sent", "received"):
        np.testing.assert_array_equal(getattr(one.nodes, name), getattr(other.nodes, name))
    close = {"rtol": tolerance, "atol": tolerance}
    np.testing.assert_allclose(one.nodes.estimate, other.nodes.estimate, **close)
    np.testing.assert_allclose(one.nodes.mse, other.nodes.mse, **close)
    np.testing.assert_allclose(one.curves.mse, other.curves.mse, **close)
    np.testing.assert_allclose(one.curves.disagreement, other.curves.disagreement, **close)
    for name in ("msd", "working_mse"):
        ours, theirs = getattr(one.curves, name), getattr(other.curves, name)
        if ours is not None and theirs is not None:
            known = ~np.isnan(ours + theirs)  # an old checkpoint has none
            np.testing.assert_allclose(ours[known], theirs[known], **close)
    assert (one.summary["mse_ci95"] or 0) == pytest.approx(
        other.summary["mse_ci95"] or 0, rel=100 * tolerance, abs=tolerance
    )
