"""Advice in the caller's own terms: Python's arguments, or under the command its flags."""

import json
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_COMMAND_LINE = ContextVar("command_line", default=False)


@contextmanager
def for_command_line(on: bool = True) -> Iterator[None]:
    token = _COMMAND_LINE.set(on)
    try:
        yield
    finally:
        _COMMAND_LINE.reset(token)


def on_command_line() -> bool:
    return _COMMAND_LINE.get()


def option(name: str, value: object = None) -> str:
    """`True` is for a flag without a value."""
    if on_command_line():
        return f"--{name}" if value is None or value is True else f"--{name} {value}"
    return f"`{name}`" if value is None else f"{name}={value!r}"


def setting(key: str, value: str) -> str:
    return f"--set {key}={value}" if on_command_line() else f"in `settings`, {key}={value}"


def resume_command(folder: Path) -> str:
    scenario = str(folder / "scenario.toml")
    if on_command_line():
        return f"netsim run {shlex.quote(scenario)} --out {shlex.quote(str(folder))} --resume"
    quoted = [json.dumps(path, ensure_ascii=False) for path in (scenario, str(folder))]
    return f"netsim.run({quoted[0]}, out={quoted[1]}, resume=True)"
