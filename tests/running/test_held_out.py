"""The figures of a recording, against the same worked out from its files."""

import numpy as np
import pytest

import netsim
from netsim.cli.commands import describe_plan, describe_run
from tests.support.recordings import drawn, with_prior

pytestmark = pytest.mark.usefixtures("shared_planning")

PLAIN = {"basis": {"bandwidth": 4}, "algorithm": {"kind": "least-squares"}}


def rms(errors):
    return np.sqrt(np.nanmean(errors**2))


def test_with_training_only_later_readings_at_unsampled_nodes_count(here):
    values = drawn(gaps=0.2)
    result = netsim.run(with_prior(values), out="out", report=False)
    loaded, unsampled = netsim.load("out"), result.nodes.probability == 0
    later, errors = loaded.summary["recording"]["held_out"], (loaded.estimates.values - values)[150:]
    assert later["from"] == 151 and later["rmse"] == pytest.approx(rms(errors[:, unsampled]))
    assert later["mean_rmse"] == pytest.approx(rms((values[150:] - np.nanmean(values[:150], axis=0))[:, unsampled]))
    np.testing.assert_allclose(loaded.nodes.held_out_rmse, np.sqrt(np.nanmean(errors**2, axis=0)))
    np.testing.assert_array_equal(loaded.estimates.std, result.estimates.std)
    assert (
        describe_run(loaded.summary, "").splitlines()[1].startswith(f"  Held out   RMSE {later['rmse']:.4g}, against")
    )


def test_without_training_the_plan_replays_the_design_on_every_reading():
    values = drawn(gaps=0.02)
    result = netsim.run(with_prior(values, **PLAIN))
    later, sampled = result.summary["recording"]["held_out"], result.nodes.probability > 0
    plain = np.nanmean(values[:, sampled], axis=1, keepdims=True)
    assert later["from"] == 1 and later["coverage"] is None
    assert later["mean_rmse"] == pytest.approx(rms(values[:, ~sampled] - plain))
    assert result.summary["signal"]["expected_rmse"] == pytest.approx(
        rms((result.estimates.values - values)[:, ~sampled])
    )
    assert "from noise alone" in describe_plan(result.summary)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {},
        {"algorithm.kind": "blue"},
        {"algorithm.kind": "blue", "basis.prior": False},
        {"sampling.probability": 0.3},
        {"signal.added_noise_variance": 2.0},
    ],
    ids=str,
)
def test_the_error_to_expect_comes_true_on_a_steady_recording(change):
    summary = netsim.run(with_prior(drawn(2000), change)).summary
    assert summary["signal"]["expected_rmse"] == pytest.approx(summary["recording"]["held_out"]["rmse"], rel=0.12)


def test_the_share_in_the_band_is_not_the_means():
    noise = 1000 + np.random.default_rng(0).normal(size=(500, 24))
    summary = netsim.plan(with_prior(noise, **PLAIN)).summary
    assert summary["signal"]["variation_in_band"] == pytest.approx(4 / 24, abs=0.01)
    assert "energy" not in describe_plan(summary)


def test_a_run_that_loses_to_the_plain_mean_says_what_to_try_and_that_works():
    (warning,) = netsim.run(
        with_prior(drawn(), {"algorithm.step": 0.01}, basis={"bandwidth": 4}, algorithm={})
    ).summary["warnings"]
    assert (
        "no better than the plain mean" in warning
        and 'prior = true, with algorithm.kind = "diffusion-kalman"' in warning
    )
    assert not netsim.run(with_prior(drawn(), algorithm={"kind": "diffusion-kalman", "exchanges": 5})).summary[
        "warnings"
    ]


def test_bands_that_fail_are_a_warning():
    values = drawn()
    values[150:] += np.random.default_rng(1).normal(size=(150, 24))
    assert "bands held only" in netsim.run(with_prior(values)).summary["warnings"][-1]


def test_with_every_node_sampled_nothing_is_held_out():
    summary = netsim.run(with_prior(drawn(), sampling={})).summary
    assert summary["recording"]["held_out"]["rmse"] is None and summary["signal"]["expected_rmse"] is None


@pytest.mark.parametrize("sampling", [{"method": "greedy", "size": 2}, {"method": "given", "nodes": [0, 11]}], ids=str)
def test_an_automatic_bandwidth_is_one_that_the_sensors_can_recover(sampling):
    assert netsim.plan(with_prior(drawn(), {"basis.prior": False, "algorithm.kind": "blue"})).basis.shape[1] > 2
    plan = netsim.plan(with_prior(drawn(), {"basis.prior": False, "algorithm.kind": "blue"}, sampling=sampling))
    assert plan.basis.shape[1] <= 2 and plan.summary["sampling"]["recoverable"]
