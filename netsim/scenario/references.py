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
from netsim.scenario.own_objects import CLASS_KEY, NONE_KEY, is_record_class

_FILE_KEYS = ("file", "points", "noise_covariance", "stored_design")
_GRAPH_KEYS = ("graph", "network", "switch")
_CODE_KEYS = ("kind", "combination", "method")


def resolve(value: Any, folders: Sequence[Path], key: str = "") -> Any:
    """Return a copy of a scenario's nested dicts, with paths as `InputFile`s and each "module:name" imported.

    Parameters
    ----------
    value : object
        The document, or a part of it.
    folders : sequence of Path
        Where to look for files and modules, in order.
    key : str
        The dotted key of `value`, which decides what a string means.

    Raises
    ------
    InputError
        If the code cannot be imported, or is part of Python's standard library.
    """
    parts = key.split(".")
    if isinstance(value, dict):
        table = {name: resolve(inner, folders, f"{key}.{name}".lstrip(".")) for name, inner in value.items()}
        return _restored(table, folders, key)
    if isinstance(value, list):
        return [resolve(inner, folders, key) for inner in value]
    if not isinstance(value, str | PurePath):
        return value
    if key == "stress.fault" and isinstance(value, str):
        return {"kind": resolve(value, folders, f"{key}.kind")}
    if parts[-1] in _GRAPH_KEYS and value not in GRIDS:
        return {"file": _find_file(value, folders)}
    if _is_file_of_fault_number(key):
        return _find_file(value, folders)
    # The arguments of a rule or a fault may have any name, and are passed on as they are.
    if "options" in parts or ({"faults", "fault"} & {*parts} and parts[-1] != "kind"):
        return value
    if parts[-1] in _FILE_KEYS:
        return _find_file(value, folders)
    if parts[-1] == "combination" and _is_path(value):
        return {"file": _find_file(value, folders)}
    may_name_code = parts[-1] in _CODE_KEYS or parts[-2:-1] == ["measures"]
    if may_name_code and isinstance(value, str) and ":" in value:
        return _import_code(value, folders, key)
    return value


def _restored(table: dict[str, Any], folders: Sequence[Path], key: str) -> Any:
    """Undo what `own_objects.savable` did to the `table` at the dotted `key`."""
    if table.get(NONE_KEY) is True:
        return None
    if not isinstance(table.get(CLASS_KEY), str):
        return table
    cls = _import_code(reference := table.pop(CLASS_KEY), folders, key)
    if not is_record_class(cls):
        raise InputError(f"{key}: {reference!r} is no dataclass, named tuple or pydantic model.")
    try:
        return cls(**table)
    except (TypeError, ValueError) as error:
        raise InputError(f"{key}: {cls.__name__} cannot be made from these keys: {error}") from None


def _is_file_of_fault_number(key: str) -> bool:
    """Tell whether a dotted key is such as "faults.0.probability.file": a fault's number for each node or link."""
    after_faults = re.split(r"\bfaults?\b", key)[1:]
    names = [name for rest in after_faults for name in rest.split(".") if name.isidentifier()]  # not a list's index
    return len(names) == 2 and names[1] == "file"


def _find_file(path: str | PurePath, folders: Sequence[Path]) -> InputFile:
    """Return the file at `path` in the first of `folders` that has it, or in the first folder if none does."""
    files = [InputFile.at(str(path), folder) for folder in folders]
    return next((file for file in files if file.exists()), files[0])


def resolve_traces(document: dict[str, Any], folders: Sequence[Path]) -> dict[str, Any]:
    """Return a copy of the scenario `document` in which each "trace" fault's `file` is an `InputFile`.

    The files are looked for in `folders`, and those in the sweep are converted too. `resolve` leaves them alone,
    because a fault's kind is known only once all the overrides are applied.
    """
    faults = document.get("faults")
    if not isinstance(faults, list):
        faults = []
    file_keys = [f"faults.{number}.file" for number, fault in enumerate(faults) if _is_trace(fault)]
    resolved = dict(document)
    if file_keys:
        resolved["faults"] = _with_trace_files(faults, folders)
    sweep = document.get("sweep")
    if isinstance(sweep, dict):
        resolved["sweep"] = {
            key: resolve(values, folders, "file") if key in file_keys else _with_trace_files(values, folders)
            for key, values in sweep.items()
        }
    if isinstance(variants := document.get("variants"), list):
        resolved["variants"] = _with_trace_files(variants, folders)
    return resolved


def _is_trace(fault: Any) -> bool:
    """Test whether a value is the table of a trace fault that names a file."""
    if not isinstance(fault, dict) or "file" not in fault:
        return False
    kind = fault.get("kind")
    return isinstance(kind, str) and kind == "trace"


def _with_trace_files(value: Any, folders: Sequence[Path]) -> Any:
    """Return `value`, a fault's table or what holds some, with each "trace" fault's `file` as an `InputFile`."""
    if isinstance(value, list):
        return [_with_trace_files(inner, folders) for inner in value]
    if _is_trace(value):
        return value | {"file": resolve(value["file"], folders, "file")}
    if isinstance(value, dict):
        return {key: _with_trace_files(inner, folders) for key, inner in value.items()}
    return value


def _is_path(value: str | PurePath) -> bool:
    """Test whether `value` is a file's path, such as "weights.csv", and not a built-in name or "module:name"."""
    return isinstance(value, PurePath) or ("." in value and not re.fullmatch(r"[\w.]+:\w+", value))


def _import_code(reference: str, folders: Sequence[Path], key: str) -> Any:
    """Import the class or function "module:name". The standard library is refused, as it can run any command."""
    module_name, _, name = reference.partition(":")
    if module_name == "__main__" and not hasattr(sys.modules["__main__"], name):
        raise InputError(f"{key}: {name} was defined in a script. Put it in a module, and name that here.")
    refusal = InputError(
        f"{key}: {reference!r} is part of Python's standard library, which a scenario cannot call. Name code of your "
        "own, such as a subclass of netsim.Rule or a design function."
    )
    package = module_name.partition(".")[0]
    is_in_folders = any(
        (folder / f"{package}.py").is_file() or (folder / package / "__init__.py").is_file() for folder in folders
    )
    # This comes before the import, as importing some standard modules has side effects.
    if package in sys.stdlib_module_names and not is_in_folders:
        raise refusal
    module = _import_module(module_name, folders, key)
    if not hasattr(module, name):
        raise InputError(f"{key}: {module_name!r} has no class or function {name!r}.{suggestion(name, dir(module))}")
    code = getattr(module, name)
    if _is_standard(module) or _is_from_standard_library(code):
        raise refusal
    return code


def _import_module(name: str, folders: Sequence[Path], key: str) -> ModuleType:
    """Import the module `name`, looking in `folders` and the current folder before the installed packages.

    A user's module of that name that was loaded from elsewhere is replaced by the one in `folders`. `key` is the
    scenario key to name in errors.
    """
    files = ((folder / f"{name}.py").absolute() for folder in folders)
    beside = next((file for file in files if file.is_file()), None)
    loaded = sys.modules.get(name)
    if beside and loaded and is_users(loaded) and loaded.__file__ != str(beside):
        del sys.modules[name]  # another scenario's module of the same name
    original_path = list(sys.path)
    sys.path[:0] = [str(folder.absolute()) for folder in [*folders, Path()]]
    importlib.invalidate_caches()
    try:
        return importlib.import_module(name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == name.partition(".")[0]:
            raise InputError(f"{key}: there is no module {name!r} beside the scenario, or installed.") from None
        raise InputError(f"{key}: importing {name!r} failed.\n{traceback.format_exc()}") from error
    finally:
        sys.path[:] = original_path


def _is_standard(module: ModuleType) -> bool:
    return module.__name__.partition(".")[0] in sys.stdlib_module_names and not is_users(module)


def _is_from_standard_library(code: Any) -> bool:
    """Test whether the class or function `code` was defined in Python's standard library.

    A user's module also exposes what it imports, so "mine:Popen" could otherwise reach `subprocess.Popen`.
    """
    defined_in = getattr(code, "__module__", None) or type(getattr(code, "__self__", code)).__module__
    return not isinstance(code, partial) and defined_in in sys.modules and _is_standard(sys.modules[defined_in])


def find_all(document: Any, kind: type | tuple[type, ...]) -> list[Any]:
    """List every instance of the type `kind` in `document`, a scenario as nested dicts and lists."""
    if isinstance(document, dict | list | tuple):
        values = document.values() if isinstance(document, dict) else document
        return [found for value in values for found in find_all(value, kind)]
    return [document] if isinstance(document, kind) else []


def find_code(document: Any) -> list[Any]:
    """List the classes and functions in `document`, a scenario as nested dicts and lists."""
    return find_all(document, (type, FunctionType))
