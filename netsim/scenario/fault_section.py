"""One entry of `faults`."""

import copy
import dataclasses
import functools
import inspect
import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, PrivateAttr, PydanticUserError, TypeAdapter, model_validator

from netsim.diffusion.faults import FAULTS
from netsim.diffusion.faults.base import LINK_HOOKS, NODE_HOOKS, Fault, require, uses
from netsim.errors import suggestion
from netsim.scenario.fields import Label, Section, Whole, one_of


@dataclasses.dataclass(frozen=True)
class Kill(Fault):
    """A real death, which the run's driver stages. The simulation never sees it."""

    at: int
    target: Literal["nodes", "coordinator"] = "nodes"

    def __post_init__(self) -> None:
        require(self.at >= 1, "at must be a round, from 1")


KINDS = FAULTS | {"kill": Kill}


class UnknownKey(ValueError):
    def __init__(self, key: str, known: list[str]) -> None:
        super().__init__(
            f"unknown key {key!r}.{suggestion(key, known) or ' The keys are ' + (', '.join(known) or 'none') + '.'}"
        )
        self.key = key


@functools.lru_cache
def _checker(cls: type) -> TypeAdapter[Any] | None:
    try:
        return TypeAdapter(cls) if dataclasses.is_dataclass(cls) else None
    except PydanticUserError:  # a field has a type that pydantic does not know
        return None


def construct(cls: type, keys: Mapping[str, Any], also_known: tuple[str, ...] = ()) -> Any:
    """An instance of a fault or a rule from its keys. A dataclass has their types checked too."""
    parameters = inspect.signature(cls).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    for key, value in keys.items():
        if key not in parameters and not takes_any:
            raise UnknownKey(key, [*parameters, *also_known])
        require(not isinstance(value, float) or math.isfinite(value), f"{key} must be a finite number")
    try:
        return checker.validate_python(keys) if (checker := _checker(cls)) else cls(**keys)
    except TypeError as error:
        raise ValueError(f"{cls.__name__} cannot be made from these keys: {error}") from error


class FaultSection(Section):
    """Keys other than these belong to the fault's class."""

    model_config = ConfigDict(extra="allow")

    kind: Annotated[Any, one_of(KINDS, Fault)]
    first: Whole = Field(1, alias="from")
    until: Whole | None = None
    nodes: Annotated[list[Label], Field(min_length=1)] | None = None
    links: Annotated[list[tuple[Label, Label]], Field(min_length=1)] | None = None
    count: Whole | None = None

    _fault: Fault = PrivateAttr()  # made here, as another machine may lack the module that checking its keys needs

    @property
    def name(self) -> str:
        return self.kind if isinstance(self.kind, str) else str(self.kind.__name__)

    def build(self) -> Fault:
        return copy.deepcopy(self._fault)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        cls = KINDS[self.kind] if isinstance(self.kind, str) else self.kind
        fault = construct(cls, self.model_extra or {}, ("kind", "from", "until", "nodes", "links", "count"))
        self._fault = fault
        hooks = (*NODE_HOOKS, *LINK_HOOKS)
        require(isinstance(fault, Kill) or uses(fault, *hooks), f"{self.name} has none of the hooks {', '.join(hooks)}")
        declared = type(fault).longest_delay is not Fault.longest_delay
        require(declared or not uses(fault, "delay"), f"{self.name} has delay, so it needs longest_delay too")
        require(self.until is None or self.until >= self.first, f"until ({self.until}) is before from ({self.first})")
        self.require_one_of("nodes", "links", "count", optional=True)
        if self.kind == "partition" or (isinstance(fault, Kill) and fault.target == "nodes"):
            self.require_one_of("nodes", "count")
        return self
