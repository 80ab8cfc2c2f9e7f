"""Loading a checked `Scenario` from a file, a shipped scenario's name or a dict.

A *document* is a scenario as nested dicts and lists, before it is checked.
"""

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

ScenarioLike: TypeAlias = str | PathLike[str] | Mapping[str, Any] | Scenario

_PACKAGE = Path(__file__).parent.parent
FOLDER = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent / "scenarios"  # wheel or checkout

# Common mistakes in TOML: a pattern for the line that fails, and the advice. The first that matches is given.
_TOML_HINTS = {
    "[“”‘’„]": "Curly quotation marks must be straight ones.",
    r"=\s*[+-]?\d+,\d": "Numbers take a decimal point.",
    r'"[^"]*\\': "Write a path with / between its folders, or put it in single quotes.",
    r"=\s*(True|False|TRUE|FALSE)": "Write true and false in small letters.",
    r"=\s*[A-Za-z]": "Text needs quotation marks.",
}
_STRING_OR_NO_BREAK_SPACE = re.compile(r"""("(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')|[\xa0\u202f]""")


def shipped_scenarios() -> dict[str, Path]:
    """Map the name of each scenario that comes with netsim to its file. Those in subfolders come last."""
    paths = sorted(FOLDER.rglob("*.toml"), key=lambda path: (len(path.parts), path))
    return {path.relative_to(FOLDER).with_suffix("").as_posix(): path for path in paths}


def description(path: Path) -> str:
    """Read a scenario file's description, which is the first line of its opening comment."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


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
    text = ""
    folder = Path()
    if isinstance(scenario, Scenario):
        document = scenario.as_given()
        origin = name = scenario.name
    elif isinstance(scenario, Mapping):
        document = dict(scenario)
        origin = name = "scenario"
    else:
        path = locate(scenario)
        origin = str(scenario)
        name = path.stem
        folder = path.parent
        document, text = _parse(InputFile(origin, path))
    version = document.get("format", FORMAT)
    if isinstance(version, int) and version != FORMAT:
        raise InputError(f"{origin}: this netsim reads scenario format {FORMAT}, not {version}. Upgrade netsim.")
    changes = resolve(dict(settings or {}), [Path(), folder])
    document = with_settings(resolve(document, [folder]), changes)
    if isinstance(document.get("sweep"), dict):
        document["sweep"] = _sweep_under_settings(_with_dotted_keys(document["sweep"]), changes)
    may_set_a_trace = any(re.fullmatch(r"faults(\.\d+(\.file)?)?", key) for key in changes)
    document = resolve_traces(document, [Path(), folder] if may_set_a_trace else [folder])
    return _check_with_sweep(document, origin, text, list(settings or ())).named(name)


def locate(scenario: str | PathLike[str]) -> Path:
    """Find a scenario's file, given its path, a folder that holds `scenario.toml`, or a shipped scenario's name.

    Raises
    ------
    InputError
        If there is none. The message suggests a similar name.
    """
    path = Path(scenario)
    shipped = shipped_scenarios()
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
    """Parse a TOML file, and return its content as nested dicts, and its text."""
    file.read(limits.SCENARIO_BYTES)  # refuses a file that is too large
    source = Source(file)
    require_shallow(source)
    # Word processors and web pages put no-break spaces between the words. Outside strings, they become plain ones.
    text = _STRING_OR_NO_BREAK_SPACE.sub(lambda match: match[1] or " ", source.text)
    try:
        return tomllib.loads(text), text
    except (ValueError, RecursionError) as error:
        line_number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(line_number[1]) - 1] if line_number else ""
        hint = next((advice for pattern, advice in _TOML_HINTS.items() if re.search(pattern, line)), "")
        raise InputError(f"{file.name}: this is not valid TOML: {error}. {hint}".strip()) from None


def _with_dotted_keys(sweep: dict[str, Any]) -> dict[str, Any]:
    """Flatten the `sweep` table, so that {"run": {"trials": [1, 2]}} becomes {"run.trials": [1, 2]}.

    TOML gives the nested form when a dotted key is written without quotation marks.
    """
    flat: dict[str, Any] = {}
    for key, value in sweep.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{inner}": values for inner, values in _with_dotted_keys(value).items()}
        else:
            flat[key] = value
    return flat


def _sweep_under_settings(sweep: dict[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `sweep` table changed so that the overrides in `settings`, as from `--set`, win over it.

    A key that is overridden is no longer swept. If whole tables are swept, as for "algorithm", an override such as
    "algorithm.step" is written into each of them. Rule objects in that sweep become tables first; a sweep of any other
    key over rule, combination or fault objects is refused.
    """
    remaining = {}
    for key, values in sweep.items():
        # The settings within this key, addressed to a document that holds only one swept value
        table = key.rpartition(".")[2] if key.rpartition(".")[2].isidentifier() else "table"
        within = {f"{table}{name[len(key) :]}": value for name, value in settings.items() if name.startswith(f"{key}.")}
        if isinstance(values, list):
            if key == "algorithm":
                values = [with_instance_as_keys(value, "kind", Algorithm) for value in values]
            elif any(isinstance(value, Algorithm | Combination | Fault) for value in values):
                raise InputError(
                    f"sweep.{key}: only algorithm can be swept over instances. Sweep classes, or their keys."
                )
            if within:
                values = [with_settings({table: value}, within)[table] for value in values]
        if key not in settings:
            remaining[key] = values
    return remaining


def check(document: Mapping[str, Any], origin: str, text: str = "", overridden: Sequence[str] = ()) -> Scenario:
    """Check `document`, a scenario as nested dicts, against the schema, and return it as a `Scenario`.

    The other parameters serve only the error's message: `origin` names the scenario, `text` is its TOML in which to
    find line numbers, and `overridden` lists the dotted keys that did not come from that text.

    Raises
    ------
    InputError
        If the document does not fit the schema.
    """
    try:
        return Scenario.model_validate(document)
    except ValidationError as error:
        raise explain(error, origin, text, overridden) from None


def _check_with_sweep(document: dict[str, Any], origin: str, text: str, overridden: list[str]) -> Scenario:
    """Check `document`, a scenario as nested dicts, as `check` does, and return it as a `Scenario`.

    A required key may be given in the sweep alone. So if the check fails, other than on an unknown key, it is tried
    again with each swept key set to its first value.
    """
    try:
        return check(document, origin, text, overridden)
    except InputError as error:
        sweep = document.get("sweep")
        if isinstance(error, UnknownKeyError) or not sweep or not isinstance(sweep, dict):
            raise
        first = {key: values[0] for key, values in sweep.items() if isinstance(values, list) and values}
        return check(with_settings(document, first), origin, text, [*overridden, *first])
