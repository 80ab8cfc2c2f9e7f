"""What is learnt from the training readings, and that nothing else is."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from benchmarks.recordings import kriging, recordings
from netsim.planning import prepare
from netsim.priors import moments
from tests.support.properties import examples
from tests.support.recordings import BASIS, MEAN, MEMORY, NODES, RESIDUAL, VARIANCE, drawn, held_out, with_prior
from tests.support.scenarios import data


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [0, 0.3])
def test_a_planted_model_is_found(gaps):
    plan = netsim.plan(with_prior(drawn(6000, gaps=gaps), {"basis.bandwidth": 4}))
    prior = plan.prior
    np.testing.assert_allclose(prior.mean, MEAN, atol=0.3)
    assert netsim.basis.subspace_angle(prior.basis, BASIS) < 0.1
    np.testing.assert_allclose(prior.variance, VARIANCE, rtol=0.3)
    np.testing.assert_allclose(prior.memory / plan.summary["prior"]["memory_share"], MEMORY, atol=0.08)
    assert 0.7 * RESIDUAL < prior.inflation * prior.residual_variance.mean() < (2.5 if gaps else 1.3) * RESIDUAL


def test_the_random_subspace_gives_the_exact_leading_directions(monkeypatch):
    factor = np.random.default_rng(0).normal(size=(90, 70)) / np.arange(1, 71)
    monkeypatch.setattr(moments, "_EXACT_UP_TO", 10)
    np.testing.assert_allclose(moments._leading(factor, 5)[1], np.linalg.svd(factor)[1][:5] ** 2, rtol=1e-4)


@pytest.mark.parametrize("kept", [0, 1, 3])
def test_a_node_with_few_readings_or_none_borrows_from_its_neighbours(kept):
    values = drawn(600)
    values[kept:300, 7] = np.nan
    result = netsim.run(with_prior(values))
    assert result.nodes.held_out_rmse[7] < 0.4 * np.std(values[300:, 7])
    assert (np.abs(result.estimates.values - values)[300:, 7] < 1.645 * result.estimates.std[300:, 7]).mean() > 0.8
    assert any("borrows from its neighbours" in warning for warning in result.summary["warnings"]) == (not kept)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["kalman", "diffusion-kalman", "atc", "least-squares"])
def test_what_unsampled_nodes_record_after_training_changes_nothing(kind):
    values = drawn(gaps=0.1)
    values[:150, 3] = np.nan
    one = netsim.run(with_prior(values, {"algorithm.kind": kind}))
    changed, unsampled = values.copy(), one.nodes.probability == 0
    changed[150:, unsampled] = 5 * drawn(seed=9, gaps=0.3)[150:, unsampled]
    changed[150:, 3] = np.nan
    other = netsim.run(with_prior(changed, {"algorithm.kind": kind}))
    np.testing.assert_array_equal(one.estimates.values, other.estimates.values)
    np.testing.assert_array_equal(one.estimates.std, other.estimates.std)
    np.testing.assert_array_equal(one.drawing["error_by_sensors"], other.drawing["error_by_sensors"])
    assert all(one.summary[key] == other.summary[key] for key in ("sampling", "prior", "bandwidth", "step"))
    assert one.summary["signal"] | {"gaps": 0} == other.summary["signal"] | {"gaps": 0}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["atc", "cta", "atc-rls", "lms", "nlms", "rls", "blue", "l1", "kalman"])
def test_every_rule_works_on_the_departures_from_the_mean(kind):
    values, offset = drawn(80), 1000 * np.arange(NODES)
    near, far = (netsim.run(with_prior(each, {"algorithm.kind": kind})).estimates for each in (values, values + offset))
    np.testing.assert_allclose(far.values - offset, near.values, atol=1e-6)


def test_a_recording_that_is_nearly_in_the_band_is_estimated_nearly_exactly():
    values = drawn() @ BASIS @ BASIS.T + 1e-3 * np.random.default_rng(0).normal(size=(300, NODES))
    assert held_out(with_prior(values))["rmse"] < 1.15 * kriging(values[:150], values[150:], 5)


def test_a_wild_training_value_is_named_and_does_no_harm():
    values, clean = drawn(), held_out(with_prior(drawn()))
    values[70, 11] = 4000
    summary = netsim.run(with_prior(values)).summary
    assert summary["recording"]["held_out"]["rmse"] < 1.1 * clean["rmse"]
    from_reading, from_training = summary["warnings"]
    assert "missing = [4000]" in from_reading and "4000 at 11 in reading 71" in from_training


def test_training_readings_that_span_too_little_are_a_warning():
    assert "hardly span one swing" in netsim.plan(with_prior(drawn().cumsum(axis=0))).warnings[0]


def test_the_units_do_not_matter():
    small, large = (held_out(with_prior(drawn(gaps=0.1) * unit)) for unit in (1e-9, 1e9))
    assert large["rmse"] == pytest.approx(1e18 * small["rmse"], rel=1e-6) and large["coverage"] == small["coverage"]


def test_a_sensor_that_seldom_reports_is_passed_over_unless_it_is_included():
    values = drawn()
    first = netsim.plan(with_prior(values)).summary["sampling"]["nodes"][0]
    values[np.arange(300) % 10 > 0, int(first)] = np.nan
    assert first not in netsim.plan(with_prior(values)).summary["sampling"]["nodes"]
    chosen = netsim.plan(with_prior(values, {"sampling.include": [first], "sampling.exclude": [1, 2, 3, 4, 5]}))
    assert chosen.probability[int(first)] and not chosen.probability[1:6].any()


@pytest.mark.slow
@pytest.mark.parametrize(
    "sampling",
    [
        {},
        {"method": "given", "nodes": [0, 9]},
        {"method": "random", "size": 2},
        {"method": "convex", "size": 6},
        {"method": "greedy"},
        {"method": "greedy", "size": 4, "criterion": "E"},
        {"method": "sparse", "target_mse": 50},
    ],
    ids=str,
)
def test_every_design_works_with_a_prior(sampling):
    values = drawn()
    result = netsim.run(with_prior(values, sampling=sampling))
    assert np.sqrt(np.mean((result.estimates.values - values) ** 2)) < 0.7 * values.std(axis=0).mean()


@pytest.mark.parametrize(
    ("values", "change", "message"),
    [
        (drawn(), {"basis.learn": 4}, "too few training readings.*at least 10.*gives 4"),
        (np.full((40, NODES), 0.1) * np.arange(NODES), {}, "the recording is constant"),
        (drawn(), {"basis.prior": False}, "neither a prior nor a drift"),
        (drawn(), {"basis.learn": 999}, "only 300 readings"),
        (drawn(), {"basis.bandwidth": 99}, "too few for a bandwidth of 99"),
        (drawn(), {"sampling.size": 99}, "99 nodes is not possible"),
    ],
)
def test_bad_input_names_its_cause(values, change, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.plan(with_prior(values, change))


@pytest.mark.slow
@examples(60)
@given(st.integers(0, 10**6), st.integers(2, 8), st.integers(20, 40), st.sampled_from([0, 0.3, 0.8]), st.booleans())
def test_any_recording_gives_finite_estimates_or_a_refusal(seed, nodes, readings, gaps, has_graph):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(readings, 1)) * rng.integers(0, 3, nodes) + rng.integers(0, 2) * rng.normal(
        size=(readings, nodes)
    )
    values[rng.random(values.shape) < gaps] = np.nan
    values[: rng.integers(readings), rng.integers(nodes)] = np.nan
    graph = {"generator": "path", "nodes": nodes} if has_graph else None
    try:
        result = netsim.run(with_prior(values, {"sampling.size": 1}, graph=graph))
    except netsim.InputError as error:
        assert "too few training" in str(error) or "constant" in str(error)
    else:
        assert result.status == "done" and np.isfinite([result.estimates.values, result.estimates.std]).all()


@pytest.mark.slow
@pytest.mark.usefixtures("shared_planning")
def test_on_public_recordings_the_filters_are_as_good_as_kriging():
    ratios = {"kalman": [], "diffusion-kalman": []}
    for name, scenario in recordings(data("traffic").parent).items():
        values, learn = prepare(netsim.load_scenario(scenario)).recording.values, scenario["basis"]["learn"]
        baseline = kriging(values[:learn], values[learn : 2 * learn], scenario["sampling"]["size"])
        reference = {"traffic": 6.54, "air": 3.86, "weather": 0.94}[name]  # from an independent implementation
        assert baseline == pytest.approx(reference, rel=0.03)
        for kind, exchanges in (("kalman", 1), ("diffusion-kalman", 5)):
            summary = netsim.run(scenario | {"algorithm": {"kind": kind, "exchanges": exchanges}}, actors=0).summary
            later = summary["recording"]["held_out"]
            ratios[kind].append(later["rmse"] / min(baseline, reference))
            assert 0.5 < summary["signal"]["expected_rmse"] / later["rmse"] < 2 and 0.8 < later["coverage"] < 0.97
    assert np.mean(ratios["kalman"]) <= 1.02 and max(ratios["kalman"]) <= 1.05
    assert np.mean(ratios["diffusion-kalman"]) <= 1.08 and max(ratios["diffusion-kalman"]) <= 1.12
