import numpy as np
import pytest

import netsim
from netsim.scenario.loading import shipped_scenarios
from netsim.scenario.overrides import parse_setting
from tests.support.scenarios import predicted, small

TEXT = 'seed = 2\n[graph]\nname = "ieee14"\n\n[basis]\nbandwidth = 3\n'


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"basis.bandwith": 3}, "basis.bandwith: unknown key. Did you mean 'bandwidth'"),
        ({"run.seed": 3}, "belongs above the first table"),
        ({"run.rounds": 0}, "run.rounds: it should be greater than or equal to 1, not 0"),
        ({"run.trials": True}, "expected a number"),
        ({"sampling.probability": 1.5}, "sampling.probability: it should be less than or equal to 1"),
        ({"signal.noise_variance": {"uniform": [-1, 1]}}, "must be 0 or more"),
        ({"algorithm.step": float("nan")}, "finite"),
        ({"basis.bandwidth": 15}, "bandwidth of 15.*14 nodes"),
        ({"graph.name": "ieee18"}, "Did you mean 'ieee118'"),
        ({"sampling.method": "given", "sampling.nodes": [1, 99]}, "no node '99'"),
        ({"sampling.method": "given", "sampling.nodes": [1, 2]}, "cannot recover"),
        ({"sampling.method": "greedy", "sampling.size": 2}, "at least 3"),
        ({"network.generator": "random-regular", "network.degree": 1}, "disconnected"),
        ({"network.name": "ieee14", "network.directed": True, "network.hops": 2}, "only one of name and hops"),
        ({"faults": [{"kind": "crash", "nodes": ["x"]}]}, "faults.0.nodes: the graph has no node 'x'"),
        ({"faults": [{"kind": "loss", "probability": 0.1, "links": [[1, 14]]}]}, "no link from '1' to '14'"),
        ({"faults": [{"kind": "loss", "probability": 1.1}]}, "between 0 and 1"),
        ({"faults": [{"kind": "loss", "probabilty": 0.1}]}, "Did you mean 'probability'"),
        ({"faults": [{"kind": "loss"}]}, "faults.0.probability: this is required"),
        ({"faults": [{"kind": "loss", "probability": 0.9, "burst": 2}]}, "burst must be at least 9"),
        ({"faults": [{"kind": "crash", "from": 9, "until": 3}]}, r"until \(3\) is before from \(9\)"),
        ({"faults": [{"kind": "delay", "rounds": 1}], "algorithm.kind": "lms"}, "sends none"),
        ({"faults": [{"kind": "delay", "rounds": 10**12}]}, "limit"),
        ({"sweep": {"algorithm.stepp": [1]}}, "Did you mean 'step'"),
        ({"sweep": {"faults.0.probability": [0.1]}}, "no entry '0'"),
        ({"sweep": {"seed": [1, 2]}, "sampling.include": [99]}, "no node '99'"),
        ({"algorithm.kind": "nowhere:Rule"}, "no module 'nowhere'"),
        ({"algorithm.kind": "json:JSONDecoder"}, "subclass of netsim.Rule"),
        ({"graph.generator": "grid", "graph.nodes": 10**9}, "limit"),
        ({"graph.generator": "complete", "graph.nodes": 10**5}, "limit"),
        ({"graph.generator": "grid", "graph.nodes": 10**4, "run.trials": 10**6}, "trials × nodes × bandwidth"),
        ({"format": 2}, "format 1, not 2"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.plan(small(change))


def test_a_directed_network_must_be_strongly_connected(here):
    (here / "chain.txt").write_text("".join(f"{bus} {bus + 1}\n" for bus in range(1, 14)))
    with pytest.raises(netsim.InputError, match="not strongly connected"):
        netsim.plan(small(network={"file": "chain.txt", "directed": True}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT + "shfit = 1", r"s.toml, line 7: basis.shfit"),
        (TEXT + '[[faults]]\nkind = "crash"\n[[faults]]\nkind = "crush"', "line 10: faults.1.kind"),
        (TEXT.replace('"ieee14"', "“ieee14”"), "line 3.*Curly"),
        (TEXT + "[algorithm]\nstep = 0,5", "line 8.*decimal point"),
        (TEXT + "a = " + "[" * 999, "nesting"),
    ],
)
def test_a_mistake_in_a_file_names_its_line(here, text, message):
    (here / "s.toml").write_text(text)
    with pytest.raises(netsim.InputError, match=message):
        netsim.load_scenario("s.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_as_editors_save_it(here, encoding):
    (here / "s.toml").write_bytes(("# Köln\n" + TEXT).replace("\n", "\r\n").replace(" = ", "\xa0= ").encode(encoding))
    assert netsim.load_scenario("s.toml").document() == predicted(seed=2, sampling={}, algorithm={}, run={}).document()


def test_paths_are_relative_to_the_file(here):
    (here / "study").mkdir()
    (here / "study" / "g.csv").write_text("a,b\nb,c\nc,d")
    (here / "study" / "s.toml").write_text(TEXT.replace('name = "ieee14"', 'file = "g.csv"'))
    assert netsim.plan("study/s.toml").summary["nodes"] == 4


def test_no_fault_changes_the_auto_step():
    plans = [netsim.plan(small(algorithm={}, faults=faults)) for faults in ([], [{"kind": "loss", "probability": 0}])]
    assert plans[0].summary["step"] == plans[1].summary["step"]


@pytest.mark.slow
def test_setting_a_swept_key_pins_it():
    assert netsim.plan("tracking", settings={"algorithm.step": 2, "run.theory_seconds": 0}).summary["step"] == 2


def test_settings_are_toml_or_bare_words():
    assert [parse_setting(f"k={text}")[1] for text in ("3", "0.5", "[1, 2]", "true", "greedy", "a=b")] == [
        3,
        0.5,
        [1, 2],
        True,
        "greedy",
        "a=b",
    ]
    assert netsim.load_scenario("ieee118", {"network.hops": 2}).network.generator is None


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in shipped_scenarios() if "brain-activity" not in name])
def test_every_shipped_scenario_runs(name):
    scenario = netsim.load_scenario(name)
    brief = {"sweep": {key: values[:1] for key, values in scenario.sweep.items()}, "run.trials": 2, "run.rounds": 5}
    brief |= {"run.tick": None}
    if scenario.sampling.is_joint:  # test_joint_design.py runs it as it is shipped
        brief |= {"graph.name": "ieee14", "basis.bandwidth": 3}
    if scenario.network.add_links:  # test_joint_design.py plans it with all its links
        brief |= {"network.add_links": 1}
    if scenario.variants:
        variants = scenario.as_given()["variants"]
        brief |= {"variants": [each | {"set": each.get("set", {}) | {"run.rounds": 5}} for each in variants]}
        brief |= {"study": {"seeds": 2, "tuning_seeds": 1, "evaluations": 1}}
    result = netsim.run(scenario, actors=0, settings=brief | {"run.theory_seconds": 0.1, "requirements": {}})
    assert [point.status for point in getattr(result, "points", [result])] == ["done"]
    assert "Look " in shipped_scenarios()[name].read_text()


def test_no_message_names_the_file_that_stands_for_given_numbers(monkeypatch):
    readings = np.random.default_rng(0).normal(size=(14, 30))
    recorded = {"signal.file": readings, "run.rounds": None}
    assert any(each.startswith("the given numbers: ") for each in netsim.plan(small(recorded)).warnings)
    monkeypatch.setattr("netsim.limits.TABLE_CELLS", 100)
    with pytest.raises(netsim.InputError, match=r"^the given numbers: readings × nodes: 420 is past"):
        netsim.plan(small(recorded))


def test_an_unknown_key_of_a_rule_points_to_its_options():
    with pytest.raises(netsim.InputError, match=r"algorithm\.leak: unknown key.* goes in \[algorithm\.options\]"):
        netsim.load_scenario("ieee118", {"algorithm.leak": 0.1})
