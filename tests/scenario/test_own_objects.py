"""A user's own objects reach the run as they were given, however often the scenario is made again."""

import itertools
from collections import namedtuple
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np
import pydantic
import pytest

import netsim
from netsim.graphs.graph import Graph, numbered
from netsim.scenario.loading import shipped_scenarios
from netsim.scenario.saving import save_scenario
from tests.support.scenarios import EVERY_FAULT, adjacency, assert_same_run, small


@dataclass
class Gain:
    factor: float = 0.5
    divisor: float = 1.0


@dataclass
class OtherGain(Gain):
    pass


class GainTuple(NamedTuple):
    factor: float = 0.5
    divisor: float = 1.0


class GainModel(pydantic.BaseModel):
    factor: float = 0.5
    divisor: float = 1.0


class Scaled(netsim.Rule):
    def __init__(self, gain):
        self.factor = gain.factor / gain.divisor

    def send(self, nodes, state, sample):
        error = nodes.error(sample, nodes.predict(state["estimate"]))
        return nodes.correct(state["estimate"], self.factor * nodes.step * error)


@dataclass
class Capped(Scaled):
    cap: float | None = 0.01

    def __post_init__(self):
        self.factor = self.cap or 1.0


@dataclass
class LossUntil(netsim.Fault):
    last: int | None = 10

    def drop(self, round_, links):
        return links.chance(round_, 0.5 * (self.last is None or round_ <= self.last))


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


@pytest.mark.parametrize("kind", [Gain, GainTuple, GainModel])
def test_a_field_can_be_swept_and_the_others_and_the_class_stay(kind):
    scenario = small({"algorithm.kind": Scaled, "algorithm.options.gain": kind(divisor=4)})
    swept = netsim.run(scenario, settings={"sweep": {"algorithm.options.gain.factor": [1, 2]}})
    assert swept.mse == pytest.approx([netsim.run(small({"algorithm.step": step})).mse for step in (0.2, 0.4)])
    with pytest.raises(netsim.InputError, match=rf"{kind.__name__} has no field 'facter'.*factor"):
        netsim.load_scenario(scenario, {"algorithm.options.gain.facter": 1})


def test_an_argument_of_none_is_not_the_default():
    always = netsim.run(small(faults=[{"kind": LossUntil, "last": 1000}]))
    assert_same_run(netsim.run(small(faults=[{"kind": LossUntil, "last": None}])), always)


def ring(nodes):
    return Graph(numbered(nodes), adjacency(nx.cycle_graph(nodes)))


def study(*settings):
    variants = [{"label": str(place), "set": each} for place, each in enumerate(settings)]
    return {"variants": variants, "study": {"seeds": 2}}


SAVED = {
    "records": {"algorithm.kind": Scaled, "sweep.algorithm.options.gain": [OtherGain(), GainTuple(0.3), GainModel()]},
    "none": {"algorithm": Capped(None), "faults": [LossUntil(None)], "sweep.seed": [1]},
    "nones in lists": {
        "sweep.algorithm.clip": [None, 0.1],
        "algorithm.kind": Capped,
        "sweep.algorithm.options.cap": [None],
    },
    "a tuple that cannot be imported": {
        "faults": [{"kind": "delay", "rounds": 1}],
        "sweep.faults.0.rounds": [namedtuple("Span", "least most")(1, 3)],
    },
    "design": {"sampling.method": FirstNodes(9), "sampling.size": 9, "sweep.sampling.method.count": [8, 9]},
    "graphs": {"sweep.graph": [ring(6), ring(7)]},
    "faults": {"sweep.faults": [[LossUntil(5)], [LossUntil(30)]]},
    "variants": study({"algorithm": Capped(0.5)}, {"algorithm.kind": Capped(None)}, {"faults": [LossUntil(30)]}),
}


@pytest.mark.parametrize("case", SAVED)
def test_the_folder_repeats_the_run(case, tmp_path):
    def figures(result):
        return [each["value"] for each in result.summary["variants"]] if case == "variants" else result.mse.tolist()

    scenario = small(SAVED[case] | {"run.rounds": 30})
    first = netsim.run(scenario, out=tmp_path, report=False)
    assert figures(netsim.run(tmp_path)) == figures(first) and np.isfinite(figures(first)).all()
    assert figures(netsim.run(scenario, out=tmp_path, resume=True, report=False)) == figures(first)


@dataclass
class Doubled(Gain):
    def __post_init__(self):
        self.factor *= 2


class Bounded(pydantic.BaseModel):
    factor: float = pydantic.Field(0.5, le=1)
    divisor: float = 1.0


def test_a_record_is_never_changed_in_silence():
    scenario = small({"algorithm.kind": Scaled, "algorithm.options.gain": Doubled(0.2)})
    with pytest.raises(netsim.InputError, match="this Doubled cannot be made again from its fields"):
        netsim.load_scenario(scenario, {"algorithm.options.gain.divisor": 1.0})
    assert 'gain = "Doubled(factor=0.4, divisor=1.0)"' in save_scenario(scenario).text
    with pytest.raises(netsim.InputError, match="Bounded does not take this value"):
        small({"algorithm.kind": Scaled, "algorithm.options.gain": Bounded(), "algorithm.options.gain.factor": 2})


@pytest.mark.parametrize(
    ("before", "setting"),
    [
        ({"algorithm.kind": Capped(0.25)}, {"algorithm.kind": Capped(0.9)}),
        ({"faults": [LossUntil(5)]}, {"faults.0.kind": LossUntil(60)}),
    ],
)
def test_an_instance_in_a_setting_has_its_own_arguments(before, setting):
    assert_same_run(netsim.run(small(before), settings=setting), netsim.run(small(before | setting)))
    assert netsim.run(small(before), settings=setting).mse != netsim.run(small(before)).mse


def test_a_setting_of_an_argument_wins_over_the_instance():
    for settings in itertools.permutations({"algorithm.kind": Capped(0.9), "algorithm.options.cap": 0.5}.items()):
        assert (
            netsim.load_scenario(small({"algorithm.kind": Capped(0.25)}), dict(settings)).algorithm.build().cap == 0.5
        )


def test_none_and_the_default_are_not_the_same_run(tmp_path):
    netsim.run(small(faults=[{"kind": LossUntil, "last": None}]), out=tmp_path, report=False)
    with pytest.raises(netsim.InputError, match=r"None was \['faults.0.last'\], and is now \[\]"):
        netsim.run(small(faults=[{"kind": LossUntil}]), out=tmp_path, resume=True)


def test_a_saved_table_can_name_only_a_records_class(here):
    (here / "s.toml").write_text('graph = "ieee14"\nalgorithm.options.gain.__class__ = "networkx:Graph"\n')
    with pytest.raises(netsim.InputError, match=r"algorithm\.options\.gain: 'networkx:Graph' is no dataclass"):
        netsim.load_scenario("s.toml")


def test_a_dict_by_numbers_runs_with_a_folder_and_is_not_misread_from_it(tmp_path):
    values = {bus: bus / 10 for bus in range(1, 15)}
    swept = netsim.run(small({"sweep.signal.values": [values]}), out=tmp_path, report=False)
    assert swept.mse == pytest.approx([netsim.run(small({"signal.values": values})).mse])
    with pytest.raises(netsim.InputError, match=r"signal\.values: expected a number"):
        netsim.run(tmp_path)


def test_a_variants_instance_has_its_own_arguments_and_the_scenarios_step():
    scenario = small(
        {"algorithm.kind": Capped(0.25)} | study({"algorithm": Capped(0.5)}, {"algorithm.kind": Capped(0.5)})
    )
    plain = netsim.run(small(study({"algorithm.step": 0.4}, {}))).summary["variants"][0]["value"]
    assert [each["value"] for each in netsim.run(scenario).summary["variants"]] == pytest.approx([plain, plain])


def test_an_object_of_another_class_is_not_the_same_run(tmp_path):
    netsim.run(small({"algorithm.kind": Scaled, "algorithm.options.gain": Gain()}), out=tmp_path, report=False)
    other = small({"algorithm.kind": Scaled, "algorithm.options.gain": OtherGain()})
    with pytest.raises(netsim.InputError, match=r"algorithm\.options\.gain was Gain, and is now OtherGain"):
        netsim.run(other, out=tmp_path, resume=True)


def test_a_faults_argument():
    ours = netsim.run(small(faults=[{"kind": Lossy, "gain": Gain()}]))
    assert ours.summary["messages"]["lost"] / ours.summary["messages"]["sent"] == pytest.approx(0.5, abs=0.02)


def test_a_design_and_a_measure():
    result = netsim.run(small({"sampling.method": FirstNodes(9), "sampling.size": 9, "run.measures.c": Constant(4.0)}))
    assert np.flatnonzero(result.nodes.samples).tolist() == list(range(9))
    assert set(result.curves.to_frame()["c"]) == {4.0}


def test_without_such_objects_it_is_what_pydantic_dumps():
    varied = {"kind": "loss", "probability": {"uniform": [0, 0.2]}, "burst": None}
    for scenario in [*map(netsim.load_scenario, shipped_scenarios()), small(faults=[*EVERY_FAULT, varied])]:
        assert scenario.as_given() == scenario.document(exclude_unset=True)
        assert scenario.as_given(with_defaults=True) == scenario.document()
