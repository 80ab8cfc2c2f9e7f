"""The quick ways to the steady state and the curve under faults, against the general, round-by-round theory."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from netsim.planning.predicting.system import system_of
from netsim.theory import FaultyTheory, TooCostly, powers
from tests.support.properties import examples
from tests.support.scenarios import small

pytestmark = pytest.mark.slow

CRASH = {"kind": "crash", "nodes": [4, 9], "from": 6}
DEAD = {"kind": "crash", "nodes": [4, 9]}
ASLEEP = {"kind": "sleep", "probability": 1, "nodes": [6]}
TRUTHFUL = {"kind": "byzantine", "mode": "flip", "scale": -1, "nodes": [7]}
CUT = {"kind": "loss", "probability": 1, "links": [[1, 2], [2, 1]]}
LOSS = {"kind": "loss", "probability": 0.3}


def theory_of(settings, faults, seconds=np.inf):
    plan = netsim.plan(small(settings, faults=faults))
    return FaultyTheory(system_of(plan.setup), plan.probability, plan.design.step, seconds)


def figures(theory):
    return theory.stable, theory.rate, theory.mse, theory.msd, theory.working_mse


@examples(30)
@given(
    st.integers(0, 100),
    st.sampled_from([[CRASH], [CUT], [CRASH, CUT], [LOSS | {"until": 20}, CRASH]]),
    st.booleans(),
    st.integers(1, 2),
    st.sampled_from([{}, {"algorithm.normalise": True}, {"sampling": {"method": "greedy", "size": 7}}]),
)
def test_the_survivors_network_has_the_general_steady_state(seed, faults, complex_, exchanges, more):
    settings = {"seed": seed, "signal.complex": complex_, "algorithm.exchanges": exchanges, **more}
    settings["network"] = (
        {"generator": "complete"} if faults[-1] is CUT else {"generator": "random-regular", "degree": 5}
    )
    quick, general = theory_of(settings, faults), theory_of(settings, faults)
    general._survivors = None
    assert quick._survivors
    assert figures(quick) == pytest.approx(figures(general), rel=1e-7)


@examples(20)
@given(
    st.integers(0, 100),
    st.sampled_from([[DEAD], [CUT], [DEAD, CUT], [ASLEEP], [DEAD, ASLEEP], [CRASH], [DEAD, TRUTHFUL]]),
    st.booleans(),
    st.integers(1, 2),
    st.sampled_from(["zero", "random", "truth"]),
)
def test_the_survivors_network_has_the_general_curves(seed, faults, complex_, exchanges, start):
    settings = {"seed": seed, "signal.complex": complex_, "algorithm.exchanges": exchanges, "algorithm.start": start}
    theory = theory_of(settings | {"network": {"generator": "complete"}}, faults)
    curves = theory.mse_curves()
    assert ("_curves" in vars(theory)) == (faults[-1] in (CRASH, TRUTHFUL))  # only these take the general way
    np.testing.assert_allclose(curves, [theory.curves()[0], theory.working_curve()], rtol=1e-6, atol=1e-15)


def test_the_survivors_curve_keeps_to_the_budget():
    never_settles = {"signal.noise_variance": 0, "network": {"generator": "complete"}}
    assert np.isfinite(theory_of(never_settles | {"run.rounds": 200}, [DEAD], seconds=0.05).mse_curves()).all()
    with pytest.raises(TooCostly):
        theory_of(never_settles | {"run.rounds": 20_000, "algorithm.step": 0.02}, [DEAD], seconds=0.05).mse_curves()


@pytest.mark.parametrize(
    ("settings", "faults"),
    [
        ({"algorithm.step": 40}, [CRASH]),
        ({}, [{"kind": "partition", "nodes": [1]}]),
        ({}, [CRASH, LOSS]),
        ({}, [CUT | {"links": [[1, 2]]}, {"kind": "stuck", "nodes": [3], "value": 1}]),
        ({"network.combination": "uniform"}, [CRASH]),
        ({"signal.drift": 0.01}, [CUT]),
    ],
)
def test_all_else_is_left_to_the_general_theory(settings, faults):
    assert theory_of(settings, faults)._survivors is None


@pytest.mark.parametrize(
    ("settings", "faults", "most_share"),
    [
        ({}, [LOSS], 0.35),
        ({"algorithm.kind": "cta", "signal.complex": True}, [{"kind": "sleep", "probability": 0.2}], 0.35),
        ({"signal.drift": 0.01}, [LOSS | {"from": 300, "until": 700}, CRASH], 0.6),
        ({"algorithm.start": "truth"}, [{"kind": "byzantine", "nodes": [3]}], 0.35),
        ({"signal.noise_variance": 0, "algorithm.step": 0.2}, [LOSS], 1),
        ({"signal.noise_variance": 0, "algorithm.step": 2}, [LOSS], 1.3),
        ({}, [{"kind": "delay", "rounds": 3}], 1.3),
        ({"algorithm.step": 9}, [LOSS], 1.3),
    ],
)
def test_the_expanded_curve_equals_that_of_single_rounds(settings, faults, most_share):
    def errors(worth_expanding):
        theory = theory_of({"run.rounds": 1000} | settings, faults)
        with (
            patch("netsim.theory.faulty._WORTH_EXPANDING", worth_expanding),
            patch.object(theory, "_advance", wraps=theory._advance) as advance,
            np.errstate(all="ignore"),
        ):
            return np.array(list(theory._errors_by_round())).sum(axis=2), advance.call_count

    (expanded, fewer), (plain, rounds) = errors(0), errors(np.inf)
    np.testing.assert_allclose(expanded, plain, rtol=1e-8)
    assert fewer <= most_share * rounds


def test_the_weights_give_each_power():
    x = np.linspace(-1, 1, 41)
    weights = powers._weights(700)
    powers_of_x = np.polynomial.chebyshev.chebval(x, weights.T)
    np.testing.assert_allclose(powers_of_x, x ** np.arange(1, 701)[:, None], atol=1e-12)
