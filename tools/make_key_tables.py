"""Writes docs/keys.md, the reference of a scenario's keys, from the schema that `netsim schema` prints."""

import json
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from netsim.scenario.fields import Reading
from netsim.scenario.json_schema import scenario_schema

PAGE = Path(__file__).parent.parent / "docs" / "keys.md"
INTRODUCTION = """\
<!-- tools/make_key_tables.py writes this page from the docstrings in netsim/scenario/. -->

# Scenario keys

Look up here what a key of a scenario means, what it takes, and its default. [Scenarios](scenarios.md) explains how to
write and run one. `netsim schema` prints the same as JSON Schema, for an editor to complete and check the keys with.
"""
# The heading of each table of keys, its definition in the schema, and the page that says more.
TABLES = [
    ("`graph`", "GraphSection", "[Tables and graph files](inputs.md)"),
    ("`basis`", "BasisSection", "[Real recordings](recordings.md#the-prior)"),
    ("`signal`", "SignalSection", "[Recording files](recording-files.md)"),
    ("`signal.missing`", "MissingRange", None),
    ("`signal.bounds`", "Bounds", None),
    ("`signal.regressors`", "RegressorSection", "[Other signals](signals.md#random-regressors)"),
    ("`sampling`", "SamplingSection", "[Mathematics](mathematics.md#designs)"),
    ("`sampling.adaptive`", "AdaptiveSection", "[Algorithms](algorithms.md#sampling-that-adapts)"),
    ("`sampling.repair`", "RepairSection", "[Spares and repairs](repair.md)"),
    ("`network`", "NetworkSection", "[Algorithms](algorithms.md#directed-and-changing-networks)"),
    ("`algorithm`", "AlgorithmSection", "[Algorithms](algorithms.md)"),
    ("`algorithm.decay`", "DecaySection", None),
    ("`radio`", "RadioSection", "[Radios and batteries](radios.md)"),
    ("`clocks`", "ClockSection", "[Uneven clocks](clocks.md)"),
    ("`run`", "RunSection", "[Clusters](clusters.md) and [Live runs](live.md)"),
    ("`report`", "ReportSection", "[Results](results.md)"),
    ("`faults`", "FaultSection", "[Faults](faults.md)"),
    ("`requirements`", "Requirement", "[Requirements](stress.md#requirements)"),
    ("`stress`", "StressSection", "[The worst fault](stress.md#the-worst-fault)"),
    ("`variants`", "Variant", "[Comparing rules](comparing.md)"),
    ("`study`", "StudySection", None),
    ("Per-node values", "NodeValues", "[Scenarios](scenarios.md#per-node-values)"),
]
_LINKED = {
    "NodeValues": "[per node](#per-node-values)",
    "LinkValues": "[per node or link](faults.md#numbers-for-each-node-or-link)",
}
_TYPES = {
    "string": "text",
    "integer": "whole number",
    "number": "number",
    "boolean": "true or false",
    "array": "list",
    "object": "table",
}


def _forms(key: Mapping[str, Any]) -> Iterator[str]:
    """Word each form that a key's value may take."""
    if "anyOf" in key:
        for form in key["anyOf"]:
            yield from _forms(form)
    elif "enum" in key or "const" in key:
        yield from (f"`{json.dumps(value)}`" for value in key.get("enum") or [key["const"]])
    elif "pattern" in key:
        yield '`"module:name"`'
    elif "$ref" in key:
        yield _LINKED.get(key["$ref"].rpartition("/")[2], "table")
    else:
        yield from (_TYPES[name] for name in ([key["type"]] if isinstance(key["type"], str) else key["type"]))


def _table(keys: Mapping[str, Any]) -> str:
    rows = ["| key | takes | default | meaning |", "|---|---|---|---|"]
    for name, key in keys.items():
        default = f"`{json.dumps(key['default'])}`" if "default" in key else ""
        cells = (f"`{name}`", ", ".join(dict.fromkeys(_forms(key))), default, key["description"])
        rows.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    return "\n".join(rows)


def _section(heading: str, introduction: str, keys: Mapping[str, Any]) -> str:
    text = textwrap.fill(introduction, 120, break_long_words=False, break_on_hyphens=False)
    return f"## {heading}\n\n{text}\n\n{_table(keys)}\n"


def key_tables() -> str:
    """Make the text of the page. A key that several tables share in the same meaning is listed once."""
    schema = scenario_schema()
    graph_keys = schema["$defs"]["GraphSection"]["properties"]
    file_keys = {name: graph_keys[name] for name in Reading.model_fields}
    parts = [
        INTRODUCTION,
        _section("Top level", "A scenario needs a `basis`, unless it has `signal.regressors`.", schema["properties"]),
    ]
    for heading, name, further_reading in TABLES:
        table = schema["$defs"][name]
        listed_elsewhere = file_keys if name == "GraphSection" else graph_keys
        own = {key: each for key, each in table["properties"].items() if listed_elsewhere.get(key) != each}
        sentences = [table["description"]]
        if file_keys.keys() <= table["properties"].keys():
            sentences.append("It also takes the keys for [reading a file](#reading-a-file).")
        if further_reading:
            sentences.append(f"For more, see {further_reading}.")
        parts.append(_section(heading, " ".join(sentences), own))
    parts.append(_section("Reading a file", "Set these beside a `file` or `points` to overrule detection.", file_keys))
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(key_tables(), encoding="utf-8")
