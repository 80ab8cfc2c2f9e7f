"""Turning a failed check into a message that names the file, the line, the key and the cause."""

import re
import typing
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError

from netsim.errors import InputError, suggestion
from netsim.scenario.construction import UnknownKey
from netsim.scenario.fault_section import FaultSection
from netsim.scenario.fields import UNION_TAGS, LinkValues
from netsim.scenario.schema import Refusal, Scenario

_MOST_PROBLEMS = 8  # in one message


class UnknownKeyError(InputError):
    """A key that no scenario has, as opposed to a value that does not suit."""


class _Problem(NamedTuple):
    """One failed check of the schema."""

    path: list[str]  # the parts of the dotted key
    reason: str
    is_unknown_key: bool
    is_key_in_reason: bool = False


def explain(error: ValidationError, origin: str, text: str = "", overridden: Sequence[str] = ()) -> InputError:
    """Turn pydantic's error into one for the user, with a line for each wrong key and the unknown keys first.

    Parameters
    ----------
    origin : str
        What to call the scenario, such as its file's name.
    text : str
        The file's text, in which the line numbers are looked up.
    overridden : sequence of str
        Dotted keys whose values did not come from the file, and so get no line number.

    Returns
    -------
    InputError
        An `UnknownKeyError` if any key is unknown.
    """
    by_key: dict[str, _Problem] = {}
    for detail in error.errors():
        problem = _problem(detail)
        by_key.setdefault(".".join(problem.path), problem)
    problems = sorted(by_key.values(), key=lambda problem: not problem.is_unknown_key)
    message = "\n".join(_message(problem, origin, text, overridden) for problem in problems[:_MOST_PROBLEMS])
    return UnknownKeyError(message) if problems[0].is_unknown_key else InputError(message)


def _problem(detail: Mapping[str, Any]) -> _Problem:
    """Convert one entry of pydantic's list of errors into the path of the wrong key and a reason for the user."""
    # pydantic's location also names the branches of unions, which are not keys.
    path = [str(part) for part in detail["loc"] if part not in UNION_TAGS and "[" not in str(part)]
    cause = detail.get("ctx", {}).get("error")
    if detail["type"] == "extra_forbidden":
        return _Problem(path, _unknown_key_reason(path), is_unknown_key=True)
    if isinstance(cause, UnknownKey):
        return _Problem([*path, cause.key], str(cause), is_unknown_key=True)
    if isinstance(cause, Refusal):
        return _Problem(cause.key.split("."), str(cause), is_unknown_key=False, is_key_in_reason=True)
    if detail["type"] == "missing":
        reason = "this is required."
    elif detail["type"] == "too_short" and not detail["input"]:
        reason = "this list cannot be empty."
    elif cause:
        reason = str(cause)
    else:
        wanted = "Input should be a table" if detail["type"] == "model_type" else detail["msg"]
        reason = f"{wanted.replace('Input should', 'it should')}, not {repr(detail['input'])[:60]}."
    return _Problem(path, reason, is_unknown_key=False)


def _message(problem: _Problem, origin: str, text: str, overridden: Sequence[str]) -> str:
    key = ".".join(problem.path)
    is_overridden = any(f"{key}.".startswith(f"{setting}.") for setting in overridden)
    line = None if is_overridden else _line_of(problem.path, text)
    place = origin
    if line:
        place += f", line {line}"
    if key and not problem.is_key_in_reason:
        place += f": {key}"
    full_stop = "" if problem.reason.endswith((".", "?")) else "."
    return f"{place}: {problem.reason}{full_stop}"


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    """Yield the classes of scenario tables that occur in a type annotation, as in `list[FaultSection]`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in typing.get_args(annotation):
        yield from _sections(inner)


def _keys_at(path: Sequence[str]) -> list[str]:
    """List the keys that the scenario's table at `path`, such as ["sampling", "adaptive"], may have.

    Parts of `path` that name no table are passed over, and an empty path gives the top-level keys.
    """
    section: type[BaseModel] = Scenario
    for key in path:
        if key in section.model_fields:
            section = next(_sections(section.model_fields[key].annotation), section)
        elif section is FaultSection and not key.isdecimal():  # one of its kind's numbers
            section = LinkValues
    return [field.alias or name for name, field in section.model_fields.items()]


def _unknown_key_reason(path: Sequence[str]) -> str:
    """Word the error for the unknown key at the end of `path`, suggesting a similar key or the table it belongs in."""
    key = path[-1]
    known = _keys_at(path[:-1])
    tables = [name for name in Scenario.model_fields if _keys_at([name]) != _keys_at([])]
    tables_with_key = [table for table in tables if key in _keys_at([table])]
    hint = suggestion(key, known)
    if key in Scenario.model_fields:
        hint += " It belongs above the first table."
    elif tables_with_key:
        hint += f" It belongs in [{'] or ['.join(tables_with_key)}]."
    if not hint:
        hint = f" The keys here are {', '.join(known)}."
    if "options" in known and not tables_with_key:
        hint += f" An argument of the class or function itself goes in [{'.'.join(path[:-1])}.options]."
    return f"unknown key.{hint}"


def _line_of(path: Sequence[str], text: str) -> int | None:
    """Return the number of the line in the TOML `text` that sets the key at `path`, such as ["run", "trials"].

    If no line does, it is the line of the innermost table around that key, or None if there is none either.
    """
    table: list[str] = []
    last_index: dict[str, int] = {}  # of each array of tables, such as [[faults]]
    longest = 0
    best_line = None
    for number, line in enumerate(text.split("\n"), 1):
        if heading := re.match(r"\s*(\[\[?)\s*([\w.-]+)", line):
            brackets, name = heading.groups()
            last_index[name] = last_index.get(name, -1) + 1
            table = name.split(".")
            if brackets == "[[":
                table.append(str(last_index[name]))
            line_path = table
        elif setting := re.match(r"""\s*["']?([\w.-]+)["']?\s*=""", line):
            line_path = table + setting[1].split(".")
        else:
            continue
        if len(line_path) > longest and list(path[: len(line_path)]) == line_path:
            longest = len(line_path)
            best_line = number
    return best_line
