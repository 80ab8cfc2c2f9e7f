"""Writing down netsim's public interface, and comparing it with that of the last release.

    python tools/interface.py           fails if anything that the last release offered is broken
    python tools/interface.py --write   at a release: stores the interface of the netsim that Python imports

The interface is stored as Python stubs, so that it can be read in a review and needs no git history. The commands and
the scenario's tables are written as functions, so that griffe compares all of it by the same rules.
"""

import dataclasses
import inspect
import keyword
import math
import subprocess
import sys
import tempfile
import typing
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import griffe
import pydantic
import typer

RELEASED = Path(__file__).parent / "released_interface"
MODULES = ("netsim", "netsim.basis", "netsim.graphs", "netsim.recovery", "netsim.sampling", "netsim.theory")
# The types of the attributes that the manual names, by a module that they can be imported from.
ATTRIBUTE_TYPES = {
    "netsim.results.types": ("Curves", "Estimates", "LinkTable", "NodeTable", "SweepPoint", "Trials"),
    "netsim.planning.plan": ("Prediction", "Prior"),
}
_REQUIRED = dataclasses.MISSING


class _Text(str):
    """Shows in a signature without quotes."""

    def __repr__(self) -> str:
        return str(self)


def _literal(value: Any) -> str:
    """Write a plain value as it is, and any other as an ellipsis."""
    is_plain = value is None or type(value) in (bool, int, str) or (type(value) is float and math.isfinite(value))
    return repr(value) if is_plain else "..."


def _identifier(name: str) -> str:
    name = name.lstrip("-").replace("-", "_")
    return f"{name}_" if keyword.iskeyword(name) else name


def _function(name: str, function: Any) -> str:
    parameters = [
        each.replace(
            annotation=each.empty, default=each.empty if each.default is each.empty else _Text(_literal(each.default))
        )
        for each in inspect.signature(function).parameters.values()
    ]
    return f"def {name}{inspect.Signature(parameters)}: ..."


def _class(name: str, cls: type) -> Iterator[str]:
    """Write a class with its fields, and the public members that it and netsim's other classes define."""
    yield f"class {name}:"
    members: dict[str, Any] = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("netsim"):
            members |= dict.fromkeys(inspect.get_annotations(base)) | dict(vars(base))
    lines = []
    for member, value in sorted(members.items()):
        if member == "__init__" and inspect.isfunction(value) and not getattr(cls, "_is_protocol", False):
            lines.append(_function(member, value))
        elif not member.startswith(("_", "model_")):
            lines.append(_function(member, value) if inspect.isfunction(value) else f"{member}: ...")
    if issubclass(cls, tuple):  # the order of a named tuple's fields matters
        lines.append(_function("__init__", cls.__new__))
    yield from (f"    {line}" for line in lines or ["..."])


def _module(path: str, names: typing.Iterable[str] | None = None) -> Iterator[str]:
    module = import_module(path)
    for name in names or module.__all__:
        thing = getattr(module, name)
        if isinstance(thing, type) and thing.__module__.startswith("netsim"):
            yield from _class(name, thing)
        elif inspect.isfunction(thing):
            yield _function(name, thing)
        else:
            yield f"{name}: ..."


def _commands(command: Any, name: str = "netsim") -> Iterator[str]:
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    parameters = [f"argument_{number}{'' if each.required else '=None'}" for number, each in enumerate(arguments, 1)]
    flags = [
        f"{_identifier(flag)}={_literal(each.default)}"
        for each in command.params
        if each not in arguments
        for flag in each.opts
    ]
    yield f"def {name}({', '.join([*parameters, '*', *flags] if flags else parameters)}): ..."
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{name}_{word}")


def _tables_in(annotation: Any) -> Iterator[type[pydantic.BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, pydantic.BaseModel):
        yield annotation
    for inner in typing.get_args(annotation):
        yield from _tables_in(inner)


def _table(name: str, defaults: dict[str, Any]) -> str:
    """Write a table's keys as keyword parameters, so that a changed default is a break. A required key has none."""
    keys = [
        _identifier(key) if default is _REQUIRED else f"{_identifier(key)}={_literal(default)}"
        for key, default in defaults.items()
    ]
    return f"def {name}({', '.join(['*', *keys] if keys else [])}): ..."


def _scenario_keys() -> Iterator[str]:
    """Write each kind of table, named after the first key that holds it, and then each kind of fault."""
    waiting = [("scenario", import_module("netsim").Scenario)]
    seen = {waiting[0][1]}
    for name, table in waiting:
        fields = {field.alias or key: field for key, field in table.model_fields.items()}
        yield _table(name, {key: _REQUIRED if field.is_required() else field.default for key, field in fields.items()})
        for key, field in fields.items():
            for inner in _tables_in(field.annotation):
                if inner not in seen:
                    seen.add(inner)
                    waiting.append((f"{name}_{key}", inner))
    for kind, fault in import_module("netsim.scenario.fault_section").KINDS.items():
        yield _table(f"fault_{_identifier(kind)}", {field.name: field.default for field in dataclasses.fields(fault)})


def write_interface(folder: Path) -> None:
    """Write the interface of the netsim that Python imports into a folder, as a package of stubs."""
    stubs = {module.rpartition(".")[2]: _module(module) for module in MODULES}
    stubs["attribute_types"] = (line for each in ATTRIBUTE_TYPES.items() for line in _module(*each))
    stubs["commands"] = _commands(typer.main.get_command(import_module("netsim.cli.commands").app))
    stubs["scenario_keys"] = _scenario_keys()
    stubs["__init__"] = iter([f"# netsim {import_module('netsim').__version__}, as tools/interface.py wrote it."])
    folder.mkdir(exist_ok=True)
    for name, lines in stubs.items():
        (folder / f"{name}.pyi").write_text("\n".join(lines) + "\n", encoding="utf-8")


def breaks(old: Path, new: Path) -> list[str]:
    """List what a program that was written for the interface in the folder `old` would miss in that in `new`."""
    packages = [griffe.load(folder.name, search_paths=[folder.parent], allow_inspection=False) for folder in (old, new)]
    return [
        f"{each.obj.path.partition('.')[2]}: {each.kind.value}: {each.old_value!r}"
        for each in griffe.find_breaking_changes(*packages)
    ]


def main() -> None:
    """Do as the module's docstring says."""
    if sys.argv[1:] == ["--write"]:
        write_interface(RELEASED)
        subprocess.run([sys.executable, "-m", "ruff", "format", "--quiet", RELEASED], check=True)
        return
    with tempfile.TemporaryDirectory() as temporary:
        current = Path(temporary) / RELEASED.name
        write_interface(current)
        found = breaks(RELEASED, current)
    sys.exit("\n".join(["The public interface of the last release is broken:", *found]) if found else 0)


if __name__ == "__main__":
    main()
