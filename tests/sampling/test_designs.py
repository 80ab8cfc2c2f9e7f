import itertools

import clarabel
import cvxpy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from netsim.recovery import blue_mse, is_recoverable, sigma_min
from netsim.sampling import (
    convex_design,
    greedy_design,
    probabilistic_design,
    random_design,
    relax,
    spare_design,
    sparse_design,
    worst_case,
)
from tests.support.scenarios import CASES, small, standard

# samples: greedy A, D, E; greedy A with exchanges; the relaxation's bound; the median of random sets
REFERENCE = {
    20: (83.329, 85.920, 84.092, 83.329, 77.017, 1e8),
    25: (65.374, 65.167, 73.393, 63.636, 62.001, 5e4),
    30: (54.926, 55.193, 65.006, 53.843, 52.409, 4e3),
    40: (41.434, 42.242, 50.824, 41.376, 40.657, 500),
    60: (29.252, 29.377, 35.652, 29.252, 29.168, 84),
}
NOISE = {"file": CASES / "ieee118_noise.csv"}


@pytest.mark.parametrize("size", REFERENCE)
def test_reference_values(ieee118, size):
    basis, (*greedy, exchanged, bound, random) = ieee118[1], REFERENCE[size]
    assert [blue_mse(basis, greedy_design(basis, size, c, polish=False)) for c in "ADE"] == pytest.approx(
        greedy, abs=1e-3
    )
    assert relax(basis, size).bound == pytest.approx(bound, abs=1e-3)
    for method in (greedy_design, convex_design):
        assert bound <= blue_mse(basis, method(basis, size)) <= 1.01 * exchanged
    rng = np.random.default_rng(0)
    median = np.median([blue_mse(basis, random_design(basis, size, rng, require_recovery=False)) for _ in range(400)])
    assert abs(np.log10(median / random)) < (0.7 if size < 30 else 0.3)


def test_twelve_greedy_samples():
    tables = {"sampling": {"method": "greedy", "size": 12, "polish": False}, "signal": {"noise_variance": 1}}
    sampling = netsim.plan(standard({"basis.bandwidth": 12, "algorithm.kind": "blue"}, **tables)).summary["sampling"]
    assert sampling["mse"] == pytest.approx(82.246, abs=1e-3) and sampling["bound"] < sampling["mse"]


def test_the_chapters_literal_greedy_and_rounding_fail(ieee118):
    basis, chosen = ieee118[1], []
    for _ in range(20):
        sets = [[*chosen, node] for node in range(118) if node not in chosen]
        chosen = min(sets, key=lambda s: np.trace(np.linalg.pinv(basis[s].T @ basis[s], rtol=1e-10)))
    assert blue_mse(basis, chosen) > 1e6
    assert blue_mse(basis, np.argsort(-relax(basis, 20).weights)[:20]) > 1e6


def test_plain_rounding_is_refused_when_it_is_singular():
    twins = np.kron(np.eye(2), np.ones((2, 1))) / np.sqrt(2)
    with pytest.raises(netsim.InputError, match="cannot recover"):
        convex_design(twins, 2, polish=False)
    assert is_recoverable(twins, convex_design(twins, 2))


def test_the_e_relaxation_is_flat_on_a_laplacian_basis(ieee118):
    assert relax(ieee118[1][:, :10], 30, "E").bound ** 2 == pytest.approx(30 / 118, rel=1e-4)


def score(basis, noise, criterion, chosen):
    """Larger is better."""
    rows = basis[list(chosen)] / np.sqrt(noise[list(chosen), None])
    values = np.linalg.eigvalsh(rows.conj().T @ rows)
    return {"A": -(1 / values).sum(), "D": np.log(values).sum(), "E": sigma_min(basis, list(chosen))}[criterion]


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from("ADE"), st.booleans())
def test_small_cases_against_exhaustive_search(seed, criterion, is_complex):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(9, 3)) + (1j * rng.normal(size=(9, 3)) if is_complex else 0))[0]
    noise = rng.uniform(0.5, 2, 9)
    scores = sorted(score(basis, noise, criterion, chosen) for chosen in itertools.combinations(range(9), 4))
    assert score(basis, noise, criterion, convex_design(basis, 4, criterion, noise)) == pytest.approx(scores[-1])
    assert score(basis, noise, criterion, greedy_design(basis, 4, criterion, noise)) >= scores[-8] - 1e-9
    assert relax(basis, 4, criterion, noise).bound * (-1 if criterion == "A" else 1) >= scores[-1] - 1e-6
    plain = greedy_design(basis, 4, criterion, noise, polish=False).tolist()
    best_fifth = max(score(basis, noise, criterion, [*plain, node]) for node in range(9) if node not in plain)
    assert score(basis, noise, criterion, greedy_design(basis, 5, criterion, noise, polish=False)) == pytest.approx(
        best_fifth
    )


def test_the_d_relaxation_agrees_with_a_conic_solver(ieee118):
    basis, weights = ieee118[1][:, :6], cvxpy.Variable(118, bounds=[0, 1])
    problem = cvxpy.Problem(
        cvxpy.Maximize(cvxpy.log_det(basis.T @ cvxpy.diag(weights) @ basis)), [cvxpy.sum(weights) == 10]
    )
    assert relax(basis, 10, "D").bound == pytest.approx(problem.solve(solver=cvxpy.CLARABEL), abs=1e-4)


def test_sparse_sensing_finds_the_fewest():
    basis = np.linalg.qr(np.random.default_rng(2).normal(size=(10, 3)))[0]
    for target in (8, 5, 3.5):
        fewest = next(
            n for n in range(3, 11) if any(blue_mse(basis, s) <= target for s in itertools.combinations(range(10), n))
        )
        chosen = sparse_design(basis, target)
        assert len(chosen) == fewest and blue_mse(basis, chosen) <= target
    with pytest.raises(netsim.InputError, match="gives 3"):
        sparse_design(basis, 2.9)


@pytest.mark.parametrize("method", ["greedy", "convex", "random", "sparse"])
def test_nodes_that_must_and_must_not_be_sampled(method):
    goal = {"target_mse": 0.08} if method == "sparse" else {"size": 5}
    plan = netsim.plan(small(sampling={"method": method, "include": [4, 5], "exclude": [1, 8, 12], **goal}))
    assert set(plan.summary["sampling"]["nodes"]) & {"1", "4", "5", "8", "12"} == {"4", "5"}


@pytest.mark.parametrize(("rate", "total", "nodes"), [(0.99, 5.9, 26), (0.98, 11.8, 26), (0.97, 17.727, 31)])
def test_the_chapters_probabilistic_design(rate, total, nodes):
    sampling = {"method": "probabilistic", "target_rate": rate, "target_mse": 1e-3, "polish": False}
    plan = netsim.plan(
        standard(sampling=sampling, signal={"noise_variance": NOISE}, algorithm={"kind": "lms", "step": 0.1})
    )
    assert plan.probability.sum() == pytest.approx(total, abs=1e-3)
    assert np.count_nonzero(plan.probability) == nodes


def test_a_binding_mse_constraint_agrees_with_the_programme_as_written(ieee118):
    basis, noise = ieee118[1][:, :10], np.loadtxt(NOISE["file"], delimiter=",", skiprows=1)[:, 1]
    p, floor, cost = cvxpy.Variable(118, bounds=[0, 1]), 0.05, noise * (basis**2).sum(axis=1)
    constraints = [
        basis.T @ cvxpy.diag(p) @ basis >> floor * np.eye(10),
        1e3 * cost @ p <= 1e3 * 2 * 9.08e-4 / 0.1 * floor,
    ]
    least = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(p)), constraints).solve(solver=cvxpy.CLARABEL)
    assert least > 5.9003
    assert probabilistic_design(basis, 0.1, 0.99, 9.08e-4, noise).sum() == pytest.approx(least, rel=1e-3)


def targets(kind, step, rate, mse, **more):
    sampling = {"method": "probabilistic", "target_rate": rate, "target_mse": mse}
    tables = {"signal": {"noise_variance": NOISE}, "network": {"generator": "random-regular"}}
    return standard(more, sampling=sampling, algorithm={"kind": kind, "step": step}, **tables)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [("lms", 0.1, 0.99, 1e-3), ("lms", 0.1, 0.99, 8.5e-4), ("atc", 3, 0.995, 6.4e-4), ("atc", "auto", 0.995, 3e-3)],
)
def test_a_polished_design_meets_both_targets_tightly(case):
    theory, (_, _, rate, mse) = netsim.plan(targets(*case)).theory, case
    spare = ((1 - theory.rate) / (1 - rate) - 1, 1 - theory.mse / mse)
    assert 0 <= min(spare) <= 0.1


@pytest.mark.slow
def test_200_trials_of_a_designed_atc_meet_both_targets():
    run = {"run.trials": 200, "run.rounds": 2000, "algorithm.start": "zero", "signal.coefficients": [100] * 10}
    result = netsim.run(targets("atc", 3, 0.99, 1.5e-3, **run | {"run.rounds": 3200}))
    assert result.mse <= 1.5e-3
    assert (result.curves.mse[1200] / result.curves.mse[600]) ** (1 / 600) <= 0.99


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (("atc", 3, 0.9, 1), r"target_rate = 0.9 cannot be met.* is 0\.9\d"),
        (("lms", 0.1, 0.99, 1e-5), r"target_mse .* is 0\.000\d"),
    ],
)
def test_an_infeasible_design_says_which_target_and_what_can_be_reached(case, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.plan(targets(*case))


def test_working_sets_give_the_whole_programmes_answer(monkeypatch):
    rng = np.random.default_rng(0)
    basis, noise = np.linalg.qr(rng.normal(size=(300, 4)) + 1j * rng.normal(size=(300, 4)))[0], rng.uniform(1, 2, 300)

    def answers():
        return probabilistic_design(basis, 0.1, 0.97, 10, noise).sum(), relax(basis, 8, "E").bound

    whole = answers()
    monkeypatch.setattr("netsim.sampling.probabilistic._WORKING_SET", 20)
    monkeypatch.setattr("netsim.sampling.relaxation._WORKING_SET", 20)
    assert answers() == pytest.approx(whole, rel=2e-3)


def test_a_solvers_failure_gives_its_cause(ieee118, monkeypatch):
    out_of_time = clarabel.DefaultSettings()
    out_of_time.time_limit, out_of_time.verbose = 1e-9, False
    monkeypatch.setattr(clarabel, "DefaultSettings", lambda: out_of_time)
    with pytest.raises(netsim.InputError, match="its status is MaxTime"):
        convex_design(ieee118[1], 25, "E")


def test_no_spare_sensor_means_the_plain_error(ieee118):
    basis, sensors = ieee118[1][:, :4], [3, 20, 50, 80, 100]
    worst = worst_case(basis, sensors, 0)
    assert worst.mse == pytest.approx(np.trace(np.linalg.inv(basis[sensors].T @ basis[sensors]))) and not len(
        worst.failed
    )
    assert len(spare_design(basis, 5, 0)) == 5
