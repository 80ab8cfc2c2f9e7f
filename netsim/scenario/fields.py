"""The kinds of value that a scenario's keys take."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    PlainSerializer,
    PlainValidator,
    Tag,
    WithJsonSchema,
    model_validator,
)

from netsim.errors import some_of, suggestion
from netsim.readers.objects import as_file
from netsim.readers.source import InputFile, Source

UNION_TAGS = ("<number>", "<table>", "<word>", "<list>")  # pydantic puts these in an error's path; messages drop them

# Pieces of JSON Schema, for the values whose validators pydantic cannot describe.
TEXT = {"type": "string"}
OWN_CODE = {"type": "string", "pattern": ":"}  # "module:name"
_TEXT_OR_WHOLE = {"type": ["string", "integer"]}
_CELL = {"type": ["string", "number", "boolean"]}


class Section(BaseModel):
    """A table of a scenario. The "Parameters" in a subclass's docstring describe its keys, also in `netsim schema`."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, arbitrary_types_allowed=True, defer_build=True
    )

    def given(self, *keys: str) -> list[str]:
        """List the names in `keys` whose value in this table is not None."""
        return [key for key in keys if getattr(self, key) is not None]

    def require_one_of(self, *keys: str, optional: bool = False) -> None:
        """Raise `ValueError` unless exactly one of the keys has a value, or with `optional` at most one."""
        given = self.given(*keys)
        if len(given) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}")
        if not given and not optional:
            raise ValueError(f"give one of {', '.join(keys)}")

    def as_given(self, with_defaults: bool = False) -> dict[str, Any]:
        """Give the keys that were set, or `with_defaults` all that have a value, as nested dicts.

        Pydantic's `model_dump` would also take apart the user's own objects, such as a dataclass among the options, and
        drop an argument of None that is meant for the user's class.
        """
        fields, were_set = type(self).model_fields, self.model_fields_set
        declared = {
            field.alias or name: value
            for name, field in fields.items()
            if (with_defaults or name in were_set) and (value := getattr(self, name, None)) is not None
        }
        return {key: _as_given(value, with_defaults) for key, value in (declared | (self.model_extra or {})).items()}


def _as_given(value: Any, with_defaults: bool) -> Any:
    if isinstance(value, Section):
        return value.as_given(with_defaults)
    if type(value) is dict:
        return {key: _as_given(inner, with_defaults) for key, inner in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_as_given(inner, with_defaults) for inner in value)
    return value


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


def _moderate(value: float) -> float:
    if abs(value) > 1e150:
        raise ValueError(f"{value:g} is too large to compute with")
    return value


def _label(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Integral | tuple):
        raise ValueError(f"a node is named by text or a whole number, not {value!r}")
    return str(value)


def _column_name(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Integral):
        raise ValueError(f"a column is named by the text in its header, not by {value!r}")
    return str(value)


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _cell(value: Any) -> str:
    if not isinstance(value, str | Real):
        raise ValueError(f"expected a cell's text or number, or a list of them, not {value!r}")
    return str(value).lower() if isinstance(value, bool) else str(value)


def _file(value: Any) -> InputFile:
    """Convert a key's value to an `InputFile`. It is a path, or an object such as an array or a NetworkX graph."""
    if isinstance(value, InputFile):
        return value
    if isinstance(value, str | PurePath):
        return InputFile.at(str(value))
    return as_file(value)


class OneOf:
    """An annotation for a key that takes a name from a registry, or perhaps a class of the user's.

    Parameters
    ----------
    choices : mapping or tuple of str
        The names.
    base : type or tuple of type, optional
        What a user's class must derive from. Without it, only the names are allowed.
    """

    def __init__(self, choices: Mapping[str, Any] | tuple[str, ...], base: type | tuple[type, ...] = ()) -> None:
        self._choices = choices
        self._base = base

    def check(self, value: Any) -> Any:
        """Return the value if it is allowed, and otherwise raise a `ValueError` that suggests the nearest name."""
        if isinstance(value, type) and issubclass(value, self._base):
            return value
        if isinstance(value, str) and value in self._choices:
            return value
        if self._base and not isinstance(value, str):
            wanted = self._base[0] if isinstance(self._base, tuple) else self._base
            raise ValueError(f"expected a name or a subclass of netsim.{wanted.__name__}, not {value!r}")
        if not self._choices:
            raise ValueError(f'{value!r} is not known. Name a class of your own, as "module:Class"')
        hint = suggestion(str(value), self._choices) or f" Choose from {some_of(list(self._choices), 20)}."
        raise ValueError(f"{value!r} is not known.{hint}")

    def json_schema(self) -> dict[str, Any]:
        """Describe the allowed values as JSON Schema."""
        names = {"type": "string", "enum": list(self._choices)}
        if not self._choices:
            return OWN_CODE
        return {"anyOf": [names, OWN_CODE]} if self._base else names

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        return PlainValidator(self.check).__get_pydantic_core_schema__(source, handler)

    def __get_pydantic_json_schema__(self, core_schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return self.json_schema()


@dataclass(frozen=True, eq=False)
class Shorthand:
    """An annotation that adds to the JSON Schema a shorter form, which a validator turns into the full one."""

    form: Mapping[str, Any]

    def __get_pydantic_json_schema__(self, core_schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return {"anyOf": [handler(core_schema), dict(self.form)]}


Whole = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=0, lt=2**63)]
Count = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=1, lt=2**62)]
Number = Annotated[float, BeforeValidator(_not_a_flag), AfterValidator(_moderate)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_not_a_flag), AfterValidator(_moderate)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_not_a_flag), AfterValidator(_moderate)]
Fraction = Annotated[float, BeforeValidator(_not_a_flag), Field(ge=0, le=1)]
Label = Annotated[str, PlainValidator(_label), WithJsonSchema(_TEXT_OR_WHOLE)]
File = Annotated[InputFile, PlainValidator(_file), PlainSerializer(lambda file: file, Any), WithJsonSchema(TEXT)]
ColumnName = Annotated[str, PlainValidator(_column_name), WithJsonSchema(_TEXT_OR_WHOLE)]
ColumnNames = Annotated[list[ColumnName], BeforeValidator(_as_list), Shorthand(_TEXT_OR_WHOLE)]
_Cell = Annotated[str, PlainValidator(_cell), WithJsonSchema(_CELL)]
Cells = Annotated[list[_Cell], BeforeValidator(_as_list), Field(min_length=1), Shorthand(_CELL)]


class Reading(Section):
    """The keys that say how to read a file. Each overrules what netsim would detect.

    Parameters
    ----------
    encoding : text
        The code page of a text file. By default UTF-8, or else Windows-1252 with a warning.
    decimal : "." or ","
        The decimal mark, for when a number such as 1,234 could be read in two ways.
    sheet : text
        Which sheet of a workbook to read.
    variable : text
        Which variable of a MATLAB, NumPy or NetCDF file to read.
    column : text
        The column that holds the values.
    header : true or false
        Whether the first row is a header.
    layout : text
        The shape of the table: "wide" or "long" for a recording, "edges" or "matrix" for a graph.
    member : text
        Which file of a zip to read.
    delimiter : text
        What separates the cells: a comma, a semicolon, a tab, a bar, or a space for any run of spaces.
    header_line : whole number
        The line that the header is on, from 1. Lines above it are skipped.
    time_column : text or list
        The column of the time. A list joins several, as for year, month and day. An empty list means that there is
        none.
    node_column : text or list
        The column of the nodes' labels, or several to join. For edges, the columns of both ends. For a wide
        recording, the columns that are nodes.
    zone_column : text
        The column of each row's time zone. An empty list takes the times as they stand.
    x_column : text
        The column of the points' x coordinate or longitude.
    y_column : text
        The column of the points' y coordinate or latitude.
    """

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    variable: str | None = None
    column: str | None = None
    header: bool | None = None
    layout: Literal["edges", "matrix", "wide", "long"] | None = None
    member: str | None = None
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    header_line: Count | None = None
    time_column: ColumnNames | None = None
    node_column: ColumnNames | None = None
    zone_column: Annotated[ColumnNames, Field(max_length=1)] | None = None
    x_column: ColumnName | None = None
    y_column: ColumnName | None = None

    def source(self, file: InputFile, notes: list[str]) -> Source:
        """Open `file` with this table's reading options, such as `encoding`. Warnings are appended to `notes`."""
        return Source(file, notes, **{key: getattr(self, key) for key in Reading.model_fields})


class NodeValues(Reading):
    """A value for each node, from one of three sources.

    Parameters
    ----------
    uniform : pair of numbers
        Draw each node's value at random between these two.
    file : path
        A table with rows of node and value.
    attribute : text
        A column or attribute of the graph's file.
    """

    uniform: tuple[Number, Number] | None = None
    file: File | None = None
    attribute: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _objects_are_files(cls, value: Any) -> Any:
        if isinstance(value, str):
            raise ValueError(
                f"expected a number, {{ uniform = [low, high] }}, {{ file = … }} or {{ attribute = … }}, not {value!r}"
            )
        if isinstance(value, Mapping):
            is_by_label = len(value) > 1 and all(isinstance(each, Real | complex) for each in value.values())
            return {"file": value} if is_by_label else value
        return value if isinstance(value, cls) else {"file": value}

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.require_one_of(*(key for key in type(self).model_fields if key not in Reading.model_fields))
        if self.uniform and self.uniform[0] > self.uniform[1]:
            raise ValueError("uniform = [low, high] needs low ≤ high")
        return self


class LinkValues(NodeValues):
    """A value for each node, which then holds on the links out of it, or else a value for each link.

    A `file` is of links if its header names a sender and a receiver.

    Parameters
    ----------
    links : list of triples
        The sender, the receiver and the value of each link.
    """

    links: Annotated[list[tuple[Label, Label, Number]], Field(min_length=1)] | None = None


def _number_or_table(value: Any) -> str:
    return "<number>" if isinstance(value, Real) else "<table>"


def _is_numeral(value: Any) -> bool:
    return isinstance(value, str) and value.replace(".", "", 1).isdecimal()


def _word_or(other: Any) -> Any:
    """Build the pydantic discriminator for a key that takes either a word, such as "auto", or another kind of value.

    It tags text as "<word>", or as "<number>" if it is a numeral such as "0.5". Any other value gets the tag
    `other(value)`.
    """

    def tag(value: Any) -> str:
        if isinstance(value, str):
            return "<number>" if _is_numeral(value) else "<word>"
        return str(other(value))

    return Discriminator(tag)


_Table = Annotated[NodeValues, Shorthand({"type": "array", "items": {"type": "number"}}), Tag("<table>")]
PerNode = Annotated[Annotated[Number, Tag("<number>")] | _Table, Discriminator(_number_or_table)]
PerNodeNonNegative = Annotated[Annotated[NonNegative, Tag("<number>")] | _Table, Discriminator(_number_or_table)]
PerNodeFraction = Annotated[Annotated[Fraction, Tag("<number>")] | _Table, Discriminator(_number_or_table)]
Step = Annotated[
    Annotated[Literal["auto"], Tag("<word>")] | Annotated[Positive, Tag("<number>")] | _Table,
    _word_or(_number_or_table),
]
_Count = Annotated[Count, Tag("<number>")]
_COUNT_OR_WORD = _word_or(lambda value: "<number>")
Bandwidth = Annotated[Annotated[Literal["auto"], Tag("<word>")] | _Count, _COUNT_OR_WORD]
TrainingReadings = Annotated[Annotated[Literal["all"], Tag("<word>")] | _Count, _COUNT_OR_WORD]
SetSize = Annotated[Annotated[Literal["bandwidth"], Tag("<word>")] | _Count, _COUNT_OR_WORD]
Actors = Annotated[
    Annotated[Literal["auto", "per-node"], Tag("<word>")] | Annotated[Whole, Tag("<number>")], _COUNT_OR_WORD
]
