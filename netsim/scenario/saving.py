"""Saving a scenario so that a run can be repeated, and telling whether it has changed since."""

import contextlib
import dataclasses
import hashlib
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from netsim.readers.objects import as_file
from netsim.readers.source import InputFile
from netsim.scenario.overrides import flatten as flatten
from netsim.scenario.own_code import script_definitions, users_source_files
from netsim.scenario.own_objects import own_objects, savable, without_instances
from netsim.scenario.references import find_all, find_code
from netsim.scenario.schema import Scenario
from netsim.scenario.sweeps import sweep_points

_LARGEST_COPY = 100 * 2**20  # bytes; a larger input is saved as its path
_NOT_READ = "a file that is not read"
_SINCE = re.compile(r"\.from(_seconds)?$")
# These begin the keys of an identity that release 0.3 did not save.
_HELPER = "the code in"  # all the code that the user's classes depend on
_CLASS = "the class of"  # each of the user's objects
_NONES = "the list of arguments that are None"
# The prefixes of the keys that may change when a run is resumed
_FREE_ON_RESUME = (
    "run.rounds",
    "run.actors",
    "run.split",
    "run.implementation",
    "run.checkpoint_every",
    "run.patience",
    "run.cluster_wait",
    "run.theory_seconds",
    "report.",
    "stress.",
    "sampling.stored_design",
)


class SavedScenario(NamedTuple):
    """A scenario that is ready to be written to a folder.

    Attributes
    ----------
    text : str
        The scenario as TOML.
    files : dict of str to bytes
        The inputs and the user's modules that it refers to, by their paths relative to it.
    """

    text: str
    files: dict[str, bytes]


def files_to_read(scenario: Scenario) -> set[InputFile]:
    """Find the files that a scenario reads, leaving out those named by keys that have no effect in it.

    For a sweep, they are the files of all its valid points.
    """
    if scenario.variants:  # any of them may read what the scenario itself does not
        return {file for file in find_all(scenario.document(), InputFile) if file.exists()}
    if scenario.sweep:
        if not find_all(scenario.document(), InputFile):
            return set()
        return {file for point in sweep_points(scenario) if point.scenario for file in files_to_read(point.scenario)}
    document = scenario.document()
    del document["sampling"]["probability" if scenario.sampling.method == "probabilistic" else "max_probability"]
    if not (scenario.algorithm.in_network or scenario.network_gives_nodes):
        del document["network"]
    if scenario.basis.prior:
        del document["signal"]["noise_variance"]
    return set(find_all(document, InputFile))


def plain(value: Any, name_file: Callable[[InputFile], str] = lambda file: file.name) -> Any:
    """Convert a value to the types that TOML and JSON have.

    Keys that hold None are dropped, code becomes "module:name", and an object with no such form becomes its repr.

    Parameters
    ----------
    name_file : callable
        Gives the text that stands for a file, or for an object that can be written as one, such as a graph.
    """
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


def plain_settings(settings: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Make the `settings` of a sweep's points `plain`. Objects that share a name are numbered: "graph.json #2"."""
    digests: dict[str, list[str]] = {}  # of the objects, by their name and in the order of their points

    def gather(file: InputFile) -> str:
        if file.path is None and file.digest() not in digests.setdefault(file.name, []):
            digests[file.name].append(file.digest())
        return file.name

    def numbered(file: InputFile) -> str:
        namesakes = digests.get(file.name, []) if file.path is None else []
        return f"{file.name} #{namesakes.index(file.digest()) + 1}" if len(namesakes) > 1 else file.name

    plain(list(settings), gather)
    return [{key: plain(value, numbered) for key, value in each.items()} for each in settings]  # None is a setting too


def _with_fault_defaults(document: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """Fill in every key of each built-in fault in the `document` of `scenario`, even at its default, and return it."""
    for entry, section in zip(document.get("faults", ()), scenario.faults, strict=True):
        if isinstance(section.kind, str) and section.fault:
            entry |= dataclasses.asdict(section.fault)  # type: ignore[call-overload]
    return document


def users_code(document: dict[str, Any]) -> list[Any]:
    """List the classes and functions in a `document` from `Scenario.as_given`, and the classes of its objects."""
    return [*find_code(document), *dict.fromkeys(type(each) for _, each in own_objects(document))]


def save_scenario(scenario: Scenario, rounds: int | None = None, stored_in: Path | None = None) -> SavedScenario:
    """Prepare a copy of a scenario that repeats its run: with every default filled in, and with its files and code.

    Parameters
    ----------
    rounds : int, optional
        The value to save for `run.rounds`.
    stored_in : Path, optional
        For a sweep's point, the sweep's folder. The point refers to the inputs there, in place of copies of its own.

    Returns
    -------
    SavedScenario
        Nothing is written yet.
    """
    files: dict[str, bytes] = {}
    needed = files_to_read(scenario)

    def saved_path(file: InputFile) -> str:
        """Add a file to `files` if it is to be copied, and return the path by which the scenario refers to it."""
        if file.path and (file not in needed or not file.exists() or len(file.read()) > _LARGEST_COPY):
            return str(file.path)
        name = Path(file.name).name
        path = f"inputs/{name}"
        if stored_in and (stored_in / path).is_file() and (stored_in / path).read_bytes() == file.read():
            return f"../../{path}"
        if path in files and files[path] != file.read():  # another file of the same name
            path = f"inputs/{file.digest()[:8]}-{name}"
        files[path] = file.read()
        return path

    document = scenario.as_given(with_defaults=True)
    files |= _module_sources(users_code(document))
    document |= {key: without_instances(document[key]) for key in ("sweep", "variants")}
    document = _with_fault_defaults(savable(document), scenario)
    if rounds:
        document["run"]["rounds"] = rounds
    if scenario.signal.coefficients:  # pairs of a real and an imaginary part
        document["signal"]["coefficients"] = [pair if pair[1] else pair[0] for pair in scenario.signal.coefficients]
    document = {key: value for key, value in plain(document, saved_path).items() if value not in ({}, [])}
    return SavedScenario(tomli_w.dumps(document), files)


def _module_sources(code: list[Any]) -> dict[str, bytes]:
    """Read the source of the user's modules that their `code` needs, by paths such as "pkg/rule.py"."""
    sources = {}
    for name, file in users_source_files(code).items():
        stem = name.replace(".", "/")
        sources[f"{stem}/__init__.py" if file.stem == "__init__" else f"{stem}.py"] = file.read_bytes()
    return sources


def identity(scenario: Scenario) -> dict[str, Any]:
    """Collect the settings that decide a scenario's results, by dotted key, with hashes in place of files and code.

    A run can be resumed only if this dict is unchanged, so keys that may change then, such as `run.rounds`, are left
    out. So are defaults, other than those of faults, so that a key that a later release adds changes nothing.
    """
    document = _with_fault_defaults(scenario.document(exclude_defaults=True), scenario)
    needed = files_to_read(scenario)

    def describe(file: InputFile) -> str:
        return f"a file with the digest {file.digest()[:16]}" if file in needed or not file.path else _NOT_READ

    flat = flatten(plain(document, describe))
    flat["sweep order"] = list(scenario.sweep)
    for code in find_code(document):
        try:
            # Of a script, only the definition counts, so that the rest of it may be edited.
            source = inspect.getsource(inspect.getmodule(code) if code.__module__ != "__main__" else code)  # type: ignore[arg-type]
        except (OSError, TypeError):
            continue  # code that was typed at a prompt has no source
        flat[f"the code of {code.__name__}"] = hashlib.sha256(source.encode()).hexdigest()[:16]
    given = scenario.as_given()
    all_code = users_code(given)
    given.pop("stress", None)  # a resumed search may have another
    flat |= {f"{_CLASS} {key}": type(each).__qualname__ for key, each in own_objects(given)}
    flat[_NONES] = _arguments_of_none(given)
    helpers = _module_sources(all_code)
    for definition in script_definitions(all_code):
        with contextlib.suppress(OSError, TypeError):
            helpers[definition.__qualname__] = inspect.getsource(definition).encode()
    for name, text in helpers.items():
        flat[f"{_HELPER} {name}"] = hashlib.sha256(text.replace(b"\r\n", b"\n")).hexdigest()[:16]
    # Of the requirements, a checkpoint depends only on the rounds from which they sum the errors.
    flat = {key: value for key, value in flat.items() if not key.startswith("requirements.") or _SINCE.search(key)}
    return {key: value for key, value in flat.items() if not key.startswith(_FREE_ON_RESUME)}


def _arguments_of_none(document: dict[str, Any]) -> list[str]:
    """List the dotted keys in `document` that give None to the user's own code, whose default may be another."""
    faults = {f"faults.{place}": each for place, each in enumerate(document.get("faults", ()))}
    arguments = {key: each for key, each in faults.items() if not isinstance(each["kind"], str)}
    arguments |= {f"{key}.options": each.get("options", {}) for key, each in document.items() if isinstance(each, dict)}
    return sorted(key for key, value in flatten(arguments).items() if value is None)


def search_identity(scenario: Scenario) -> dict[str, Any]:
    """Collect the further settings that decide a search's scores, although a run could be resumed with others."""
    document = plain(scenario.document(exclude_defaults=True))
    run = {key: value for key, value in document.get("run", {}).items() if key in ("rounds", "theory_seconds")}
    asked = flatten({"run": run, "requirements": document.get("requirements", {})})
    asked |= {"report.metric": scenario.report.metric} if scenario.variants else {}
    return {f"the search's {key}": value for key, value in asked.items()}


def changed_keys(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """List, sorted, the scenario keys whose values differ between a saved run and the run that would resume it.

    `before` and `now` come from `identity`. Keys that do not decide the results, which release 0.2 also saved, are
    ignored. So is a helper or a class that only one of them has: release 0.3 saved none, and otherwise its user
    differs too.
    """
    deciding = (key for key in {*before, *now} if not key.startswith(_FREE_ON_RESUME) and now.get(key) != _NOT_READ)
    compared = (
        key for key in deciding if not key.startswith((_HELPER, _CLASS, _NONES)) or (key in before and key in now)
    )
    return sorted(key for key in compared if before.get(key) != now.get(key))
