"""What rules, combinations and faults can do, each against a plain loop."""

import inspect
import itertools
import re

import networkx as nx
import numpy as np
import pytest
from scipy import optimize, sparse, stats

import netsim
from netsim.diffusion.combinations.weighted import WeightedMean
from tests.diffusion.test_shard import GRAPH, NODES, READINGS, ROUNDS, STEP, scenario, weight
from tests.support import own_classes as own
from tests.support.fake_link import run_sharded
from tests.support.interrupting import InterruptAt
from tests.support.scenarios import EVERY_FAULT, ROOT, assert_same_run, decibels, small

BASIS = netsim.plan(scenario()).basis
W = np.array([[weight(GRAPH, "metropolis", i, j) * GRAPH.has_edge(i, j) for j in range(NODES)] for i in range(NODES)])
W += np.diag(1 - W.sum(axis=1))
MEMBERS = [[i, *sorted(GRAPH[i])] for i in range(NODES)]
DIRECTED = nx.DiGraph([*nx.cycle_graph(NODES, nx.DiGraph).edges, (0, 3), (0, 4), (5, 2)])


def errors(s, reading):
    return np.nan_to_num(reading - (BASIS * s).sum(axis=1))


def adapted(s, reading):
    return s + STEP * BASIS * errors(s, reading)[:, None]


def check(scenario, one_round):
    """`one_round` takes the nodes' estimates and a reading to their next estimates."""
    s, expected = np.zeros((NODES, 3)), []
    for reading in READINGS:
        s = np.array(one_round(s, reading))
        expected.append((BASIS * s).sum(axis=1))
    result = netsim.run(scenario)
    np.testing.assert_allclose(result.estimates.values, expected, atol=1e-8)
    assert not any("does not keep" in warning for warning in result.summary["warnings"])
    return result


def test_krum():
    def krum(points):
        nearest = max(2, len(points) - 3)
        scores = [sum(sorted(((p - q) ** 2).sum() for q in points)[: nearest + 1]) for p in points]
        return next(p for p, score in zip(points, scores, strict=True) if score <= min(scores) * (1 + 1e-9))

    check(scenario(network={"combination": own.Krum}), lambda s, y: [krum(adapted(s, y)[m]) for m in MEMBERS])


def test_push_sum_on_a_directed_graph():
    split = nx.to_numpy_array(DIRECTED, range(NODES)).T + np.eye(NODES)
    split, mass = split / split.sum(axis=0), np.ones((NODES, 1))

    def one_round(s, y):
        sums = split @ (s * mass + adapted(s, y) - s)
        mass[:] = split @ mass
        return sums / mass

    check(scenario(network={"file": DIRECTED, "directed": True}, kind=own.PushSum), one_round)


def test_top_k_with_error_feedback_is_billed_truly():
    public = np.zeros((NODES, 3))

    def one_round(s, y):
        psi = adapted(s, y)
        for i in range(NODES):
            largest = np.abs(psi[i] - public[i]).argmax()
            public[i, largest] = psi[i, largest]
        return psi + 0.3 * (W @ public - public)

    result = check(scenario(kind=own.TopK), one_round)
    assert result.summary["messages"] == {"sent": 18 * ROUNDS, "lost": 0, "bytes": ROUNDS * -(-18 * 66 // 8)}


@pytest.mark.parametrize(
    ("fault", "lie"),
    [
        ({"kind": own.TwoFaced}, lambda i, honest: honest.min(axis=0) - 0.1 if i % 2 else honest.max(axis=0) + 0.1),
        ({"kind": "byzantine", "mode": "collude", "scale": 2}, lambda i, honest: honest.mean(0) + 2 * honest.std(0)),
    ],
)
def test_an_attack_that_tells_each_neighbour_a_different_lie(fault, lie):
    def one_round(s, y):
        psi = adapted(s, y)
        honest = [psi[[j for j in members if j == members[0] or j not in (3, 4)]] for members in MEMBERS]
        return [
            sum(W[i, j] * (lie(i, honest[i]) if j in (3, 4) and j != i else psi[j]) for j in MEMBERS[i])
            for i in range(NODES)
        ]

    result = check(scenario([fault | {"nodes": [3, 4]}]), one_round)
    wrong, truth = (np.delete(each[-7:], [3, 4], axis=1) for each in (result.estimates.values - READINGS, READINGS))
    assert result.summary["honest_nmse"] == pytest.approx(np.nansum(wrong**2) / np.nansum(truth**2))
    assert result.summary["messages"]["sent"] == 18 * ROUNDS


def test_exact_diffusion():
    before = np.zeros((NODES, 3))

    def one_round(s, y):
        corrected = adapted(s, y) + s - before
        before[:] = adapted(s, y)
        return (np.eye(NODES) + W) / 2 @ corrected

    check(scenario(kind="exact-diffusion"), one_round)


def test_exact_diffusion_has_no_bias_where_the_nodes_disagree():
    signal = {"values": np.random.default_rng(0).normal(size=14), "noise_variance": 0}
    settings = {"run.rounds": 1500, "sampling.probability": 1}
    exact, atc = (
        netsim.run(small(settings | {"algorithm.kind": k}, signal=signal)) for k in ("exact-diffusion", "atc")
    )
    assert exact.msd < 1e-20 and atc.msd > 1e-2


@pytest.mark.parametrize(
    ("algorithm", "influence"),
    [
        ({"kind": "sign-error"}, np.sign),
        ({"kind": "correntropy", "options": {"width": 2}}, lambda e: e * np.exp(-(e**2) / 8)),
    ],
)
def test_the_robust_losses(algorithm, influence):
    check(scenario(**algorithm), lambda s, y: W @ (s + STEP * BASIS * influence(errors(s, y))[:, None]))
    wild = {"faults": [{"kind": "stable-noise", "alpha": 1.1, "scale": 0.1}], "run.rounds": 1500, "algorithm.step": 0.1}
    assert netsim.run(small(wild, algorithm=algorithm)).mse < 0.1 * netsim.run(small(wild)).mse


@pytest.mark.parametrize("alpha", [0.7, 1, 1.5, 2])
def test_stable_noise_has_its_characteristic_function(alpha):
    from netsim.diffusion.faults.sensors import StableNoise
    from netsim.diffusion.kernels import Kernels

    noise = StableNoise(alpha, 2).misread(1, netsim.Scope(0, "t", np.arange(400), 400, Kernels()), np.zeros((400, 400)))
    for t in (0.1, 0.5, 1):
        assert np.exp(1j * t * noise).mean() == pytest.approx(np.exp(-((2 * t) ** alpha)), abs=0.008)


def test_relative_variance():
    variance = np.zeros((NODES, NODES))

    def one_round(s, y):
        psi = adapted(s, y)
        for i, members in enumerate(MEMBERS):
            variance[i, members] = 0.95 * variance[i, members] + 0.05 * (
                ((psi[members] - s[i]) ** 2).sum(axis=1) + 1e-300
            )
            yield np.average(psi[members], 0, variance[i, members].min() / variance[i, members])

    check(scenario(network={"combination": "relative-variance"}), lambda s, y: list(one_round(s, y)))


@pytest.mark.slow
def test_relative_variance_withstands_twelve_liars():
    liars = {"sweep": {}, "faults": [{"kind": "byzantine", "count": 12, "scale": 10}]}
    settings = liars | {"network.combination": "relative-variance", "run.trials": 2}
    runs = [netsim.run("byzantine", actors=0, settings=settings | {"seed": seed}) for seed in range(1, 4)]
    assert np.median([decibels(run.summary["honest_nmse"]) for run in runs]) < -20


def test_the_geometric_median_minimises_the_summed_distances():
    from netsim.diffusion.combinations.geometric_median import GeometricMedian

    points, arrived = np.random.default_rng(0).normal(size=(1, 7, 3, 1)), np.arange(7)[None, :, None] != 4
    found = GeometricMedian().combine(netsim.Neighbourhood(1, None, points, arrived, None, None, {}, None))
    best = optimize.minimize(
        lambda s: np.linalg.norm(np.delete(points[0, ..., 0], 4, 0) - s, axis=1).sum(), np.zeros(3)
    )
    np.testing.assert_allclose(found[0, :, 0], best.x, atol=2e-3)


def test_the_trigger_under_a_cut():
    last, heard, sent, rounds = {}, {}, np.zeros(NODES, int), iter(range(1, ROUNDS + 1))

    def one_round(s, y):
        psi, cut = adapted(s, y), 8 <= next(rounds) <= 15
        for j in range(NODES):
            if j not in last or np.linalg.norm(psi[j] - last[j]) > 0.4:
                last[j], sent[j] = psi[j], sent[j] + GRAPH.degree[j]
                heard.update({(i, j): psi[j] for i in GRAPH[j] if not (cut and {i, j} == {1, 2})})
        return [sum(W[i, j] * heard.get((i, j), psi[i]) for j in MEMBERS[i]) for i in range(NODES)]

    loss = {"kind": "loss", "probability": 1, "links": [[1, 2]], "from": 8, "until": 15}
    result = check(scenario([loss], trigger=0.4), one_round)
    np.testing.assert_array_equal(result.nodes.sent, sent)
    messages = result.summary["messages"]
    assert (
        0 < messages["lost"] == sent.sum() - result.nodes.received.sum()
        and messages["bytes"] == 24 * sent.sum() < 24 * 400
    )


def test_what_is_not_sent_is_not_lost_under_a_delay():
    result = netsim.run(small({"algorithm.trigger": 0.05}, faults=[{"kind": "delay", "rounds": 2, "from": 5}]))
    assert result.summary["messages"]["lost"] == 0 < result.summary["messages"]["sent"] < 0.6 * 40 * 80 * 3


def test_gossip_averages_pairs_and_sends_one_message_a_node():
    states = []
    measures = {"kept": lambda nodes, state, truth: states.append(state["estimate"][:, 0].copy()) or 0}
    result = netsim.run(small({"algorithm.step": 1e-300, "run.measures": measures, "algorithm.kind": "gossip"}))
    adjacency = netsim.plan(small()).setup.graph.adjacency.toarray()
    for before, after in itertools.pairwise(states[:20]):
        for i, trial in np.argwhere(before != after):
            partners = [j for j in np.flatnonzero(adjacency[i]) if after[j, trial] == after[i, trial]]
            assert any(after[i, trial] == (before[i, trial] + before[j, trial]) / 2 for j in partners)
    np.testing.assert_allclose(states[-1].mean(axis=0), states[0].mean(axis=0))
    assert states[-1].std(axis=0).max() < 0.1 * states[0].std() and (result.nodes.sent == 80 * 3).all()


def test_a_rule_knows_its_place_and_has_draws_that_are_the_same_on_every_placement():
    def seen_by(owner):
        seen = {}

        class Curious(netsim.Rule):
            def send(self, nodes, state, sample):
                n = nodes.round
                for row, i in enumerate(nodes.ids):
                    seen[n, i] = (
                        nodes.in_degree[row, 0],
                        nodes.out_degree[row, 0],
                        nodes.network_size,
                        nodes.draws.uniform(n)[row, 0],
                        nodes.common_draws.normal(n)[0, 0],
                    )
                for name, links in (("in", nodes.incoming), ("out", nodes.outgoing)):
                    seen.update(
                        {
                            (name, n, j, i): u
                            for j, i, u in zip(links.senders, links.receivers, links.uniform(n)[:, 0], strict=True)
                        }
                    )
                return state["estimate"]

        run_sharded(scenario(network={"file": DIRECTED, "directed": True}, kind=Curious), owner)
        return seen

    seen = seen_by(np.arange(NODES))
    assert seen == seen_by(np.zeros(NODES, int))
    assert all(seen[9, i][:3] == (DIRECTED.in_degree[i], DIRECTED.out_degree[i], NODES) for i in DIRECTED)
    assert len({seen[9, i][3] for i in DIRECTED}) == NODES and len({seen[9, i][4] for i in DIRECTED}) == 1
    shared = [
        seen["in", n, *link]
        for n in range(1, 31)
        for link in DIRECTED.edges
        if seen["in", n, *link] == seen["out", n, *link]
    ]
    assert len(shared) == 300 and stats.kstest(shared, "uniform").pvalue > 0.01


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.csr_array, "file"])
def test_a_matrix_of_weights(form, here):
    weights = (W > 0) * np.random.default_rng(0).random(W.shape)
    weights /= weights.sum(axis=1, keepdims=True)
    order = [3, 0, 6, 1, 5, 2, 4]
    rows = [["node", *order], *([i, *weights[i, order].tolist()] for i in order[::-1])]
    (here / "w.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    check(
        scenario(network={"combination": "w.csv" if form == "file" else form(weights)}),
        lambda s, y: weights @ adapted(s, y),
    )
    with pytest.raises(netsim.InputError, match="transpose"):
        netsim.plan(scenario(network={"combination": weights.T}))
    with pytest.raises(netsim.InputError, match=r"'0' gives '2' the weight .* no link leads from '2' to '0'"):
        netsim.plan(scenario(network={"combination": np.full(W.shape, 1 / NODES)}))


def test_the_kernels_do_what_the_weighted_mean_says():
    class Plainly(WeightedMean):
        pass

    assert_same_run(*(netsim.run(small(each, faults=EVERY_FAULT)) for each in ({}, {"network.combination": Plainly})))


@pytest.mark.slow
@pytest.mark.parametrize("name", own.SETTINGS)
def test_one_result_on_every_sharding_and_after_a_resume(name, here):
    settings = own.SETTINGS[name] | {"run.checkpoint_every": 10}
    faults = [*settings.get("faults", ()), *EVERY_FAULT[3:6], {"kind": "loss", "probability": 0.05, "from": 60}]
    for each in (small(settings), small(settings | {"faults": faults, "algorithm.exchanges": 2})):
        whole = netsim.run(each)
        assert_same_run(whole, run_sharded(each, np.arange(14), np.arange(14) % 3, fail_at=[37]))
        assert (
            netsim.run(each, out="out", overwrite=True, report=False, watcher=InterruptAt(20)).status == "interrupted"
        )
        resumed = netsim.run(each, out="out", resume=True, report=False)
        assert_same_run(whole, resumed, tolerance=0)
        assert netsim.load("out").trials.to_frame().equals(whole.trials.to_frame())


def test_each_is_short_and_two_are_in_the_guide():
    parts = [[own.Krum], [own.Sum, own.PushSum], [own.TopK], [own.TwoFaced]]
    assert max(sum(len(inspect.getsourcelines(each)[0]) for each in part) for part in parts) <= 25
    guide = (ROOT / "docs/extending.md").read_text()
    assert all(inspect.getsource(each) in guide for each in (own.Krum, own.TopK, own.TwoFaced))


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"signal.drift": 0.1, "signal.complex": True},
        {"algorithm.kind": "lms"},
        {"basis.distributed": True, "signal.drift": 0.1},
        {"signal.jump_every": 10, "run.trials": 3},
    ],
    ids=str,
)
def test_msd_and_each_trials_result(change):
    found = []

    def deviation(nodes, state, truth):
        found.append(
            (abs(state["estimate"] - nodes.rows.conj().T @ truth) ** 2).sum(
                axis=-2, keepdims=state["estimate"].ndim == 2
            )
        )
        return found[-1]

    result = netsim.run(small(change | {"run.measures": {"mine": deviation}}))
    by_trial = np.mean(found, axis=1)
    np.testing.assert_allclose(
        [result.curves.msd, result.curves.measures["mine"]], [by_trial.mean(axis=1)] * 2, rtol=1e-7
    )
    np.testing.assert_allclose(
        [result.trials.msd, result.trials.measures["mine"]], [by_trial[61:].mean(axis=0)] * 2, rtol=1e-7
    )
    assert (result.msd, result.mse, result.nmse) == pytest.approx(
        [getattr(result.trials, name).mean() for name in ("msd", "mse", "nmse")]
    )
    assert result.trials.mse[0] == pytest.approx(netsim.run(small(change | {"run.trials": 1})).mse)


def test_a_design_may_be_a_function():
    assert netsim.plan(small(sampling={"method": own.hubs, "size": 5})).summary["sampling"]["nodes"] == [
        "2",
        "4",
        "5",
        "6",
        "9",
    ]
    plan = netsim.plan(
        small(sampling={"method": lambda basis, scale: scale * (basis**2).sum(axis=1), "options": {"scale": 0.5}})
    )
    assert plan.probability.sum() == pytest.approx(1.5)


def rule(**methods):
    return {
        "algorithm.kind": type("Mine", (netsim.Rule,), {"send": lambda s, n, state, y: state["estimate"]} | methods)
    }


def combination(combine):
    return {"network.combination": type("Mine", (netsim.Combination,), {"combine": combine})}


def fault(**hooks):
    return {"faults": [{"kind": type("Mine", (netsim.Fault,), hooks)}]}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (rule(send=lambda s, n, state, y: y.value), "Mine.send must return an array of (nodes, width, trials)"),
        (rule(receive=lambda s, n, state, y, mixed: mixed), 'Mine.receive must return a dict whose "estimate"'),
        (rule(start=lambda s, n, e: {"estimate": e, "count": 0}), "Mine.receive must keep state['count'] as an array"),
        (rule(send=lambda s, n, state, y: state["old"]), "Mine.start must give state['old'] its first value"),
        (
            rule(
                start=lambda s, n, e: {"estimate": e, "old": e},
                send=lambda s, n, state, y: state["old"],
                receive=lambda s, n, state, y, mixed: {"estimate": mixed},
            ),
            "Mine.receive must keep state['old'], which send needs",
        ),
        (rule(send=lambda s, n, state, y: netsim.Message(state["estimate"], to=y.taken)), "Mine.send must give as to"),
        (combination(lambda s, received: received.messages), "Mine.combine must return an array of (nodes, width"),
        (combination(lambda s, r: r.memory.update(n=1) or r.messages[:, 0]), "Mine.combine must keep memory['n']"),
        (fault(drop=lambda s, n, links: np.zeros(7)), "Mine.drop must return a number or an array of (links, trials)"),
        (fault(drop=lambda s, n, links: links.uniform(n)), "Mine.drop must return true or false"),
        (rule(send=lambda s, n, state, y: netsim.Message(state["estimate"], 0.3)), "give as when true or false"),
        (
            rule(send=lambda s, n, state, y: state["estimate"][:, : n.round], receive=lambda s, n, state, y, m: state)
            | {"algorithm.trigger": 0.1},
            "must keep one width",
        ),
        (fault(misread=lambda s, n, nodes, values: None), "Mine.misread must return"),
        ({"run.measures": {"mine": lambda nodes, state, truth: state["estimate"]}}, "<lambda> must return"),
        ({"sampling.method": lambda basis: [1, 99]}, "<lambda> must return distinct indices"),
        ({"sampling.method": lambda graph: [1]}, "<lambda> must take its arguments from basis"),
    ],
)
def test_a_class_that_breaks_the_protocol_is_told_where_and_how(settings, message):
    with pytest.raises(netsim.InputError, match=re.escape(message)):
        netsim.run(small(settings))


def test_state_that_is_kept_on_the_object_is_a_warning():
    def send(self, nodes, state, sample):
        self.rounds = getattr(self, "rounds", 0) + 1
        return state["estimate"] / self.rounds

    (warning,) = netsim.run(small(rule(send=send))).summary["warnings"]
    assert warning.startswith("Mine.send changes self.rounds") and "Put it in the state" in warning


@pytest.mark.parametrize(
    ("breach", "named"),
    [
        (lambda self, nodes: setattr(self, "tens", nodes.round // 10), "changes self.tens"),
        (lambda self, nodes: self.log.append(1), "changes self.log"),
        (lambda self, nodes: np.multiply(nodes.step, 0.95, out=nodes.step), "changes nodes.step"),
        (lambda self, nodes: np.random.random(), "changes np.random"),  # noqa: NPY002
    ],
)
def test_so_is_state_in_other_places(breach, named):
    def send(self, nodes, state, sample):
        breach(self, nodes)
        return state["estimate"]

    (warning,) = netsim.run(small(rule(send=send, log=[]))).summary["warnings"]
    assert named in warning


def test_imaginary_parts_that_a_real_basis_drops_are_a_warning():
    (warning,) = netsim.run(small(rule(send=lambda s, n, state, y: state["estimate"] * (1 + 1j)))).summary["warnings"]
    assert warning.startswith("Mine.send gives complex numbers")


def test_a_measure_cannot_disturb_the_run():
    def careless(nodes, state, truth):
        truth -= 1
        state["estimate"] *= 2
        return truth

    assert netsim.run(small({"run.measures": {"mine": careless}})).mse == netsim.run(small()).mse


def test_a_combinations_memory_starts_empty_for_nodes_of_every_degree():
    first = []

    def combine(self, received):
        first.append("seen" not in received.memory) if received.round == 1 else None
        received.memory["seen"] = received.arrived
        return received.messages[:, 0]

    netsim.run(small(combination(combine)))
    assert len(first) > 1 and all(first)


def test_the_keys_of_an_instance_that_cannot_be_made_again_are_refused():
    instance = rule(__init__=lambda self, gain: setattr(self, "_gain", gain))["algorithm.kind"](0.5)
    with pytest.raises(netsim.InputError, match="none can be set"):
        netsim.plan(small({"algorithm.kind": instance}, sweep={"algorithm.options.gain": [0.1, 0.9]}))
