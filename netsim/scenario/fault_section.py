"""The schema of one entry in a scenario's list `faults`, and the two kinds "kill" and "trace"."""

import copy
import dataclasses
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, PrivateAttr, model_validator

from netsim.diffusion.faults import FAULTS
from netsim.diffusion.faults.base import LINK_HOOKS, NODE_HOOKS, Fault, require, uses
from netsim.diffusion.faults.graph import Outage
from netsim.scenario.construction import UnknownKey as UnknownKey
from netsim.scenario.construction import construct, with_instance_as_keys
from netsim.scenario.fields import File, Label, OneOf, Section, Whole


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


class FaultSection(Section):
    """One fault. Any other keys belong to its kind.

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

    _fault: Fault = PrivateAttr()  # made here, as another machine may lack the module that checking its keys needs

    @property
    def name(self) -> str:
        """The name of the kind of fault, such as "loss", or that of the user's class."""
        return self.kind if isinstance(self.kind, str) else str(self.kind.__name__)

    @property
    def fault(self) -> Fault:
        """The fault, to look at. A run takes a copy of its own from `build`."""
        return self._fault

    def build(self) -> Fault:
        """Make a new instance of the fault."""
        return copy.deepcopy(self._fault)

    @model_validator(mode="before")
    @classmethod
    def _instances_are_keys(cls, value: Any) -> Any:
        return with_instance_as_keys(value, "kind", Fault, None)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        cls = KINDS[self.kind] if isinstance(self.kind, str) else self.kind
        fault = construct(cls, self.model_extra or {}, ("kind", "from", "until", "nodes", "links", "count"))
        self._fault = fault
        hooks = (*NODE_HOOKS, *LINK_HOOKS)
        require(
            isinstance(fault, Kill | TraceFile | Outage) or uses(fault, *hooks),
            f"{self.name} has none of the hooks {', '.join(hooks)}",
        )
        declared = type(fault).longest_delay is not Fault.longest_delay
        require(declared or not uses(fault, "delay"), f"{self.name} has delay, so it needs longest_delay too")
        require(self.until is None or self.until >= self.first, f"until ({self.until}) is before from ({self.first})")
        self.require_one_of("nodes", "links", "count", optional=True)
        if self.kind == "partition" or (isinstance(fault, Kill) and fault.target == "nodes"):
            self.require_one_of("nodes", "count")
        return self
