"""An inspected trial, against that trial of the whole run and against the rule's own equations."""

import csv

import numpy as np
import pytest

import netsim
from tests.support.commands import command
from tests.support.recordings import drawn, with_prior
from tests.support.scenarios import EVERY_FAULT, small


@pytest.mark.parametrize(
    "settings",
    [
        {"faults": EVERY_FAULT, "signal.drift": 0.01},
        {"algorithm.kind": "lms", "signal.complex": True, "run.first_trial": 5},
        {"algorithm.kind": "flood", "faults": EVERY_FAULT[:1]},
    ],
)
def test_it_has_the_errors_of_that_trial(settings, tmp_path):
    result = netsim.run(small(settings), out=tmp_path, report=False)
    rows = netsim.inspect(tmp_path, int(result.trials.trial[2]), first=61)
    assert (abs(rows.estimate - rows.truth) ** 2).sum() / 20 == pytest.approx(result.trials.mse[2], rel=1e-10)


def test_the_rows_are_enough_to_repeat_atc_by_hand(tmp_path):
    faults = [{"kind": "loss", "probability": 0.3}, {"kind": "sleep", "probability": 0.2}]
    scenario = small({"algorithm.start": "zero", "run.rounds": 10}, faults=faults)
    netsim.run(scenario, out=tmp_path, report=False)
    plan, estimates = netsim.plan(scenario), np.zeros((14, 3))
    for _, rows in netsim.inspect(tmp_path, 1).groupby("round"):
        assert not (rows.down & rows.sampled).any() and (rows["sample"].isna() == ~rows.sampled).all()
        errors = np.nan_to_num(rows["sample"].to_numpy() - (plan.basis * estimates).sum(axis=1))
        weights = plan.setup.network.matrix.toarray()
        for node, lost in enumerate(rows.lost_from):
            weights[node, [int(label) - 1 for label in lost.split(";") if label]] = 0
        estimates = (weights + np.diag(1 - weights.sum(axis=1))) @ (estimates + 0.8 * errors[:, None] * plan.basis)
        np.testing.assert_allclose(rows.estimate, (plan.basis * estimates).sum(axis=1), atol=1e-12)


def test_a_recording_is_shown_in_its_own_unit(tmp_path):
    readings = np.exp(drawn() / 10)
    result = netsim.run(with_prior(readings), settings={"signal.transform": "log"}, out=tmp_path, report=False)
    rows = netsim.inspect(tmp_path)
    np.testing.assert_allclose(rows.estimate.to_numpy().reshape(readings.shape), result.estimates.values)
    np.testing.assert_allclose(rows["sample"][rows.sampled], readings.ravel()[rows.sampled])


@pytest.mark.slow
def test_the_command(here):
    netsim.run(small(faults=[{"kind": "crash", "nodes": [2]}]), out="out", report=False)
    printed = command("inspect", "out", "--trial", 1, "--node", 1, "--node", 2, "--from", 3, "--until", 4).stdout
    rows = list(csv.DictReader(printed.splitlines()))
    assert [(row["round"], row["node"], row["down"]) for row in rows[:3]] == [
        ("3", "1", "False"),
        ("3", "2", "True"),
        ("4", "1", "False"),
    ]
    assert float(rows[0]["estimate"]) == netsim.inspect("out", 1, node=1).estimate[2]
    for words, message in ((("--trial", 3), "0 to 2"), (("--node", 15), "no node '15'"), (("--until", 81), "to 80")):
        outcome = command("inspect", "out", *words)
        assert outcome.returncode == 2 and message in outcome.stderr
