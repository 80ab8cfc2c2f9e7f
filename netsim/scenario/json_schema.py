"""The JSON Schema of a scenario, which `netsim schema` prints.

pydantic supplies each key's type, range and default. Its description is the entry under "Parameters" in the docstring
of the class that declares it, so that one text serves the source, the schema and the manual.
"""

import dataclasses
import inspect
import json
import re
from typing import Any, get_type_hints

from pydantic import ConfigDict, TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from netsim.scenario.fault_numbers import number_types
from netsim.scenario.fault_section import KINDS, FaultSection, has_hooks
from netsim.scenario.fields import Section
from netsim.scenario.schema import Scenario

# pydantic leaves a limit under its own name if it follows a validator.
_LIMITS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_FOR_EACH = [{"$ref": "#/$defs/LinkValues"}, {"type": "array", "items": {"type": "number"}}]
_PARAMETERS = re.compile(r"^Parameters\n-+\n(.*?)(?:\n\n|\Z)", re.MULTILINE | re.DOTALL)
_ENTRY = re.compile(r"^(\w[\w, ]*?)(?: : .*)?\n((?: +.*\n?)+)", re.MULTILINE)


def _own_docstring(cls: type) -> str:
    return inspect.cleandoc(cls.__doc__ or "")


def _introduction(cls: type) -> str:
    """Give the text of a class's docstring before its first section, on one line."""
    return " ".join(re.split(r"\n\w[\w ]*\n---+\n", _own_docstring(cls))[0].split())


def _key_descriptions(cls: type) -> dict[str, str]:
    """Map each name under "Parameters" in the docstrings of `cls` and its bases to its description, on one line."""
    descriptions: dict[str, str] = {}
    for each in reversed(cls.__mro__):
        if section := _PARAMETERS.search(_own_docstring(each)):
            for names, text in _ENTRY.findall(section[1]):
                descriptions |= dict.fromkeys(names.split(", "), " ".join(text.split()))
    return descriptions


class _ForToml(GenerateJsonSchema):
    """A generator of JSON Schema for scenario files, which takes the keys' descriptions from the docstrings.

    TOML has no null, so an optional key is described without one.
    """

    def nullable_schema(self, schema: Any) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        default = schema.get("default")
        if default is None or isinstance(default, Section | list | dict):
            return self.generate_inner(schema["schema"])
        return super().default_schema(schema)

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        table = super().model_schema(schema)
        table["description"] = _introduction(schema["cls"])
        descriptions = _key_descriptions(schema["cls"])
        for key, described in table["properties"].items():
            described["description"] = descriptions[key]
        return table

    def sort(self, value: JsonSchemaValue, parent_key: str | None = None) -> JsonSchemaValue:
        return value  # the keys stay in the order of their declaration


def _tidied(schema: Any) -> Any:
    """Return a copy of a JSON Schema with pydantic's names for bounds made standard, as "ge" becomes "minimum".

    "oneOf" also becomes "anyOf", because a value may fit both the short and the full form of a key.
    """
    if isinstance(schema, list):
        return [_tidied(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    new_names = _LIMITS | {"oneOf": "anyOf"}
    return {new_names.get(name, name): _tidied(value) for name, value in schema.items()}


def _keys_of_fault_kinds() -> dict[str, Any]:
    """Build the JSON Schema of each key that a built-in kind of fault takes, by the key's name.

    A key that several kinds share gets one entry, which allows all their types and joins their descriptions.
    """
    forms: dict[str, list[Any]] = {}
    texts: dict[str, list[str]] = {}
    for kind, cls in KINDS.items():
        types = get_type_hints(cls, include_extras=True)
        descriptions = _key_descriptions(cls)
        for field in dataclasses.fields(cls):  # type: ignore[arg-type]
            adapter: TypeAdapter[Any] = TypeAdapter(types[field.name], config=ConfigDict(arbitrary_types_allowed=True))
            form = adapter.json_schema(schema_generator=_ForToml)
            for_each = _FOR_EACH if has_hooks(cls) and number_types(cls, field.name) else []
            known = forms.setdefault(field.name, [])
            known += [each for each in (form, *for_each) if each not in known]
            text = f'With kind = "{kind}": {descriptions[field.name]}'
            if field.default not in (None, dataclasses.MISSING):
                text += f" By default {json.dumps(field.default)}."
            texts.setdefault(field.name, []).append(text)
    return {key: {"anyOf": forms[key], "description": " ".join(texts[key])} for key in forms}


def scenario_schema() -> dict[str, Any]:
    """Build the JSON Schema of a scenario file.

    It describes each key by itself. `netsim plan` also checks that the keys fit together.
    """
    schema = Scenario.model_json_schema(schema_generator=_ForToml)
    schema["$defs"][FaultSection.__name__]["properties"] |= _keys_of_fault_kinds()
    heading = {
        "$schema": _ForToml.schema_dialect,
        "title": "netsim scenario",
        "description": "A scenario file of netsim. Paths in it are relative to the file.",
    }
    return dict(heading | _tidied(schema) | heading)
