"""Many more random cases than the tests try: `make cases COUNT=50000 SEED=1`.

Each is a random network, rule, signal, radio and set of faults. It runs in one shard, and again split by nodes or by
trials into parts that fail and are cut anew. The two must agree. A case that netsim refuses is not counted.
A case's time grows with its rounds and its shards, so most have few of both.
"""

import argparse
import gc
import random
import sys
import time
from collections import Counter

import hypothesis
import numpy as np
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

import netsim
from netsim.running.driver import Driver
from tests.diffusion.test_sharding import HARMFUL, ROUNDS, cases, chance
from tests.support.fake_link import FakeEngine, FakeTrialsEngine
from tests.support.scenarios import assert_same_run
from tests.support.signals import Autoregressive
from tests.support.threaded_link import ThreadedEngine

RULES = ["atc", "cta", "gossip", "exact-diffusion", "sign-error", "correntropy", "atc-rls", "diffusion-kalman"]
MULTI_HOP = ["flood", "collect", "consensus-kalman"]
SIGNALS = ["fixed", "drifting", "regressors", "clusters", "own process", "outage", "flow"]
RADIOS = [None, None, {"profile": "cc2420"}, {"profile": "cc2420", "payload": 8, "retries": 2, "battery": 0.02}]
FAULTS = HARMFUL | {
    "byzantine": {"mode": st.sampled_from(["bias", "noise", "flip", "collude"]), "scale": chance},
    "stable-noise": {"alpha": st.just(1.5), "scale": st.just(0.01)},
}
LENGTHS = [8, 8, 8, 12, 12, ROUNDS]
MOST_SHARDS = [2, 2, 3, 3, 9]
WAYS = ["by nodes", "in bursts", "by trials"]
REPORT_EVERY = 250


def _with_signal(scenario, signal):
    nodes = scenario["graph"]["nodes"]
    ring = {"generator": "ring", "nodes": nodes}
    own, rounds = scenario["signal"], scenario["run"]["rounds"]
    if signal in ("regressors", "clusters"):
        own = own | {"regressors": {"length": scenario["basis"]["bandwidth"]}}
        own |= {"clusters": ["ab"[2 * node // nodes] for node in range(nodes)]} if signal == "clusters" else {}
        return {key: value for key, value in scenario.items() if key != "basis"} | {"signal": own}
    if signal == "outage":
        outage = {"kind": "outage", "edges": [[0, 1]], "from": rounds // 4, "until": 3 * rounds // 4}
        outage["update_after"] = rounds // 6
        return scenario | {"graph": ring, "faults": [*scenario["faults"], outage]}
    if signal == "flow":  # its nodes have other labels, so the faults act everywhere
        faults = [fault for fault in scenario["faults"] if "nodes" not in fault]
        network = {key: value for key, value in scenario["network"].items() if key not in ("file", "directed")}
        return scenario | {"graph": ring | {"signal_on": "edges"}, "network": network, "faults": faults}
    return scenario | {
        "signal": own | {"drifting": {"drift": 0.1}, "own process": {"kind": Autoregressive}}.get(signal, {})
    }


@st.composite
def rule_settings(draw, kind):
    """The settings that turn a case over to the rule `kind`, with a sampling and a combination that it accepts."""
    settings = {
        "algorithm.kind": kind,
        "sampling.adaptive": kind != "collect" and draw(st.sampled_from([False, False, {"hold": 3}])),
    }
    if "kalman" in kind:
        settings["signal.drift"] = 0.1
    if kind in ("atc-rls", "diffusion-kalman", "multitask", *MULTI_HOP):
        settings |= {"network.combination": "metropolis", "algorithm.trigger": None}
    elif combination := draw(st.sampled_from([None, "metropolis", "relative-variance"])):
        settings["network.combination"] = combination
    return settings


@st.composite
def variations(draw):
    """A case with any rule, signal and radio. Most of what netsim would refuse is not drawn."""
    signal = draw(st.sampled_from(SIGNALS))
    if signal in ("regressors", "clusters"):
        kind = draw(st.sampled_from(RULES[:-1] + 3 * ["multitask"] * (signal == "clusters")))
    else:
        kind = draw(st.sampled_from(RULES + MULTI_HOP))
    if "kalman" in kind and signal == "own process":
        signal = "drifting"
    scenario, owners = draw(cases(FAULTS, draw(st.sampled_from(LENGTHS))))
    shards = draw(st.sampled_from(MOST_SHARDS))
    owners = [[shard % shards for shard in owner] for owner in owners]
    settings = draw(rule_settings(kind))
    if signal in ("regressors", "clusters"):
        settings["algorithm.step"] = 0.1
    if radio := draw(st.sampled_from(RADIOS)):
        settings["radio"] = radio
    return _with_signal(scenario, signal), settings, owners, [kind, signal, *["radio"] * bool(radio)]


def outcome(case, failures, way):
    scenario, settings, owners, _ = case
    try:
        plan = netsim.plan(scenario, settings=settings)
    except netsim.InputError:
        return "refused"
    if way == "by trials":
        engine = FakeTrialsEngine([2, 3], fail_at=failures)
    else:
        in_bursts = way == "in bursts" and plan.setup.scenario.algorithm.traits.fuses_as
        engine = (ThreadedEngine if in_bursts else FakeEngine)(owners, fail_at=failures)
    whole = Driver(plan, FakeEngine([[0] * len(plan.labels)])).run(time.monotonic())
    sharded = Driver(plan, engine).run(time.monotonic())
    if whole.status == "diverged":
        assert (sharded.status, sharded.fingerprint) == ("diverged", whole.fingerprint)
        return "diverged alike"
    is_rls = settings["algorithm.kind"] == "atc-rls"
    if plan.setup.radio:
        np.testing.assert_array_equal(whole.nodes.energy, sharded.nodes.energy)
    assert_same_run(whole, sharded, 1e-6 if is_rls else 1e-8)
    return "agreed"


def campaign(count, seed):
    tally, tried, source = Counter(), Counter(), random.Random(seed)

    @hypothesis.settings(database=None, deadline=None)
    @hypothesis.given(variations(), st.sampled_from(WAYS), st.data())
    def try_one(case, way, data):
        failures = data.draw(st.lists(st.integers(1, case[0]["run"]["rounds"]), max_size=2))
        try:
            verdict = outcome(case, failures, way)
        except Exception as error:
            verdict = "wrong"
            links = getattr(case[0]["network"].get("file"), "edges", None)
            print(f"{case} {failures} {way}\nlinks: {links}\n{error!r}\n", flush=True)
        if verdict == "refused":
            tried[verdict] += 1
            return
        tally[verdict] += 1
        tried.update([*case[-1], way])
        if tally.total() % REPORT_EVERY == 0 or tally.total() == count:
            print(dict(tally), dict(sorted(tried.items())), file=sys.stderr, flush=True)

    while tally.total() < count:
        # Each case is drawn from bytes of its own. Left to search by itself, Hypothesis repeats every other case.
        try_one.hypothesis.fuzz_one_input(source.randbytes(4096))
    return tally


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    gc.set_threshold(100_000)
    with threadpool_limits(1):
        sys.exit(bool(campaign(**vars(parser.parse_args()))["wrong"]))
