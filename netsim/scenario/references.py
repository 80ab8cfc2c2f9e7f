"""What a scenario refers to outside itself: files, and the user's own classes."""

import importlib
import sys
import sysconfig
import traceback
from collections.abc import Sequence
from pathlib import Path, PurePath
from types import ModuleType
from typing import Any

from netsim.errors import InputError, suggestion
from netsim.graphs.ieee import GRIDS
from netsim.readers.source import InputFile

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
    if isinstance(value, str) and parts[-1] == "kind" and ":" in value and "options" not in parts:
        return _import_class(value, folders, key)
    return value


def _import_class(name: str, folders: Sequence[Path], key: str) -> Any:
    module_name, _, class_name = name.partition(":")
    if module_name == "__main__" and not hasattr(sys.modules["__main__"], class_name):
        raise InputError(f"{key}: {class_name} was defined in a script. Put it in a module, and name that here.")
    beside = next((file for folder in folders if (file := (folder / f"{module_name}.py").absolute()).is_file()), None)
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
        raise InputError(f"{key}: {module_name!r} has no class {class_name!r}.{suggestion(class_name, dir(module))}")
    return getattr(module, class_name)


def is_users(module: ModuleType) -> bool:
    """Whether a module is the user's own file, which other machines cannot be expected to have."""
    file = getattr(module, "__file__", None)
    installed = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))
    ours = module.__name__.partition(".")[0] in ("netsim", "agents", "__main__")
    return file is not None and not ours and not file.startswith(installed) and "-packages" not in file


def users_modules(classes: Sequence[type]) -> list[ModuleType]:
    """The user's modules that these classes come from, and the user's modules that those use."""
    found: dict[str, ModuleType] = {}
    waiting = [sys.modules.get(base.__module__) for cls in classes for base in cls.__mro__]
    seen = set()
    while waiting:
        module = waiting.pop()
        if module is None or module.__name__ in seen or not (is_users(module) or module.__name__ == "__main__"):
            continue
        seen.add(module.__name__)
        if module.__name__ != "__main__":
            found[module.__name__] = module
        for used in list(vars(module).values()):
            home = getattr(used, "__module__", None)
            waiting.append(
                used if isinstance(used, ModuleType) else sys.modules.get(home) if isinstance(home, str) else None
            )
    return list(found.values())


def find_all(document: Any, kind: type) -> list[Any]:
    """Every object of a kind in a document, such as its files or its classes."""
    if isinstance(document, dict | list | tuple):
        values = document.values() if isinstance(document, dict) else document
        return [found for value in values for found in find_all(value, kind)]
    return [document] if isinstance(document, kind) else []
