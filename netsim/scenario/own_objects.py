"""The user's own objects among a scenario's values, which are given from Python.

A *record* is a dataclass, a named tuple or a pydantic model of the user's, such as an option of their rule.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from netsim.diffusion.combinations.base import Combination
from netsim.diffusion.faults.base import Fault
from netsim.diffusion.rules.base import Algorithm
from netsim.diffusion.sensing.process import Process
from netsim.graphs.graph import Graph
from netsim.scenario.construction import keys_of
from netsim.scenario.fields import Section

# The keys by which a saved table says what TOML cannot
CLASS_KEY = "__class__"  # the class of the record whose fields it holds
NONE_KEY = "__none__"  # its keys that were given as None

_WITH_KEYS = (Algorithm, Combination, Fault, Process)  # an instance of these stands for its class and its arguments


def is_record_class(cls: Any) -> bool:
    """Tell whether `cls` is a class of records."""
    if not isinstance(cls, type) or issubclass(cls, (Section, Graph, *_WITH_KEYS)):
        return False
    is_named_tuple = issubclass(cls, tuple) and hasattr(cls, "_asdict")
    return dataclasses.is_dataclass(cls) or is_named_tuple or issubclass(cls, BaseModel)


def is_record(value: Any) -> bool:
    """Tell whether `value` is a record, whose fields can be set by dotted keys."""
    return is_record_class(type(value))


def fields_of(record: Any) -> dict[str, Any]:
    """Give the arguments from which the class of a `record` makes it again."""
    if dataclasses.is_dataclass(record):
        return {field.name: getattr(record, field.name) for field in dataclasses.fields(record) if field.init}
    return dict(record) if isinstance(record, BaseModel) else dict(record._asdict())


def with_fields(record: Any, fields: Mapping[str, Any]) -> Any:
    """Make a copy of `record`, of the same class, with other values for some of its `fields`."""
    if isinstance(record, BaseModel):
        return record.model_copy(update=fields)
    return type(record)(**fields_of(record) | dict(fields))


def own_objects(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each record and each instance of a rule or a fault within nested dicts and lists, with its dotted key."""
    if is_record(value) or isinstance(value, _WITH_KEYS):
        yield key, value
    if is_record(value):
        value = fields_of(value)
    if isinstance(value, dict | list | tuple):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
            if not isinstance(inner, str | int | float | None):
                yield from own_objects(inner, f"{key}.{name}".lstrip("."))


def with_instances_as_keys(value: Any) -> Any:
    """Replace each instance of a rule, combination, fault or signal within `value` by its class and its arguments.

    It serves values that have no section of the schema to do that: those of a sweep, and of a variant's dotted keys. So
    `{"algorithm.kind": Rule(gain=2)}` becomes `{"algorithm.kind": Rule, "algorithm.options": {"gain": 2}}`.
    """
    if isinstance(value, Algorithm | Fault | Process):  # alone, it stands for its whole table
        value = {"kind": value}
    if type(value) is list:
        return [with_instances_as_keys(inner) for inner in value]
    if type(value) is not dict:
        return value
    table = dict(value)
    for key, inner in value.items():
        within, dot, last = str(key).rpartition(".")
        if last in ("kind", "combination") and isinstance(inner, _WITH_KEYS):
            table[key] = type(inner)
            if isinstance(inner, Fault):
                table = {within + dot + name: each for name, each in keys_of(inner).items()} | table
            else:
                options = f"{within}{dot}options"
                table[options] = keys_of(inner) | dict(value.get(options, {}))
        elif "options" not in str(key).split("."):  # those are passed on as they are
            table[key] = with_instances_as_keys(inner)
    return table


def savable(value: Any) -> Any:
    """Write out what TOML has no form for within `value`, so that `references.resolve` can restore it.

    A record becomes its class and its fields. Keys that hold None are listed, or they would get their defaults. A dict
    whose keys are not text cannot be restored, and becomes its repr as any other such object does.
    """
    if is_record(value):
        can_be_named = "." not in type(value).__qualname__  # otherwise an annotation may yet make it from its fields
        value = ({CLASS_KEY: type(value)} if can_be_named else {}) | fields_of(value)
    if isinstance(value, list | tuple):
        return [savable(inner) for inner in value]
    if not isinstance(value, dict):
        return value
    if not all(isinstance(key, str) for key in value):
        return repr(value)
    nones = [key for key, inner in value.items() if inner is None]
    return {key: savable(inner) for key, inner in value.items()} | ({NONE_KEY: nones} if nones else {})
