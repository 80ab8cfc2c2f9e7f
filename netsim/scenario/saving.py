"""A scenario as text again: to repeat a run, and to tell whether it has changed."""

import dataclasses
import hashlib
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from netsim.readers.objects import as_file
from netsim.readers.source import InputFile
from netsim.scenario.overrides import flatten as flatten
from netsim.scenario.own_code import users_modules
from netsim.scenario.references import find_all, find_code
from netsim.scenario.schema import Scenario
from netsim.scenario.sweeps import sweep_points


def files_to_read(scenario: Scenario) -> set[InputFile]:
    """The files of the keys that apply. For a sweep, those of any point that is not refused.

    Parameters
    ----------
    scenario : Scenario
    """
    if scenario.sweep:
        if not find_all(scenario.document(), InputFile):
            return set()
        return {file for point in sweep_points(scenario) if point.scenario for file in files_to_read(point.scenario)}
    document = scenario.document()
    del document["sampling"]["probability" if scenario.sampling.method == "probabilistic" else "max_probability"]
    if not scenario.algorithm.in_network:
        del document["network"]
    if scenario.basis.prior:
        del document["signal"]["noise_variance"]
    return set(find_all(document, InputFile))


_COPIED_UP_TO = 100 * 2**20
_NOT_READ = "a file that is not read"
_FREE_ON_RESUME = (
    "run.rounds",
    "run.actors",
    "run.implementation",
    "run.checkpoint_every",
    "run.patience",
    "run.cluster_wait",
    "run.theory_seconds",
    "report.",
)


class SavedScenario(NamedTuple):
    text: str
    files: dict[str, bytes]  # what it refers to, by paths relative to it


def plain(value: Any, name_file: Callable[[InputFile], str] = lambda file: file.name) -> Any:
    """A value in the types that TOML and JSON have."""
    if isinstance(value, dict):
        return {key: plain(inner, name_file) for key, inner in value.items() if inner is not None}
    if isinstance(value, list | tuple):
        return [plain(inner, name_file) for inner in value]
    if isinstance(value, type | FunctionType):
        return f"{value.__module__}:{value.__qualname__}"
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, str | int | float):
        return value
    try:
        return name_file(value if isinstance(value, InputFile) else as_file(value))
    except ValueError:
        return repr(value)


def _filled_in(scenario: Scenario, **options: Any) -> dict[str, Any]:
    document = scenario.document(**options)
    for entry, section in zip(document.get("faults", ()), scenario.faults, strict=True):
        if isinstance(section.kind, str):
            entry |= dataclasses.asdict(section.build())  # type: ignore[call-overload]
    return document


def save_scenario(scenario: Scenario, rounds: int | None = None, stored_in: Path | None = None) -> SavedScenario:
    """With every default filled in, and copies of the files that it reads, so that the folder repeats the run.

    A sweep's point shares the copies that are `stored_in` the sweep's folder.
    """
    files: dict[str, bytes] = {}
    needed = files_to_read(scenario)

    def keep(file: InputFile) -> str:
        if file.path and (file not in needed or not file.exists() or len(file.read()) > _COPIED_UP_TO):
            return str(file.path)
        name = Path(file.name).name
        path = f"inputs/{name}"
        if stored_in and (stored_in / path).is_file() and (stored_in / path).read_bytes() == file.read():
            return f"../../{path}"
        if files.setdefault(path, file.read()) != file.read():
            files[path := f"inputs/{file.digest()[:8]}-{name}"] = file.read()
        return path

    document = _filled_in(scenario)
    document["run"] |= {"rounds": rounds} if rounds else {}
    if scenario.signal.coefficients:
        document["signal"]["coefficients"] = [pair if pair[1] else pair[0] for pair in scenario.signal.coefficients]
    for module in users_modules(find_code(document)):
        source = Path(module.__file__ or "")
        if source.suffix == ".py" and source.is_file():
            package = "/__init__" if source.stem == "__init__" else ""
            files[f"{module.__name__.replace('.', '/')}{package}.py"] = source.read_bytes()
    document = {key: value for key, value in plain(document, keep).items() if value not in ({}, [])}
    return SavedScenario(tomli_w.dumps(document), files)


def identity(scenario: Scenario) -> dict[str, Any]:
    """All that decides the results, by dotted key, with files and code as digests. Defaults are left out, so that a
    key that a later release adds changes nothing."""
    document = _filled_in(scenario, exclude_defaults=True)
    needed = files_to_read(scenario)

    def described(file: InputFile) -> str:
        return f"a file with the digest {file.digest()[:16]}" if file in needed or not file.path else _NOT_READ

    flat = flatten(plain(document, described))
    flat["sweep order"] = list(scenario.sweep)
    for cls in find_code(document):
        try:
            source = inspect.getsource(inspect.getmodule(cls) if cls.__module__ != "__main__" else cls)  # type: ignore[arg-type]
        except (OSError, TypeError):
            continue  # typed at a prompt
        flat[f"the code of {cls.__name__}"] = hashlib.sha256(source.encode()).hexdigest()[:16]
    return {key: value for key, value in flat.items() if not key.startswith(_FREE_ON_RESUME)}


def changed_keys(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Where two identities differ in what decides the results. One that 0.2 stored may hold more than that.

    Parameters
    ----------
    before, now : mapping
        As `identity` gives them.
    """
    deciding = (key for key in {*before, *now} if not key.startswith(_FREE_ON_RESUME) and now.get(key) != _NOT_READ)
    return sorted(key for key in deciding if before.get(key) != now.get(key))
