"""Telling the user's own modules, which are saved with a run and sent to other machines, from installed ones."""

import ast
import contextlib
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))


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
    if file.startswith(_LIBRARY_FOLDERS) or "-packages" in file:
        return False
    is_installed = package in _installed_in(_import_root(module.__name__, Path(file)))
    return not is_installed and not _has_compiled_part(package, len(sys.modules))


@lru_cache(maxsize=256)
def _has_compiled_part(package: str, loaded_modules: int) -> bool:
    """Test whether a loaded submodule of `package` is compiled. That can change only with the `loaded_modules`."""
    submodules = [loaded for name, loaded in list(sys.modules.items()) if name.startswith(f"{package}.")]
    return any(str(getattr(submodule, "__file__", "")).endswith(".so") for submodule in submodules)


def _import_root(name: str, file: Path) -> Path:
    """Return the folder from which the module `name` in `file` was imported."""
    depth = name.count(".") + (file.stem == "__init__")  # a package's file is one folder further down
    return file.parents[min(depth, len(file.parents) - 1)]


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


def _reached_from(code: Sequence[Any]) -> list[Any]:
    """List `code`, and all the objects that it depends on directly or indirectly."""
    seen: dict[int, Any] = {}
    waiting = list(code)
    while waiting:
        obj = waiting.pop()
        if id(obj) not in seen:
            seen[id(obj)] = obj
            waiting += _dependencies(obj)
    return list(seen.values())


def users_modules(code: Sequence[Any]) -> list[ModuleType]:
    """Find the user's own modules on which the classes and functions in `code` depend, directly or indirectly."""
    return [obj for obj in _reached_from(code) if isinstance(obj, ModuleType) and is_users(obj)]


def script_definitions(code: Sequence[Any]) -> list[Any]:
    """Find the classes and functions of the running script on which `code` depends."""
    definitions = (obj for obj in _reached_from(code) if isinstance(obj, type | FunctionType))
    return [obj for obj in definitions if obj.__module__ == "__main__"]


def users_source_files(code: Sequence[Any]) -> dict[str, Path]:
    """Find the files of `users_modules`, and of the user's modules that those import, by the modules' names.

    An import leaves no trace among the objects if it gives only a constant, or lies within a function.
    """
    waiting = [(module.__name__, Path(module.__file__ or "")) for module in users_modules(code)]
    if script := getattr(sys.modules.get("__main__"), "__file__", None):
        functions = (each for each in script_definitions(code) if isinstance(each, FunctionType))
        if used := {name for function in functions for name in _names_in(function.__code__)}:
            waiting += _imported_by("__main__", Path(script), used)
    files: dict[str, Path] = {}
    while waiting:
        name, file = waiting.pop()
        if name not in files and file.suffix == ".py" and file.is_file():
            files[name] = file
            waiting += _imported_by(name, file)
    return files


def _imported_by(name: str, file: Path, used: set[str] | None = None) -> Iterator[tuple[str, Path]]:
    """Yield the name and file of each module of the user's that the module `name` imports, for any `used` name."""
    package = name if file.stem == "__init__" else name.rpartition(".")[0]
    modules = []
    with contextlib.suppress(OSError, SyntaxError, ValueError, ImportError):
        for node in _import_statements(file.read_bytes()):
            names = [each.name for each in node.names if used is None or (each.asname or each.name) in {*used, "*"}]
            if isinstance(node, ast.ImportFrom) and names:
                origin = resolve_name("." * node.level + (node.module or ""), package)
                names = [f"{origin}.{each}" for each in names]
            modules += [each.split(".") for each in names]
    for parts in (each[: depth + 1] for each in modules for depth in range(len(each))):
        if loaded := sys.modules.get(".".join(parts)):
            if is_users(loaded):
                yield loaded.__name__, Path(loaded.__file__ or "")
        else:
            beside = _import_root(name, file).joinpath(*parts)
            yield from ((".".join(parts), each) for each in (beside.with_suffix(".py"), beside / "__init__.py"))


@lru_cache(maxsize=256)
def _import_statements(source: bytes) -> list[ast.Import | ast.ImportFrom]:
    """List the imports anywhere in a module's `source`. Each run of a sweep or a search asks again."""
    return [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Import | ast.ImportFrom)]
