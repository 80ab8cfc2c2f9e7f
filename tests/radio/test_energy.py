"""Energy, frames and batteries, against plain loops and formulas."""

import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from netsim.running.energy import useful_rounds
from tests.support.fake_link import run_sharded
from tests.support.properties import examples
from tests.support.scenarios import COMPILED, EVERY_FAULT, assert_same_run, decibels, predicted, small

RADIO = {
    "bit_rate": 1000,
    "payload": 10,
    "overhead": 3,
    "send_power": 0.3,
    "receive_power": 0.2,
    "idle_power": 0.01,
    "round_seconds": 20,
    "sample_energy": 0.05,
    "number_bits": 32,
}


def airtime(size, radio=RADIO):
    return 8 * (size + math.ceil(size / radio["payload"]) * radio["overhead"]) / radio["bit_rate"]


def plain_loop(graph, radio, size, rounds, exchanges, down):
    """Each node's joules, the round in which its battery ran out, and its samples. Every node that is up samples."""
    used, emptied, samples = dict.fromkeys(graph, 0.0), {}, dict.fromkeys(graph, 0)
    for round_ in range(1, rounds + 1):
        up = {node for node in graph if node not in emptied and not down(node, round_)}
        for node in graph:
            if node not in emptied:
                used[node] += radio["idle_power"] * radio["round_seconds"]
        for node in up:
            used[node] += radio["sample_energy"]
            samples[node] += 1
            if radio["broadcast"]:
                used[node] += exchanges * radio["send_power"] * airtime(size, radio)
            for other in graph[node]:
                if other in up:
                    used[other] += exchanges * radio["receive_power"] * airtime(size, radio)
                if not radio["broadcast"]:
                    attempts = 1 if other in up else 1 + radio["retries"]
                    used[node] += attempts * exchanges * radio["send_power"] * airtime(size, radio)
        for node in graph:
            if node not in emptied and used[node] >= radio["battery"]:
                emptied[node], used[node] = round_, radio["battery"]
    return [used[node] for node in graph], emptied, [samples[node] for node in graph]


@examples(30)
@given(
    st.integers(0, 99),
    st.sampled_from([(False, 0), (True, 0), (False, 2)]),
    st.sampled_from([16, 32, 64]),
    st.integers(1, 2),
    st.sampled_from([3.01, 9.01, 1e4 + 0.01]),
    st.sampled_from(["atc", "atc-rls"]),
)
def test_energy_and_lifetime_equal_a_plain_loops(seed, mode, number_bits, exchanges, battery, kind):
    graph = nx.connected_watts_strogatz_graph(8, 2 + 2 * (seed % 2), 0.5, seed=seed)
    radio = RADIO | {"broadcast": mode[0], "retries": mode[1], "number_bits": number_bits, "battery": battery}
    crash = {"kind": "crash", "nodes": [2], "from": 3, "until": 6}
    scenario = small(
        {"run.rounds": 20, "sampling.probability": 1, "algorithm.exchanges": exchanges, "algorithm.kind": kind},
        graph=graph,
        radio=radio,
        faults=[crash],
    )
    size = {"atc": 3, "atc-rls": 12}[kind] * number_bits // 8
    used, emptied, samples = plain_loop(graph, radio, size, 20, exchanges, lambda node, n: node == 2 and 3 <= n <= 6)
    result = netsim.run(scenario)
    np.testing.assert_allclose(result.nodes.energy, used, rtol=1e-12)
    np.testing.assert_array_equal(result.nodes.samples, 3 * np.array(samples))
    np.testing.assert_allclose(result.cost("energy")[-1], sum(used), rtol=1e-12)
    assert result.curves.alive.tolist() == [8 - sum(at <= n for at in emptied.values()) for n in range(21)]
    lifetime = min(emptied.values(), default=math.ceil(20 * battery / max(used)))
    assert result.summary["energy"]["lifetime"] == lifetime
    for figures in (result.summary["energy"], result.summary["predicted_energy"]):
        assert (figures["total"], figures["busiest"]) == pytest.approx((sum(used), max(used)))
    assert not emptied or result.summary["predicted_energy"]["lifetime"] == lifetime


def test_the_cc2420_on_one_link():
    scenario = small({"run.rounds": 10, "basis.bandwidth": 1}, graph=nx.path_graph(2), radio="cc2420")
    expected = 10 * ((0.05742 + 0.062) * 8 * (4 + 17) / 250_000 + 0.0014)
    result = netsim.run(scenario)
    np.testing.assert_allclose(result.nodes.energy, expected)
    assert result.summary["energy"]["lifetime"] is None and result.summary["messages"]["bytes"] == 10 * 2 * 3 * 4


@pytest.mark.parametrize("retries", [0, 2])
@pytest.mark.parametrize("burst", [None, 1 / 0.7])  # bursts of this length are independent losses
def test_a_message_needs_all_its_frames(retries, burst):
    loss = {"kind": "loss", "probability": 0.3, "burst": burst}
    radio = RADIO | {"payload": 5, "retries": retries}  # 12 bytes are three frames
    result = netsim.run(small({"run.trials": 30, "run.rounds": 60}, radio=radio, faults=[loss]))
    messages = result.summary["messages"]
    assert messages["sent"] == 40 * 30 * 60
    assert messages["lost"] / messages["sent"] == pytest.approx(1 - (1 - 0.3 ** (retries + 1)) ** 3, abs=0.007)
    attempts = sum(0.3**retry for retry in range(retries + 1))
    expected = 60 * (40 * attempts * airtime(12, radio) * 0.5 + 14 * (0.2 + 0.6 * 0.05))
    assert result.summary["energy"]["total"] == pytest.approx(expected, rel=0.004)


def test_a_message_of_one_frame_meets_the_losses_that_it_does_without_a_radio():
    faults = [{"kind": "loss", "probability": 0.3}]
    with_radio = netsim.run(small(radio={"profile": "cc2420", "number_bits": 64}, faults=faults))
    assert_same_run(with_radio, netsim.run(small(faults=faults)))


@pytest.mark.parametrize(
    "change",
    [
        {"network.availability": 0.4},
        {"network.availability": 0.4, "radio.broadcast": True},
        {"algorithm.kind": "gossip"},
        {"algorithm.kind": "gossip", "radio.broadcast": True},
        {"algorithm.kind": "flood", "algorithm.exchanges": 6, "radio.payload": 30},
        {"algorithm.kind": "collect", "algorithm.exchanges": 6, "radio.broadcast": True},
        {"algorithm.kind": "consensus-kalman", "signal.drift": 0.01, "signal.complex": True},
        {"algorithm.kind": "diffusion-kalman", "signal.drift": 0.01},
        {"network.switch": [{"generator": "ring"}, {"hops": 1}], "radio.broadcast": True},
        {"faults": [{"kind": "sleep", "probability": 0.3}, {"kind": "loss", "probability": 0.2}], "radio.retries": 3},
    ],
)
def test_the_plan_predicts_each_nodes_energy(change):
    scenario = small({"run.trials": 50, "run.rounds": 60, "radio.battery": 1e4} | change, radio=RADIO)
    plan, result = netsim.plan(scenario), netsim.run(scenario)
    np.testing.assert_allclose(plan.energy.by_node, result.nodes.energy, rtol=0.04)
    assert plan.summary["energy"]["total"] == pytest.approx(result.summary["energy"]["total"], rel=0.01)
    assert plan.summary["energy"]["lifetime"] == pytest.approx(result.summary["energy"]["lifetime"], rel=0.1)


@pytest.mark.parametrize(
    ("change", "reason"),
    [({"algorithm.trigger": 0.05}, "trigger"), ({"faults": [{"kind": "quantise", "resolution": 0.02}]}, "numbers")],
)
def test_what_sends_less_is_billed_less_and_not_predicted(change, reason):
    radio = RADIO | {"idle_power": 0, "sample_energy": 0}
    less, whole = (netsim.run(small(each, radio=radio)).summary for each in (change, {}))
    assert less["energy"]["total"] < 0.6 * whole["energy"]["total"]
    assert less["predicted_energy"] is None and reason in less["energy_reason"]


def test_quantised_numbers_take_the_bits_of_their_levels():
    class Constant(netsim.Rule):
        def send(self, nodes, state, sample):
            return np.full_like(state["estimate"], -0.7)

    faults = [{"kind": "quantise", "resolution": 0.1 + 1e-9}]  # the 15 levels from −0.7 to 0.7 take 4 bits
    messages = netsim.run(small({"algorithm.kind": Constant}, radio=RADIO, faults=faults)).summary["messages"]
    assert messages["bytes"] * 8 == messages["sent"] * 3 * 4


def test_quantising_leaves_a_forwarded_samples_origin_and_time():
    change = {"algorithm.kind": "flood", "algorithm.exchanges": 6}
    summary = netsim.run(small(change, radio=RADIO, faults=[{"kind": "quantise", "resolution": 100}])).summary
    assert 4 < summary["messages"]["bytes"] / (40 * summary["samples"]) < 4.3  # and at most 2 bits for its value


@pytest.mark.parametrize(("bits", "narrow"), [(16, np.float16), (32, np.float32), (64, np.float64)])
def test_neighbours_get_rounded_numbers(bits, narrow):
    class Constant(netsim.Rule):
        def send(self, nodes, state, sample):
            return np.full_like(state["estimate"], np.pi)

    scenario = small(
        {"algorithm.kind": Constant, "basis.bandwidth": 1, "radio.number_bits": bits},
        graph=nx.path_graph(2),
        radio=RADIO,
    )
    expected = abs(netsim.plan(scenario).basis[0, 0]) * (np.pi + float(narrow(np.pi))) / 2
    np.testing.assert_allclose(abs(netsim.run(scenario).nodes.estimate), expected, rtol=1e-14)


def test_numbers_too_large_for_the_radio_are_told_of():
    scenario = small({"signal.coefficients": [1e6, 0, 0], "radio.number_bits": 16}, radio=RADIO)
    assert any("Raise radio.number_bits" in each for each in netsim.run(scenario).summary["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "extra",
    [
        [],
        [{"kind": "delay", "rounds": 2}],
        [{"kind": "delay", "rounds": 2}, {"kind": "partition", "nodes": [1, 2], "from": 20, "until": 40}],
    ],
)
def test_the_theory_covers_lost_frames(extra):
    faults = [{"kind": "loss", "probability": 0.5}, *extra]
    change = COMPILED | {"run.trials": 2000, "run.rounds": 100, "radio.payload": 5, "radio.retries": 1}
    curves = netsim.run(predicted(change, radio=RADIO, faults=faults)).curves
    gap = decibels(curves.mse / curves.theory_mse)
    assert abs(gap.mean()) < 0.1 and np.abs(gap).max() < 0.4


class Thrifty(netsim.Fault):
    def silence(self, round_, nodes):
        return nodes.energy > 0.5 * nodes.battery


class Jammed(netsim.Fault):
    def drop(self, round_, links):
        return links.bytes_received + links.bytes_sent > 3000


def test_a_users_fault_sees_the_energy_and_the_traffic():
    scenario = small({"radio.battery": 20, "radio.idle_power": 0}, radio=RADIO, faults=[{"kind": Thrifty}])
    energy = netsim.run(scenario).nodes.energy
    assert (energy < 10.5).all() and (energy > 10).sum() > 7

    result = netsim.run(small(graph=nx.cycle_graph(6), radio=RADIO, faults=[{"kind": Jammed}]))
    on_air = 12 + 2 * 3  # a node sends two such messages in a round, and then hears two
    assert np.flatnonzero(result.curves.lost)[0] == next(n for n in range(99) if on_air * (4 * n - 2) > 3000)
    with pytest.raises(netsim.NetsimError, match=r"only with a \[radio\]"):
        netsim.run(small(faults=[{"kind": Thrifty}]))


@pytest.mark.parametrize("kind", ["atc", "gossip", "flood", "collect", "consensus-kalman"])
@pytest.mark.parametrize("mode", [{"retries": 2}, {"broadcast": True}])
def test_one_result_on_every_sharding_and_after_a_failure(kind, mode):
    radio = RADIO | mode | {"number_bits": 64, "payload": 20, "battery": {"uniform": [5, 60]}}
    change = {"algorithm.kind": kind, "algorithm.exchanges": 2, "signal.drift": 0.01, "network.availability": 0.8}
    change |= {"run.checkpoint_every": 10, "run.rounds": 48, "sampling.method": "greedy", "sampling.size": 4}
    scenario = small(change, radio=radio, faults=[*EVERY_FAULT, {"kind": Thrifty, "nodes": [12]}])
    whole = netsim.run(scenario)
    sharded = run_sharded(scenario, np.arange(14) % 3, np.arange(14) // 4, fail_at=[33])
    assert_same_run(whole, sharded, tolerance=1e-9)
    np.testing.assert_array_equal(whole.nodes.energy, sharded.nodes.energy)
    np.testing.assert_allclose(whole.curves.energy, sharded.curves.energy)
    assert whole.summary["energy"] == pytest.approx(sharded.summary["energy"]) and whole.curves.alive[-1] < 14


def test_a_run_in_which_every_battery_empties_ends_well_and_is_stored(here):
    scenario = predicted({"signal.drift": 0.02, "run.rounds": 400, "radio.battery": 60, "run.trials": 20}, radio=RADIO)
    result = netsim.run(scenario, out="run", report=False)
    energy = result.summary["energy"]
    assert result.status == "done" and result.curves.alive[-1] == 0
    assert energy["lifetime"] < energy["useful_rounds"] < 300
    assert result.curves.mse[energy["useful_rounds"] + 20 :].min() > energy["useful_mse"]
    assert np.isnan(result.curves.theory_mse[200:]).all() and np.isfinite(result.curves.theory_mse[:50]).all()
    assert any("The theory holds only until then" in each for each in result.summary["warnings"])
    assert energy["busiest_node"] == result.summary["predicted_energy"]["busiest_node"] == "4"  # it has most links
    stored = netsim.load("run")
    np.testing.assert_array_equal(stored.nodes.energy, result.nodes.energy)
    np.testing.assert_array_equal(stored.curves.alive, result.curves.alive)


def test_an_empty_battery_ends_a_nodes_samples_also_where_no_fault_acts():
    graph, radio = nx.path_graph(8), RADIO | {"broadcast": True, "retries": 0, "battery": 3}
    used, emptied, samples = plain_loop(graph, radio, 12, 20, 1, lambda node, round_: False)
    result = netsim.run(small({"run.rounds": 20, "sampling.probability": 1}, graph=graph, radio=radio))
    assert len(emptied) == 8 and max(samples) < 20
    np.testing.assert_array_equal(result.nodes.samples, 3 * np.array(samples))
    np.testing.assert_allclose(result.nodes.energy, used, rtol=1e-12)


def test_a_spike_does_not_end_the_useful_rounds():
    assert useful_rounds(np.array([9, 9, 1, 1, 9, 1, 1, 1, 9, 9, 1, 9, 9.0]), 2) == 7
    assert useful_rounds(np.array([9, 1, np.nan, 1.0]), 2) == 3 and useful_rounds(np.array([9, 9.0]), 2) == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"radio.retries": 1, "radio.broadcast": True}, "retries cannot go with broadcast.*Set retries = 0"),
        ({"radio": {"bit_rate": 5}}, "payload and send_power and receive_power, or a profile"),
        ({"radio.profile": "cc242"}, "cc2420"),
        ({"radio.number_bits": 8}, "radio.number_bits"),
        ({"radio.battery": 0}, "more than 0 joules"),
        ({"radio.battery": -1}, "radio.battery"),
        ({"radio.retries": 101}, "radio.retries"),
        ({"radio.retries": 1, "network": {"generator": "ring", "directed": True}}, "both directions"),
        ({"run.tick": 0.1}, "Add the radio to its replay"),
        ({"run.measures": {"alive": len}}, "Rename it"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.plan(small(change, radio={"profile": "cc2420"}))


def test_settings_that_mislead_are_warned_of():
    def warnings(change):
        return " ".join(netsim.plan(small(change, radio={"profile": "cc2420"})).warnings)

    assert "no real radio can" in warnings({"radio.round_seconds": 0.001})
    assert "radio.profile has no effect with lms" in warnings({"algorithm.kind": "lms"})
    assert "rounding to 16 bits" in warnings({"radio.number_bits": 16, "signal.noise_variance": 1e-8})
    assert "are dropped after 1" in warnings({"algorithm": {"kind": "flood", "options": {"horizon": 1}}})
    assert "never arrive" in warnings({"algorithm.kind": "collect", "network.availability": 0.5})
    assert "cannot recover" in warnings({"sampling": {"probability": 0, "require_recovery": False}})
    assert "radio" not in warnings({})


@pytest.mark.parametrize(("bits", "tolerance"), [(32, 1e-4), (16, 0.05)])
def test_rls_does_not_take_the_rounding_of_its_messages_for_information(bits, tolerance):
    """After one round a node has heard of fewer samples than the bandwidth, so its information matrix is singular."""
    settings = {"algorithm": {"kind": "atc-rls"}, "sampling.probability": 0.2, "run.rounds": 4, "run.trials": 8}
    rounded, exact = (
        netsim.run(small(settings, radio={"profile": "cc2420", "number_bits": each})) for each in (bits, 64)
    )
    assert rounded.curves.mse[1] == pytest.approx(exact.curves.mse[1], rel=tolerance)


@pytest.mark.parametrize("bits", [32, 16])
def test_rls_by_radio_learns_the_whole_band_beside_a_noiseless_sensor(bits):
    settings = {"algorithm": {"kind": "atc-rls"}, "signal.noise_variance": [0] + 13 * [0.01], "run.rounds": 100}
    rounded, exact = (
        netsim.run(small(settings, radio={"profile": "cc2420", "number_bits": each})) for each in (bits, 64)
    )
    assert rounded.mse < 2 * exact.mse < 0.01


@pytest.mark.parametrize(
    ("bits", "nodes", "warns"), [(16, [1, 2, 5], True), (64, [1, 2, 5], False), (16, [1, 8, 12], False)]
)
def test_the_plan_warns_of_a_direction_that_the_radios_numbers_cannot_hold(bits, nodes, warns):
    settings = {"algorithm": {"kind": "atc-rls"}, "sampling": {"method": "given", "nodes": nodes}}
    plan = netsim.plan(small(settings, radio={"profile": "cc2420", "number_bits": bits}))
    assert (np.linalg.cond(plan.basis[plan.probability > 0]) ** 2 > 100) == (nodes == [1, 2, 5])
    assert any("may then never learn" in warning for warning in plan.warnings) == warns
