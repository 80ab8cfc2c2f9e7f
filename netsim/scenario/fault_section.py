"""The schema of one entry in a scenario's list `faults`, and the two kinds "kill" and "trace"."""

import copy
import dataclasses
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, PrivateAttr, ValidationError, model_validator

from netsim.diffusion.faults import FAULTS
from netsim.diffusion.faults.base import LINK_HOOKS, NODE_HOOKS, Fault, require, uses
from netsim.diffusion.faults.graph import Outage
from netsim.readers.source import InputFile
from netsim.scenario.construction import UnknownKey as UnknownKey
from netsim.scenario.construction import construct, require_known, with_instance_as_keys
from netsim.scenario.fault_numbers import is_for_each, number_types
from netsim.scenario.fields import File, Label, LinkValues, OneOf, Section, Whole


@dataclasses.dataclass(frozen=True)
class Kill(Fault):
    """A real kill of a process, which the run's driver carries out. The simulation never sees it.

    Parameters
    ----------
    at : int
        The round in which the process is killed.
    target : {"nodes", "coordinator"}
        Whether to kill the actors that hold the fault's nodes, or the coordinator.
    """

    at: int
    target: Literal["nodes", "coordinator"] = "nodes"

    def __post_init__(self) -> None:
        require(self.at >= 1, "at must be a round, from 1")


@dataclasses.dataclass(frozen=True)
class TraceFile(Fault):
    """The replay of a trace. Planning reads the file, as only then is the network known.

    Parameters
    ----------
    file : path
        The trace of a live run, or one that is written in the same form.
    encoding : str, optional
        The code page of that file.
    sheet : str, optional
        Which sheet of a workbook to read.
    """

    file: File
    encoding: str | None = None
    sheet: str | None = None


KINDS = FAULTS | {"kill": Kill, "trace": TraceFile}
_COMMON_KEYS = ("kind", "from", "until", "nodes", "links", "count")


def _class_of(kind: Any) -> type[Fault] | None:
    return KINDS.get(kind) if isinstance(kind, str) else kind if isinstance(kind, type) else None


def has_hooks(cls: type[Fault]) -> bool:
    """Tell whether a kind of fault acts through hooks. Only then may its numbers be given for each node or link."""
    return not issubclass(cls, Kill | TraceFile | Outage)


def _own_key(cls: type[Fault], key: str, value: Any) -> Any:
    """Check a value for each node or link, and leave any other of a fault's own keys as the user wrote it."""
    if has_hooks(cls) and is_for_each(cls, key, value):
        try:
            return LinkValues.model_validate(value)
        except ValidationError as error:
            lines: Any = [each | {"loc": (key, *each["loc"])} for each in error.errors()]
            raise ValidationError.from_exception_data(error.title, lines) from None
    return _with_files_as_text(value) if isinstance(value, dict | list) else value


def _with_files_as_text(value: Any) -> Any:
    """Undo `references.resolve` in a table that turns out to be an argument of the user's own class."""
    if type(value) is dict:
        return {key: _with_files_as_text(inner) for key, inner in value.items()}
    if type(value) is list:
        return [_with_files_as_text(inner) for inner in value]
    return value.name if isinstance(value, InputFile) else value


class FaultSection(Section):
    """One fault. Any other keys belong to its kind, and a number among them may be given for each node or link.

    Parameters
    ----------
    kind : text
        One of the faults, or your own class as "module:Class".
    from : whole number
        The first round of the fault.
    until : whole number
        Its last round. By default it lasts to the end.
    nodes : list
        The nodes that it acts on, by their labels. By default all of them; but "partition", and a "kill" of
        nodes, need this key or `count`.
    links : list of pairs
        The links that it acts on, by the labels of their ends.
    count : whole number
        Act on this many nodes, which are chosen at random.
    """

    model_config = ConfigDict(extra="allow")

    kind: Annotated[Any, OneOf(KINDS, Fault)]
    first: Whole = Field(1, alias="from")
    until: Whole | None = None
    nodes: Annotated[list[Label], Field(min_length=1)] | None = None
    links: Annotated[list[tuple[Label, Label]], Field(min_length=1)] | None = None
    count: Whole | None = None

    # These are found here, as another machine may lack the module that checking the keys needs.
    _fault: Fault | None = PrivateAttr(None)
    _whole_keys: list[str] = PrivateAttr([])

    @property
    def name(self) -> str:
        """The name of the kind of fault, such as "loss", or that of the user's class."""
        return self.kind if isinstance(self.kind, str) else str(self.kind.__name__)

    @property
    def fault(self) -> Fault | None:
        """The fault, to look at, or None if it is `varied`. A run takes a copy of its own from `build`."""
        return self._fault

    @property
    def varied(self) -> dict[str, LinkValues]:
        """The keys that are given for each node or link."""
        return {key: value for key, value in (self.model_extra or {}).items() if isinstance(value, LinkValues)}

    def as_given(self, with_defaults: bool = False) -> dict[str, Any]:
        """Give the keys as nested dicts. To a built-in fault, None is the same as no key."""
        keys = super().as_given(with_defaults)
        return {key: value for key, value in keys.items() if value is not None or not isinstance(self.kind, str)}

    def is_whole(self, key: str) -> bool:
        """Tell whether the `varied` key named `key` takes only whole numbers."""
        return key in self._whole_keys

    def build(self, **numbers: float) -> Fault:
        """Make a new instance of the fault, with `numbers` for any `varied` keys. Bad ones raise `ValueError`."""
        if self._fault is not None:
            return copy.deepcopy(self._fault)
        cls = KINDS[self.kind] if isinstance(self.kind, str) else self.kind
        fault: Fault = construct(cls, (self.model_extra or {}) | numbers, _COMMON_KEYS)
        hooks = (*NODE_HOOKS, *LINK_HOOKS)
        require(not has_hooks(cls) or uses(fault, *hooks), f"{self.name} has none of the hooks {', '.join(hooks)}")
        declared = type(fault).longest_delay is not Fault.longest_delay
        require(declared or not uses(fault, "delay"), f"{self.name} has delay, so it needs longest_delay too")
        return fault

    @model_validator(mode="before")
    @classmethod
    def _instances_are_keys(cls, value: Any) -> Any:
        table = with_instance_as_keys(value, "kind", Fault, None)
        kind = _class_of(table.get("kind")) if isinstance(table, Mapping) else None
        if kind is None or not issubclass(kind, Fault):
            return table
        return {key: each if key in _COMMON_KEYS else _own_key(kind, key, each) for key, each in table.items()}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        cls = KINDS[self.kind] if isinstance(self.kind, str) else self.kind
        if self.varied:  # its numbers are known only once the network is
            require_known(cls, self.model_extra or {}, _COMMON_KEYS)
            self._whole_keys = [key for key in self.varied if number_types(cls, key) == {int}]
        else:
            self._fault = self.build()
        require(self.until is None or self.until >= self.first, f"until ({self.until}) is before from ({self.first})")
        self.require_one_of("nodes", "links", "count", optional=True)
        if self.kind == "partition" or (isinstance(self._fault, Kill) and self._fault.target == "nodes"):
            self.require_one_of("nodes", "count")
        return self
