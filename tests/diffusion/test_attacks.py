"""The mimic and clipped gossip, against plain loops."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from netsim.diffusion.combinations.clipped_gossip import ClippedGossip
from tests.support.fake_link import run_sharded
from tests.support.scenarios import assert_same_run, small


@given(st.integers(0, 1000), st.integers(1, 7), st.integers(0, 4), st.sampled_from([1, 2]))
def test_clipped_gossip_equals_a_loop(seed, members, trim, falloff):
    rng = np.random.default_rng(seed)
    messages, arrived = rng.normal(size=(members, 3)), np.append(True, rng.random(members - 1) < 0.7)
    messages[~arrived] = messages[0]
    weights = rng.dirichlet(np.ones(members))
    lengths = sorted((np.linalg.norm(each - messages[0]) for each in messages[1:][arrived[1:]]), reverse=True)
    expected = messages[0].copy()
    for weight, message in zip(weights[arrived][1:], messages[arrived][1:], strict=True):
        radius, pull = lengths[min(trim, len(lengths) - 1)], message - messages[0]
        expected += weight * min(1, radius / np.linalg.norm(pull)) ** falloff * pull
    arrays = (each[None, ..., None] for each in (messages, arrived, weights))
    received = netsim.Neighbourhood(1, None, *arrays, None, {}, None)
    np.testing.assert_allclose(ClippedGossip(trim, falloff).combine(received)[0, :, 0], expected)


def test_clipped_gossip_outlasts_a_message_that_is_no_number():
    liar = {"kind": "byzantine", "nodes": [4], "mode": "flip", "scale": 1e150}
    result = netsim.run(small({"network.combination": "clipped-gossip"}, faults=[liar, liar, liar]))
    assert result.status == "done" and result.summary["honest_nmse"] < 1


def test_a_mimic_sends_each_victim_its_own_estimate_and_a_little_more():
    settings = {"sampling.probability": 1, "signal.noise_variance": 0, "algorithm.start": "zero", "run.rounds": 9}
    scenario = small(settings, faults=[{"kind": "byzantine", "nodes": [4], "mode": "mimic", "scale": 0.3}])
    plan, estimates = netsim.plan(scenario), np.zeros((14, 3))
    weights, truth = plan.setup.network.matrix.toarray(), plan.setup.signal.spec.readings[0]
    for _ in range(9):
        adapted = estimates + 0.8 * (truth - (plan.basis * estimates).sum(axis=1))[:, None] * plan.basis
        lies = (np.arange(14) != 3)[:, None] * (estimates + 0.3 / 3**0.5 - adapted[3])
        estimates = weights @ adapted + weights[:, [3]] * lies
    result = netsim.run(scenario)
    np.testing.assert_allclose(result.nodes.estimate, (plan.basis * estimates).sum(axis=1))
    assert_same_run(run_sharded(plan, np.arange(14)), result)


@dataclass(frozen=True)
class Peeks(netsim.Fault):
    def falsify(self, round_, nodes, messages):
        return nodes.victim_estimates


def test_only_a_lie_for_each_victim_sees_the_victims():
    with pytest.raises(netsim.InputError, match="only in falsify_each"):
        netsim.run(small(faults=[{"kind": Peeks}]))
