"""The user's own objects among a scenario's values, which are given from Python.

A *record* is a dataclass, a named tuple or a pydantic model of the user's, such as an option of their rule.
"""

import dataclasses
import sys
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from netsim.diffusion.combinations.base import Combination
from netsim.diffusion.faults.base import Fault
from netsim.diffusion.rules.base import Algorithm
from netsim.diffusion.sensing.process import Process
from netsim.graphs.graph import Graph
from netsim.scenario.construction import state_text, with_instance_as_keys
from netsim.scenario.fields import Section
from netsim.scenario.own_code import is_users

# The keys by which a saved table says what TOML cannot
CLASS_KEY = "__class__"  # the class of the record whose fields it holds
NONE_KEY = "__none__"  # the table stands for None

# A scenario takes an instance of these as its class and its arguments.
BUILT_FROM_KEYS = (Algorithm, Combination, Fault, Process)


def is_record_class(cls: Any) -> bool:
    """Tell whether `cls` is a class of records."""
    if not isinstance(cls, type) or issubclass(cls, (Section, Graph, *BUILT_FROM_KEYS)):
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
    if isinstance(record, BaseModel):
        return {field.alias or name: getattr(record, name) for name, field in type(record).model_fields.items()}
    return dict(record._asdict())


def can_be_remade(record: Any) -> bool:
    """Tell whether a record's fields make an equal one. They do not if its constructor changes them, or takes more."""
    try:
        return state_text(type(record)(**fields_of(record))) == state_text(record)
    except (TypeError, ValueError):
        return False


def own_objects(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each record and each instance of a rule or a fault within nested dicts and lists, with its dotted key."""
    if is_record(value) or isinstance(value, BUILT_FROM_KEYS):
        yield key, value
    if is_record(value):
        value = fields_of(value)
    if isinstance(value, dict | list | tuple):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
            if not isinstance(inner, str | int | float | None):
                yield from own_objects(inner, f"{key}.{name}".lstrip("."))


def without_instances(value: Any) -> Any:
    """Replace each instance of a rule, combination, fault or signal within `value` by its class and its arguments.

    It serves values that have no section of the schema to do that: those of a sweep, and of a variant's dotted keys. So
    `{"algorithm.kind": Rule(gain=2)}` becomes `{"algorithm.kind": Rule, "algorithm.options": {"gain": 2}}`.
    """
    if isinstance(value, Algorithm | Fault | Process):  # alone, it stands for its whole table
        value = {"kind": value}
    if type(value) is list:
        return [without_instances(inner) for inner in value]
    if type(value) is not dict:
        return value
    table = dict(value)
    for key, inner in value.items():
        parts = str(key).split(".")
        if parts[-1] in ("kind", "combination") and isinstance(inner, BUILT_FROM_KEYS):
            table = with_instance_as_keys(table, key, BUILT_FROM_KEYS, None if isinstance(inner, Fault) else "options")
        elif "options" not in parts:  # those are passed on as they are
            table[key] = without_instances(inner)
    return table


def savable(value: Any) -> Any:
    """Write out what TOML has no form for within `value`, so that `references.resolve` can restore it.

    What cannot be restored becomes its repr, so that it is not mistaken for something else.
    """
    if value is None:
        return {NONE_KEY: True}
    if is_record(value):
        return _savable_record(value)
    if isinstance(value, list | tuple):
        return [savable(inner) for inner in value]
    if not isinstance(value, dict):
        return value
    has_text_keys = all(isinstance(key, str) for key in value)
    return {key: savable(inner) for key, inner in value.items()} if has_text_keys else repr(value)


def _savable_record(record: Any) -> Any:
    """Write a record's fields, with its class if that can be imported. Otherwise an annotation may tell it."""
    if not can_be_remade(record):
        return repr(record)
    cls, fields = type(record), fields_of(record)
    module = sys.modules.get(cls.__module__)
    is_importable = module and is_users(module) and is_record_class(getattr(module, cls.__qualname__, None))
    if is_importable and _survives_saving(fields):
        return {CLASS_KEY: cls} | savable(fields)
    return savable(list(record) if isinstance(record, tuple) else fields)


def _survives_saving(value: Any) -> bool:
    """Tell whether `value` comes back from a saved scenario with its type, as a tuple or an array does not."""
    if type(value) in (dict, list):
        return all(map(_survives_saving, value.values() if type(value) is dict else value))
    return isinstance(value, str | int | float | None) or (is_record(value) and CLASS_KEY in _savable_record(value))
