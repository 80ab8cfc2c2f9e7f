"""Setting keys such as "algorithm.step" in a scenario that is held as nested dicts, for `--set` and for sweeps."""

import tomllib
from collections.abc import Mapping
from typing import Any

from netsim.diffusion.faults.base import Fault
from netsim.diffusion.rules.base import Algorithm
from netsim.diffusion.sensing.process import Process
from netsim.errors import InputError, suggestion
from netsim.scenario.construction import keys_of
from netsim.scenario.fields import Section
from netsim.scenario.graph_sections import SHAPE_KEYS, GraphSection, NetworkSection
from netsim.scenario.messages import UnknownKeyError
from netsim.scenario.own_objects import BUILT_FROM_KEYS, can_be_remade, fields_of, is_record
from netsim.scenario.signal_sections import BasisSection, SignalSection

# The keys of each table that say where its content comes from, and so exclude each other.
# Naming a new source drops the old one, so that `--set network.hops=2` works on any scenario.
_SOURCES = {
    "graph": GraphSection.SOURCES,
    "network": NetworkSection.SOURCES,
    "basis": BasisSection.SOURCES,
    "signal": SignalSection.SOURCES,
}


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split the KEY=VALUE of `--set` into its key and value. A value that is not valid TOML is taken as text."""
    key, equals, value = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {setting}: write KEY=VALUE, such as algorithm.step=3.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return key.strip(), value.strip()


def copy_of(document: Any) -> Any:
    """Copy the nested dicts and lists of a scenario, but share the other objects in them, such as files and arrays."""
    if isinstance(document, dict):
        return {key: copy_of(value) for key, value in document.items()}
    return [copy_of(value) for value in document] if isinstance(document, list) else document


def with_settings(document: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of `document`, a scenario as nested dicts, with `settings` applied. Missing tables are made.

    Setting one of several keys that exclude each other removes the others: "graph.file" removes "graph.name".

    Parameters
    ----------
    settings : mapping
        Values by dotted keys. A number selects an entry of a list, as in "faults.0.probability". All that follows
        "sweep." is one key of the sweep.

    Raises
    ------
    UnknownKeyError
        If a key selects an entry that its list does not have.
    """
    changed: dict[str, Any] = copy_of(dict(document))
    for key, value in settings.items():
        if key.startswith("sweep."):
            parents = ["sweep"]
            last = key.removeprefix("sweep.").strip("\"'")
        else:
            *parents, last = key.split(".")
        if len(parents) == 1 and last in _SOURCES.get(parents[0], ()):
            _drop_other_sources(_descend(changed, parents[0], parents[0]), parents[0], last, value, settings)
        table = _set(changed, [*parents, last], copy_of(value), key)
        if last in ("kind", "combination") and isinstance(value, BUILT_FROM_KEYS) and isinstance(table, dict):
            _drop_earlier_arguments(table, value, key.removesuffix(last), settings)
    return changed


def _set(container: Any, path: list[str], value: Any, key: str, within: str = "") -> Any:
    """Put `value` at `path` in a dict or list, which is called `within`, and return the innermost one that was changed.

    `key` is the whole dotted key, for errors.
    """
    part, *rest = path
    subscript = _subscript(container, part, key)
    if not rest:
        container[subscript] = value
    elif is_record(record := _entry(container, subscript)):
        container[subscript] = _with_field(record, rest, value, key)
    else:
        name = within if part.isdecimal() else part  # an entry of a list goes by the list's name
        return _set(_descend(container, subscript, name), rest, value, key, part)
    return container


def _drop_earlier_arguments(table: dict[str, Any], instance: object, prefix: str, settings: Mapping[str, Any]) -> None:
    """Remove from `table` the arguments that would win over those of the `instance` that has just been put in it.

    The table's dotted keys begin with `prefix`. An argument that `settings` itself sets is kept.
    """
    if isinstance(instance, Fault):
        arguments, stale = table, list(keys_of(instance))
    elif isinstance(table.get("options"), dict) and f"{prefix}options" not in settings:
        arguments, stale, prefix = table["options"], list(table["options"]), f"{prefix}options."
    else:
        return
    for name in stale:
        if f"{prefix}{name}" not in settings:
            arguments.pop(name, None)


def _with_field(record: Any, path: list[str], value: Any, key: str) -> Any:
    """Return a copy of the user's `record` that has `value` at `path`, which begins with the name of a field."""
    fields, kind = copy_of(fields_of(record)), type(record).__name__
    if path[0] not in fields:
        raise UnknownKeyError(f"{key}: {kind} has no field {path[0]!r}.{suggestion(path[0], list(fields))}")
    if not can_be_remade(record):
        raise InputError(f"{key}: this {kind} cannot be made again from its fields, so none can be set. Give another.")
    _set(fields, path, value, key)
    try:
        return type(record)(**fields)
    except (TypeError, ValueError) as error:
        raise InputError(f"{key}: {kind} does not take this value: {error}") from error


def _entry(container: Any, subscript: Any) -> Any:
    return container[subscript] if isinstance(container, list) else container.get(subscript)


def _descend(container: Any, subscript: Any, name: str) -> Any:
    """Return the dict or list at `container[subscript]`, after writing out what stands there for the table `name`."""
    value = _entry(container, subscript)
    if not isinstance(value, dict | list):
        container[subscript] = _as_table(value, name)
    return container[subscript]


def _as_table(value: Any, name: str) -> Any:
    """Write out the table `name` that `value` is short for, as a graph is for {"file": graph}.

    A value that is short for no table, such as a number, gives way to an empty one.
    """
    if isinstance(value, Section):
        return {key: copy_of(getattr(value, key)) for key in value.model_fields_set}
    if isinstance(value, Algorithm | Fault | Process):
        return {"kind": value}
    if isinstance(value, tuple) and name in ("faults", "switch"):
        return copy_of(list(value))
    if name in ("graph", "network", "switch") and value is not None:
        return copy_of(dict(GraphSection.as_keys(value)))
    if name == "radio" and isinstance(value, str):
        return {"profile": value}
    return copy_of(dict(value)) if isinstance(value, Mapping) else {}


def _subscript(container: Any, part: str, key: str) -> Any:
    """Turn `part`, one part of the dotted `key`, into an index if `container` is a list, and else return it as it is.

    Raises `UnknownKeyError` if the list has no such entry, or if `part` is a number and `container` is not a list.
    """
    if isinstance(container, list) and part.isdecimal() and int(part) < len(container):
        return int(part)
    if isinstance(container, list) or part.isdecimal():
        count = len(container) if isinstance(container, list) else 0
        raise UnknownKeyError(f"{key}: there is no entry {part!r}. Entries count from 0, and there are {count}.")
    return part


def _drop_other_sources(table: dict[str, Any], name: str, source: str, value: Any, settings: Mapping[str, Any]) -> None:
    """Remove from `table` the keys that would conflict with setting its key `source` to `value`.

    `name` is the table's name. For example, setting `file` in "graph" removes `generator` and its keys, such as
    `nodes`. A key that `settings` itself sets is kept.
    """
    stale = [key for key in _SOURCES[name] if key != source]
    if name in ("graph", "network") and source != "points":
        if source != "generator":
            stale += SHAPE_KEYS
        elif table.get(source) != value:  # another generator keeps only the number of nodes
            stale += [key for key in SHAPE_KEYS if key != "nodes"]
    for key in stale:
        if f"{name}.{key}" not in settings:
            table.pop(key, None)


def flatten(value: Any, key: str = "") -> dict[str, Any]:
    """Flatten nested dicts into one with dotted keys: {"run": {"trials": 2}} gives {"run.trials": 2}.

    `key`, if given, is put in front of every key. A list of dicts is numbered from 0, as in "faults.0.kind". Any other
    list, and an empty dict below the top level, stays one value.
    """
    if isinstance(value, list) and any(isinstance(inner, dict) for inner in value):
        value = dict(enumerate(value))
    if not isinstance(value, dict) or (not value and "." in key):
        return {key: value}
    flat: dict[str, Any] = {}
    for name, inner in value.items():
        flat |= flatten(inner, f"{key}.{name}".lstrip("."))
    return flat
