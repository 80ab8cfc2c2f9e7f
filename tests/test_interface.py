"""The public interface: its docstrings, its types, the names that have moved, and the check against a release."""

import importlib
import inspect
import re
import shutil
import sys
import types
import typing

import pytest

import netsim
from netsim.moved import MOVED, RENAMED_WITHIN
from tests.support.fake_live import run_live
from tests.support.recordings import drawn, with_prior
from tests.support.scenarios import EVERY_FAULT, designed, predicted, small
from tools import interface

EXPORTED = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in map(importlib.import_module, interface.MODULES)
    for name in module.__all__
}
PUBLIC = {name: thing for name, thing in EXPORTED.items() if inspect.isfunction(thing) or inspect.isclass(thing)}
# What release 0.2.0 listed in the __all__ of its other packages.
OTHER_NAMES = {
    "netsim.api": "SweepPlan load plan run write_report",
    "netsim.diffusion.kernels": "FIRST_FACTOR SECOND_FACTOR STRIDE Incoming Kernels Keys Measured burst_for "
    "kernels_for scramble",
    "netsim.planning": "Design DesignProblem Plan complete design make_plan prepare",
    "netsim.priors": "Prior",
    "netsim.readers.recording": "Recording read_recording",
    "netsim.report": "write_report",
    "netsim.results": "Curves NodeTable Result SweepPoint SweepResult Trials load",
    "netsim.scenario": "Scenario load_scenario",
}


def undocumented(function, text):
    names = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]
    return [name for name in names if not re.search(rf"^(\*{{0,2}}\w+, )*\*{{0,2}}{name}(, \w+)*( : .*)?$", text, re.M)]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_and_documents_its_parameters(name):
    thing = PUBLIC[name]
    text = inspect.cleandoc(thing.__doc__ or "")
    assert ">>>" in text
    if inspect.isfunction(thing):
        assert undocumented(thing, text) == [] and "Returns\n---" in text
        return
    for member, value in vars(thing).items():
        if not member.startswith(("_", "model_")) and (inspect.isfunction(value) or isinstance(value, property)):
            assert (said := inspect.getdoc(getattr(thing, member))), member
            assert isinstance(value, property) or undocumented(value, said) == [], member


def fits(value, kind):
    """Whether a value has this type. Unlike a type checker, it knows no key that is not declared."""
    arguments = typing.get_args(kind)
    if typing.is_typeddict(kind):
        keys = typing.get_type_hints(kind)
        return (
            isinstance(value, dict)
            and kind.__required_keys__ <= value.keys() <= keys.keys()
            and all(fits(each, keys[key]) for key, each in value.items())
        )
    if isinstance(kind, types.UnionType):
        return any(fits(value, each) for each in arguments)
    if arguments:
        items = value.values() if isinstance(value, dict) else value
        return isinstance(value, typing.get_origin(kind)) and all(fits(each, arguments[-1]) for each in items)
    return kind is typing.Any or isinstance(value, (float, int) if kind is float else kind)


def test_the_summaries_are_plain_dicts_of_their_declared_types():
    summaries = [
        netsim.run(small(faults=EVERY_FAULT)).summary,
        netsim.run(predicted({"basis.distributed": True}, faults=EVERY_FAULT[:1])).summary,
        netsim.run(small({"algorithm.kind": "lms"})).summary,
        netsim.run(small(clocks={"period": 2})).summary,
        netsim.run(small(algorithm={"kind": "blue"}, sampling={"method": "greedy", "size": 5, "spare": 1})).summary,
        netsim.run(with_prior(drawn(80), {"signal.bounds": {"lower": 0}})).summary,
        netsim.run(small({"algorithm.kind": "collect"}, radio={"profile": "cc2420", "battery": 0.05})).summary,
        netsim.run(designed({"sampling.repair": True}, faults=[{"kind": "crash", "nodes": [8]}])).summary,
        run_live(small(), range(14), lost=0.1).summary,
    ]
    assert all(type(summary) is dict and fits(summary, netsim.RunSummary) for summary in summaries)
    assert {key for summary in summaries for key in summary} == netsim.RunSummary.__annotations__.keys()
    assert fits(netsim.plan(small()).summary, netsim.PlanSummary)
    assert not fits(summaries[0] | {"rounds": "80"}, netsim.RunSummary)


def test_the_names_of_other_packages_are_still_there():
    for module, names in OTHER_NAMES.items():
        assert [name for name in names.split() if not hasattr(importlib.import_module(module), name)] == []


@pytest.mark.parametrize(
    ("module", "old", "new"),
    [
        ("netsim.planning", "Model", "Setup"),
        ("netsim.planning", "pose", "design_problem"),
        ("netsim.readers.recording", "Layout", "RecordingOptions"),
        ("netsim.diffusion.kernels", "Lms", "BurstSetup"),
        ("netsim.running.engine", "Whereabouts", "Deployment"),
    ],
)
def test_a_renamed_name_works_and_warns(module, old, new):
    module = importlib.import_module(module)
    with pytest.warns(DeprecationWarning, match=f"{old} is now called {new}"):
        assert getattr(module, old) is getattr(module, new)


def test_a_plans_earlier_attributes():
    plan = netsim.plan(small())
    with pytest.warns(DeprecationWarning, match="theory_under_faults"):
        assert plan.forecast.theory is plan.theory and plan.model is plan.setup


@pytest.mark.parametrize(
    "old", [name for name in MOVED if "agents" not in name or name.endswith(("links", "reaching"))]
)
def test_a_moved_module_works_and_warns(old, monkeypatch):
    monkeypatch.delitem(sys.modules, old, raising=False)
    with pytest.warns(DeprecationWarning, match=f"{old} has moved to") as caught:
        __import__(old)
    assert sys.modules[old] is importlib.import_module(MOVED[old])
    assert caught[0].filename == __file__  # or Python would hide it from the program's author
    for before, now in RENAMED_WITHIN.get(MOVED[old], {}).items():
        with pytest.warns(DeprecationWarning, match=now):
            assert getattr(sys.modules[old], before) is getattr(sys.modules[old], now)


def test_every_moved_module_has_a_place():
    """Some import Ray, which only the launcher may do first."""
    assert [new for new in MOVED.values() if importlib.util.find_spec(new) is None] == []


@pytest.mark.parametrize(
    ("file", "released", "changed"),
    [
        ("basis", "def gft(basis, signal)", "def gft(signal, basis)"),
        ("netsim", "def load(folder)", "def load(folder, strict)"),
        ("netsim", "    fingerprint: ...\n", ""),
        ("commands", "resume=False", "go_on=False"),
        ("scenario_keys", "patience=15.0", "patience=20.0"),
    ],
)
def test_the_check_against_the_release_finds_a_break(file, released, changed, tmp_path):
    copy = shutil.copytree(interface.RELEASED, tmp_path / interface.RELEASED.name)
    assert interface.breaks(interface.RELEASED, copy) == []
    stub = copy / f"{file}.pyi"
    stub.write_text(stub.read_text().replace(released, changed))
    assert interface.breaks(interface.RELEASED, copy)
