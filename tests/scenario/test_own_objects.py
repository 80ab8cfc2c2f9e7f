"""A user's own objects reach the run as they were given, however often the scenario is made again."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pydantic
import pytest

import netsim
from netsim.scenario.loading import shipped_scenarios
from tests.support.scenarios import EVERY_FAULT, assert_same_run, small


@dataclass
class Gain:
    factor: float = 0.5
    divisor: float = 1.0


class GainTuple(NamedTuple):
    factor: float = 0.5


class GainModel(pydantic.BaseModel):
    factor: float = 0.5


class Scaled(netsim.Rule):
    def __init__(self, gain):
        self.factor = gain.factor

    def send(self, nodes, state, sample):
        error = nodes.error(sample, nodes.predict(state["estimate"]))
        return nodes.correct(state["estimate"], self.factor * nodes.step * error)


@dataclass
class Typed(Scaled):
    gain: Gain

    def __post_init__(self):
        self.factor = self.gain.factor / self.gain.divisor


class Lossy(netsim.Fault):
    def __init__(self, gain):
        self.probability = gain.factor

    def drop(self, round_, links):
        return links.chance(round_, self.probability)


@dataclass
class FirstNodes:
    count: int

    def __call__(self, basis, size, **_):
        return np.arange(self.count)


@dataclass
class Constant:
    value: float

    def __call__(self, nodes, state, truth):
        return self.value


@pytest.mark.parametrize("gain", [Gain(), GainTuple(), GainModel()])
def test_a_rules_option_in_a_loaded_scenario_and_in_a_sweep(gain):
    halved = netsim.run(small({"algorithm.step": 0.4}))
    scenario = small({"algorithm.kind": Scaled, "algorithm.options.gain": gain})
    assert_same_run(netsim.run(scenario), halved)
    assert netsim.run(scenario, settings={"sweep.seed": [3]}).mse == pytest.approx([halved.mse])


def test_a_field_of_a_dataclass_can_be_swept_and_the_others_stay():
    scenario = small({"algorithm.kind": Typed, "algorithm.options.gain": Gain(divisor=4)})
    swept = netsim.run(scenario, settings={"sweep": {"algorithm.options.gain.factor": [1, 2]}})
    assert swept.mse == pytest.approx([netsim.run(small({"algorithm.step": step})).mse for step in (0.2, 0.4)])


def test_a_faults_argument():
    ours = netsim.run(small(faults=[{"kind": Lossy, "gain": Gain()}]))
    assert ours.summary["messages"]["lost"] / ours.summary["messages"]["sent"] == pytest.approx(0.5, abs=0.02)


def test_a_design_and_a_measure():
    result = netsim.run(small({"sampling.method": FirstNodes(9), "sampling.size": 9, "run.measures.c": Constant(4.0)}))
    assert np.flatnonzero(result.nodes.samples).tolist() == list(range(9))
    assert set(result.curves.to_frame()["c"]) == {4.0}


def test_without_such_objects_it_is_what_pydantic_dumps():
    varied = {"kind": "loss", "probability": {"uniform": [0, 0.2]}}
    for scenario in [*map(netsim.load_scenario, shipped_scenarios()), small(faults=[*EVERY_FAULT, varied])]:
        assert scenario.as_given() == scenario.document(exclude_unset=True)
