"""The `graph` and `network` tables."""

import copy
import inspect
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, PlainValidator, PrivateAttr, field_validator, model_validator

from netsim.diffusion.combinations import COMBINATIONS
from netsim.diffusion.combinations.base import Combination
from netsim.diffusion.combinations.weighted import WeightedMean
from netsim.graphs.distances import KERNELS
from netsim.graphs.generators import GENERATORS, generator_keys
from netsim.graphs.ieee import GRIDS
from netsim.graphs.weights import WEIGHTS
from netsim.readers.objects import points_file
from netsim.scenario.construction import construct, with_instance_as_keys
from netsim.scenario.fields import Count, File, Fraction, Positive, Reading, Whole, one_of

SHAPE_KEYS = ("nodes", "degree", "probability", "columns", "radius", "neighbours", "geographic")


class GraphSection(Reading):
    SOURCES: ClassVar[tuple[str, ...]] = ("name", "file", "points", "generator")

    name: Annotated[str, one_of(GRIDS)] | None = None
    file: File | None = None
    points: File | None = None
    generator: Annotated[str, one_of(GENERATORS)] | None = None
    nodes: Count | None = None
    degree: Count | None = None
    probability: Fraction | None = None
    columns: Count | None = None
    radius: Positive | None = None
    neighbours: Count | None = None
    geographic: bool | None = None
    edge_weight: str | None = None
    edge_kernel: Annotated[str, one_of(KERNELS)] | None = None
    directed: bool = False
    largest_component: bool = False

    @model_validator(mode="before")
    @classmethod
    def _objects_are_files(cls, value: Any) -> Any:
        if isinstance(value, str) and value in GRIDS:
            return {"name": value}
        return value if isinstance(value, Mapping | cls) else {"file": value}

    @field_validator("points", mode="before")
    @classmethod
    def _positions_by_label(cls, value: Any) -> Any:
        return points_file(value) if isinstance(value, Mapping) else value

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.require_one_of(*self.SOURCES, optional="hops" in self.SOURCES)
        allowed = {"nodes", *generator_keys(self.generator)} if self.generator else set()
        if self.points:
            self.require_one_of("neighbours", "radius")
            allowed = {"neighbours", "radius", "geographic"}
        if stray := [key for key in self.given(*SHAPE_KEYS) if key not in allowed]:
            raise ValueError(f"{stray[0]} does not apply to {self.generator or 'this source of a graph'}")
        if self.generator and self.directed and "directed" not in allowed:
            raise ValueError(f"the {self.generator} generator cannot be directed; ring and erdos-renyi can")
        if self.generator and self.nodes is None and "hops" not in self.SOURCES:
            raise ValueError("a generator needs nodes")
        if self.edge_kernel and (self.edge_weight == "none" or not self.given("file", "points")):
            raise ValueError("edge_kernel needs distances: the weights in a file, or points")
        if self.largest_component and "hops" in self.SOURCES:
            raise ValueError("largest_component belongs in [graph], whose nodes the network shares")
        return self


class LinksSection(GraphSection):
    """With no source, the links are the processing graph's own edges."""

    SOURCES: ClassVar[tuple[str, ...]] = (*GraphSection.SOURCES, "hops")

    hops: Count | None = None


class Matrix(Reading):
    file: File


def _combination(value: Any) -> Any:
    if isinstance(value, str | type):
        return one_of((*WEIGHTS, *COMBINATIONS), Combination).func(value)
    return Matrix.model_validate(value if isinstance(value, Mapping | Matrix) else {"file": value})


class NetworkSection(LinksSection):
    SOURCES: ClassVar[tuple[str, ...]] = (*LinksSection.SOURCES, "switch")

    switch: Annotated[list[LinksSection], Field(min_length=1)] | None = None
    period: Count = 1
    availability: Annotated[Fraction, Field(gt=0)] = 1.0
    combination: Annotated[Any, PlainValidator(_combination)] = "metropolis"
    weights: Annotated[str, one_of(WEIGHTS)] = "metropolis"
    trim: Whole = 1
    reuse_last: bool | None = None
    options: dict[str, Any] = {}

    _combination: Combination = PrivateAttr()

    @property
    def linear(self) -> bool:
        return type(self._combination) is WeightedMean

    @property
    def weight_rule(self) -> str:
        return self.combination if isinstance(self.combination, str) and self.combination in WEIGHTS else self.weights

    def build(self) -> Combination:
        return copy.deepcopy(self._combination)

    @model_validator(mode="before")
    @classmethod
    def _instances_are_keys(cls, value: Any) -> Any:
        return with_instance_as_keys(value, "combination", Combination) if isinstance(value, Mapping) else value

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        named = COMBINATIONS.get(self.combination) if isinstance(self.combination, str) else self.combination
        cls = named if isinstance(named, type) else WeightedMean
        trims = "trim" in inspect.signature(cls).parameters and self.trim != 1
        self._combination = construct(cls, ({"trim": self.trim} if trims else {}) | self.options)
        if isinstance(self.combination, Matrix) and self.switch:
            raise ValueError("one matrix of weights cannot serve a network that switches")
        return self
