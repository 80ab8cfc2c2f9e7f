"""Wording advice in the caller's own terms: flags on the command line, and arguments in Python."""

import json
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_COMMAND_LINE = ContextVar("command_line", default=False)


@contextmanager
def for_command_line(on: bool = True) -> Iterator[None]:
    """Word the advice in this block for the command line, or for Python if `on` is false."""
    token = _COMMAND_LINE.set(on)
    try:
        yield
    finally:
        _COMMAND_LINE.reset(token)


def on_command_line() -> bool:
    """Tell whether advice is now worded for the command line."""
    return _COMMAND_LINE.get()


def option(name: str, value: object = None) -> str:
    """Spell an option as the caller would: `--actors 2` on the command line, and `actors=2` in Python.

    Without a value, only the name is given. The value `True` stands for a flag that takes no value.
    """
    if on_command_line():
        return f"--{name}" if value is None or value is True else f"--{name} {value}"
    return f"`{name}`" if value is None else f"{name}={value!r}"


def setting(key: str, value: str) -> str:
    """Return how the user would set the scenario's `key` to `value`, for use in advice.

    It is "--set key=value" on the command line, and "in `settings`, key=value" in Python.
    """
    return f"--set {key}={value}" if on_command_line() else f"in `settings`, {key}={value}"


def resume_command(folder: Path, address: str | None = None, command: str = "run") -> str:
    """Return the `command`, or its Python call, that resumes what a folder holds, on the cluster at `address`."""
    scenario = str(folder / "scenario.toml")
    if on_command_line():
        cluster = ["--address", address] if address else []
        return shlex.join(["netsim", command, scenario, "--out", str(folder), "--resume", *cluster])
    quoted = [json.dumps(text, ensure_ascii=False) for text in (scenario, str(folder), address)]
    return f"netsim.{command}({quoted[0]}, out={quoted[1]}, resume=True{f', address={quoted[2]}' if address else ''})"
