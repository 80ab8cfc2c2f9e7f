"""Gaussian regressors: the exact theory against plain recursions, and the rules against the theory."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag, toeplitz

import netsim
from netsim.errors import ProtocolError
from tests.support.scenarios import COMPILED, assert_same_run, decibels
from tests.support.signals import regression


def test_white_regressors_equal_the_scalar_recursion():
    keys = {"signal.regressors.variance": {"uniform": [0.5, 2]}, "signal.noise_variance": {"uniform": [0.01, 0.1]}}
    plan = netsim.plan(regression(keys | {"algorithm.step": {"uniform": [0.05, 0.15]}}))
    step, noise = plan.design.step, plan.setup.signal.noise_variance
    power = plan.setup.signal.spec.regressors.deviation**2
    weights = plan.setup.network.matrix.toarray()
    moment = np.eye(6)
    for _ in range(2000):
        own = step**2 * power * ((3 + 1) * power * np.diag(moment) + noise)
        moment = weights @ (np.outer(1 - step * power, 1 - step * power) * moment + np.diag(own)) @ weights.T
    assert plan.theory.msd == pytest.approx(3 * np.trace(moment) / 6, rel=1e-9)
    assert plan.theory.mse == pytest.approx(3 * power @ np.diag(moment), rel=1e-9)


def brute_force(kind, step, is_complex):
    """Return the maps of a round on the flattened second moment of 3 nodes' errors, X → A X + b, on a path.

    The regressors' moments come from Gauss–Hermite quadrature, which is exact for them, and the 4 links' losses and
    each node's sampling are enumerated.
    """
    factor = np.linalg.cholesky(toeplitz([1, 0.6]))
    nodes, chances = np.polynomial.hermite_e.hermegauss(3)
    draws = []
    for indices in product(range(3), repeat=4 if is_complex else 2):
        white = nodes[list(indices)]
        row = factor @ ((white[:2] + 1j * white[2:]) / 2**0.5 if is_complex else white)
        draws.append((0.7 * np.prod(chances[list(indices)] / chances.sum()), np.outer(row.conj(), row)))
    draws.append((0.3, np.zeros((2, 2))))  # no sample
    powers = (0.5, 1.0, 2.0)
    means = [sum(chance * (np.eye(2) - step * power * outer) for chance, outer in draws) for power in powers]
    mean = block_diag(*means)
    adapt = np.kron(mean, mean.conj()).astype(complex)
    for node, power in enumerate(powers):
        for chance, outer in draws:
            deviation = np.kron(np.diag(np.eye(3)[node]), np.eye(2) - step * power * outer - means[node])
            adapt += chance * np.kron(deviation, deviation.conj())
    noise = block_diag(*(step**2 * 0.01 * (np.eye(2) - each) / step for each in means)).ravel()

    combine, link_noise = np.zeros((36, 36)), np.zeros(36)
    for arrived in product([0, 1], repeat=4):
        weights = np.zeros((3, 3))
        weights[[0, 1, 1, 2], [1, 0, 2, 1]] = np.array(arrived) / 3
        chance = np.prod([0.75 if each else 0.25 for each in arrived])
        link_noise += chance * 1e-4 * np.kron(np.diag((weights**2).sum(axis=1)), np.eye(2)).ravel()
        matrix = np.kron(weights + np.diag(1 - weights.sum(axis=1)), np.eye(2))
        combine += chance * np.kron(matrix, matrix)
    if kind == "atc":
        return combine @ adapt, combine @ noise + link_noise
    return adapt @ combine, adapt @ link_noise + noise


@pytest.mark.parametrize("kind", ["atc", "cta"])
@pytest.mark.parametrize("is_complex", [False, True])
def test_correlated_regressors_under_loss_and_link_noise_equal_brute_force(kind, is_complex):
    scenario = regression(
        {"run.rounds": 30, "sampling.probability": 0.7, "signal.complex": is_complex, "signal.coefficients": [1, -2]},
        signal={"regressors": {"length": 2, "variance": [0.5, 1, 2], "correlation": 0.6}},
        network={"generator": "path", "nodes": 3},
        algorithm={"kind": kind, "step": 0.1, "start": "zero"},
        faults=[{"kind": "loss", "probability": 0.25}, {"kind": "link-noise", "variance": 1e-4}],
    )
    plan = netsim.plan(scenario)
    matrix, constant = brute_force(kind, 0.1, is_complex)
    excess = np.kron(np.diag([0.5, 1, 2]), toeplitz([1, 0.6])).ravel()
    moment = np.outer([1, -2] * 3, [1, -2] * 3).ravel()
    for round_ in range(31):
        assert plan.theory.msd_curve[round_] == pytest.approx(np.eye(6).ravel() @ moment.real / 3, rel=1e-9)
        assert plan.theory.curve[round_] == pytest.approx(excess @ moment.real, rel=1e-9)
        moment = matrix @ moment + constant
    assert plan.theory.mse == pytest.approx(excess @ np.linalg.solve(np.eye(36) - matrix, constant).real, rel=1e-8)
    limit = plan.summary["regression"]["step_limit"]
    below, above = (
        np.abs(np.linalg.eigvals(brute_force(kind, by * limit, is_complex)[0])).max() for by in (0.999, 1.001)
    )
    assert below < 1 < above


@pytest.mark.slow
@pytest.mark.parametrize("share_of_limit", [0.05, 0.5])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"algorithm.kind": "cta", "signal.complex": True, "signal.regressors.correlation": 0.5},
        {"faults": [{"kind": "loss", "probability": 0.3}, {"kind": "link-noise", "variance": 1e-4}]},
    ],
)
def test_200_trials_lie_within_a_tenth_of_a_decibel(keys, share_of_limit):
    scenario = regression(keys | COMPILED | {"network.nodes": 10, "run.trials": 200, "run.rounds": 2000})
    step = share_of_limit * netsim.plan(scenario).summary["regression"]["step_limit"]
    summary = netsim.run(scenario, settings={"algorithm.step": step}).summary
    for name in ("mse", "msd"):
        assert decibels(summary[name]) == pytest.approx(decibels(summary["theory"][name]), abs=0.1)


@pytest.mark.parametrize("keys", [{}, {"signal.drift": 0.01, "signal.complex": True}, {"algorithm.step": 0.6}])
def test_the_quick_baselines_equal_the_general_theory(keys):
    uneven = {"signal.regressors": {"variance": {"uniform": [0.5, 2]}, "correlation": 0.6}, "sampling.probability": 0.7}
    scenario = regression(uneven | {"algorithm.start": "zero", "run.rounds": 40} | keys)
    figures = netsim.plan(scenario).regression
    unlinked = netsim.plan(scenario, settings={"faults": [{"kind": "loss", "probability": 1}]})
    central = netsim.plan(scenario, settings={"algorithm.kind": "lms", "algorithm.step": scenario.algorithm.step / 6})
    for quick, general in ((figures.alone, unlinked.theory), (figures.centralised, central.theory)):
        assert [quick.mse, quick.msd] == pytest.approx([general.mse, general.msd], rel=1e-8)
        assert np.array([quick.curve, quick.msd_curve]) == pytest.approx(np.array([general.curve, general.msd_curve]))


def test_nlms_on_a_square_matrix_of_regressors_is_warned_of():
    plans = (netsim.plan(regression({"algorithm.kind": "nlms", "network.nodes": nodes})) for nodes in (3, 6))
    assert [any("amplifies the noise" in text for text in plan.warnings) for plan in plans] == [True, False]


def test_the_baselines_equal_their_formulas_and_their_runs():
    figures = netsim.plan(regression()).summary["regression"]
    assert figures["alone"]["msd"] == pytest.approx(0.05 * 0.01 * 3 / (2 - 0.05 * (3 + 2)))
    central = netsim.run(regression({"algorithm": {"kind": "lms", "step": 0.05 / 6}, "run.trials": 200}))
    assert central.summary["theory"]["msd"] == pytest.approx(figures["centralised"]["msd"])
    assert decibels(central.msd) == pytest.approx(decibels(figures["centralised"]["msd"]), abs=0.3)
    assert not central.summary["warnings"]


@pytest.mark.parametrize(
    "keys",
    [
        *({"algorithm.kind": kind} for kind in ("exact-diffusion", "gossip", "correntropy", "atc-rls", "lms", "rls")),
        {"algorithm": {"kind": "nlms", "step": 0.3}},
        {"algorithm": {"kind": "sign-error", "step": 0.01}},
        {"network.combination": "median"},
        {"network.combination": "relative-variance"},
        {"sampling": {"method": "random", "size": 2}, "report.centralised": True},
        {"sampling.adaptive": True, "radio": "cc2420"},
        {"algorithm.step": "auto", "signal.regressors.length": 9},
    ],
)
def test_the_other_rules_and_settings_learn_the_target(keys):
    assert netsim.run(regression(keys | {"run.rounds": 800})).msd < 0.02


def test_a_user_s_rule_works_unchanged_unless_it_reads_the_rows():
    class Plain(netsim.Rule):
        def send(self, nodes, state, sample):
            return nodes.correct(state["estimate"], nodes.step * nodes.error(sample, nodes.predict(state["estimate"])))

    class ByRows(netsim.Rule):
        def send(self, nodes, state, sample):
            return state["estimate"] + 0 * nodes.rows[:, :, None]

    assert_same_run(netsim.run(regression({"algorithm.kind": Plain})), netsim.run(regression()))
    with pytest.raises(ProtocolError, match=r"no nodes\.rows.*nodes\.predict.*nodes\.regressors"):
        netsim.run(regression({"algorithm.kind": ByRows}))


def test_each_node_round_and_trial_has_its_own_regressor():
    seen = []

    def spy(nodes, state, truth):
        seen.append(nodes.regressors)
        return 0

    keys = {"signal.regressors.correlation": 0.5, "run.trials": 2, "run.rounds": 4000, "run.measures": {"spy": spy}}
    netsim.run(regression(keys))
    drawn = np.array(seen)[:, :2].transpose(0, 1, 3, 2).reshape(-1, 12)
    expected = np.kron(np.eye(8), toeplitz([1, 0.5, 0.25]))
    assert np.cov(np.hstack([drawn[1:], drawn[:-1]]).T) == pytest.approx(expected, abs=0.08)
