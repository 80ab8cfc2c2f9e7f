"""The adjoint derivatives against finite differences, and the search's quick theory against the full recursion."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.sparse.linalg import LinearOperator, eigs

import netsim
from netsim.graphs import combination_matrix
from netsim.planning.predicting.system import system_of
from netsim.theory import AtcTheory, FaultyTheory, NoTheory, derivatives, diffusion_derivatives
from netsim.theory.mean_network import MeanNetwork
from netsim.theory.mixing import Mixing
from netsim.theory.resolvent import ResolventTheory

LOSS = {"kind": "loss", "probability": 0.3}
CASES = {
    "plain": {},
    "loss": {"faults": [LOSS]},
    "complex": {"graph": {"generator": "ring", "nodes": 7, "directed": True}, "signal.complex": True, "faults": [LOSS]},
    "drift": {"signal.drift": 0.02},
    "sleep": {"faults": [{"kind": "sleep", "probability": 0.2}, {"kind": "link-noise", "variance": 1e-3}]},
    "delay and crash": {"faults": [{"kind": "delay", "rounds": 2}, {"kind": "crash", "nodes": [3]}]},
    "biases": {"faults": [{"kind": "stuck", "value": 1, "nodes": [1]}, {"kind": "byzantine", "nodes": [4]}, LOSS]},
    "out of band": {"signal.values": [1, 2, 0, 3, 1, -1, 2]},
    "switching": {"network": {"switch": [{"generator": "ring"}, {"hops": 2}], "availability": 0.8}},
    "exchanges": {"algorithm.exchanges": 2, "faults": [LOSS]},
}


def small_system(rule, settings):
    scenario = {
        "graph": {"generator": "path", "nodes": 7},
        "basis": {"bandwidth": 3},
        "signal": {"noise_variance": {"uniform": [0.005, 0.02]}},
        "network": {"generator": "ring"},
        "algorithm": {"kind": rule, "step": 0.5, "start": "truth"},
    }
    return system_of(netsim.plan(scenario, settings=settings).setup)


def a_design(system, seed=1):
    rng = np.random.default_rng(seed)
    return rng.uniform(0.2, 0.9, len(system.basis)), rng.uniform(0.3, 1.2, len(system.basis))


def slopes(figures, size=1e-6):
    return (np.array(figures(size)) - figures(-size)) / (2 * size)


def moved(system, direction):
    return replace(system, links=replace(system.links, weights=system.links.weights + direction))


@pytest.mark.parametrize("rule", ["atc", "cta"])
@pytest.mark.parametrize("case", CASES)
def test_the_derivatives_equal_finite_differences(case, rule):
    system = small_system(rule, CASES[case])
    p, step = a_design(system)
    found = derivatives(system, p, step)
    links, rng = system.links, np.random.default_rng(2)
    for name, count in (("probability", len(p)), ("step", len(p)), ("weights", len(links.sources))):
        direction = rng.normal(size=count)

        def figures(size, name=name, direction=direction):
            change = dict.fromkeys(("probability", "step", "weights"), 0) | {name: size * direction}
            theory = FaultyTheory(moved(system, change["weights"]), p + change["probability"], step + change["step"])
            return theory.working_mse, theory.rate

        gradients = [getattr(each, name) for each in (found.mse_gradient, found.rate_gradient)]
        if name == "weights":
            gradients = [each[links.targets, links.sources] for each in gradients]
        assert np.array(gradients) @ direction == pytest.approx(slopes(figures), rel=1e-5)


def test_the_derivatives_of_centralised_lms():
    system = small_system("lms", {"network": {}, "faults": [{"kind": "sleep", "probability": 0.2}]})
    p, step = a_design(system)
    expected = slopes(lambda size: FaultyTheory(system, p + size * step, step + size * p).mse)
    gradient = derivatives(system, p, step).mse_gradient
    assert gradient.probability @ step + gradient.step @ p == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_the_derivatives_at_zero_and_on_a_larger_network():
    plan = netsim.plan({"graph": "ieee57", "basis": {"bandwidth": 6}, "algorithm": {"kind": "blue"}})
    adjacency = plan.setup.graph.adjacency
    weights, (p, step) = combination_matrix(adjacency).tolil(), a_design(plan)
    p[5] = step[9] = 0
    weights[0, 0] += weights[0, 1] - 1e-300  # so that the link stays listed
    weights[0, 1] = 1e-300
    found = diffusion_derivatives(plan.basis, weights, p, 0.01, step)
    unit, link = np.eye(57), np.zeros((57, 57))
    link[0, :2] = -1, 1
    for by_mse, by_rate, change in (
        (found.mse_gradient.probability[5], found.rate_gradient.probability[5], (0, unit[5], 0)),
        (found.mse_gradient.step[9], found.rate_gradient.step[9], (0, 0, unit[9])),
        (found.mse_gradient.weights[0, 1], found.rate_gradient.weights[0, 1], (link, 0, 0)),
    ):

        def figures(size, change=change):
            w, dp, dstep = (size * each for each in change)
            theory = AtcTheory(plan.basis, weights.toarray() + w, p + dp, 0.01, step + dstep)
            return theory.mse, theory.rate

        assert [by_mse, by_rate] == pytest.approx(slopes(figures, 1e-4), rel=2e-3)


def test_there_are_no_derivatives_without_a_steady_state():
    with pytest.raises(NoTheory, match="no steady state"):
        diffusion_derivatives(np.eye(1), np.eye(1), 1.0, 0.01, 3.0)


def mean_square_rate(basis, weights, p, step):
    """The spectral radius of the whole covariance recursion of ATC."""
    mixing = np.kron(weights, np.eye(basis.shape[1]))
    updates = [np.outer(row.conj(), row) for row in basis]
    mean = mixing @ (np.eye(basis.size) - block_diag(*(np.array(updates) * (p * step)[:, None, None])))
    at_node = np.eye(len(basis))
    randoms = np.array([mixing @ np.kron(np.diag(each), update) for each, update in zip(at_node, updates, strict=True)])
    terms = np.array([mean, *randoms * (step * np.sqrt(p * (1 - p)))[:, None, None]])

    def recursion(moment):
        return (terms @ moment.reshape(mean.shape) @ terms.conj().swapaxes(1, 2)).sum(axis=0)

    operator = LinearOperator((mean.size, mean.size), recursion, dtype=terms.dtype)
    return np.abs(eigs(operator, 1, v0=np.eye(len(mean)).ravel(), ncv=min(mean.size, 60))[0][0])


def quick_theory(system, p, step, softness=1e-4):
    network = MeanNetwork.of(system)
    mixing = Mixing(network.of_round(system.links.weights[0]))
    return ResolventTheory(network, mixing, np.arange(len(p)), p, step, 0.05, softness)


QUICK = {
    "plain": {},
    "complex": {"graph": CASES["complex"]["graph"], "signal.complex": True},
    "drift and exchanges": {"signal.drift": 0.02, "algorithm.exchanges": 2},
    "uneven weights": {"network": {"hops": 2, "combination": "uniform"}},
}


@pytest.mark.parametrize("rule", ["atc", "cta"])
@pytest.mark.parametrize("case", QUICK)
def test_the_quick_theory_and_its_gradient(case, rule):
    system = small_system(rule, QUICK[case])
    p, step = a_design(system)
    p, step = p / 3, 2 * step
    network, weights = MeanNetwork.of(system), system.links.weights[0]
    quick, exact = quick_theory(system, p, step), FaultyTheory(system, p, step)
    assert (quick.mse, quick.mean_rate) == pytest.approx((exact.mse, exact.rate), rel=1e-4)
    rate = mean_square_rate(system.basis, network.of_round(weights), p, step)
    assert 1 - quick.rate == pytest.approx(1 - rate, rel=1e-3) and rate > exact.rate + 1e-4
    assert exact.cycle.decays_faster_than(rate + 1e-6) and not exact.cycle.decays_faster_than(rate - 1e-6)

    dp, dstep, dweights = (np.random.default_rng(3).normal(size=len(each)) for each in (p, step[::-1], weights))

    def figures(size):
        theory = quick_theory(moved(system, size * dweights), p + size * dp, step + size * dstep[::-1], 1e-2)
        return theory.mse, theory.rate

    soft = quick_theory(system, p, step, 1e-2)
    found = [
        each.by_probability(p, step) @ dp
        + each.by_step(p, step) @ dstep[::-1]
        + network.by_link(each.by_entry, weights) @ dweights
        for each in (soft.gradient(1, 0, True), soft.gradient(0, 1, True))
    ]
    assert found == pytest.approx(slopes(figures, 1e-5), rel=2e-3)
