"""Random draws have the stated laws, and leave each other alone."""

import numpy as np
import pytest
from scipy import stats

import netsim
from netsim.diffusion.faults import FAULTS
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws
from tests.support.scenarios import EVERY_FAULT, small


def history(kind, hook, *values, rounds=400, **keys):
    fault, scope = FAULTS[kind](**keys), netsim.Scope(1, "test", np.arange(50), 10, Kernels())
    return np.array([getattr(fault, hook)(n, scope, *values) for n in range(1, rounds + 1)])


def test_normal_draws_are_normal_and_independent():
    draws = Draws(0, "test", np.arange(40), 50, Kernels())
    values = np.array([draws.normal(n) for n in range(100)])
    assert stats.kstest(values.ravel(), "norm").pvalue > 0.01
    for axis in range(3):
        assert abs((values * np.roll(values, 1, axis)).mean()) < 0.01


@pytest.mark.parametrize(("burst", "streak"), [(None, 1 / 0.8), (1, 1), (6, 6)])
def test_loss_has_its_rate_and_streak_length(burst, streak):
    lost = history("loss", "drop", rounds=1500, probability=0.2, burst=burst)
    assert lost.mean() == pytest.approx(0.2, rel=0.02)
    assert lost[:3].mean() == pytest.approx(0.2, abs=0.05)
    assert lost[:-1].sum() / (lost[:-1] & ~lost[1:]).sum() == pytest.approx(streak, rel=0.02)


def test_sleep_has_its_rate():
    assert history("sleep", "silence", probability=0.3).mean() == pytest.approx(0.3, rel=0.02)


def test_delays_cover_their_range_evenly():
    fault, scope = FAULTS["delay"]((1, 4)), netsim.Scope(1, "test", np.arange(500), 100, Kernels())
    lags = fault.delay(7, scope)
    np.testing.assert_allclose(np.bincount(lags.ravel()) / lags.size, [0, 0.25, 0.25, 0.25, 0.25], atol=0.01)


@pytest.mark.parametrize("dtype", [float, complex])
def test_noise_on_messages_has_its_size(dtype):
    zeros = np.zeros((50, 3, 10), dtype)
    assert history("link-noise", "distort", zeros, variance=0.25).var() == pytest.approx(0.25, rel=0.02)
    assert history("byzantine", "falsify", zeros, mode="noise", scale=3).std() == pytest.approx(3, rel=0.02)


def test_quantising_keeps_the_mean():
    rounded = history("quantise", "distort", np.full((50, 3, 10), 0.6), resolution=0.25)
    assert set(rounded.ravel()) == {0.5, 0.75}
    assert rounded.mean() == pytest.approx(0.6, abs=1e-3)


def test_outliers_have_their_rate_and_size():
    values = history("outliers", "misread", np.zeros((50, 10)), probability=0.1, scale=4)
    assert (values != 0).mean() == pytest.approx(0.1, rel=0.03)
    assert values[values != 0].std() == pytest.approx(4, rel=0.03)


def test_a_run_counts_its_samples_and_losses():
    result = netsim.run(small({"run.trials": 100}, faults=[{"kind": "loss", "probability": 0.2}]))
    messages = result.summary["messages"]
    assert messages["sent"] == 40 * 80 * 100 == result.nodes.sent.sum()
    assert messages["lost"] / messages["sent"] == pytest.approx(0.2, rel=0.02)
    assert result.nodes.received.sum() == messages["sent"] - messages["lost"]
    assert result.nodes.samples.mean() / 8000 == pytest.approx(0.6, rel=0.02)


def test_each_exchange_is_counted_and_has_its_own_losses():
    once, thrice = (
        netsim.run(small({"run.trials": 100, "algorithm.exchanges": k}, faults=[{"kind": "loss", "probability": 0.2}]))
        for k in (1, 3)
    )
    sent = 40 * 80 * 100 * 3
    assert thrice.summary["messages"]["sent"] == thrice.nodes.sent.sum() == sent
    assert thrice.summary["messages"]["bytes"] == sent * 3 * 8
    assert thrice.nodes.received.sum() == sent - thrice.summary["messages"]["lost"]
    assert thrice.curves.lost[1:].mean() == pytest.approx(0.2 * 12_000, rel=0.01)
    assert (thrice.curves.lost - once.curves.lost)[1:].var() == pytest.approx(
        8000 * 0.2 * 0.8, rel=0.35
    )  # not twice it
    np.testing.assert_array_equal(once.nodes.samples, thrice.nodes.samples)


def test_a_node_sleeps_through_all_the_exchanges_of_a_round():
    once, thrice = (
        netsim.run(small({"algorithm.exchanges": k}, faults=[{"kind": "sleep", "probability": 0.3}])) for k in (1, 3)
    )
    np.testing.assert_array_equal(3 * once.curves.sent, thrice.curves.sent)


def test_links_come_and_go_at_their_rate():
    result = netsim.run(small({"run.trials": 100, "network.availability": 0.7, "network.period": 4}))
    assert result.summary["messages"]["sent"] / (40 * 80 * 100) == pytest.approx(0.7, rel=0.02)
    np.testing.assert_array_equal(result.nodes.sent, result.nodes.received)


class Echo(netsim.Rule):
    """Its estimate is the sum of its own samples, whatever the network does."""

    def send(self, nodes, state, sample):
        return state["estimate"]

    def receive(self, nodes, state, sample, mixed):
        return {"estimate": nodes.correct(state["estimate"], sample.taken * sample.value)}


def test_faults_of_messages_leave_the_samples_and_the_noise_alone():
    faults = [fault for fault in EVERY_FAULT if fault["kind"] not in ("crash", "sleep", "outliers", "stuck")]
    plain, faulty = (netsim.run(small({"algorithm.kind": Echo}, faults=each)) for each in ([], faults))
    np.testing.assert_array_equal(plain.curves.mse, faulty.curves.mse)
    assert plain.fingerprint != faulty.fingerprint


def test_more_trials_leave_the_first_alone_and_another_seed_does_not():
    one, more, other = (
        netsim.run(small(s, faults=EVERY_FAULT)) for s in ({"run.trials": 1}, {"run.trials": 5}, {"seed": 4})
    )
    np.testing.assert_allclose(one.nodes.estimate, more.nodes.estimate, atol=1e-12)
    assert np.abs(one.nodes.estimate - other.nodes.estimate).max() > 0.01


@pytest.mark.parametrize(("signal", "variance"), [({"drift": 0.1}, 80 * 0.01), ({"jump_every": 30, "jump": 2}, 2 * 4)])
def test_a_moving_signal_walks_with_its_variance(signal, variance):
    standing_still = {"algorithm.step": 1e-30, "algorithm.start": "truth", "run.trials": 3000}
    assert netsim.run(small(standing_still, signal=signal)).curves.mse[-1] == pytest.approx(3 * variance, rel=0.05)
