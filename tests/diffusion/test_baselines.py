"""Consensus LMS and the decaying step, against a plain loop over the samples that a run took."""

import numpy as np
import pytest

import netsim
from tests.support.fake_link import run_sharded
from tests.support.scenarios import assert_same_run, small


@pytest.mark.parametrize("kind", ["consensus-lms", "atc", "lms"])
def test_a_plain_loop_gives_the_same_estimates(kind, tmp_path):
    decay = {"after": 4, "power": 0.75, "floor": 0.4}
    scenario = small({"run.rounds": 20}, algorithm={"kind": kind, "step": 0.6, "start": "zero", "decay": decay})
    plan = netsim.plan(scenario)
    netsim.run(scenario, out=tmp_path, report=False)
    rows, basis, state = netsim.inspect(tmp_path), plan.basis, np.zeros((14, 3))
    for round_, seen in rows.groupby("round"):
        step = 0.6 * max(0.4, 1 / (1 + (round_ - 1) / 4) ** 0.75)
        move = step * basis * np.where(seen.sampled, seen["sample"] - (basis * state).sum(axis=1), 0)[:, None]
        if kind == "lms":
            state = state + move.sum(axis=0)
        else:
            weights = plan.setup.network.matrix
            state = weights @ (state + move) if kind == "atc" else weights @ state + move
        assert seen.estimate.to_numpy() == pytest.approx((basis * state).sum(axis=1), abs=1e-12)


def test_a_decaying_step_goes_on_after_a_failure_and_has_no_theory():
    scenario = small({"algorithm.decay.after": 10, "run.checkpoint_every": 10})
    whole = netsim.run(scenario)
    assert_same_run(whole, run_sharded(scenario, np.arange(14) % 3, fail_at=[37]))
    assert whole.summary["theory"] is None and "the step decays" in whole.summary["theory_reason"]
