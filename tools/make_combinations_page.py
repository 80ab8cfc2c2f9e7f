"""Writes docs/combinations.md from the table in netsim/compatibility/, and from the registries of rules and faults."""

import dataclasses
import itertools
import typing
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import netsim
from netsim.compatibility import Effect, Feature, is_fused_key
from netsim.compatibility.rows import AnyOf, Term, Without
from netsim.compatibility.table import ROWS
from netsim.diffusion.faults import FAULTS
from netsim.diffusion.faults.base import moments_of
from netsim.planning.inputs.faults import acts_on_messages
from netsim.planning.inputs.features import can_be_fused, only_loses_messages
from netsim.scenario.fault_section import FaultSection
from netsim.scenario.features import features_of, rule_features
from netsim.scenario.method_sections import ALGORITHMS, AlgorithmSection

PAGE = Path(__file__).parent.parent / "docs" / "combinations.md"
INTRODUCTION = """\
<!-- tools/make_combinations_page.py writes this page from netsim/compatibility/table.py. -->

# What combines with what

Look up here whether two features work together. netsim's refusals, warnings and reasons come from the same table as
this page, so features that no row names together do.

A key in a condition means that it is set to something other than its default. KEY, RULE and METHOD in a message are
filled in. A *joint design* is one with `sampling.optimise`, or with the objective "rate" or "mse". A *defence* is any
combination but the weighted mean.
"""
# For each effect: its heading, its introduction, and the heading of the column of messages
SECTIONS = {
    Effect.REFUSED: (
        "Refused",
        "The command exits with 2. A joint design, a design for lifetime and `sampling.under_faults` are also refused "
        "wherever there is [no exact theory](#no-exact-theory).",
        "message",
    ),
    Effect.NO_EFFECT: ("Keys without effect", "The first key gets a warning.", "it has no effect"),
    Effect.WARNING: ("Other warnings", "These run, but may not do what you expect.", "warning"),
    Effect.NO_THEORY: (
        "No exact theory",
        "The run goes on without one. A [fault](#faults) may have a reason of its own, and the theory may be too "
        "costly: see [faults](faults.md#the-theory-under-faults).",
        "reason",
    ),
    Effect.NO_FAULT_FREE_THEORY: (
        "No fault-free theory",
        "This quicker theory gives the curve without faults. Where it does not apply, the one above may.",
        "reason",
    ),
    Effect.NO_PREDICTED_ENERGY: ("No predicted energy", "With a radio, a run still measures it.", "reason"),
    Effect.NOT_FUSED: (
        "Not fused",
        "These run round by round, which is [slower](performance.md#choosing-the-implementation). So does a scenario "
        "that sets any of KEYS.",
        "reason",
    ),
    Effect.OWN_PASS: (
        "Not in one pass with other points",
        "A sweep runs such points one by one, and not [many at once](performance.md#many-points-in-one-pass).",
        "reason",
    ),
}
_EXAMPLE_VALUES = {float: 0.25, int: 2, list: [[0, 1]]}


def _example_values(field: dataclasses.Field[Any]) -> Sequence[Any]:
    """Give every choice of a fault's key that has a few, one value for another that is required, or else none."""
    if typing.get_origin(field.type) is typing.Literal:
        return typing.get_args(field.type)
    if field.default is not dataclasses.MISSING:
        return ()
    kinds = [typing.get_origin(each) or each for each in (field.type, *typing.get_args(field.type))]
    return [next(_EXAMPLE_VALUES[kind] for kind in kinds if kind in _EXAMPLE_VALUES)]


def fault_examples() -> dict[str, dict[str, Any]]:
    """Make a table for each shipped fault and each of its modes, from the types of its keys. The tests use them too."""
    examples = {}
    for kind, cls in FAULTS.items():
        choices = {field.name: values for field in dataclasses.fields(cls) if (values := _example_values(field))}
        for values in itertools.product(*choices.values()):
            table = {"kind": kind, "from": 2, "until": 4, **dict(zip(choices, values, strict=True))}
            names_its_own = any(isinstance(value, list) for value in values)
            name = ", ".join([kind, *(value for value in values if isinstance(value, str))])
            examples[name] = table if names_its_own else table | {"count": 2}
    return examples


def _term_text(term: Term) -> str:
    if isinstance(term, AnyOf):
        return ", or ".join(map(_term_text, term.terms))
    if isinstance(term, Without):
        return f"not {_term_text(term.name)}"
    return term.value if isinstance(term, Feature) else f"`{term}`"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("[", "\\[") for cell in line) + " |" for line in lines)


class _Placeholders(dict[str, str]):
    def __missing__(self, word: str) -> str:
        return word.upper()


def _effect_section(effect: Effect) -> str:
    heading, introduction, column = SECTIONS[effect]
    keys = features_of(netsim.load_scenario({"graph": "ieee14", "basis": {"bandwidth": 3}})).known
    unfused = [key for key in keys if isinstance(key, str) and not is_fused_key(key)]
    listed = ", ".join(f"`{key}`" for key in unfused if key.rpartition(".")[0] not in unfused)
    rows = [
        ("; ".join(map(_term_text, row.terms)), row.message.format_map(_Placeholders()))
        for row in ROWS
        if effect in row.effect
    ]
    table = _table(["when all of these hold", column], rows)
    return f"## {heading}\n\n{introduction.replace('KEYS', listed)}\n\n{table}\n"


def _rules_section() -> str:
    members = defaultdict(list)
    for kind in ALGORITHMS:
        for feature, present in rule_features(AlgorithmSection(kind=kind)).items():
            members[feature] += [f"`{kind}`"] * bool(present)
    rows = [(_term_text(feature), ", ".join(kinds)) for feature, kinds in members.items()]
    introduction = "With a prior or a drift, `flood` and `collect` are Kalman filters, and have no step."
    return f"## Rules\n\n{introduction}\n\n{_table(['the tables above say', 'for'], rows)}\n"


def _faults_section() -> str:
    rows = []
    for name, table in fault_examples().items():
        fault = FaultSection.model_validate(table).fault
        moments = moments_of(fault)
        answers = ("yes" if has(fault) else "no" for has in (acts_on_messages, only_loses_messages, can_be_fused))
        rows.append((name, *answers, f"no: {moments}" if isinstance(moments, str) else "yes"))
    introduction = (
        "A `trace` is a fault of messages, is never fused, and has no theory. Nor has a `loss` in bursts, or a random "
        "`delay`."
    )
    header = ["fault", "of messages", "only loses messages", "can be fused", "exact theory"]
    return f"## Faults\n\n{introduction}\n\n{_table(header, rows)}\n"


def combinations_page() -> str:
    """Make the text of the page."""
    return "\n".join([INTRODUCTION, *map(_effect_section, Effect), _rules_section(), _faults_section()])


if __name__ == "__main__":
    PAGE.write_text(combinations_page(), encoding="utf-8")
