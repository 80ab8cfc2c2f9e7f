"""Turning a failed check into a message that names the file, the line, the key and the cause."""

import re
import typing
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError

from netsim.errors import InputError, suggestion
from netsim.scenario.construction import UnknownKey
from netsim.scenario.fields import UNION_TAGS
from netsim.scenario.schema import Scenario


class UnknownKeyError(InputError):
    """A key that no scenario has, as opposed to a value that does not suit."""


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in typing.get_args(annotation):
        yield from _sections(inner)


def _keys_at(path: Sequence[str]) -> list[str]:
    section: type[BaseModel] = Scenario
    for key in path:
        if key in section.model_fields:
            section = next(_sections(section.model_fields[key].annotation), section)
    return [field.alias or name for name, field in section.model_fields.items()]


def _unknown(path: Sequence[str]) -> str:
    key, known = path[-1], _keys_at(path[:-1])
    homes = [table for table in Scenario.model_fields if key in _keys_at([table]) and _keys_at([table]) != _keys_at([])]
    home = "above the first table" if key in Scenario.model_fields else f"in [{'] or ['.join(homes)}]" if homes else ""
    hint = suggestion(key, known) + (f" It belongs {home}." if home else "")
    return f"unknown key.{hint or ' The keys here are ' + ', '.join(known) + '.'}"


def _line_of(path: Sequence[str], text: str) -> int | None:
    """The line that sets the longest start of the path."""
    table: list[str] = []
    entries: dict[str, int] = {}
    best, best_line = 0, None
    for number, line in enumerate(text.split("\n"), 1):
        if heading := re.match(r"\s*(\[\[?)\s*([\w.-]+)", line):
            entries[heading[2]] = entries.get(heading[2], -1) + 1
            here = table = heading[2].split(".") + ([str(entries[heading[2]])] if heading[1] == "[[" else [])
        elif setting := re.match(r"""\s*["']?([\w.-]+)["']?\s*=""", line):
            here = table + setting[1].split(".")
        else:
            continue
        if len(here) > best and list(path[: len(here)]) == here:
            best, best_line = len(here), number
    return best_line


def explain(error: ValidationError, origin: str, text: str = "", overridden: Sequence[str] = ()) -> InputError:
    problems: dict[str, tuple[bool, str]] = {}
    for detail in error.errors():
        path = [str(part) for part in detail["loc"] if part not in UNION_TAGS and "[" not in str(part)]
        cause = detail.get("ctx", {}).get("error")
        unknown = detail["type"] == "extra_forbidden" or isinstance(cause, UnknownKey)
        if detail["type"] == "extra_forbidden":
            why = _unknown(path)
        elif detail["type"] == "missing":
            why = "this is required."
        elif detail["type"] == "too_short" and not detail["input"]:
            why = "this list cannot be empty."
        elif cause:
            why = str(cause)
            path += [cause.key] if isinstance(cause, UnknownKey) else []
        else:
            wanted = "Input should be a table" if detail["type"] == "model_type" else detail["msg"]
            why = f"{wanted.replace('Input should', 'it should')}, not {repr(detail['input'])[:60]}."
        key = ".".join(path)
        line = None if any(f"{key}.".startswith(f"{each}.") for each in overridden) else _line_of(path, text)
        place = origin + (f", line {line}" if line else "") + (f": {key}" if key else "")
        problems.setdefault(key, (unknown, f"{place}: {why if why.endswith(('.', '?')) else why + '.'}"))
    ordered = sorted(problems.values(), key=lambda problem: not problem[0])
    return (UnknownKeyError if ordered[0][0] else InputError)("\n".join(message for _, message in ordered[:8]))
