"""Many more random cases than the tests try: `make cases COUNT=20000 SEED=1`.

Each is a random network, rule and set of faults. It runs in one shard, and again over random shards that fail and are
cut anew. The two must agree.
"""

import argparse
import sys
import time
from collections import Counter

import hypothesis
from hypothesis import strategies as st

import netsim
from netsim.running.driver import Driver
from tests.diffusion.test_sharding import HARMFUL, ROUNDS, cases, chance
from tests.support.fake_link import FakeEngine
from tests.support.scenarios import assert_same_run
from tests.support.threaded_link import ThreadedEngine

RULES = ["atc", "cta", "gossip", "exact-diffusion", "sign-error", "correntropy", "atc-rls", "diffusion-kalman"]
FAULTS = HARMFUL | {
    "byzantine": {"mode": st.sampled_from(["bias", "noise", "flip", "collude"]), "scale": chance},
    "stable-noise": {"alpha": st.just(1.5), "scale": st.just(0.01)},
}
BATCH = 250


@st.composite
def variations(draw):
    kind = draw(st.sampled_from(RULES))
    settings = {
        "algorithm.kind": kind,
        "signal.drift": 0.1 if kind == "diffusion-kalman" else draw(st.sampled_from([0, 0, 0.1])),
        "sampling.adaptive": draw(st.sampled_from([False, False, {"hold": 3}])),
    }
    if kind in ("atc-rls", "diffusion-kalman"):
        settings |= {"network.combination": "metropolis", "algorithm.trigger": None}
    elif combination := draw(st.sampled_from([None, "metropolis", "relative-variance"])):
        settings["network.combination"] = combination
    return settings


def outcome(case, settings, failures, in_bursts):
    scenario, owners = case
    try:
        plan = netsim.plan(scenario, settings=settings)
    except netsim.InputError:
        return "refused"
    engine = ThreadedEngine if in_bursts and plan.setup.scenario.algorithm.traits.fuses_as else FakeEngine
    whole = Driver(plan, FakeEngine([[0] * len(plan.labels)])).run(time.monotonic())
    sharded = Driver(plan, engine(owners, fail_at=failures)).run(time.monotonic())
    if whole.status == "diverged":
        assert (sharded.status, sharded.fingerprint) == ("diverged", whole.fingerprint)
        return "diverged alike"
    assert_same_run(whole, sharded, 1e-8)
    return "agreed"


def campaign(count, seed):
    tally = Counter()

    def try_one(*case):
        if tally.total() < count:
            try:
                tally[outcome(*case)] += 1
            except Exception as error:
                tally["wrong"] += 1
                print(f"{case}\nlinks: {case[0][0]['network']['file'].edges}\n{error!r}\n", flush=True)

    drawn = st.tuples(cases(FAULTS), variations(), st.lists(st.integers(1, ROUNDS), max_size=2), st.booleans())
    options = {"database": None, "deadline": None, "suppress_health_check": list(hypothesis.HealthCheck)}
    while tally.total() < count:
        batch = hypothesis.settings(max_examples=BATCH, derandomize=False, **options)(
            hypothesis.given(drawn)(lambda case: try_one(*case))
        )
        hypothesis.seed(f"{seed}/{tally.total()}")(batch)()
        print(dict(tally), file=sys.stderr, flush=True)
    return tally


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    sys.exit(bool(campaign(**vars(parser.parse_args()))["wrong"]))
