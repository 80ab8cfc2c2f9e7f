"""Every pair of shipped features runs, or is refused by its row of the table; and a fused run equals the reference.

Each feature alone also keeps its numbers on any placement, and agrees with any theory that it claims.
"""

import itertools
import time

import numpy as np
import pytest

import netsim
from netsim.compatibility import Effect, Feature, Features, allows_fusion
from netsim.compatibility.rows import AnyOf, Without
from netsim.compatibility.table import FUSED_KEYS, ROWS
from netsim.planning.implementation import can_fuse
from netsim.running.driver import Driver
from netsim.running.local import LocalEngine
from netsim.scenario.features import features_of
from tests.support.fake_link import run_by_trials, run_sharded
from tests.support.registries import (
    EXAMPLE_FAULTS,
    EXTRAS,
    GROUPS,
    MIXINGS,
    NODES,
    RING,
    RULES,
    row_of,
    with_what_the_rule_needs,
)
from tests.support.scenarios import ROOT, assert_same_run, small
from tests.support.threaded_link import ThreadedEngine
from tools.make_combinations_page import combinations_page

BASE = {
    "graph": RING,
    "basis": {"bandwidth": 3},
    "sampling": {"probability": 0.8},
    "algorithm": {"step": 0.1},
    "run": {"rounds": 5, "trials": 2, "actors": 0, "theory_seconds": 0, "implementation": "reference"},
}
OPTIONS = {name: settings for group in GROUPS for name, settings in group.items()}


def partners_of(name):
    """The options of the later groups, and the later ones of its own group if two of those can be had at once."""
    place = next(place for place, group in enumerate(GROUPS) if name in group)
    own = list(GROUPS[place]) if GROUPS[place] in (EXAMPLE_FAULTS, EXTRAS) else [name]
    return [*own[own.index(name) + 1 :], *itertools.chain(*GROUPS[place + 1 :])]


def settings_of(*names):
    settings = {key: value for name in names for key, value in OPTIONS[name].items()}
    settings["faults"] = [fault for name in names for fault in OPTIONS[name].get("faults", ())]
    return with_what_the_rule_needs(settings)


def check(settings):
    """Run a scenario, and return whether it ran. If it is refused, a row must give the message."""
    try:
        plan = netsim.plan(BASE, settings=settings)
    except netsim.InputError as error:
        assert row_of(str(error)), error
        return False
    reference = Driver(plan, LocalEngine()).run(time.monotonic())
    assert reference.status == "done" and np.isfinite(reference.curves.mse).all()
    if can_fuse(plan.setup):
        engine = ThreadedEngine([np.arange(NODES)])
        assert_same_run(Driver(plan, engine).run(time.monotonic()), reference)
        assert all(shard.spec.fused for shard in engine.shards)
    return True


@pytest.mark.slow
@pytest.mark.usefixtures("shared_planning")
@pytest.mark.parametrize("name", OPTIONS)
def test_each_pair_runs_or_is_refused_by_its_row(name):
    assert check(settings_of(name))
    for partner in partners_of(name):
        print(partner)
        check(settings_of(name, partner))


@pytest.mark.parametrize("name", OPTIONS)
def test_each_feature_keeps_its_numbers_on_any_placement_and_through_a_failure(name):
    plan = netsim.plan(BASE, settings=settings_of(name) | {"run.checkpoint_every": 2})
    whole = Driver(plan, LocalEngine()).run(time.monotonic())
    if plan.setup.network:
        assert_same_run(run_sharded(plan, range(NODES), [0, 1, 0, 1, 2, 2], fail_at=[3]), whole)
    assert_same_run(run_by_trials(plan, 2, 1, fail_at=[3]), whole)


@pytest.mark.parametrize("name", [*RULES, *MIXINGS, *EXAMPLE_FAULTS])
def test_each_rule_combination_and_fault_agrees_with_its_theory_or_says_why_it_has_none(name):
    settings = settings_of(name) | {"algorithm.step": 0.8, "algorithm.start": "zero"}
    settings |= {"run.rounds": 40, "run.trials": 400, "run.theory_seconds": 30}
    settings["faults"] = [fault | {"until": 30} for fault in settings["faults"]]
    summary = netsim.plan(BASE, settings=settings).summary
    assert bool(summary["theory"]) != bool(summary["theory_reason"])
    if summary["theory"]:
        curves = netsim.run(BASE, settings=settings).curves
        assert (np.abs(curves.mse - curves.theory_mse) <= 2.3 * curves.mse_ci95)[1:].all()  # 4.5 standard errors


def names_in(term):
    if isinstance(term, AnyOf):
        return [name for each in term.terms for name in names_in(each)]
    return [term.name if isinstance(term, Without) else term]


def test_the_table_names_only_keys_that_exist_and_uses_every_feature():
    named = {name for row in ROWS for term in row.terms for name in names_in(term)}
    fused = {f"{table}.{key}" for table, keys in FUSED_KEYS.items() for key in keys if key != "*"}
    assert {name for name in named | fused if isinstance(name, str)} <= set(features_of(small()).known)
    assert set(Feature) <= named


@pytest.mark.parametrize("key", ["sampling.new_key", "algorithm.new_key", "new_table"])
def test_a_key_that_nobody_has_listed_turns_fusion_off(key):
    features = netsim.plan(small()).setup.features
    assert allows_fusion(features | {key: False}) and not allows_fusion(features | {key: True})


def test_a_row_is_not_judged_by_a_layer_that_lacks_one_of_its_features():
    (row,) = (row for row in ROWS if Without(Feature.RECOVERABLE) in row.terms)
    found = [list(row.matches(Features(known))) for known in ({}, {Feature.RECOVERABLE: 1}, {Feature.RECOVERABLE: 0})]
    assert list(map(len, found)) == [0, 0, 1] and Effect.NO_THEORY in row.effect


def test_a_refusal_points_at_its_line(here):
    (here / "s.toml").write_text('graph = "ieee14"\nbasis.bandwidth = 3\n[algorithm]\nkind = "blue"\nclip = 1\n')
    with pytest.raises(netsim.InputError, match=r"s\.toml, line 5: algorithm: clip does not apply"):
        netsim.load_scenario("s.toml")


def test_the_page_is_that_of_the_table():
    page = (ROOT / "docs" / "combinations.md").read_text()
    assert page == combinations_page(), "Run tools/make_combinations_page.py."
