"""The simulation against the three ATC equations, written as a plain loop."""

import networkx as nx
import numpy as np
import pytest

import netsim

GRAPH = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (1, 4), (5, 6), (1, 3)])
NODES, ROUNDS, STEP = 7, 30, 0.7
BASIS = np.linalg.eigh(nx.laplacian_matrix(GRAPH, range(NODES)).toarray())[1][:, :3]
READINGS = np.random.default_rng(0).normal(size=(ROUNDS, NODES))
READINGS[np.random.default_rng(1).random(READINGS.shape) < 0.3] = np.nan


def weight(graph, rule, i, j):
    degree = dict(graph.in_degree if graph.is_directed() else graph.degree)
    return 1 / (
        1 + {"metropolis": max(degree[i], degree[j]), "uniform": degree[i], "laplacian": max(degree.values())}[rule]
    )


def plain_loop(
    basis=BASIS,
    networks=(GRAPH,),
    rule="metropolis",
    clip=np.inf,
    down=lambda n, i: False,
    wiped=lambda n, i: False,
    cut=lambda n, j, i: False,
    lag=lambda n, j, i: 0,
    read=lambda n, i, y: y,
    tell=lambda n, j, psi: psi,
    exchanges=1,
):
    s, told, estimates = np.zeros((NODES, 3)), {}, []
    for n in range(1, ROUNDS + 1):
        psi, network = {}, networks[(n - 1) // 2 % len(networks)]
        for i in range(NODES):
            if wiped(n, i):
                s[i] = 0
            if not down(n, i):
                y = READINGS[n - 1, i]
                error = 0 if np.isnan(y) else np.clip(read(n, i, y) - basis[i] @ s[i], -clip, clip)
                psi[i] = s[i] + STEP * basis[i] * error
        for k in range(exchanges):
            told |= {(n, k, i): tell(n, i, psi[i]) for i in psi}
            for i in psi:
                senders = network.predecessors(i) if network.is_directed() else network[i]
                heard = {j: psi[i] if cut(n, j, i) else told.get((n - lag(n, j, i), k, j), psi[i]) for j in senders}
                if rule == "median":
                    s[i] = np.median([psi[i], *heard.values()], axis=0)
                elif rule == "trimmed-mean":
                    ordered = np.sort([psi[i], *heard.values()], axis=0)
                    s[i] = (ordered[1:-1] if len(ordered) > 2 else ordered).mean(axis=0)
                else:
                    s[i] = psi[i] + sum(weight(network, rule, i, j) * (each - psi[i]) for j, each in heard.items())
            psi = {i: s[i].copy() for i in psi}
        estimates.append((basis * s).sum(axis=1))
    return np.array(estimates)


def scenario(faults=(), network=None, **algorithm):
    return {
        "graph": GRAPH,
        "basis": {"bandwidth": 3},
        "signal": {"file": READINGS},
        "network": network or {},
        "algorithm": {"step": STEP, "start": "zero", **algorithm},
        "faults": list(faults),
        "run": {"actors": 0},
    }


def check(scenario, **loop):
    result, expected = netsim.run(scenario), plain_loop(netsim.plan(scenario).basis, **loop)
    np.testing.assert_allclose(result.estimates.values, expected, atol=1e-9)
    np.testing.assert_allclose(result.curves.mse[1:], np.nansum((expected - READINGS) ** 2, axis=1), atol=1e-9)
    return result


def test_a_recording_with_gaps_from_a_csv_file(here):
    columns = [3, 0, 6, 1, 5, 2, 4]
    rows = [columns, *(["" if np.isnan(y) else repr(y) for y in row] for row in READINGS[:, columns].tolist())]
    (here / "readings.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    result = netsim.run(scenario() | {"signal": {"file": "readings.csv"}})
    np.testing.assert_allclose(result.estimates.values, plain_loop(), atol=1e-9)
    np.testing.assert_array_equal(result.nodes.samples, (~np.isnan(READINGS)).sum(axis=0))
    np.testing.assert_allclose(result.nodes.mse, np.nanmean((plain_loop() - READINGS)[-7:] ** 2, axis=0))
    assert result.summary["messages"] == {"sent": 18 * ROUNDS, "lost": 0, "bytes": 18 * ROUNDS * 3 * 8}


def test_a_held_reading_is_the_same_as_repeating_it():
    held = netsim.run(scenario() | {"signal": {"file": READINGS, "hold": 3}})
    repeated = netsim.run(scenario() | {"signal": {"file": READINGS.repeat(3, axis=0)}})
    np.testing.assert_array_equal(held.estimates.values, repeated.estimates.values[2::3])


@pytest.mark.parametrize("rule", ["metropolis", "laplacian", "uniform", "median", "trimmed-mean"])
def test_combinations(rule):
    check(scenario(network={"combination": rule}), rule=rule)
    lossy = [{"kind": "loss", "probability": 1, "links": [[1, 4]]}]
    check(scenario(lossy, {"combination": rule}), rule=rule, cut=lambda n, j, i: {i, j} == {1, 4})


def test_a_clipped_error():
    check(scenario(clip=0.4), clip=0.4)


def test_a_directed_network():
    network = nx.DiGraph([(i, (i + 1) % NODES) for i in range(NODES)] + [(0, 3), (5, 2)])
    check(
        scenario(network={"file": network, "directed": True, "combination": "uniform"}),
        networks=[network],
        rule="uniform",
    )


def test_a_switching_network():
    graphs = [nx.path_graph(4), nx.path_graph(range(3, NODES))]
    switch = [{"file": graph.copy()} for graph in graphs]
    for graph in graphs:
        graph.add_nodes_from(range(NODES))
    result = check(scenario(network={"switch": switch, "period": 2}), networks=graphs)
    assert result.summary["messages"]["sent"] == 6 * ROUNDS


def during(n):
    return 8 <= n <= 15


FAULTS = {
    "partition": ({"nodes": [0, 1]}, {"cut": lambda n, j, i: during(n) and (i < 2) != (j < 2)}),
    "loss": ({"probability": 1, "nodes": [3]}, {"cut": lambda n, j, i: during(n) and 3 in (i, j)}),
    "delay": ({"rounds": 3}, {"lag": lambda n, j, i: 3 * during(n)}),
    "delay from before the start": (
        {"rounds": 10, "links": [[5, 6]]},
        {"lag": lambda n, j, i: 10 * (during(n) and {i, j} == {5, 6})},
    ),
    "crash": ({"nodes": [4]}, {"down": lambda n, i: during(n) and i == 4}),
    "crash without state": (
        {"nodes": [4], "state": "lost"},
        {"down": lambda n, i: during(n) and i == 4, "wiped": lambda n, i: (n, i) == (16, 4)},
    ),
    "sleep": ({"probability": 1, "nodes": [2, 6]}, {"down": lambda n, i: during(n) and i in (2, 6)}),
    "stuck": ({"value": 5, "nodes": [2]}, {"read": lambda n, i, y: 5 if during(n) and i == 2 else y}),
    "byzantine bias": (
        {"mode": "bias", "scale": 2, "nodes": [1]},
        {"tell": lambda n, j, psi: psi + 2 * (during(n) and j == 1)},
    ),
    "byzantine flip": (
        {"mode": "flip", "scale": 2, "nodes": [1]},
        {"tell": lambda n, j, psi: -2 * psi if during(n) and j == 1 else psi},
    ),
}


def fault(name):
    return {"kind": name.split()[0], "from": 8, "until": 15, **FAULTS[name][0]}


@pytest.mark.parametrize("name", FAULTS)
def test_a_deterministic_fault(name):
    result = check(scenario([fault(name)]), **FAULTS[name][1])
    assert np.abs(result.estimates.values - plain_loop()).max() > 1e-4
    assert [(event["event"], event["round"]) for event in result.events if "fault" in event] == [
        ("fault-begin", 8),
        ("fault-end", 15),
    ]


def test_deterministic_faults_together():
    names = ["partition", "delay", "crash without state", "stuck", "byzantine flip"]
    check(scenario(map(fault, names)), **{key: hook for name in names for key, hook in FAULTS[name][1].items()})


@pytest.mark.parametrize("rule", ["metropolis", "median"])
def test_several_exchanges_under_deterministic_faults(rule):
    names = ["partition", "delay", "crash without state", "stuck", "byzantine flip"]
    hooks = {key: hook for name in names for key, hook in FAULTS[name][1].items()}
    check(scenario(map(fault, names), {"combination": rule}, exchanges=3), rule=rule, exchanges=3, **hooks)


def test_cta():
    s, weights = np.zeros((NODES, 3)), np.zeros((NODES, NODES))
    for i, j in GRAPH.to_directed().edges:
        weights[i, j] = weight(GRAPH, "metropolis", i, j)
    for reading in READINGS:
        s = (weights + np.diag(1 - weights.sum(axis=1))) @ s
        s += STEP * BASIS * np.nan_to_num(reading - (BASIS * s).sum(axis=1))[:, None]
    np.testing.assert_allclose(netsim.run(scenario(kind="cta")).nodes.estimate, (BASIS * s).sum(axis=1), atol=1e-9)


def test_centralised_lms():
    x = np.zeros(NODES)
    for reading in READINGS:
        x += STEP * BASIS @ BASIS.T @ np.nan_to_num(reading - x)
    np.testing.assert_allclose(netsim.run(scenario(kind="lms")).nodes.estimate, x, atol=1e-9)


@pytest.mark.parametrize("kind", ["rls", "atc-rls"])
def test_rls_is_least_squares_with_forgetting(kind):
    """On a complete network, every node of the diffusion form has all the data."""
    when, where = np.nonzero(~np.isnan(READINGS))
    scale = 0.9 ** ((ROUNDS - 1 - when) / 2)
    expected = BASIS @ np.linalg.lstsq(BASIS[where] * scale[:, None], READINGS[when, where] * scale)[0]
    result = netsim.run(scenario(network={"generator": "complete"}, kind=kind, forgetting=0.9))
    np.testing.assert_allclose(result.nodes.estimate, expected, atol=1e-3 if kind == "atc-rls" else 1e-6)
