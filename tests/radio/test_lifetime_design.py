import numpy as np
import pytest

import netsim
from tests.support.scenarios import predicted

RADIO = {"profile": "cc2420", "idle_power": 0, "battery": 10}
TARGETS = {"method": "probabilistic", "target_rate": 0.97, "target_mse": 0.004}


def planned(objective="lifetime", change=None, **tables):
    usual = {"sampling": TARGETS | {"objective": objective}, "radio": RADIO, "algorithm": {}, "network": {"hops": 2}}
    return netsim.plan(predicted(change, **usual | tables))


@pytest.mark.slow
def test_on_ieee57_it_lasts_twice_as_long_and_trials_meet_both_targets():
    scenario = {
        "graph": "ieee57",
        "basis": {"bandwidth": 5},
        "signal": {"noise_variance": 0.002},
        "network": {"generator": "random-regular", "degree": 4},
        "sampling": {"method": "probabilistic", "target_rate": 0.99, "target_mse": 0.002},
        "radio": RADIO,
        "run": {"rounds": 2000, "trials": 50, "actors": 0},
    }
    today = netsim.plan(scenario).summary["energy"]["lifetime"]
    result = netsim.run(scenario, settings={"sampling.objective": "lifetime"})
    assert result.summary["energy"]["lifetime"] > 2 * today
    assert result.mse <= 0.002
    assert ((result.curves.mse[400] - result.mse) / (result.curves.mse[100] - result.mse)) ** (1 / 300) <= 0.99


@pytest.mark.slow
def test_no_design_on_a_grid_does_much_better_or_beats_the_bound():
    plan = planned()
    talk, share = (plan.summary["sampling"][key] for key in ("talk_probability", "lifetime_share"))
    assert plan.theory.rate <= 0.97 and plan.theory.mse <= 0.004 and 0 < share < 1

    def meets(availability, step):
        change = {"network.availability": availability, "algorithm.step": step, "run.rounds": 1}
        theory = planned(change=change, sampling={}).theory
        return theory.rate <= 0.97 and theory.mse <= 0.004

    assert not any(meets(0.8 * talk, step) for step in np.geomspace(0.05, 3, 25))
    rates = [
        planned(
            change={"network.availability": 0.98 * share * talk, "algorithm.step": step, "run.rounds": 1}, sampling={}
        ).theory.rate
        for step in (0.3, 1, 2)
    ]
    assert min(rates) > 0.97


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"radio.sample_energy": 0.01},
        {"algorithm.step": 0.4},
        {"signal.drift": 0.006, "signal.noise_variance": 0.002},
        {
            "radio.broadcast": True,
            "radio.battery": {"uniform": [1, 10]},
            "algorithm.kind": "cta",
            "sampling.under_faults": True,
        },
        {"faults": [{"kind": "loss", "probability": 0.3}], "sampling.under_faults": True, "radio.retries": 1},
    ],
)
def test_it_meets_the_targets_and_outlasts_the_design_for_samples(change):
    plan = planned(change=change)
    assert plan.theory.rate <= 0.97 and plan.theory.mse <= 0.004
    assert plan.energy.lifetime > 1.1 * planned("samples", change | {"algorithm.step": 0.4}).energy.lifetime


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"radio": None}, r"needs a diffusion rule such as atc, and a \[radio\]"),
        ({"algorithm.kind": "flood"}, "needs a diffusion rule"),
        ({"algorithm.kind": "gossip"}, 'objective = "lifetime" needs the exact theory'),
        ({"algorithm.exchanges": 2}, "one exchange"),
        ({"sampling.target_rate": 0.1}, "no design meets both"),
    ],
)
def test_what_cannot_be_designed_is_refused(change, message):
    with pytest.raises(netsim.InputError, match=message):
        planned(change=change)
