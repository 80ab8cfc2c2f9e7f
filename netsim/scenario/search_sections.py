"""The schemas of a scenario's tables `requirements` and `stress`."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from netsim.diffusion.faults.base import Fault, require
from netsim.scenario.construction import with_instance_as_keys
from netsim.scenario.fields import Count, Fraction, NonNegative, Number, Section, Whole


class Requirement(Section):
    """A bound on one figure, whose name is the requirement's key.

    Parameters
    ----------
    at_most, at_least : number
        The bounds, on a linear scale and not in decibels. Give one, or both.
    from : whole number
        Judge the figure's mean from this round to the last. By default, over the rounds that the summary covers.
    from_seconds : number
        The same, from the first round that ends at this simulated time or later.
    share : number
        The share of the trials in which the figure must keep the bounds. By default, their mean must.
    """

    at_most: Number | None = None
    at_least: Number | None = None
    first: Whole | None = Field(None, alias="from")
    from_seconds: NonNegative | None = None
    share: Annotated[Fraction, Field(gt=0)] | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value that is allowed."""
        least, most = self.at_least, self.at_most
        return float("-inf") if least is None else least, float("inf") if most is None else most

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        require(bool(self.given("at_most", "at_least")), "give at_most or at_least")
        require(self.first is None or self.from_seconds is None, "give only one of from and from_seconds")
        require(self.bounds[0] <= self.bounds[1], "at_least is above at_most, so nothing can meet both")
        return self


def _with_dotted_names(requirements: Any) -> Any:
    """Flatten names such as messages.lost, which TOML gives as nested tables unless they have quotation marks."""
    if not isinstance(requirements, Mapping):
        return requirements
    flat: dict[str, Any] = {}
    for name, table in requirements.items():
        if not isinstance(table, Mapping | Requirement):
            raise ValueError(f"write {name} as a table, such as {name} = {{ at_most = 0.01 }}")
        is_nested = isinstance(table, Mapping) and table and all(isinstance(each, Mapping) for each in table.values())
        named = {f"{name}.{inner}": each for inner, each in _with_dotted_names(table).items()} if is_nested else {}
        for key, each in (named or {name: table}).items():
            flat[key] = {**flat[key], **each} if isinstance(flat.get(key), Mapping) else each
    return flat


Requirements = Annotated[dict[str, Requirement], BeforeValidator(_with_dotted_names)]


def _fault_as_table(fault: Any) -> Any:
    return {"kind": fault} if isinstance(fault, str | type) else with_instance_as_keys(fault, "kind", Fault, None)


class StressSection(Section):
    """What `netsim stress` searches for. Other commands ignore it.

    Parameters
    ----------
    fault : table
        Any fault's table, without its nodes or links. It is added to the scenario's faults. By default a crash, or
        with `links` the loss of every message.
    nodes : whole number
        Search for the worst so many nodes. By default, for one.
    links : whole number
        Or for the worst so many links.
    key : text
        Or search the values of this dotted key, such as "faults.0.probability".
    between : list of two numbers
        The lowest and the highest value of `key`.
    metric : text
        The figure that says which case is worst. By default each requirement's in turn, or for a `key` the first one's.
        Without any it is "rate", or "working_nmse" if there is no theory.
    max_evaluations : whole number
        The most cases that the search may score. By default 500, or twice the candidates times `nodes` or `links`.
    """

    fault: Annotated[dict[str, Any], BeforeValidator(_fault_as_table)] | None = None
    nodes: Count | None = None
    links: Count | None = None
    key: str | None = None
    between: tuple[Number, Number] | None = None
    metric: str | None = None
    max_evaluations: Annotated[Count, Field(le=10**6)] | None = None

    @model_validator(mode="after")
    def _is_one_search(self) -> Self:
        self.require_one_of("nodes", "links", "key", optional=True)
        require((self.key is None) == (self.between is None), "give key and between together")
        require(self.key is None or self.fault is None, "with key, put the fault in [[faults]], and leave fault out")
        if self.between:
            low, high = self.between
            require(low < high, f"between = [{low:g}, {high:g}] is empty. Give a lower value, and then a higher one")
            require((self.max_evaluations or 2) >= 2, "max_evaluations must allow for both ends of between")
        placed = [key for key in ("nodes", "links", "count", "edges") if key in (self.fault or {})]
        require(not placed, f"leave fault.{placed and placed[0]} out, as the search chooses where the fault acts")
        return self
