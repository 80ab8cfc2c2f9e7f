"""The `graph` and `network` tables."""

import copy
import inspect
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    Field,
    PlainValidator,
    PrivateAttr,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from netsim import limits
from netsim.diffusion.combinations import COMBINATIONS
from netsim.diffusion.combinations.base import Combination
from netsim.diffusion.combinations.weighted import WeightedMean
from netsim.graphs.edges import KERNELS
from netsim.graphs.generators import GENERATORS, generator_keys
from netsim.graphs.ieee import GRIDS
from netsim.graphs.weights import WEIGHTS
from netsim.readers.objects import points_file
from netsim.scenario.construction import construct, with_instance_as_keys
from netsim.scenario.fields import TEXT, Count, File, Fraction, OneOf, Positive, Reading, Shorthand, Whole

SHAPE_KEYS = ("nodes", "degree", "probability", "columns", "radius", "neighbours", "geographic")


class GraphSection(Reading):
    """The processing graph, which defines the basis. Give one of `name`, `file`, `points` and `generator`.

    Parameters
    ----------
    name : text
        A built-in power grid: ieee14, ieee30, ieee57, ieee118 or ieee300. Its buses are labelled by their numbers,
        and have the attributes voltage_magnitude, voltage_angle, demand and reactive_demand.
    file : path
        A file with the graph's edges.
    points : path
        A table of coordinates. It needs `neighbours` or `radius`.
    generator : text
        A kind of graph to make, with nodes labelled from 0: ring, path, complete, grid, random-regular,
        random-geometric, erdos-renyi, small-world or scale-free. A random one is drawn again, up to 50 times, until
        it is connected.
    nodes : whole number
        For a generator: the number of nodes.
    degree : whole number
        For random-regular and small-world: each node's degree, by default 4. For scale-free: the edges of each new
        node, by default 2.
    probability : number
        For erdos-renyi: the chance of each edge, by default 2 ln N / N. For small-world: the chance of rewiring, by
        default 0.1.
    columns : whole number
        For grid: the nodes in a row. By default the square root of `nodes`.
    radius : number
        Join the points that are at most this far apart, in kilometres on the globe. For random-geometric it is in
        the unit square, and by default √(2 ln N / πN).
    neighbours : whole number
        Join each point to this many of the nearest.
    geographic : true or false
        Whether the coordinates of the points, or of a file's nodes, are longitude and latitude in degrees. By default
        their names say.
    edge_weight : text
        The column or attribute that holds the edges' weights. Or "none" for weights of 1, "magnitude" for a
        Laplacian or admittance matrix, or for a power grid "susceptance".
    edge_kernel : text
        Take the file's numbers, or the gaps between the points, as distances d. "gaussian" makes the weights
        exp(−(d / the mean distance)²), and "inverse" makes them 1/d. Of several distances between two nodes, the
        shortest counts.
    directed : true or false
        Whether the edges have a direction. Of the generators, ring and erdos-renyi can be directed.
    largest_component : true or false
        Keep only the largest connected component, and its nodes' data. Other files may be for the whole graph or
        for the component.
    delivery : text
        The column of `file` that holds each link's chance to deliver, from its sender to its receiver. A .k7 trace
        needs none. Such measured links give the network, and the loss on each link.
    min_delivery : number
        Leave out the measured links that are worse than this in either direction. By default 0.
    signal_on : text
        "nodes", or "edges" for a flow. Each undirected edge is then a node of the run, labelled a>b.
    fill_triangles : true or false
        For a flow: use the whole Hodge Laplacian, by which a flow round a triangle is not smooth.
    """

    SOURCES: ClassVar[tuple[str, ...]] = ("name", "file", "points", "generator")
    IS_NETWORK: ClassVar[bool] = False  # a network takes its nodes, and by default its links, from the graph

    name: Annotated[str, OneOf(GRIDS)] | None = None
    file: File | None = None
    points: File | None = None
    generator: Annotated[str, OneOf(GENERATORS)] | None = None
    nodes: Count | None = None
    degree: Count | None = None
    probability: Fraction | None = None
    columns: Count | None = None
    radius: Positive | None = None
    neighbours: Count | None = None
    geographic: bool | None = None
    edge_weight: str | None = None
    edge_kernel: Annotated[str, OneOf(KERNELS)] | None = None
    directed: bool = False
    largest_component: bool = False
    delivery: str | None = None
    min_delivery: Fraction | None = None
    signal_on: Literal["nodes", "edges"] = "nodes"
    fill_triangles: bool = False

    @staticmethod
    def as_keys(value: Any) -> Mapping[str, Any]:
        """Give the table that `value` stands for: a built-in grid's name, a path, or an object such as a graph."""
        if isinstance(value, str) and value in GRIDS:
            return {"name": value}
        return value if isinstance(value, Mapping) else {"file": value}

    @model_validator(mode="before")
    @classmethod
    def _objects_are_files(cls, value: Any) -> Any:
        return value if isinstance(value, cls) else cls.as_keys(value)

    @field_validator("points", mode="before")
    @classmethod
    def _positions_by_label(cls, value: Any, info: ValidationInfo) -> Any:
        axes = info.data.get("x_column"), info.data.get("y_column")
        return points_file(value, *axes) if isinstance(value, Mapping) else value

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.require_one_of(*self.SOURCES, optional=self.IS_NETWORK)
        allowed = {"nodes", *generator_keys(self.generator)} if self.generator else set()
        if self.file:
            allowed = {"geographic"}
        if self.points:
            self.require_one_of("neighbours", "radius")
            allowed = {"neighbours", "radius", "geographic"}
        if stray := [key for key in self.given(*SHAPE_KEYS) if key not in allowed]:
            raise ValueError(f"{stray[0]} does not apply to {self.generator or 'this source of a graph'}")
        if self.generator and self.directed and "directed" not in allowed:
            raise ValueError(f"the {self.generator} generator cannot be directed; ring and erdos-renyi can")
        if self.generator and self.nodes is None and not self.IS_NETWORK:
            raise ValueError("a generator needs nodes")
        if self.edge_kernel and (self.edge_weight == "none" or not self.given("file", "points")):
            raise ValueError("edge_kernel needs distances: the weights in a file, or points")
        if (measured := self.given("delivery", "min_delivery")) and set(self.given(*self.SOURCES)) - {"file"}:
            raise ValueError(f"{measured[0]} needs a file of measured links")
        if self.signal_on == "edges" and self.IS_NETWORK:
            raise ValueError("signal_on belongs in [graph]")
        if self.fill_triangles and self.signal_on != "edges":
            raise ValueError('fill_triangles needs signal_on = "edges"')
        if self.largest_component and self.IS_NETWORK:
            raise ValueError("largest_component belongs in [graph], whose nodes the network shares")
        return self


class LinksSection(GraphSection):
    """A communication graph. Without a source of its own, its links are the processing graph's edges.

    Parameters
    ----------
    hops : whole number
        Link the nodes that are at most this many edges apart in the processing graph. By default 1.
    """

    SOURCES: ClassVar[tuple[str, ...]] = (*GraphSection.SOURCES, "hops")
    IS_NETWORK: ClassVar[bool] = True

    hops: Count | None = None


class Matrix(Reading):
    """Combination weights from a file.

    Parameters
    ----------
    file : path
        The matrix W, with a row for each receiving node.
    """

    file: File


_NAMED_COMBINATIONS = OneOf((*WEIGHTS, *COMBINATIONS), Combination)
_COMBINATION_FORMS = {"anyOf": [_NAMED_COMBINATIONS.json_schema(), {"type": ["object", "array"]}]}


def _combination(value: Any) -> Any:
    if isinstance(value, str | type):
        return _NAMED_COMBINATIONS.check(value)
    return Matrix.model_validate(value if isinstance(value, Mapping | Matrix) else {"file": value})


class NetworkSection(LinksSection):
    """The communication graph, and how each node combines its neighbours' messages.

    It takes its source as `graph` does, on the same nodes, but the edges' weights are not used. A generator's nodes
    take the graph's labels in order. It must be connected.

    Parameters
    ----------
    switch : list of tables
        Several communication graphs that take turns. Together they must be connected.
    period : whole number
        The rounds that each graph of `switch` lasts, or that a link stays up or down under `availability`.
    availability : number
        The probability that a link is up.
    combination : text or table
        The weights metropolis, laplacian or uniform. Or one of the defences median, trimmed-mean, geometric-median,
        relative-variance and clipped-gossip. Or your own class, as "module:Class". Or a matrix, as
        { file = "weights.csv" }.
    weights : text
        The weights that a combination class is shown: metropolis, laplacian or uniform.
    trim : whole number
        How many of the highest and of the lowest values the trimmed mean drops, or how many of the longest pulls
        clipped gossip cuts short.
    reuse_last : true or false
        Whether a node uses a neighbour's last message when none arrives. By default true with `algorithm.trigger`,
        and otherwise false.
    options : table
        The keys of the combination's class.
    add_links : whole number
        Add so many links, where they speed up the learning most.
    reach : number
        The most that the ends of an added link may lie apart, measured as `sampling.min_distance` is.
    """

    SOURCES: ClassVar[tuple[str, ...]] = (*LinksSection.SOURCES, "switch")

    switch: Annotated[list[Annotated[LinksSection, Shorthand(TEXT)]], Field(min_length=1)] | None = None
    period: Count = 1
    availability: Annotated[Fraction, Field(gt=0)] = 1.0
    combination: Annotated[Any, PlainValidator(_combination), WithJsonSchema(_COMBINATION_FORMS)] = "metropolis"
    weights: Annotated[str, OneOf(WEIGHTS)] = "metropolis"
    trim: Whole = 1
    reuse_last: bool | None = None
    options: dict[str, Any] = {}
    add_links: Annotated[Whole, Field(le=limits.ADDED_LINKS)] = 0
    reach: Positive | None = None

    _combination: Combination = PrivateAttr()

    @property
    def has_own_source(self) -> bool:
        """Whether the links come from a source of their own, and not from the processing graph's edges."""
        return bool(self.given(*GraphSection.SOURCES, "switch"))

    @property
    def linear(self) -> bool:
        """Whether the combination is the plain weighted mean, and not a defence or a user's class."""
        return type(self._combination) is WeightedMean

    @property
    def is_shipped(self) -> bool:
        """Whether the combination is one of netsim's own, and not a user's class or subclass."""
        return self.linear or type(self._combination) in COMBINATIONS.values()

    @property
    def trims(self) -> bool:
        """Whether the combination uses `trim`."""
        return hasattr(self._combination, "trim")

    @property
    def weight_rule(self) -> str:
        """The name of the formula for the links' weights: "metropolis", "laplacian" or "uniform"."""
        return self.combination if isinstance(self.combination, str) and self.combination in WEIGHTS else self.weights

    def build(self) -> Combination:
        """Make a new instance of the combination."""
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
        own_keys = {"trim": self.trim} if trims else {}
        self._combination = construct(cls, own_keys | self.options)
        if any(each.given("delivery", "min_delivery") for each in self.switch or ()):
            raise ValueError(
                "measured links cannot be one of the graphs of switch. Give their file in [network] itself"
            )
        return self
