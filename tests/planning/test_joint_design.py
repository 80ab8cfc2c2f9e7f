"""The design of the probabilities, steps, weights and links, against the full recursion, brute force and trials."""

import itertools
import json

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize

import netsim
from netsim.graphs import combination_matrix
from netsim.planning.predicting.system import system_of
from netsim.theory import AtcTheory, FaultyTheory
from tests.support.commands import command, write
from tests.support.scenarios import ROOT, assert_same_run, decibels
from tests.theory.test_derivatives import mean_square_rate

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("shared_planning")]

RATE, MSE = 0.95, 0.004
BOTH = ["steps", "weights"]
LINK_NOISE = {"kind": "link-noise", "variance": 0.01}
LOSS = {"kind": "loss", "probability": 0.3}


def designed(settings=None, **sampling):
    scenario = {
        "seed": 2,
        "graph": "ieee14",
        "basis": {"bandwidth": 3},
        "signal": {"noise_variance": {"uniform": [0.001, 0.01]}},
        "sampling": {"method": "probabilistic", "target_rate": RATE, "target_mse": MSE, "optimise": BOTH} | sampling,
        "network": {"generator": "random-regular", "degree": 4},
        "run": {"rounds": 500, "trials": 2, "actors": 0},
    }
    return netsim.load_scenario(scenario, settings)


def matrix_of(plan):
    """From the summary, as an outside script would."""
    weights = np.zeros((len(plan.labels),) * 2)
    for first, second, weight in plan.summary["design"]["weights"]:
        weights[plan.labels.index(first), plan.labels.index(second)] = weight
    weights += weights.T
    return weights + np.diag(1 - weights.sum(axis=1))


def steps_of(plan):
    return np.array([plan.summary["design"]["steps"][label] for label in plan.labels])


def exact(plan, loss=0.0):
    return FaultyTheory(system_of(plan.setup).with_loss(loss), plan.probability, plan.design.step)


def test_each_freedom_saves_samples_and_the_targets_hold_in_the_mean_square():
    plain, *plans = (netsim.plan(designed(optimise=each)) for each in ([], ["weights"], ["steps"], BOTH))
    for plan in plans:
        weights, steps, design = matrix_of(plan), steps_of(plan), plan.summary["design"]
        theory = AtcTheory(plan.basis, weights, plan.probability, plan.problem.noise_variance, steps)
        assert weights.min() >= 0 and theory.mse == pytest.approx(design["mse"], rel=1e-4) and theory.mse <= MSE
        rate = mean_square_rate(plan.basis, weights, plan.probability, steps)
        assert 0.98 * (1 - rate) < 1 - RATE <= 1 - design["rate"] <= 1 - rate
        assert design["exact"] and design["chapter_samples"] == plain.probability.sum() > plan.probability.sum()
    assert plans[2].probability.sum() < min(plan.probability.sum() for plan in plans[:2])
    assert np.ptp(steps_of(plans[0])) == 0
    assert np.allclose(matrix_of(plans[1]), combination_matrix(plain.setup.network.graph.adjacency).toarray())


def test_it_is_as_good_as_a_general_optimiser_on_the_full_recursion():
    plan = netsim.plan(designed({"graph": {"generator": "path", "nodes": 5}, "basis.bandwidth": 2}, optimise=["steps"]))
    basis, weights, noise = plan.basis, matrix_of(plan), plan.problem.noise_variance

    def spare(x):
        mse = AtcTheory(basis, weights, x[:5], noise, x[5:]).mse
        return [(RATE - mean_square_rate(basis, weights, x[:5], x[5:])) / (1 - RATE), MSE / mse - 1]

    bounds, constraint = [(1e-9, 1)] * 5 + [(1e-3, 100)] * 5, {"type": "ineq", "fun": spare}
    found = minimize(lambda x: x[:5].sum(), np.full(10, 0.5), bounds=bounds, constraints=constraint, method="SLSQP")
    assert min(spare(found.x)) > -1e-4 and plan.probability.sum() < 1.02 * found.fun


CASES = {
    "cta": {"algorithm.kind": "cta"},
    "complex": {"graph": {"generator": "ring", "nodes": 12, "directed": True}, "signal.complex": True},
    "drift": {"signal.drift": 0.003},
    "exchanges": {"algorithm.exchanges": 2},
    "directed": {"network": {"generator": "erdos-renyi", "directed": True}, "sampling.optimise": ["steps"]},
    "switching": {"network": {"switch": [{"generator": "ring"}, {"hops": 2}]}, "sampling.optimise": ["steps"]},
    "loss": {"faults": [LOSS]},
    "sleep and noise": {"faults": [{"kind": "sleep", "probability": 0.2}, {"kind": "link-noise", "variance": 1e-5}]},
    "delay and crash": {"faults": [{"kind": "delay", "rounds": 1}, {"kind": "crash", "nodes": [8]}]},
    "stuck": {"faults": [{"kind": "stuck", "value": 3, "nodes": [8]}]},
}


@pytest.mark.parametrize("case", CASES)
def test_the_targets_are_met_closely(case):
    plan = netsim.plan(designed(CASES[case], under_faults="faults" in CASES[case]))
    theory = exact(plan)
    assert theory.working_mse <= MSE and theory.cycle.decays_faster_than(RATE)
    assert not theory.cycle.decays_faster_than(1 - 1.05 * (1 - RATE))
    assert not any("will be missed" in each for each in plan.warnings)


def test_measured_links_count_without_being_asked(here):
    rng, ring = np.random.default_rng(1), nx.circulant_graph(12, [1, 3]).to_directed()
    rows = [f"{sender},{receiver},{rng.uniform(0.4, 1):.2f}\n" for sender, receiver in ring.edges]
    (here / "links.csv").write_text("sender,receiver,prr\n" + "".join(rows))
    plan = netsim.plan(designed({"graph": {"file": "links.csv", "delivery": "prr"}, "network": {"add_links": 1}}))
    assert plan.theory.mse <= MSE and 0.94 < plan.theory.rate <= RATE and plan.summary["links"] == 25
    assert any("median" in each for each in plan.warnings)


def test_the_limits_are_kept():
    limits = {"max_probability": 0.3, "include": [4], "exclude": [12, 13]}
    plan = netsim.plan(designed({"algorithm.max_step": 4}, **limits))
    chosen = plan.summary["sampling"]["probabilities"]
    assert chosen["4"] == max(chosen.values()) == 0.3 and not {"12", "13"} & set(chosen) and steps_of(plan).max() == 4
    assert plan.theory.mse <= MSE and plan.theory.rate <= RATE


def test_the_three_objectives_meet_at_one_design():
    samples = netsim.plan(designed()).probability.sum()
    fastest = netsim.plan(designed(objective="rate", max_samples=samples, target_rate=None))
    quietest = netsim.plan(designed(objective="mse", max_samples=samples, target_mse=None))
    assert max(fastest.probability.sum(), quietest.probability.sum()) <= samples
    assert fastest.theory.mse <= MSE and 1 - fastest.summary["design"]["rate"] == pytest.approx(1 - RATE, rel=0.03)
    assert quietest.theory.rate <= RATE and quietest.theory.mse == pytest.approx(MSE, rel=0.05)


def test_a_drifting_signal_needs_no_target_rate():
    free = {"objective": "mse", "max_samples": 2, "target_mse": None, "target_rate": None}
    plan = netsim.plan(designed({"signal.drift": 0.01}, **free))
    for factor in (0.8, 1.25):
        assert FaultyTheory(system_of(plan.setup), plan.probability, factor * plan.design.step).mse > plan.theory.mse


def test_the_margins_are_where_the_exact_theory_fails():
    plan = netsim.plan(designed(target_mse=1.0))
    design = plan.summary["design"]
    stable = design["loss_while_stable"]
    assert exact(plan, stable).stable and not exact(plan, stable + 0.2).stable
    assert not exact(plan, design["loss_within_targets"] + 0.02).cycle.decays_faster_than(RATE)
    noise = design["noise_factor"] * plan.problem.noise_variance
    assert AtcTheory(plan.basis, matrix_of(plan), plan.probability, noise, steps_of(plan)).mse == pytest.approx(1, 1e-3)
    assert any("little to spare" in each for each in plan.warnings)


def test_optimising_lengthens_the_lifetime():
    radio = {"radio": {"profile": "cc2420", "idle_power": 0, "battery": 10}, "sampling.target_rate": 0.98}
    plain, joint = (netsim.plan(designed(radio, objective="lifetime", optimise=each)) for each in ([], BOTH))
    assert joint.theory.mse <= MSE and joint.theory.rate <= 0.98 and joint.energy.lifetime > 1.2 * plain.energy.lifetime


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"algorithm.kind": "atc-rls"}, "cannot design for atc-rls"),
        ({"algorithm.kind": "lms"}, "cannot design for lms"),
        ({"network.combination": "median"}, "sampling.optimise needs the exact theory, but the combination"),
        ({"faults": [{"kind": "quantise", "resolution": 0.1}]}, "the fault quantise has none"),
        ({"network.directed": True, "network.generator": "ring", "network.degree": None}, "weights are symmetric"),
        ({"sampling.objective": "mse", "sampling.target_rate": None}, "needs target_rate"),
        ({"sampling.exclude": list(range(1, 13))}, "cannot recover"),
        ({"network.add_links": 80}, "room for only 63 further links"),
    ],
)
def test_what_cannot_be_designed_is_refused(settings, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.plan(designed(settings))


def number_after(words, error):
    return float(str(error.value).partition(words)[2].split()[0].rstrip(".,"))


def test_the_nearest_targets_that_an_error_gives_can_be_met():
    no_links_to_try = {"network.reach": 0.001}  # advice on links takes as long as the designs, and has its own tests
    with pytest.raises(netsim.InputError, match=r"raise sampling\.max_probability") as error:
        netsim.plan(designed(no_links_to_try, max_probability=0.01))
    rate = number_after(f"{MSE} is", error)
    assert 0.9 < (1 - rate) / (1 - netsim.plan(designed(max_probability=0.01, target_rate=rate)).theory.rate) <= 1
    with pytest.raises(netsim.InputError, match="lowest MSE") as error:
        netsim.plan(designed({"signal.drift": 0.05} | no_links_to_try))
    targets = {"target_mse": number_after("found is", error), "target_rate": number_after("rate of", error)}
    assert netsim.plan(designed({"signal.drift": 0.05}, **targets)).theory.mse <= targets["target_mse"]


@pytest.mark.parametrize(("optimise", "rate"), [([], 0.95), (["steps"], 0.9)])
def test_the_links_that_an_error_asks_for_are_enough(optimise, rate):
    scenario = designed({"network": {"generator": "path"}}, optimise=optimise, target_rate=rate, target_mse=0.05)
    with pytest.raises(netsim.InputError, match="the targets can be met") as error:
        netsim.plan(scenario)
    count = int(number_after("add_links =", error))
    assert netsim.plan(scenario, settings={"network.add_links": count}).theory.rate <= rate


@pytest.mark.parametrize("reach", [None, 2])
def test_one_link_is_the_best_of_all(reach):
    settings = {"sampling": {"method": "greedy", "size": 5}, "algorithm.step": 1.0}
    plan = netsim.plan(designed(settings | {"network": {"add_links": 1, "reach": reach}}))
    graph = nx.from_scipy_sparse_array(plan.setup.graph.adjacency)

    def rate_with(pair):
        weights = combination_matrix(nx.to_numpy_array(nx.compose(graph, nx.Graph([pair]))))
        return AtcTheory(plan.basis, weights, plan.probability, 0.01, 1.0).rate

    pairs = [
        each for each in itertools.combinations(graph, 2) if 1 < nx.shortest_path_length(graph, *each) <= (reach or 9)
    ]
    assert plan.theory.rate == pytest.approx(min(map(rate_with, pairs)), abs=1e-9)
    assert plan.summary["design"]["added_links"] == [plan.labels.at(np.array(min(pairs, key=rate_with)))]


def test_ten_links_on_the_grids_own_lines():
    assert -1 / np.log10(netsim.plan("added-links").fault_free.rate) <= 375


def test_the_shipped_design_meets_its_targets_in_trials():
    result = netsim.run("ieee118-designed", settings={"run.theory_seconds": 0})
    design = result.summary["design"]
    assert result.summary["sampling"]["rate"] <= 3.1 and design["mse"] <= 3e-3 and design["rate"] <= 0.99
    assert abs(decibels(result.mse / result.summary["theory"]["mse"])) < 0.15
    assert f"{result.summary['sampling']['rate']:.1f} samples" in (ROOT / "README.md").read_text()


def test_a_rerun_and_a_resume_use_the_stored_design(here):
    scenario = designed({"network.add_links": 1, "run.rounds": 40})
    first = netsim.run(scenario, out="run")
    assert all(
        name in (here / "run/report.html").read_text() for name in ("The steps", "Added links are red", "Saving")
    )
    assert_same_run(netsim.run("run"), first, tolerance=0)

    file = here / "run/inputs/design.json"
    stored = json.loads(file.read_text())
    stored["design"]["probability"] = [each / 2 for each in stored["design"]["probability"]]
    file.write_text(json.dumps(stored))
    halved = pytest.approx(first.summary["sampling"]["rate"] / 2)
    assert netsim.plan("run", settings={"run.trials": 9, "faults": [LOSS]}).probability.sum() == halved
    resumed = netsim.run(scenario, out="run", resume=True, settings={"run.rounds": 80}, report=False)
    assert resumed.summary["sampling"]["rate"] == halved
    other = netsim.plan("run", settings={"sampling.target_mse": 2 * MSE})
    assert MSE < other.theory.mse <= 2 * MSE and any("designs anew" in each for each in other.warnings)

    for damaged in ("{", json.dumps(stored | {"design": stored["design"] | {"step": [1.0]}})):
        file.write_text(damaged)
        with pytest.raises(netsim.InputError, match=r"design\.json is no stored design"):
            netsim.plan("run")


def test_a_sweeps_point_stores_its_design(here):
    netsim.run(designed({"sweep": {"run.rounds": [5]}}), out="sweep", report=False)
    assert netsim.plan("sweep/points/0000").setup.scenario.sampling.stored_design.name == "inputs/design.json"


@pytest.mark.ray
def test_the_coordinator_finds_the_same_design_and_tells_its_progress(here):
    scenario = designed({"run.rounds": 40, "faults": [LOSS]}, under_faults=True)
    done = command("run", write(scenario, here / "s.toml"), "--actors", 2, "--out", "run", fresh=True)
    assert done.returncode == 0 and "Designing the network" in done.stderr, done.stderr
    ours, theirs = netsim.load("run"), netsim.run(scenario)
    assert ours.summary["design"] == theirs.summary["design"]
    assert_same_run(ours, theirs)


def test_links_are_not_ruled_out_that_a_joint_design_can_use():
    scenario = designed({"network": {"generator": "ring"}}, target_rate=0.7, target_mse=0.05)
    with pytest.raises(netsim.InputError, match="the targets can be met"):
        netsim.plan(scenario)


def against_a_liar(**sampling):
    liar = {"kind": "byzantine", "mode": "flip", "scale": 0.1, "nodes": [2]}
    settings = {"seed": 1, "network": {}, "signal.noise_variance": 0.01, "algorithm.step": 0.5, "faults": [liar]}
    return netsim.plan(designed(settings, under_faults=True, optimise=["steps"], **sampling))


def test_the_least_error_under_a_liar_is_near_that_of_the_fastest_design():
    least = against_a_liar(objective="mse", target_rate=0.98, target_mse=None)
    fastest = exact(against_a_liar(objective="rate", target_rate=None, target_mse=2))
    assert fastest.cycle.decays_faster_than(0.98) and exact(least).cycle.decays_faster_than(0.98)
    assert exact(least).working_mse < 1.2 * fastest.working_mse
    assert any("did not settle" in each for each in least.warnings)


def test_targets_within_reach_are_met_where_a_liar_misleads_the_search():
    plan = against_a_liar(target_rate=0.98, target_mse=2)
    theory = exact(plan)
    assert 1.9 < theory.working_mse <= 2 and theory.cycle.decays_faster_than(0.98)
    assert plan.probability.sum() < plan.summary["design"]["chapter_samples"]
    assert any("did not settle" in each for each in plan.warnings)


@pytest.mark.parametrize(
    ("settings", "faults", "optimise", "target_mse"),
    [
        ({"algorithm.step": 8, "signal.noise_variance": 1e-4}, [LINK_NOISE, LOSS], ["weights"], 0.1),
        ({"signal.noise_variance": 0}, [LINK_NOISE], ["steps"], 0.015),
        ({"signal.noise_variance": 0}, [LOSS], ["steps"], 0.015),
    ],
    ids=["the fastest design is unstable", "only the links are noisy", "nothing is noisy"],
)
def test_nearly_exact_sensors_get_a_design_within_the_targets(settings, faults, optimise, target_mse):
    targets = {"target_rate": 0.98, "target_mse": target_mse}
    plan = netsim.plan(designed(settings | {"faults": faults}, under_faults=True, optimise=optimise, **targets))
    theory = exact(plan)
    assert theory.working_mse <= target_mse and theory.cycle.decays_faster_than(0.98)
    assert any("did not settle" in each for each in plan.warnings) == (faults == [LINK_NOISE])


def test_an_error_names_the_cap_on_the_samples():
    with pytest.raises(netsim.InputError, match=r"cannot be met within max_samples = 0\.01"):
        netsim.plan(designed({"network": {"generator": "complete"}}, max_samples=0.01))


def test_only_the_fewest_samples_are_compared_with_the_chapters():
    assert netsim.plan(designed(objective="rate", max_samples=3)).summary["design"]["chapter_samples"] is None


def test_a_bound_on_the_steps_that_costs_samples_is_named():
    plan = netsim.plan(designed({"algorithm.step": 3, "algorithm.max_step": 0.5}, target_rate=0.99))
    assert plan.probability.sum() > plan.summary["design"]["chapter_samples"]
    assert any("takes fewer samples" in each for each in plan.warnings)
