"""The theory under faults, against an enumeration of every draw and against many trials."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from netsim.diffusion.faults.links import Loss
from netsim.planning.predicting.system import system_of
from netsim.theory import FaultyTheory
from tests.support.scenarios import COMPILED, decibels, predicted

STEP, CHANCE, NOISE = 0.7, np.array([0.6, 1.0, 0.0]), np.array([0.02, 0.05, 0.01])


def tiny(kind, faults, rounds=3, **more):
    """A path of three nodes, whose signal is not wholly in the band."""
    return netsim.plan(
        {
            "graph": np.array([[0, 1, 0], [1, 0, 2], [0, 2, 0]]),
            "basis": {"bandwidth": 2},
            "signal": {"values": [1.0, -0.5, 2.0], "noise_variance": NOISE.tolist()},
            "sampling": {"probability": CHANCE.tolist()},
            "algorithm": {"kind": kind, "step": STEP, "start": "zero"},
            "run": {"rounds": rounds},
            "faults": faults,
        },
        settings=more,
    )


def outcomes(chances):
    """Every way that these coins can fall, with its probability."""
    for bits in itertools.product(*({0, 1} - {int(1 - p)} if p in (0, 1) else (0, 1) for p in chances)):
        yield np.array(bits), np.prod([p if bit else 1 - p for bit, p in zip(bits, chances, strict=True)])


def enumerated(plan, kind, rounds, loss=0.0, sleep=(0, 0, 0), delay=0, link_noise=0.0, stuck=None, bias=0.0):
    """A plain loop over the nodes for each draw of a round. An estimate is a row of weights on [1, the last round's
    state, unit noises], so the noise needs no draws. Node 0 is the one that lies or is stuck."""
    basis, weights, truth = plan.basis, plan.setup.network.matrix.toarray(), np.array([1.0, -0.5, 2.0])
    links, size = [(0, 1), (1, 0), (1, 2), (2, 1)], 1 + 6 * (1 + delay)
    unit = np.eye(size + 3 + 8)
    state, moment, curve = unit[1:size].reshape(-1, 3, 2, len(unit)), np.diag(np.eye(size)[0]), []
    for round_ in range(1, rounds + 1):

        def adapt(estimates, sampled):
            readings = [truth[i] * unit[0] + NOISE[i] ** 0.5 * unit[size + i] for i in range(3)]
            readings[0] = readings[0] if stuck is None else stuck * unit[0]
            errors = [sampled[i] * (readings[i] - basis[i] @ estimates[i]) for i in range(3)]
            return np.array([estimates[i] + STEP * np.outer(basis[i], errors[i]) for i in range(3)])

        def combine(estimates, awake, arrived):
            told, mixed = estimates + bias * np.array([1, 0, 0])[:, None, None] * unit[0], estimates.copy()
            for number, (j, i) in enumerate(links):
                if arrived[number] and awake[i] and awake[j] and round_ > delay:  # noqa: B023
                    heard = (state[delay] if delay else told)[j] + link_noise**0.5 * unit[size + 3 + 2 * number :][:2]
                    mixed[i] += weights[i, j] * (heard - estimates[i])
            return mixed, told

        padded, after = np.eye(len(unit)), 0
        padded[:size, :size] = moment
        for bits, chance in outcomes([*CHANCE, *(1 - np.array(sleep)), *[1 - loss] * 4]):
            awake, sampled = bits[3:6], bits[:3] * bits[3:6]
            mixed, told = combine(adapt(state[0], sampled) if kind == "atc" else state[0], awake, bits[6:])
            new = [mixed if kind == "atc" else adapt(mixed, sampled), *[told, *state[1:]][:delay]]
            rows = np.vstack([unit[0], np.reshape(new, (-1, len(unit)))])
            after = after + chance * rows @ padded @ rows.T
        moment, own = after, state[0][..., :size]
        errors = np.einsum("if,ifk->ik", basis, own) - np.outer(truth, unit[0, :size])
        deviations = (own - (basis.T @ truth)[:, None] * unit[0, :size]).reshape(6, size)
        curve.append([np.trace(errors @ moment @ errors.T), np.trace(deviations @ moment @ deviations.T) / 3])
    return np.array(curve).T


LOSS, NOISY = {"kind": "loss", "probability": 0.3}, {"kind": "link-noise", "variance": 0.1}
SLEEP = {"kind": "sleep", "probability": 0.25, "nodes": [0, 1]}
STUCK, LIAR = {"kind": "stuck", "value": 0.4, "nodes": [0]}, {"kind": "byzantine", "scale": 0.3, "nodes": [0]}


@pytest.mark.parametrize("kind", ["atc", "cta"])
@pytest.mark.parametrize(
    ("faults", "same"),
    [
        ([LOSS], {"loss": 0.3}),
        ([SLEEP], {"sleep": (0.25, 0.25, 0)}),
        ([LOSS, SLEEP, NOISY, LIAR], {"loss": 0.3, "sleep": (0.25, 0.25, 0), "link_noise": 0.1, "bias": 0.3}),
        ([SLEEP, STUCK], {"sleep": (0.25, 0.25, 0), "stuck": 0.4}),
        (
            [LOSS, {"kind": "delay", "rounds": 2}, NOISY, LIAR],
            {"loss": 0.3, "delay": 2, "link_noise": 0.1, "bias": 0.3},
        ),
    ],
)
def test_it_equals_an_enumeration_of_every_draw(kind, faults, same):
    plan = tiny(kind, faults, rounds=6)
    mse, msd = enumerated(plan, kind, 6, **same)
    np.testing.assert_allclose(plan.theory.curve[1:], mse, rtol=1e-10)
    np.testing.assert_allclose(plan.theory.msd_curve[1:], msd, rtol=1e-10)


def test_the_steady_state_is_where_the_enumeration_ends():
    plan = tiny("atc", [SLEEP, STUCK])
    mse, msd = enumerated(plan, "atc", 700, sleep=(0.25, 0.25, 0), stuck=0.4)
    assert (plan.theory.mse, plan.theory.msd) == pytest.approx((mse[-1], msd[-1]), rel=1e-10)


def assert_trials_agree(result):
    """Within 0.1 dB, or within the trials' own band, which is widened as every round is tested."""
    curves = result.curves
    assert result.summary["theory"], result.summary["theory_reason"]
    assert np.isfinite(curves.theory_mse).all()
    apart = np.abs(curves.mse - curves.theory_mse)
    assert (apart <= np.maximum(0.0233 * curves.theory_mse, 2.5 * curves.mse_ci95) + 1e-20).all()
    assert np.abs(decibels(curves.msd[1:].sum() / curves.theory_msd[1:].sum())) < 0.15


def many(changes=None, faults=(), trials=1500):
    usual = {"run.trials": trials, "run.rounds": 60, "algorithm.start": "truth", "signal.noise_variance": 0.05}
    return netsim.run(predicted(usual | COMPILED | (changes or {}), faults=list(faults)))


SPAN = {"from": 15, "until": 40}
EACH = {
    "loss": [LOSS | {"probability": 0.6}],
    "sleep": [{"kind": "sleep", "probability": 0.4}],
    "link noise": [NOISY | SPAN | {"links": [[1, 2], [9, 10]]}],
    "outliers": [{"kind": "outliers", "probability": 0.3, "scale": 1.0} | SPAN],
    "stuck": [STUCK | {"nodes": [7, 8]} | SPAN],
    "bias": [LIAR | {"nodes": [4]} | SPAN],
    "flip": [LIAR | {"nodes": [4], "mode": "flip"} | SPAN],
    "noisy liar": [LIAR | {"nodes": [4], "mode": "noise"}],
    "partition": [{"kind": "partition", "nodes": [1, 2, 3]} | SPAN],
    "crash": [{"kind": "crash", "nodes": [4, 9]} | SPAN],
    "lost state": [{"kind": "crash", "nodes": [4, 9], "state": "lost"} | SPAN],
    "delay": [{"kind": "delay", "rounds": 3, "from": 4, "until": 30}],
}
RINGS = [{"generator": "ring"}, {"generator": "random-regular", "degree": 4}]
SETTINGS = {
    "switching": {"network.switch": RINGS, "network.period": 4},
    "availability": {"network.availability": 0.5},
    "drift": {"signal.drift": 0.05},
    "out of band": {"signal.values": np.cos(np.arange(14)).tolist()},
    "complex": {"signal.complex": True},
    "exchanges": {"algorithm.exchanges": 3},
    "random start": {"algorithm.start": "random"},
    "normalised": {"algorithm.normalise": True, "algorithm.step": 0.3},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", EACH)
def test_trials_agree_with_it_under_each_fault(name):
    assert_trials_agree(many({"algorithm.kind": ["atc", "cta"][len(name) % 2]}, EACH[name]))


@pytest.mark.slow
@pytest.mark.parametrize("name", SETTINGS)
def test_trials_agree_with_it_in_each_setting(name):
    assert_trials_agree(many(SETTINGS[name], [LOSS, *EACH["link noise"]]))


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.sampled_from(["atc", "cta"]),
    st.lists(st.tuples(st.sampled_from(sorted(EACH)), st.integers(1, 40), st.integers(0, 30)), min_size=2, max_size=5),
    st.sets(st.sampled_from(sorted(SETTINGS)), max_size=3),
)
def test_trials_agree_with_it_under_mixtures(kind, chosen, names):
    faults = [EACH[name][0] | {"from": first, "until": first + length} for name, first, length in chosen]
    changes = {key: value for name in sorted(names) for key, value in SETTINGS[name].items()}
    result, kinds = many(changes | {"algorithm.kind": kind}, faults, 400), {name for name, *_ in chosen} | names
    if result.summary["theory"] is None:
        assert {"sleep", "delay"} <= kinds or {"switching", "availability"} <= kinds or "exchanges" in kinds
    else:
        assert_trials_agree(result)


@pytest.mark.parametrize("name", ["sleep", "outliers", "stuck", "crash", "lost state"])
def test_centralised_lms_under_the_faults_that_apply_to_it(name):
    assert_trials_agree(many({"algorithm.kind": "lms", "signal.drift": 0.02}, EACH[name]))


@pytest.mark.parametrize("algorithm", [{"kind": "nlms", "step": 0.5}, {"kind": "rls", "forgetting": 0.9}])
def test_the_steady_state_of_nlms_and_rls_on_a_fixed_set(algorithm):
    sampling, faults = {"method": "greedy", "size": 6}, [{"kind": "outliers", "probability": 0.3, "scale": 0.2}]
    result = netsim.run(
        predicted({"run.trials": 300, "run.rounds": 400}, algorithm=algorithm, sampling=sampling, faults=faults)
    )
    assert abs(decibels(result.mse / result.summary["theory"]["mse"])) < 0.1
    assert result.summary["settled"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "faults"),
    [
        (SETTINGS["switching"], [LOSS]),
        ({}, [{"kind": "crash", "nodes": [3, 12], "from": 10}, LOSS]),
        ({"signal.drift": 0.05}, [{"kind": "delay", "rounds": 2}, LOSS]),
        (SETTINGS["complex"] | {"algorithm.kind": "cta"}, [SLEEP | {"nodes": [2, 4]}, LIAR | {"nodes": [4]}]),
        ({"graph.name": "ieee57", "basis.bandwidth": 6, "algorithm.step": 3, "network": RINGS[1]}, [LOSS]),
    ],
)
def test_the_steady_state_is_where_the_curve_ends(changes, faults):
    theory = netsim.plan(predicted({"run.rounds": 1000} | changes, faults=faults)).theory
    assert theory.mse == pytest.approx(theory.curve[-8:].mean(), rel=1e-5)
    assert theory.msd == pytest.approx(theory.msd_curve[-8:].mean(), rel=1e-5)


@pytest.mark.parametrize("step", [0.8, 5.0, 9.0, 12.0])
def test_without_faults_it_equals_the_quick_theory(step):
    plan = netsim.plan(predicted({"algorithm.step": step}))
    exact = FaultyTheory(system_of(plan.setup), plan.probability, plan.design.step)
    assert exact.stable == plan.fault_free.stable
    assert (exact.mse, exact.rate) == pytest.approx((plan.fault_free.mse, plan.fault_free.rate), rel=1e-7)
    np.testing.assert_allclose(exact.curves()[0], plan.fault_free.curve, rtol=1e-6)


def test_it_is_stable_exactly_while_the_curve_stays_bounded():
    verdicts = set()
    for step in np.linspace(3, 7, 9):
        theory = netsim.plan(predicted({"algorithm.step": step, "run.rounds": 600}, faults=EACH["loss"])).theory
        assert theory.stable == (theory.curve[600] < 1.5 * theory.curve[450])
        verdicts.add((theory.stable, theory.rate < 1))
    assert {(True, True), (False, True)} <= verdicts  # the mean alone would not tell


@pytest.mark.parametrize(
    ("changes", "faults", "reason"),
    [
        ({}, [LOSS | {"burst": 5}], "bursts"),
        ({}, [{"kind": "delay", "rounds": [0, 2]}], "delay is random"),
        ({}, EACH["delay"] + EACH["sleep"], "sender's sleep"),
        ({"network.availability": 0.5, "network.period": 3}, [], "come and go"),
        ({}, [{"kind": "quantise", "resolution": 0.1}], "rounding"),
        ({"algorithm.trigger": 0.1}, [LOSS], "trigger"),
        ({"network.combination": "median"}, [LOSS], "not a weighted sum"),
        ({"algorithm.kind": "nlms"}, [], "set of samples is random"),
        ({"run.theory_seconds": 0}, [LOSS], "run.theory_seconds"),
    ],
)
def test_what_is_not_exact_has_no_theory_and_a_reason(changes, faults, reason):
    summary = netsim.plan(predicted(changes, faults=faults)).summary
    assert summary["theory"] is None and reason in summary["theory_reason"]


@dataclass(frozen=True)
class Fading(netsim.Fault):
    gain: float

    def distort(self, round_, links, messages):
        return self.gain * messages

    def moments(self):
        return netsim.Moments(distort=netsim.Change(gain=self.gain))


class EveryOtherRound(Loss):
    def drop(self, round_, links):
        return round_ % 2 == 0


def test_a_users_fault_can_say_what_it_does_but_inherits_no_claim():
    assert_trials_agree(many(faults=[{"kind": Fading, "gain": 0.9} | SPAN]))
    plan = netsim.plan(predicted(faults=[{"kind": EveryOtherRound, "probability": 0.5}]))
    assert plan.no_theory == "EveryOtherRound does not say what it does to the moments"
