"""The `basis` and `signal` tables: what the nodes are to learn."""

import contextlib
import copy
import math
from numbers import Real
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    PrivateAttr,
    Tag,
    model_validator,
)

from netsim import limits
from netsim.basis.shifts import SHIFTS
from netsim.diffusion.sensing.process import Process
from netsim.scenario.construction import construct, with_instance_as_keys
from netsim.scenario.fields import (
    Bandwidth,
    Cells,
    ColumnNames,
    Count,
    File,
    Label,
    NodeValues,
    NonNegative,
    Number,
    OneOf,
    PerNode,
    PerNodeNonNegative,
    Positive,
    Reading,
    Section,
    Shorthand,
    TrainingReadings,
    Whole,
)


class BasisSection(Reading):
    """The band that the signal lies in: from the graph, from a file, or learnt from a recording.

    Parameters
    ----------
    shift : text
        The operator whose eigenvectors make up the basis: laplacian, normalized-laplacian, random-walk or
        adjacency.
    bandwidth : whole number or "auto"
        How many of the smoothest eigenvectors make up the band. With `learn` it may be "auto", which is then the
        default. That is Gavish and Donoho's threshold, or, if the sensors could not recover so many directions,
        the narrower band that validates best.
    frequencies : list
        In place of `bandwidth`: the indices of the eigenvectors, from 0 for the smoothest.
    learn : whole number or "all"
        Learn the basis from this many first readings of the recording. The scenario then needs no graph. After "all",
        a run is scored only with learn_at = "sensors", and then on every reading.
    prior : true or false
        With `learn`: also learn each node's mean, and the coefficients' variances and memory. The bandwidth may
        then exceed the number of sensors.
    file : path
        Read the basis from a table with a row for each node. It is orthonormalised.
    distributed : true or false
        Let the nodes compute their own rows of the basis, by messages.
    kernel : text
        With `prior`: fit a covariance that reaches the nodes without a history. It is over the "distance" between the
        nodes' positions, over the "graph", or with "auto" over whichever does better.
    learn_at : text
        With `prior`: learn from "all" the nodes' readings, or only from those of the "sensors". The other nodes' are
        then used for scoring alone.
    trend : list
        With `kernel`: the nodes' attributes that may explain the mean. By default, all that every node has.
    """

    SOURCES: ClassVar[tuple[str, ...]] = ("bandwidth", "frequencies")

    shift: Annotated[str, OneOf(SHIFTS)] = "laplacian"
    bandwidth: Bandwidth | None = None
    frequencies: Annotated[list[Whole], Field(min_length=1)] | None = None
    learn: TrainingReadings | None = None
    prior: bool = False
    file: File | None = None
    distributed: bool = False
    kernel: Literal["auto", "distance", "graph"] | None = None
    learn_at: Literal["all", "sensors"] = "all"
    trend: ColumnNames | None = None

    def training_count(self, readings: int) -> int:
        """Count the training readings, of which there are none without `learn`.

        Parameters
        ----------
        readings : int
            The length of the recording.
        """
        return readings if self.learn == "all" else self.learn or 0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_one_of("learn", "file", optional=True)
        self.require_one_of(*self.SOURCES, optional=bool(self.learn or self.file))
        if self.bandwidth == "auto" and not self.learn:
            raise ValueError('bandwidth = "auto" needs learn')
        if self.prior and not self.learn:
            raise ValueError("prior = true needs learn: the number of first readings to learn it from")
        if not self.prior and (self.kernel or self.learn_at == "sensors"):
            raise ValueError(f"{'kernel' if self.kernel else 'learn_at'} needs prior = true, and learn")
        if self.trend and not self.kernel:
            raise ValueError("trend needs a kernel")
        if self.prior and self.frequencies:
            raise ValueError("prior = true takes a bandwidth or none, and no frequencies")
        if self.frequencies and len(set(self.frequencies)) < len(self.frequencies):
            raise ValueError("frequencies lists one twice")
        if self.distributed and self.given("learn", "file", "frequencies"):
            raise ValueError("distributed = true needs a bandwidth and the graph's own basis")
        return self


def _as_pair(value: Any) -> Any:
    """Write a real or complex number as (real, imaginary)."""
    return value if isinstance(value, list | tuple) else (getattr(value, "real", value), getattr(value, "imag", 0))


Coefficient = Annotated[tuple[Number, Number], BeforeValidator(_as_pair), Shorthand({"type": "number"})]


class MissingRange(Section):
    """The values that stand for a gap, as one or two ranges.

    Parameters
    ----------
    at_most : number
        This value and all below it are gaps.
    at_least : number
        This value and all above it are gaps.
    """

    at_most: Number | None = None
    at_least: Number | None = None

    @model_validator(mode="after")
    def _leaves_values(self) -> Self:
        if not self.given("at_most", "at_least"):
            raise ValueError("give at_most, at_least or both, or else a list of values")
        if self.at_most is not None and self.at_least is not None and self.at_most >= self.at_least:
            raise ValueError("at_most must be below at_least, or every value would be a gap")
        return self


class Bounds(Section):
    """The least and the most that the recorded quantity can be.

    Parameters
    ----------
    lower : number
        No estimate or band goes below this.
    upper : number
        No estimate or band goes above this.
    """

    lower: Number | None = None
    upper: Number | None = None

    @property
    def interval(self) -> tuple[float, float]:
        """The pair (`lower`, `upper`), with −∞ or +∞ for a bound that is not given."""
        return -math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper

    @model_validator(mode="after")
    def _leaves_values(self) -> Self:
        if not self.given("lower", "upper"):
            raise ValueError("give lower, upper or both")
        if self.interval[0] >= self.interval[1]:
            raise ValueError("lower must be below upper")
        return self


def _code(value: Any) -> Any:
    """Convert an entry of `signal.missing` such as "-9999" to a float. Other values, such as "M", are kept."""
    with contextlib.suppress(ValueError):
        return float(value) if isinstance(value, str) and math.isfinite(float(value)) else value
    return value


Missing = Annotated[
    Annotated[list[Annotated[Number | str, BeforeValidator(_code)]], Tag("<list>")]
    | Annotated[MissingRange, Tag("<table>")],
    Discriminator(lambda value: "<table>" if isinstance(value, dict | MissingRange) else "<list>"),
    BeforeValidator(lambda value: [value] if isinstance(value, Real | str) else value),
    Shorthand({"type": ["number", "string"]}),
]


class RegressorSection(Section):
    """Gaussian regressors: in each round, node k sees d = u wᵒ + v with a fresh row u. There is then no basis.

    Parameters
    ----------
    length : whole number
        The number of entries in u and wᵒ.
    variance : number, or per node
        σ², the power of each entry.
    correlation : number
        ρ in the covariance R_ij = σ² ρ^|i−j|, between −1 and 1.
    """

    length: Annotated[Count, Field(le=limits.REGRESSOR_LENGTH)] = 4
    variance: PerNodeNonNegative = 1.0
    correlation: Annotated[Number, Field(gt=-1, lt=1)] = 0.0


def _as_cluster_list(value: Any) -> Any:
    """Turn an array of names into a list. Refuse one number, which would put every node in one cluster."""
    if isinstance(value, Real):
        raise ValueError("give each node's cluster, as a list, a file or an attribute, and not a number of clusters")
    return value.tolist() if getattr(getattr(value, "dtype", None), "kind", "") == "U" else value


ClusterOfEachNode = Annotated[
    Annotated[list[Label], Tag("<list>")] | Annotated[NodeValues, Tag("<table>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list | tuple) else "<table>"),
    BeforeValidator(_as_cluster_list),
]


class SignalSection(Reading):
    """The signal and its noise.

    By default it is a band signal with standard normal coefficients, the same in every trial.

    Parameters
    ----------
    coefficients : list
        The signal's coefficients. A complex one is [real, imaginary].
    values : number, or per node
        The signal's value at each node.
    file : path
        A recording. A gap in it is a sample that is not taken.
    published_at : text
        Where the recording can be had. It is shown if the file is missing.
    ignore : list
        Columns of the recording to leave out, or nodes of a long one.
    missing : list or table
        The values or words that stand for a gap, as in [-9999, "M"]. Or a table with `at_most`, `at_least` or both.
    match : text
        "label" matches the recording's columns to the nodes by name. "position" takes them in order, whatever they
        are called.
    nodes_in : text
        "rows" or "columns": which way the recording's table or array lies.
    interval : number
        Gather the recording's rows into readings of this many seconds.
    time_format : text
        How the times are written, as for strptime; or "seconds", "milliseconds", "microseconds" or "nanoseconds".
    where : table
        Keep only the rows with these cells, as in { parameter = "no2", quality = ["good", "fair"] }.
    bounds : table
        Keep the estimates and their bands within `lower` and `upper`.
    transform : text
        "log" learns and estimates on the logarithm of a recording, whose values must be above 0. The results are in
        the recording's own unit. It suits errors that grow with the value, as those of concentrations do.
    constant : list
        The nodes of a recording that are known never to change. They keep their value, and need no sensor.
    hold : whole number
        The rounds that each reading of the recording lasts.
    drift : number
        The standard deviation of each coefficient's random walk in a round.
    jump_every : whole number
        Let the coefficients jump after every so many rounds.
    jump : number
        The standard deviation of each coefficient's jump.
    complex : true or false
        Use complex coefficients and circular noise.
    noise_variance : number, or per node
        The variance of the noise in a sample. For a recording it describes the noise that is already there, for
        designs and weights; a prior learns it.
    noise_covariance : path
        A table with the noise's full covariance, for batch recovery. Designs use its diagonal.
    added_noise_variance : number, or per node
        The variance of noise to add to a recording.
    regressors : table
        Let each node draw a fresh regressor in each round, in place of a row of the basis.
    clusters : list, or per node
        Each node's cluster, by a name or a whole number. Each cluster has its own coefficients to learn.
    cluster_spread : number
        The standard deviation of a cluster's coefficients about the common ones.
    cluster_targets : table
        Or the coefficients of some clusters, by their names.
    kind : text
        Your own process, as "module:Class".
    options : table
        The keys of that class.
    """

    SOURCES: ClassVar[tuple[str, ...]] = ("coefficients", "values", "file")

    coefficients: list[Coefficient] | None = None
    values: PerNode | None = None
    file: File | None = None
    published_at: str | None = None
    ignore: list[Label] = []
    missing: Missing | None = None
    match: Literal["label", "position"] = "label"
    nodes_in: Literal["rows", "columns"] | None = None
    interval: Positive | None = None
    time_format: str | None = None
    where: dict[str, Cells] | None = None
    bounds: Bounds | None = None
    transform: Literal["log"] | None = None
    constant: list[Label] = []
    hold: Count = 1
    drift: NonNegative = 0.0
    jump_every: Count | None = None
    jump: NonNegative = 1.0
    complex: bool = False
    noise_variance: PerNodeNonNegative = 0.01
    noise_covariance: File | None = None
    added_noise_variance: PerNodeNonNegative = 0.0
    regressors: RegressorSection | None = None
    clusters: ClusterOfEachNode | None = None
    cluster_spread: NonNegative = 0.3
    cluster_targets: dict[Label, list[Coefficient]] = {}
    kind: Annotated[Any, OneOf({}, Process)] | None = None
    options: dict[str, Any] = {}

    _process: Process | None = PrivateAttr(None)

    def build(self) -> Process | None:
        """Make a new instance of the user's own process, if there is one."""
        return copy.deepcopy(self._process)

    @model_validator(mode="before")
    @classmethod
    def _instances_are_keys(cls, value: Any) -> Any:
        return with_instance_as_keys(value, "kind", Process)

    @property
    def gap_words(self) -> list[str]:
        """The words in `missing`, such as "M"."""
        return [code for code in self.missing if isinstance(code, str)] if isinstance(self.missing, list) else []

    @property
    def moves(self) -> bool:
        """Whether a synthetic signal drifts or jumps."""
        return bool(self.drift or self.jump_every)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_one_of(*self.SOURCES, optional=True)
        if not self.file and (self.hold > 1 or self.added_noise_variance):
            raise ValueError("hold and added_noise_variance apply only to a recording")
        if not self.file and (self.given("missing", "nodes_in", "interval", "time_format") or self.match != "label"):
            raise ValueError("missing, match, nodes_in, interval and time_format apply only to a recording")
        if not self.file and (stray := self.given("where", "bounds", "time_column", "zone_column")):
            raise ValueError(f"{stray[0]} applies only to a recording")
        if not self.file and (self.transform or self.constant):
            raise ValueError("transform and constant apply only to a recording")
        if self.transform and self.bounds and self.bounds.interval[1] <= 0:
            raise ValueError('with transform = "log" the values are above 0, and so must bounds.upper be')
        if self.options and not self.kind:
            raise ValueError("options are the keys of your own process, which needs kind")
        self._process = construct(self.kind, self.options) if self.kind else None
        return self
