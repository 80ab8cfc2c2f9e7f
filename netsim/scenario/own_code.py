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
    """Return the names of the top-level packages and modules that an installer such as pip has put in `folder`."""
    records = (record.read_text(errors="replace") for record in folder.glob("*.dist-info/RECORD"))
    return {line.split(",")[0].split("/")[0].removesuffix(".py") for text in records for line in text.splitlines()}


def is_users(module: ModuleType) -> bool:
    """Test whether a module is the user's own file, which other machines cannot be expected to have.

    A package with compiled submodules counts as installed, wherever it lies.
    """
    file = getattr(module, "__file__", None)
    package = module.__name__.partition(".")[0]
    if file is None or package in ("netsim", "netsim_agents", "__main__"):
        return False
    library_folders = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))
    if file.startswith(library_folders) or "-packages" in file:
        return False
    depth = module.__name__.count(".")
    if hasattr(module, "__path__"):  # a package's file is its __init__.py, one folder further down
        depth += 1
    folders = Path(file).parents
    import_root = folders[min(depth, len(folders) - 1)]
    submodules = [loaded for name, loaded in list(sys.modules.items()) if name.startswith(f"{package}.")]
    compiled = any(str(getattr(submodule, "__file__", "")).endswith(".so") for submodule in submodules)
    return package not in _installed_in(import_root) and not compiled


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the global and attribute names that some code uses, with those of the functions nested in it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _dependencies(obj: Any) -> list[Any]:
    """List the objects that `obj` refers to directly, as one step in the search for the user's modules.

    A user's module gives all its globals, and an instance its class. An imported class or function gives its module and
    any base classes. One that the running script defines gives only its members and bases, or the globals it uses.
    """
    if isinstance(obj, ModuleType):
        return list(vars(obj).values()) if is_users(obj) else []
    if isinstance(obj, staticmethod | classmethod | property):
        return [obj.fget if isinstance(obj, property) else obj.__func__]
    if not isinstance(obj, type | FunctionType):
        return [type(obj)]
    bases = list(obj.__bases__) if isinstance(obj, type) else []
    if obj.__module__ != "__main__":
        return [sys.modules.get(obj.__module__), *bases]
    if isinstance(obj, type):
        return [*vars(obj).values(), *bases]
    return [getattr(obj, "__wrapped__", None), *(obj.__globals__.get(name) for name in _names_in(obj.__code__))]


def users_modules(code: Sequence[Any]) -> list[ModuleType]:
    """Find the user's own modules on which the classes and functions in `code` depend, directly or indirectly."""
    seen: dict[int, Any] = {}
    waiting = list(code)
    while waiting:
        obj = waiting.pop()
        if id(obj) not in seen:
            seen[id(obj)] = obj
            waiting += _dependencies(obj)
    return [obj for obj in seen.values() if isinstance(obj, ModuleType) and is_users(obj)]
