"""What a scenario refers to outside itself: files, and the user's own classes."""

import importlib
import re
import sys
import traceback
from collections.abc import Sequence
from functools import partial
from pathlib import Path, PurePath
from types import FunctionType, ModuleType
from typing import Any

from netsim.errors import InputError, suggestion
from netsim.graphs.ieee import GRIDS
from netsim.readers.source import InputFile
from netsim.scenario.own_code import is_users

_FILE_KEYS = ("file", "points", "noise_covariance")


def resolve(value: Any, folders: Sequence[Path], key: str = "") -> Any:
    """The same document, with paths as files and "module:Class" as classes. The first folder that has them wins."""
    parts = key.split(".")
    if isinstance(value, dict):
        return {name: resolve(inner, folders, f"{key}.{name}".lstrip(".")) for name, inner in value.items()}
    if isinstance(value, list):
        return [resolve(inner, folders, key) for inner in value]
    if isinstance(value, str | PurePath) and parts[-1] in _FILE_KEYS and not {"options", "faults"} & set(parts):
        files = [InputFile.at(str(value), folder) for folder in folders]
        return next((file for file in files if file.exists()), files[0])
    if isinstance(value, str | PurePath) and parts[-1] in ("graph", "network", "switch") and value not in GRIDS:
        return {"file": resolve(value, folders, "file")}
    users_own = "options" in parts or ("faults" in parts and parts[-1] != "kind")
    if isinstance(value, str | PurePath) and parts[-1] == "combination" and not users_own and _is_path(value):
        return {"file": resolve(value, folders, "file")}
    names_code = parts[-1] in ("kind", "combination", "method") or parts[-2:-1] == ["measures"]
    if isinstance(value, str) and names_code and ":" in value and not users_own:
        return _import_class(value, folders, key)
    return value


def resolve_traces(document: dict[str, Any], folders: Sequence[Path]) -> dict[str, Any]:
    """A fault's `file` is a file only if the fault is a trace, which is known once all the settings are in."""

    def resolved(value: Any) -> Any:
        if isinstance(value, dict):
            return value | {"file": resolve(value["file"], folders, "file")} if is_trace(value) else value
        return [resolved(each) for each in value] if isinstance(value, list) else value

    def is_trace(fault: Any) -> bool:
        return (
            isinstance(fault, dict)
            and "file" in fault
            and isinstance(fault.get("kind"), str)
            and fault["kind"] == "trace"
        )

    faults, sweep = document.get("faults"), document.get("sweep")
    if not isinstance(faults, list):
        faults = []
    files = [f"faults.{number}.file" for number, fault in enumerate(faults) if is_trace(fault)]
    changed: dict[str, Any] = {"faults": resolved(faults)} if files else {}
    if isinstance(sweep, dict):
        changed["sweep"] = {
            key: resolve(values, folders, "file") if key in files else resolved(values) for key, values in sweep.items()
        }
    return document | changed


def _is_path(value: str | PurePath) -> bool:
    return isinstance(value, PurePath) or ("." in value and not re.fullmatch(r"[\w.]+:\w+", value))


def _import_class(name: str, folders: Sequence[Path], key: str) -> Any:
    module_name, _, class_name = name.partition(":")
    if module_name == "__main__" and not hasattr(sys.modules["__main__"], class_name):
        raise InputError(f"{key}: {class_name} was defined in a script. Put it in a module, and name that here.")
    beside = next((file for folder in folders if (file := (folder / f"{module_name}.py").absolute()).is_file()), None)
    refusal = InputError(
        f"{key}: {name!r} is part of Python's standard library, which a scenario cannot call. Name code of your own, "
        "such as a subclass of netsim.Rule or a design function."
    )
    top = module_name.partition(".")[0]
    has_own = any((folder / f"{top}.py").is_file() or (folder / top / "__init__.py").is_file() for folder in folders)
    if top in sys.stdlib_module_names and not has_own:  # before the import, as importing some of them does things
        raise refusal
    known = sys.modules.get(module_name)
    if beside and known and is_users(known) and known.__file__ != str(beside):
        del sys.modules[module_name]  # another scenario's module of the same name
    before = list(sys.path)
    sys.path[:0] = [str(folder.absolute()) for folder in [*folders, Path()]]
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == module_name.partition(".")[0]:
            raise InputError(f"{key}: there is no module {module_name!r} beside the scenario, or installed.") from None
        raise InputError(f"{key}: importing {module_name!r} failed.\n{traceback.format_exc()}") from error
    finally:
        sys.path[:] = before
    if not hasattr(module, class_name):
        raise InputError(
            f"{key}: {module_name!r} has no class or function {class_name!r}.{suggestion(class_name, dir(module))}"
        )
    if _is_standard(module) or _is_from_standard_library(found := getattr(module, class_name)):
        raise refusal
    return found


def _is_standard(module: ModuleType) -> bool:
    return module.__name__.partition(".")[0] in sys.stdlib_module_names and not is_users(module)


def _is_from_standard_library(thing: Any) -> bool:
    """Any module offers what it has imported under its own name, as `subprocess.Popen` in a user's helper."""
    home = getattr(thing, "__module__", None) or type(getattr(thing, "__self__", thing)).__module__
    return not isinstance(thing, partial) and home in sys.modules and _is_standard(sys.modules[home])


def find_all(document: Any, kind: type | tuple[type, ...]) -> list[Any]:
    """Every object of a kind in a document, such as its files or its classes."""
    if isinstance(document, dict | list | tuple):
        values = document.values() if isinstance(document, dict) else document
        return [found for value in values for found in find_all(value, kind)]
    return [document] if isinstance(document, kind) else []


def find_code(document: Any) -> list[Any]:
    """The classes and functions that a document names."""
    return find_all(document, (type, FunctionType))
