"""Setting dotted keys in a scenario's document, for `--set` and for sweeps."""

import tomllib
from collections.abc import Mapping
from typing import Any

from netsim.diffusion.faults.base import Fault
from netsim.diffusion.rules.base import Algorithm
from netsim.errors import InputError
from netsim.scenario.graph_sections import SHAPE_KEYS, GraphSection, NetworkSection
from netsim.scenario.messages import UnknownKeyError
from netsim.scenario.schema import BasisSection, SignalSection

# Naming a new source drops the old one, so that `--set network.hops=2` works on any scenario.
_SOURCES = {
    "graph": GraphSection.SOURCES,
    "network": NetworkSection.SOURCES,
    "basis": BasisSection.SOURCES,
    "signal": SignalSection.SOURCES,
}


def parse_setting(setting: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML or a bare word."""
    key, equals, value = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {setting}: write KEY=VALUE, such as algorithm.step=3.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return key.strip(), value.strip()


def copy_of(document: Any) -> Any:
    """Copies tables and lists, but not the files and arrays in them."""
    if isinstance(document, dict):
        return {key: copy_of(value) for key, value in document.items()}
    return [copy_of(value) for value in document] if isinstance(document, list) else document


def with_settings(document: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    changed: dict[str, Any] = copy_of(dict(document))
    for key, value in settings.items():
        path = ["sweep", key[6:].strip("\"'")] if key.startswith("sweep.") else key.split(".")
        holder: Any = changed
        for depth, part in enumerate(path):
            slot = _slot(holder, part, key)
            if depth == len(path) - 1:
                if len(path) == 2 and part in _SOURCES.get(path[0], ()):
                    _drop_other_sources(holder, path[0], part, value, settings)
                holder[slot] = copy_of(value)
            else:
                _open_instance(holder, slot)
                if not isinstance(holder[slot] if isinstance(holder, list) else holder.get(slot), dict | list):
                    holder[slot] = {}
                holder = holder[slot]
    return changed


def _open_instance(holder: Any, slot: Any) -> None:
    """A rule or a fault may stand for its whole table."""
    value = holder[slot] if isinstance(holder, list) else holder.get(slot)
    if isinstance(value, Algorithm | Fault):
        holder[slot] = {"kind": value}


def _slot(holder: Any, part: str, key: str) -> Any:
    if isinstance(holder, list) and part.isdecimal() and int(part) < len(holder):
        return int(part)
    if isinstance(holder, list) or part.isdecimal():
        count = len(holder) if isinstance(holder, list) else 0
        raise UnknownKeyError(f"{key}: there is no entry {part!r}. Entries count from 0, and there are {count}.")
    return part


def _drop_other_sources(table: dict[str, Any], name: str, source: str, value: Any, settings: Mapping[str, Any]) -> None:
    stale = [key for key in _SOURCES[name] if key != source]
    if name in ("graph", "network") and source != "points" and (source != "generator" or table.get(source) != value):
        stale += [key for key in SHAPE_KEYS if source != "generator" or key != "nodes"]
    for key in stale:
        if f"{name}.{key}" not in settings:
            table.pop(key, None)


def flatten(value: Any, key: str = "") -> dict[str, Any]:
    """A document's values by their dotted keys."""
    if isinstance(value, list) and any(isinstance(inner, dict) for inner in value):
        value = dict(enumerate(value))
    if not isinstance(value, dict) or (not value and "." in key):
        return {key: value}
    return {k: v for name, inner in value.items() for k, v in flatten(inner, f"{key}.{name}".lstrip(".")).items()}
