"""`netsim schema`, against the scenarios that netsim itself accepts and refuses."""

import json
import tomllib

import jsonschema
import pytest
from typer.testing import CliRunner

import netsim
from netsim.cli.commands import app
from netsim.scenario.loading import shipped_scenarios
from tests.support.scenarios import EVERY_FAULT, ROOT

SMALLEST = {"graph": "ieee14", "basis": {"bandwidth": 3}}


@pytest.fixture(scope="module")
def schema():
    printed = json.loads(CliRunner().invoke(app, ["schema"]).stdout)
    jsonschema.Draft202012Validator.check_schema(printed)
    return printed


def test_every_key_has_a_sentence(schema):
    keys = [each for table in (schema, *schema["$defs"].values()) for each in table["properties"].items()]
    assert {"seed", "bandwidth", "implementation", "time_column", "from", "burst"} <= dict(keys).keys()
    assert [name for name, key in keys if len(key["description"]) < 9 or key["description"][-1] != "."] == []


@pytest.mark.slow
def test_the_shipped_and_the_stored_scenarios_fit(schema):
    validator = jsonschema.validators.validator_for(schema)
    validator.check_schema(schema)
    for path in [*shipped_scenarios().values(), *ROOT.glob("tests/stored/*/scenario.toml")]:
        validator(schema).validate(tomllib.loads(path.read_text()))


@pytest.mark.parametrize(
    ("tables", "allowed"),
    [
        ({"faults": EVERY_FAULT}, True),
        ({"sampling": {"adaptive": True, "probability": [0.5] * 14}}, True),
        ({"signal": {"coefficients": [1, [0, 2], 3], "noise_variance": {"uniform": [0, 1]}}}, True),
        ({"signal": {"file": "r.csv", "missing": -9, "time_column": "t", "where": {"a": 1, "b": ["x"]}}}, True),
        ({"network": {"combination": {"file": "w.csv"}}, "run": {"actors": "per-node"}}, True),
        ({"runs": {}}, False),
        ({"run": {"trials": 0}}, False),
        ({"run": {"implementation": "fast"}}, False),
        ({"algorithm": {"kind": "act"}}, False),
        ({"algorithm": {"step": -1}}, False),
        ({"sampling": {"probability": 1.5}}, False),
        ({"faults": [{"kind": "crash", "state": "gone"}]}, False),
    ],
)
def test_it_judges_as_netsim_does(schema, tables, allowed):
    scenario = SMALLEST | tables
    assert jsonschema.Draft202012Validator(schema).is_valid(scenario) == allowed
    if allowed:
        netsim.load_scenario(scenario)
    else:
        with pytest.raises(netsim.InputError):
            netsim.load_scenario(scenario)
