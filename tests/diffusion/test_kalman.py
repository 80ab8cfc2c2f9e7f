"""Both Kalman filters against the textbook's, and their bands against what happens."""

import networkx as nx
import numpy as np
import pytest

import netsim
from netsim.diffusion.kernels import Kernels, kernels_for
from tests.support.fake_link import run_sharded
from tests.support.recordings import GRAPH, NODES, drawn, held_out, with_prior
from tests.support.scenarios import EVERY_FAULT, assert_same_run, small

pytestmark = pytest.mark.usefixtures("shared_planning")

NETWORK_FAULTS = {fault["kind"]: fault for fault in EVERY_FAULT[:6]}
DIFFUSION = {"algorithm.kind": "diffusion-kalman", "algorithm.exchanges": 3}


def textbook(basis, transition, process, first, noise, samples):
    """The covariance form, with a gain. `samples` has NaN where there is none."""
    estimate, covariance = np.zeros(len(first)), first
    for y in samples:
        estimate, covariance = transition @ estimate, transition @ covariance @ transition.T + process
        seen = ~np.isnan(y)
        h = basis[seen]
        gain = covariance @ h.conj().T @ np.linalg.inv(h @ covariance @ h.conj().T + np.diag(noise[seen]))
        estimate, covariance = estimate + gain @ (y[seen] - h @ estimate), covariance - gain @ h @ covariance
        yield basis @ estimate, np.diag(basis @ covariance @ basis.conj().T).real


@pytest.mark.slow
@pytest.mark.parametrize("is_complex", [False, True])
def test_kalman_is_the_textbook_filter_on_a_recording_with_gaps(is_complex):
    values = drawn(gaps=0.2) + (1j * drawn(seed=1) if is_complex else 0)
    plan, result = netsim.plan(with_prior(values)), netsim.run(with_prior(values))
    prior, unsampled = plan.prior, plan.probability == 0
    model = np.diag(prior.memory), np.diag(prior.variance * (1 - prior.memory**2)), np.diag(prior.variance)
    samples = np.where(unsampled, np.nan, values - prior.mean)
    estimates, variances = map(
        np.array, zip(*textbook(prior.basis, *model, prior.residual_variance, samples), strict=True)
    )
    np.testing.assert_allclose(result.estimates.values, prior.mean + estimates, atol=1e-9)
    factors = (result.estimates.std**2 / (variances + prior.residual_variance - prior.nugget))[:, unsampled]
    np.testing.assert_allclose(factors, np.broadcast_to(factors[0], factors.shape))  # one for each node


def test_kalman_is_the_textbook_filter_on_a_drifting_signal():
    samples = []

    class Listener(netsim.CentralRule):
        def update(self, nodes, state, sample):
            samples.append(np.where(sample.taken, sample.value, np.nan)[:, 0])
            return state

    signal = {"drift": 0.1, "noise_variance": {"uniform": [0.01, 0.3]}}
    netsim.run(small(signal=signal, algorithm={"kind": Listener}))
    scenario = small(signal=signal, algorithm={"kind": "kalman"})
    nodes, one = netsim.run(scenario).nodes, np.eye(3)
    *_, (estimate, variance) = textbook(
        netsim.plan(scenario).basis, one, 0.01 * one, one, nodes.noise_variance, samples
    )
    np.testing.assert_allclose(nodes.estimate, estimate, atol=1e-10)
    np.testing.assert_allclose(nodes.std**2, variance)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [{}, {"signal.complex": True}, {"sampling.probability": 0.05}, DIFFUSION | {"algorithm.exchanges": 30}],
    ids=str,
)
def test_the_bands_hold_nine_times_in_ten_on_the_filters_own_model(change):
    settings = {"algorithm.kind": "kalman", "signal.drift": 0.05, "run.trials": 150, "run.rounds": 200}
    summary = netsim.run(small(settings | change, algorithm={})).summary
    assert summary["bands"]["coverage"] == pytest.approx(0.9, abs=0.015)
    assert summary["bands"]["predicted_mse"] == pytest.approx(summary["mse"], rel=0.07)


@pytest.mark.slow
def test_the_bands_hold_on_a_recording_from_the_model_at_the_sensors_too():
    values = drawn(4000)
    result = netsim.run(with_prior(values, {"basis.bandwidth": 4}))
    held = (np.abs(result.estimates.values - values) <= 1.6449 * result.estimates.std)[2000:]
    sampled = result.nodes.probability > 0
    assert result.summary["recording"]["held_out"]["coverage"] == pytest.approx(held[:, ~sampled].mean(), abs=1e-4)
    assert held[:, ~sampled].mean() == pytest.approx(0.9, abs=0.015)
    assert held[:, sampled].mean() == pytest.approx(0.9, abs=0.08)


def test_on_a_complete_network_every_node_has_the_central_filter():
    values = drawn(gaps=0.1)
    central = netsim.run(with_prior(values)).estimates
    network = netsim.run(with_prior(values, {"algorithm.kind": "diffusion-kalman", "network.generator": "complete"}))
    np.testing.assert_allclose(network.estimates.values, central.values, atol=1e-8)
    np.testing.assert_allclose(network.estimates.std, central.std, atol=1e-8)


def test_diffusion_kalman_against_a_plain_loop_with_a_crash():
    values, crash = drawn(40, gaps=0.1), {"kind": "crash", "nodes": [8], "from": 10, "until": 20}
    scenario = with_prior(values, DIFFUSION, faults=[crash])
    plan, result = netsim.plan(scenario), netsim.run(scenario)
    prior, rows, r = plan.prior, plan.basis, plan.prior.residual_variance
    a, q = np.diag(prior.memory), np.diag(prior.variance * (1 - prior.memory**2))
    s, p, shown = [np.zeros(len(a))] * NODES, [np.diag(prior.variance)] * NODES, np.zeros(NODES)
    for n, reading in enumerate(values - prior.mean, 1):
        s, p = [a @ each for each in s], [a @ each @ a + q for each in p]
        up = GRAPH.subgraph(set(GRAPH) - ({8} if 10 <= n <= 20 else set()))
        known = {i: np.linalg.solve(p[i], np.column_stack([np.eye(len(a)), s[i]])) for i in up}
        for i in up:
            if plan.probability[i] and not np.isnan(reading[i]):
                known[i] = known[i] + NODES * np.outer(rows[i], [*rows[i], reading[i]]) / r[i]
        for _ in range(3):
            share = {edge: 1 / (1 + max(dict(GRAPH.degree(edge)).values())) for edge in nx.DiGraph(up).edges}
            known = {i: known[i] + sum(share[i, j] * (known[j] - known[i]) for j in up[i]) for i in up}
        for i in up:
            p[i] = np.linalg.inv(known[i][:, :-1])
            s[i] = p[i] @ known[i][:, -1]
            shown[i] = rows[i] @ s[i]
        np.testing.assert_allclose(result.estimates.values[n - 1], prior.mean + shown, atol=1e-8)
    assert result.estimates.std[19, 8] > 2 * result.estimates.std[8, 8]  # it knows that its estimate has aged
    width = len(a)
    assert result.summary["messages"]["bytes"] == result.summary["messages"]["sent"] * 4 * width * (width + 3)


@pytest.mark.parametrize("kind", ["kalman", "diffusion-kalman"])
def test_a_reading_that_is_held_counts_once(kind):
    settings = {"algorithm.kind": kind, "network.generator": "complete"}
    once, held = (netsim.run(with_prior(drawn(60), settings | {"signal.hold": hold})).estimates for hold in (1, 4))
    np.testing.assert_allclose(held.values, once.values, atol=1e-8)
    np.testing.assert_allclose(held.std, once.std, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", NETWORK_FAULTS)
def test_diffusion_kalman_stays_far_better_than_the_mean_under_each_fault(name):
    fault = NETWORK_FAULTS[name] | {"from": 160, "until": 200}
    later = held_out(with_prior(drawn(), DIFFUSION, faults=[fault]))
    assert held_out(with_prior(drawn(), DIFFUSION))["rmse"] < later["rmse"] < 0.5 * later["mean_rmse"]


@pytest.mark.slow
@pytest.mark.parametrize("recorded", [False, True])
def test_every_sharding_and_failure_gives_one_result(recorded):
    faults, settings = EVERY_FAULT[:6], DIFFUSION | {"run.trials": 2, "run.checkpoint_every": 7}
    scenario = small(settings, signal={"drift": 0.1}, algorithm={}, faults=faults)
    scenario = with_prior(drawn(80, gaps=0.1), settings, faults=faults) if recorded else scenario
    nodes = np.arange(NODES if recorded else 14)
    whole, sharded = netsim.run(scenario), run_sharded(scenario, nodes % 3, nodes, fail_at=[33])
    assert_same_run(whole, sharded)
    np.testing.assert_allclose(whole.nodes.std, sharded.nodes.std, atol=1e-10)
    assert whole.summary["bands"] == pytest.approx(sharded.summary["bands"])
    if recorded:
        np.testing.assert_allclose(whole.estimates.std, sharded.estimates.std, atol=1e-10)


def test_a_node_is_told_only_its_own_part_of_the_prior():
    from netsim.planning.shards import shard_specs

    plan = netsim.plan(with_prior(drawn(), DIFFUSION))
    spec = shard_specs(plan, plan.basis, np.arange(NODES), [1] * NODES)[5]
    sizes = [
        np.shape(value)
        for part in (spec, spec.signal, spec.prior)
        for value in vars(part).values()
        if isinstance(value, np.ndarray)
    ]
    assert spec.signal.mean.tolist() == [plan.prior.mean[5]] and not any(NODES in size for size in sizes)


@pytest.mark.parametrize("kind", ["kalman", "diffusion-kalman"])
def test_without_noise_a_filter_follows_the_drift_exactly(kind):
    signal = {"drift": 0.1, "noise_variance": 0, "coefficients": [500, -30, 2]}
    settings = {"algorithm.kind": kind, "sampling.probability": 1, "network.hops": 2}
    assert netsim.run(small(settings, signal=signal, algorithm={})).mse < 1e-8


def test_a_liar_that_cancels_the_information_makes_the_run_diverge():
    tables = {"graph": nx.path_graph(2), "basis": {"bandwidth": 2}, "sampling": {"probability": 1e-9}}
    liar = {"kind": "byzantine", "mode": "flip", "nodes": [0]}
    scenario = small(**tables, signal={"drift": 1}, algorithm={"kind": "diffusion-kalman"}, faults=[liar])
    assert netsim.run(scenario).status == "diverged"


@pytest.mark.parametrize("width", [9, 30])  # wide ones go another way
def test_the_compiled_inverse_equals_numpys(width):
    factors = np.random.default_rng(0).normal(size=(5, 3, width, 2 * width + 2)) * np.logspace(-3, 3, width)[:, None]
    matrices = factors @ factors.swapaxes(2, 3)
    np.testing.assert_allclose(kernels_for(1).invert(matrices), Kernels().invert(matrices), rtol=1e-8)
