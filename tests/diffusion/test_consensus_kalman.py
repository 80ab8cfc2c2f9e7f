import numpy as np
import pytest

import netsim
from tests.diffusion.test_forwarding import recording
from tests.support.scenarios import EVERY_FAULT, small

pytestmark = pytest.mark.usefixtures("shared_planning")

SENSORS = {"method": "greedy", "size": 5}
NO_MOMENTUM = [{"kind": "loss", "probability": 0.5, "from": 1000}]  # a fault that lies ahead turns it off


def run(kind="consensus-kalman", exchanges=1, change=None, **tables):
    usual = {"signal.drift": 0.03, "algorithm": {"kind": kind, "exchanges": exchanges}, "run.trials": 10}
    return netsim.run(small(usual | (change or {}), **{"sampling": SENSORS} | tables))


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"signal.complex": True},
        {"network.combination": "uniform"},
        {"network": {"generator": "erdos-renyi", "directed": True}},
    ],
)
def test_with_many_exchanges_it_is_the_central_filter(change):
    change = change | {"run.rounds": 40}
    network, central = run(exchanges=100, change=change), run("kalman", change=change)
    np.testing.assert_allclose(network.curves.mse[:10], central.curves.mse[:10], rtol=1e-3)
    np.testing.assert_allclose(network.curves.mse, central.curves.mse, rtol=0.01)  # its gains are refreshed less often
    np.testing.assert_allclose(network.nodes.std, central.nodes.std, rtol=1e-3)


def test_it_equals_consensus_on_information_that_sends_the_matrices():
    rounds, exchanges, drift = 8, 2, 0.5
    values = np.random.default_rng(0).normal(size=(40, 14)).cumsum(axis=0) * drift
    scenario = small(
        {"algorithm": {"kind": "consensus-kalman", "exchanges": exchanges}, "run.rounds": rounds},
        signal={"file": values},
        basis={"learn": 40, "prior": True, "bandwidth": 3},
        sampling=SENSORS,
        faults=NO_MOMENTUM,
    )
    plan = netsim.plan(scenario)
    prior, basis, model = plan.prior, plan.basis, plan.prior.dynamics()
    weights = np.linalg.matrix_power(netsim.graphs.combination_matrix(plan.setup.graph.adjacency).toarray(), exchanges)
    precision = plan.probability / plan.setup.signal.noise_variance
    sampled = precision[:, None, None] * basis[:, :, None] * basis[:, None, :]
    estimates, covariance, expected = np.zeros((14, 3)), np.diag(model.variance), []
    for reading in values[:rounds] - prior.mean:
        before = np.linalg.inv(np.outer(model.memory, model.memory) * covariance + np.diag(model.innovation))
        vectors = (estimates * model.memory) @ before + 14 * (precision * reading)[:, None] * basis
        matrices = before + 14 * np.einsum("ij,jab->iab", weights, sampled)
        estimates = np.linalg.solve(matrices, (weights @ vectors)[..., None])[..., 0]
        covariance = np.linalg.inv(before + sampled.sum(axis=0))
        expected.append(prior.mean + (basis * estimates).sum(axis=1))
    np.testing.assert_allclose(netsim.run(scenario).estimates.values, expected, atol=1e-9)


def test_a_message_is_the_bandwidths_numbers():
    messages = run(exchanges=4).summary["messages"]
    assert messages["sent"] == 40 * 4 * 80 * 10 and messages["bytes"] == messages["sent"] * 3 * 8


def test_momentum_pays():
    ring = {"network": {"generator": "ring"}}
    central = run("kalman").mse
    plain = run(exchanges=12, faults=NO_MOMENTUM, **ring).mse
    assert run(exchanges=12, **ring).mse - central < 0.5 * (plain - central)


@pytest.mark.parametrize("delay", [{"rounds": 2}, {"rounds": 2, "nodes": [4, 5]}, {"rounds": [0, 2]}])
def test_under_a_delay_more_exchanges_do_no_harm(delay):
    few, many = (run(exchanges=count, faults=[{"kind": "delay", **delay}]).mse for count in (5, 20))
    assert many <= few * (1 + 1e-9)


def test_missing_samples_cost_little_and_the_bands_hold():
    sampling = SENSORS | {"probability": 0.5}
    network, central = (run(kind, 30, {"run.trials": 40}, sampling=sampling) for kind in ("consensus-kalman", "kalman"))
    assert central.mse < network.mse < 1.3 * central.mse
    assert network.summary["bands"]["coverage"] == pytest.approx(0.9, abs=0.03)


def test_it_follows_a_recording_whose_readings_last_several_rounds():
    def rmse(kind):
        scenario = small(recording(hold=3) | {"algorithm": {"kind": kind, "exchanges": 30}}, sampling=SENSORS)
        return netsim.run(scenario).summary["recording"]["held_out"]["rmse"]

    assert rmse("consensus-kalman") < 1.25 * rmse("kalman")


@pytest.mark.slow
@pytest.mark.parametrize("fault", EVERY_FAULT[:8])
def test_it_learns_under_each_fault(fault):
    assert run(exchanges=5, change={"run.rounds": 200}, faults=[fault]).nmse < 0.05
