"""Many more random cases than the tests try: `make cases COUNT=50000 SEED=1`.

Each is a random network with a rule, a signal, a combination, clocks and some faults. It runs in one shard, and again
split by nodes or by trials into parts that fail and are cut anew. The two must agree, to one tolerance for all rules.
Those that do not are wrong, unless `support/rounding.py` shows that a singular matrix has amplified their rounding.
A case that the table of combinations refuses is counted by its row, and any other refusal is wrong.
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
from netsim.running.driver import Driver
from netsim.scenario.method_sections import AlgorithmSection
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
from tests.support.rounding import differs_by_rounding_through_a_singular_matrix
from tests.support.scenarios import assert_same_run
from tests.support.threaded_link import ThreadedEngine

IN_NETWORK = [kind for kind in RULES if AlgorithmSection(kind=kind).in_network]
RADIOS = [None, None, {"profile": "cc2420"}, {"profile": "cc2420", "payload": 8, "retries": 2, "battery": 0.02}]
REPAIRED = {"method": "probabilistic", "target_rate": 0.999, "target_mse": 10, "repair": {"every": 3, "delay": 1}}
LENGTHS = [8, 8, 8, 12, 12, ROUNDS]
MOST_SHARDS = [2, 2, 3, 3, 9]
WAYS = ["by nodes", "in bursts", "by trials", "fused"]
TOLERANCE = 1e-8
REPORT_EVERY = 250


extra_faults = st.sampled_from([[], [], *(each["faults"] for each in EXAMPLE_FAULTS.values())])


@st.composite
def rule_settings(draw, kind):
    """The settings that turn a case over to the rule `kind`, with a sampling and a combination."""
    settings = RULES[kind] | {"sampling.adaptive": draw(st.sampled_from([False, False, {"hold": 3}]))}
    return settings | draw(st.sampled_from(list(MIXINGS.values())))


def for_each_node(*values):
    return st.lists(st.sampled_from(values), min_size=NODES, max_size=NODES).map(lambda each: {"file": each})


clock_tables = st.fixed_dictionaries(
    {
        "resolution": st.just(0.1),
        "period": st.sampled_from([0.1, 0.2]) | for_each_node(0.1, 0.1, 0.15, 0.2, 0.5),
        "jitter": st.sampled_from([0, 0, 0.3, 1]) | for_each_node(0, 0.5),
        "latency": st.sampled_from([0, 0.1, [0, 0.25], [0.1, 4]]) | for_each_node(0, 0.05, 0.3),
        "wait": st.sampled_from([False] * 7 + [True]),
    }
)
varied_faults = st.one_of(
    st.fixed_dictionaries({"kind": st.just(kind), key: for_each_node(*values)})
    for kind, key, values in (
        ("loss", "probability", (0, 0.3, 1)),
        ("sleep", "probability", (0, 0.4)),
        ("delay", "rounds", (0, 1, 3)),
        ("link-noise", "variance", (0, 0.01)),
    )
)


@st.composite
def variations(draw):
    """A case with any rule, signal, combination, faults, clocks and radio, and the names to count it under."""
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
    if has_clocks := draw(st.booleans()):
        settings["clocks"] = draw(clock_tables)
    if is_varied := draw(st.sampled_from([False, False, False, True])):
        scenario["faults"].append(draw(varied_faults))
    has = {"radio": radio, "repair": repairs, "clocks": has_clocks, "numbers for each node": is_varied}
    names = [kind, signal, *(name for name in has if has[name])]
    return scenario, with_what_the_rule_needs(settings), owners, names


def compared(plan, owners, failures, way):
    """Run a plan in one shard and in another `way`, and say how they agree. If they do not, it fails an assertion."""
    can_fuse = plan.setup.scenario.algorithm.traits.fuses_as
    if way in ("by trials", "fused"):
        engine = FakeTrialsEngine([2, 3], fail_at=failures, threads=int(way == "fused" and bool(can_fuse)))
    else:
        engine = (ThreadedEngine if way == "in bursts" and can_fuse else FakeEngine)(owners, fail_at=failures)
    whole = Driver(plan, FakeEngine([[0] * len(plan.labels)])).run(time.monotonic())
    sharded = Driver(plan, engine).run(time.monotonic())
    if whole.status == "diverged":
        assert (sharded.status, sharded.fingerprint) == ("diverged", whole.fingerprint)
        return "diverged alike"
    if plan.setup.radio:
        np.testing.assert_array_equal(whole.nodes.energy, sharded.nodes.energy)
    assert_same_run(whole, sharded, TOLERANCE)
    assert whole.summary.get("message_ages") == sharded.summary.get("message_ages")
    return "agreed"


def outcome(case, failures, way):
    """Say how a case went, or give the row that refuses it."""
    scenario, settings, owners, _ = case
    try:
        plan = netsim.plan(scenario, settings=settings | ({"run.implementation": "compiled"} if way == "fused" else {}))
    except netsim.InputError as error:
        if row := row_of(str(error)):
            return row
        raise
    try:
        return compared(plan, owners, failures, way)
    except AssertionError:
        if differs_by_rounding_through_a_singular_matrix(lambda: compared(plan, owners, failures, way)):
            return "rounding through a singular matrix"
        raise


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
