"""Telling the user's own modules, which are saved with a run and sent to other machines, from installed ones."""

import sys
import sysconfig
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any


@cache
def _installed_in(folder: Path) -> set[str]:
    """The top-level names that installers have recorded in a folder."""
    records = (record.read_text(errors="replace") for record in folder.glob("*.dist-info/RECORD"))
    return {line.split(",")[0].split("/")[0].removesuffix(".py") for text in records for line in text.splitlines()}


def is_users(module: ModuleType) -> bool:
    """Whether a module is the user's own file, which other machines cannot be expected to have."""
    file, top = getattr(module, "__file__", None), module.__name__.partition(".")[0]
    standard = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))
    if (
        file is None
        or top in ("netsim", "netsim_agents", "__main__")
        or file.startswith(standard)
        or "-packages" in file
    ):
        return False
    folders = Path(file).parents
    depth = min(module.__name__.count(".") + hasattr(module, "__path__"), len(folders) - 1)
    family = [each for name, each in list(sys.modules.items()) if name.startswith(f"{top}.")]
    compiled = any(str(getattr(each, "__file__", "")).endswith(".so") for each in family)
    return top not in _installed_in(folders[depth]) and not compiled


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        yield from _names_in(constant) if isinstance(constant, CodeType) else ()


def _used_by(thing: Any) -> list[Any]:
    """A module is loaded whole. Of a script, only what a class or function names is needed."""
    if isinstance(thing, ModuleType):
        return list(vars(thing).values()) if is_users(thing) else []
    if isinstance(thing, staticmethod | classmethod | property):
        return [thing.fget if isinstance(thing, property) else thing.__func__]
    if not isinstance(thing, type | FunctionType):
        return [type(thing)]
    bases = list(thing.__bases__) if isinstance(thing, type) else []
    if thing.__module__ != "__main__":
        return [sys.modules.get(thing.__module__), *bases]
    if isinstance(thing, type):
        return [*vars(thing).values(), *bases]
    return [getattr(thing, "__wrapped__", None), *(thing.__globals__.get(name) for name in _names_in(thing.__code__))]


def users_modules(code: Sequence[Any]) -> list[ModuleType]:
    """The user's modules that these classes and functions need."""
    seen, waiting = dict[int, Any](), list(code)
    while waiting:
        if id(thing := waiting.pop()) not in seen:
            seen[id(thing)] = thing
            waiting += _used_by(thing)
    return [thing for thing in seen.values() if isinstance(thing, ModuleType) and is_users(thing)]
