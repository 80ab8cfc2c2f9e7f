"""Many more random cases than the tests try: `make cases COUNT=50000 SEED=1`.

Each is a random network with a rule, a signal, a combination and some faults from the registries. It runs in one shard,
and again split by nodes or by trials into parts that fail and are cut anew. The two must agree. A case that the table
of combinations refuses is counted by its row, and any other refusal is wrong.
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
from netsim.compatibility.rows import Row
from netsim.graphs.weights import WEIGHTS
from netsim.running.driver import Driver
from netsim.scenario.method_sections import ALGORITHMS, AlgorithmSection
from tests.diffusion.test_sharding import HARMFUL, ROUNDS, cases
from tests.support.fake_link import FakeEngine, FakeTrialsEngine
from tests.support.registries import (
    EXAMPLE_FAULTS,
    MIXINGS,
    NODES,
    RING,
    RULES,
    SIGNALS,
    row_of,
    with_what_the_rule_needs,
)
from tests.support.scenarios import assert_same_run
from tests.support.threaded_link import ThreadedEngine

IN_NETWORK = [kind for kind in RULES if AlgorithmSection(kind=kind).in_network]
RADIOS = [None, None, {"profile": "cc2420"}, {"profile": "cc2420", "payload": 8, "retries": 2, "battery": 0.02}]
REPAIRED = {"method": "probabilistic", "target_rate": 0.999, "target_mse": 10, "repair": {"every": 3, "delay": 1}}
LENGTHS = [8, 8, 8, 12, 12, ROUNDS]
MOST_SHARDS = [2, 2, 3, 3, 9]
WAYS = ["by nodes", "in bursts", "by trials"]
REPORT_EVERY = 250


extra_faults = st.sampled_from([[], [], *(each["faults"] for each in EXAMPLE_FAULTS.values())])


@st.composite
def rule_settings(draw, kind):
    """The settings that turn a case over to the rule `kind`, with a sampling and a combination."""
    settings = RULES[kind] | {"sampling.adaptive": draw(st.sampled_from([False, False, {"hold": 3}]))}
    # A defence spoils an information matrix, whose inverse then amplifies rounding without bound.
    if ALGORITHMS[kind].traits.keeps_matrix:
        return settings | MIXINGS[draw(st.sampled_from(list(WEIGHTS)))] | {"algorithm.trigger": None}
    return settings | draw(st.sampled_from(list(MIXINGS.values())))


@st.composite
def variations(draw):
    """A case with any rule, signal, combination, faults and radio, and the names to count it under."""
    scenario, owners = draw(cases(HARMFUL, draw(st.sampled_from(LENGTHS)), NODES))
    shards = draw(st.sampled_from(MOST_SHARDS))
    owners = [[shard % shards for shard in owner] for owner in owners]
    kind, signal = draw(st.sampled_from(IN_NETWORK)), draw(st.sampled_from(["fixed", "fixed", *SIGNALS]))
    scenario["faults"] += draw(extra_faults)
    settings = draw(rule_settings(kind)) | SIGNALS.get(signal, {})
    if signal == "regressors":
        settings["algorithm.step"] = 0.1
    if signal == "flow":  # its nodes have other labels
        settings |= {"graph": RING | {"signal_on": "edges"}, "network.file": None, "network.directed": False}
        scenario["faults"] = [fault for fault in scenario["faults"] if "nodes" not in fault]
    if radio := draw(st.sampled_from(RADIOS)):
        settings["radio"] = radio
    if repairs := draw(st.sampled_from([False, False, False, True])):
        scenario["sampling"] = REPAIRED
        scenario["faults"].append({"kind": "sleep", "count": 2, "probability": 0.8})  # other deaths in each trial
    names = [kind, signal, *["radio"] * bool(radio), *["repair"] * repairs]
    return scenario, with_what_the_rule_needs(settings), owners, names


def outcome(case, failures, way):
    """Say how a case went, or give the row that refuses it."""
    scenario, settings, owners, _ = case
    try:
        plan = netsim.plan(scenario, settings=settings)
    except netsim.InputError as error:
        if row := row_of(str(error)):
            return row
        raise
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
    tally, tried, refused, source = Counter(), Counter(), Counter(), random.Random(seed)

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
        if isinstance(verdict, Row):
            refused[verdict.message] += 1
            return
        tally[verdict] += 1
        tried.update([*case[-1], way])
        if tally.total() % REPORT_EVERY == 0 or tally.total() == count:
            print(dict(tally), dict(sorted(tried.items())), file=sys.stderr, flush=True)

    while tally.total() < count:
        # Each case is drawn from bytes of its own. Left to search by itself, Hypothesis repeats every other case.
        try_one.hypothesis.fuzz_one_input(source.randbytes(4096))
    print(f"{refused.total():,} more were refused:", file=sys.stderr)
    for message, times in refused.most_common():
        print(f"{times:>7,}  {message}", file=sys.stderr)
    return tally


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    gc.set_threshold(100_000)
    with threadpool_limits(1):
        sys.exit(bool(campaign(**vars(parser.parse_args()))["wrong"]))
