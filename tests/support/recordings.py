"""Recordings that are drawn from a known model."""

import networkx as nx
import numpy as np

import netsim

NODES = 24
GRAPH = nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 6))
BASIS = np.linalg.eigh(nx.laplacian_matrix(GRAPH).toarray())[1][:, :4]
MEAN = 20 + 10 * BASIS[:, 1]
VARIANCE, MEMORY, RESIDUAL = np.array([40.0, 16.0, 6.0, 2.0]), np.array([0.9, 0.8, 0.6, 0.3]), 0.04


def drawn(readings=300, seed=0, gaps=0.0):
    rng = np.random.default_rng(seed)
    coefficients = rng.normal(size=(readings, 4)) * VARIANCE**0.5
    for n in range(1, readings):
        coefficients[n] = MEMORY * coefficients[n - 1] + (1 - MEMORY**2) ** 0.5 * coefficients[n]
    values = MEAN + coefficients @ BASIS.T + RESIDUAL**0.5 * rng.normal(size=(readings, NODES))
    return np.where(rng.random(values.shape) < gaps, np.nan, values)


def with_prior(values, settings=None, **tables):
    scenario = {
        "graph": GRAPH,
        "signal": {"file": values},
        "basis": {"learn": len(values) // 2, "prior": True},
        "sampling": {"method": "greedy", "size": 5},
        "algorithm": {"kind": "kalman"},
        "run": {"actors": 0},
    }
    return netsim.load_scenario(scenario | tables, settings)


def held_out(scenario):
    return netsim.run(scenario).summary["recording"]["held_out"]


def gaussian_field(seed, memory=0.0, spread=1.0, nodes=20, readings=2000):
    """Stationary readings of stations whose correlation falls with their distance, and the stations' places.

    The nodes' scales differ by the factor `spread`. The stations are the same for every seed.
    """
    stations = np.random.default_rng(7)
    places, scales = stations.uniform(0, 50, (nodes, 2)), spread ** stations.permutation(np.linspace(0, 1, nodes))
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    covariance = np.exp(-((distances / 35) ** 2)) + np.diag(stations.uniform(0.005, 0.1, nodes))
    values = np.random.default_rng(seed).multivariate_normal(np.zeros(nodes), covariance, readings)
    for n in range(1, readings):
        values[n] = memory * values[n - 1] + (1 - memory**2) ** 0.5 * values[n]
    return scales * (10 + values), places
