"""Designs with spares, against every crash and against one probability for all nodes."""

import itertools

import numpy as np
import pytest

import netsim
from tests.searching.test_stress import dense_rate
from tests.support.recordings import drawn, with_prior
from tests.support.scenarios import designed

pytestmark = pytest.mark.usefixtures("shared_planning")

ENOUGH_TIME = {"run.theory_seconds": 5}


def worst_rate(plan, spare):
    return max(dense_rate(plan, crashed=case) for case in itertools.combinations(range(len(plan.labels)), spare))


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"sampling.spare": 1},
        {"sampling.spare": 2, "sampling.target_rate": 0.995},
        {
            "sampling.spare": 1,
            "sampling.optimise": ["steps"],
            "basis.bandwidth": 2,
            "graph": {"generator": "ring", "nodes": 6},
        },
    ],
)
def test_no_crashes_break_the_rate(settings):
    plan = netsim.plan(designed(ENOUGH_TIME | settings))
    sampling, spare = plan.summary["sampling"], settings["sampling.spare"]
    assert worst_rate(plan, spare) == pytest.approx(sampling["spare"]["worst_rate"], abs=1e-7)
    assert sampling["spare"]["worst_rate"] <= plan.setup.scenario.sampling.target_rate and sampling["spare"]["exact"]
    assert sampling["spare"]["samples_without"] < sampling["rate"]


@pytest.mark.slow
def test_stress_finds_no_crash_on_ieee57_and_an_even_design_needs_more_samples():
    required = {"rate": {"at_most": 0.99}, "working_mse": {"at_most": 3e-3}}
    ieee57 = {"graph.name": "ieee57", "basis.bandwidth": 6, "run.actors": 0, "run.rounds": 3000, "run.trials": 4}
    plan = netsim.plan("ieee118", settings=ieee57 | {"sampling.spare": 1})
    found = netsim.stress("ieee118", settings=ieee57 | {"sampling.spare": 1, "requirements": required}).summary
    assert found["exact"] and found["verdict"] == "holds"
    even = netsim.plan("ieee118", settings=ieee57 | {"sampling": {"probability": float(plan.probability.mean())}})
    assert dense_rate(even, crashed=[int(np.argmax((even.basis**2).sum(axis=1)))]) > 0.99


def test_a_centralised_rule_has_spares_too():
    plan = netsim.plan(designed(ENOUGH_TIME | {"sampling.spare": 1}, algorithm={"kind": "lms", "step": 0.1}))
    for dead in range(14):
        information = plan.basis.T * np.where(np.arange(14) == dead, 0, plan.probability) @ plan.basis
        assert (1 - 0.1 * np.linalg.eigvalsh(information)[0]) ** 2 <= 0.97


@pytest.mark.parametrize("spare", [1, 2])
def test_under_a_prior_the_worst_loss_is_that_of_brute_force_and_no_worse_than_without_spares(spare):
    def worst_variance(plan):
        sensors, prior = np.flatnonzero(plan.probability), plan.setup.prior.variance
        variances = []
        for kept in map(list, itertools.combinations(sensors, len(sensors) - spare)):
            rows, noise = plan.basis[kept], plan.setup.signal.noise_variance[kept]
            variances.append(np.trace(np.linalg.inv(np.diag(1 / prior) + rows.T / noise @ rows)))
        return max(variances)

    plain, spared = (netsim.plan(with_prior(drawn(), {"sampling.spare": each})) for each in (0, spare))
    assert spared.summary["sampling"]["spare"]["worst_mse"] == pytest.approx(worst_variance(spared), rel=1e-6)
    assert worst_variance(spared) < worst_variance(plain)
