"""From a file, a shipped name or a dict to a checked `Scenario`."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError

from netsim import limits
from netsim.diffusion.combinations.base import Combination
from netsim.diffusion.faults.base import Fault
from netsim.diffusion.rules.base import Algorithm
from netsim.errors import InputError, suggestion
from netsim.readers.nesting import require_shallow
from netsim.readers.source import InputFile, Source
from netsim.scenario.construction import with_instance_as_keys
from netsim.scenario.messages import UnknownKeyError, explain
from netsim.scenario.overrides import with_settings
from netsim.scenario.references import resolve, resolve_traces
from netsim.scenario.schema import FORMAT, Scenario

_PACKAGE = Path(__file__).parent.parent
FOLDER = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent / "scenarios"  # wheel or checkout


def shipped_scenarios() -> dict[str, Path]:
    paths = sorted(FOLDER.rglob("*.toml"), key=lambda path: (len(path.parts), path))
    return {path.relative_to(FOLDER).with_suffix("").as_posix(): path for path in paths}


def description(path: Path) -> str:
    """The first line of its opening comment."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


ScenarioLike: TypeAlias = str | PathLike[str] | Mapping[str, Any] | Scenario

_SLIPS = {
    "[“”‘’„]": "Curly quotation marks must be straight ones.",
    r"=\s*[+-]?\d+,\d": "Numbers take a decimal point.",
    r'"[^"]*\\': "Write a path with / between its folders, or put it in single quotes.",
    r"=\s*(True|False|TRUE|FALSE)": "Write true and false in small letters.",
    r"=\s*[A-Za-z]": "Text needs quotation marks.",
}


def load_scenario(scenario: ScenarioLike, settings: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario and check its keys. The files that it names are not read yet.

    Parameters
    ----------
    scenario : path, str, dict or Scenario
        A scenario file, the name of a shipped scenario, a dict with the tables of a scenario file, or a checked
        `Scenario`.
    settings : mapping, optional
        Values that override the scenario's, by dotted keys, as in `{"algorithm.step": 0.5}`. A path among them is
        looked for in the current folder, and then beside the scenario.

    Returns
    -------
    Scenario

    Raises
    ------
    InputError
        If the scenario or one of its files is wrong. The message names the place and the cause.

    Examples
    --------
    >>> load_scenario({"graph": "ieee14", "basis": {"bandwidth": 3}}, {"algorithm.step": 0.5}).algorithm.step
    0.5
    """
    if not isinstance(settings or {}, Mapping):
        raise InputError('settings must be a dict, such as {"algorithm.step": 3}.')
    text, folder = "", Path()
    if isinstance(scenario, Scenario):
        document, origin, name = scenario.document(exclude_unset=True), scenario.name, scenario.name
    elif isinstance(scenario, Mapping):
        document, origin, name = dict(scenario), "scenario", "scenario"
    else:
        path = locate(scenario)
        origin, folder, name = str(scenario), path.parent, path.stem
        document, text = _parse(InputFile(origin, path))
    version = document.get("format", FORMAT)
    if isinstance(version, int) and version != FORMAT:
        raise InputError(f"{origin}: this netsim reads scenario format {FORMAT}, not {version}. Upgrade netsim.")
    changes = resolve(dict(settings or {}), [Path(), folder])
    document = with_settings(resolve(document, [folder]), changes)
    if isinstance(document.get("sweep"), dict):
        document["sweep"] = _pinned(_dotted(document["sweep"]), changes)
    set_here = any(re.fullmatch(r"faults(\.\d+(\.file)?)?", key) for key in changes)
    document = resolve_traces(document, [Path(), folder] if set_here else [folder])
    return _check_with_sweep(document, origin, text, list(settings or ())).named(name)


def locate(scenario: str | PathLike[str]) -> Path:
    path, shipped = Path(scenario), shipped_scenarios()
    if path.is_dir() and (path / "scenario.toml").is_file() and str(scenario) not in shipped:
        return path / "scenario.toml"
    if path.exists() and not path.is_dir():
        return path
    if str(scenario) in shipped:
        return shipped[str(scenario)]
    hint = suggestion(str(scenario), [*shipped, *map(str, path.parent.glob("*.toml"))])
    raise InputError(
        f"{scenario}: there is no such file or shipped scenario.{hint} `netsim init` lists the shipped ones."
    )


def _parse(file: InputFile) -> tuple[dict[str, Any], str]:
    file.read(limits.SCENARIO_BYTES)
    source = Source(file)
    require_shallow(source)
    # Word processors and web pages put no-break spaces between the words.
    text = re.sub(r"""("(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')|[\xa0\u202f]""", lambda match: match[1] or " ", source.text)
    try:
        return tomllib.loads(text), text
    except (ValueError, RecursionError) as error:
        at = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1] if at else ""
        hint = next((advice for pattern, advice in _SLIPS.items() if re.search(pattern, line)), "")
        raise InputError(f"{file.name}: this is not valid TOML: {error}. {hint}".strip()) from None


def _dotted(sweep: dict[str, Any]) -> dict[str, Any]:
    """TOML nests a dotted key that has no quotation marks."""
    flat: dict[str, Any] = {}
    for key, value in sweep.items():
        flat |= (
            {f"{key}.{inner}": each for inner, each in _dotted(value).items()}
            if isinstance(value, dict)
            else {key: value}
        )
    return flat


def _pinned(sweep: dict[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A key that is set leaves the sweep, and goes into each of the swept tables that would overwrite it."""
    pinned = {}
    for key, values in sweep.items():
        inside = {f"table{name[len(key) :]}": each for name, each in settings.items() if name.startswith(f"{key}.")}
        if isinstance(values, list) and key == "algorithm":
            values = [with_instance_as_keys(value, "kind", Algorithm) for value in values]
        elif isinstance(values, list) and any(isinstance(value, Algorithm | Combination | Fault) for value in values):
            raise InputError(f"sweep.{key}: only algorithm can be swept over instances. Sweep classes, or their keys.")
        if inside and isinstance(values, list):
            values = [with_settings({"table": value}, inside)["table"] for value in values]
        if key not in settings:
            pinned[key] = values
    return pinned


def check(document: Mapping[str, Any], origin: str, text: str = "", overridden: Sequence[str] = ()) -> Scenario:
    try:
        return Scenario.model_validate(document)
    except ValidationError as error:
        raise explain(error, origin, text, overridden) from None


def _check_with_sweep(document: dict[str, Any], origin: str, text: str, overridden: list[str]) -> Scenario:
    """A required key may be given in the sweep alone. The scenario itself then takes its first value."""
    try:
        return check(document, origin, text, overridden)
    except InputError as error:
        sweep = document.get("sweep")
        if isinstance(error, UnknownKeyError) or not sweep or not isinstance(sweep, dict):
            raise
        first = {key: values[0] for key, values in sweep.items() if isinstance(values, list) and values}
        return check(with_settings(document, first), origin, text, [*overridden, *first])
