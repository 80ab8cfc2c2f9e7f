"""Every key of a scenario, with its type, its range and its default."""

import contextlib
import copy
import inspect
import math
from numbers import Real
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    PlainValidator,
    PrivateAttr,
    Tag,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from netsim import limits
from netsim.basis.shifts import SHIFTS
from netsim.diffusion.rules import RULES
from netsim.diffusion.rules.base import Algorithm, CentralRule, Rule, Traits
from netsim.errors import some_of, suggestion
from netsim.recovery.rules import BATCH_RULES
from netsim.scenario.construction import construct, with_instance_as_keys
from netsim.scenario.fault_section import FaultSection
from netsim.scenario.fields import (
    OWN_CODE,
    TEXT,
    Actors,
    Bandwidth,
    Cells,
    Count,
    File,
    Fraction,
    Label,
    NonNegative,
    Number,
    OneOf,
    PerNode,
    PerNodeFraction,
    PerNodeNonNegative,
    Positive,
    Reading,
    Section,
    SetSize,
    Shorthand,
    Step,
    Whole,
)
from netsim.scenario.graph_sections import GraphSection, NetworkSection

FORMAT = 1
ALGORITHMS = RULES | BATCH_RULES
_TAKEN_NAMES = (
    "round trial mse nmse msd disagreement mse_ci95 sent lost bytes theory_mse theory_msd centralised_mse".split()
)
METRICS = ("mse", "nmse", "msd", "theory_mse", "held_out_rmse")
METHOD_KEYS = {
    "all": ("probability",),
    "given": ("nodes", "probability"),
    "random": ("size", "probability"),
    "greedy": ("size", "criterion", "polish", "probability"),
    "convex": ("size", "criterion", "polish", "probability"),
    "sparse": ("target_mse", "polish", "probability"),
    "probabilistic": ("target_rate", "target_mse", "max_probability", "polish"),
}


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
    learn : whole number
        Learn the basis from this many first readings of the recording. The scenario then needs no graph.
    prior : true or false
        With `learn`: also learn each node's mean, and the coefficients' variances and memory. The bandwidth may
        then exceed the number of sensors.
    file : path
        Read the basis from a table with a row for each node. It is orthonormalised.
    distributed : true or false
        Let the nodes compute their own rows of the basis, by messages.
    """

    SOURCES: ClassVar[tuple[str, ...]] = ("bandwidth", "frequencies")

    shift: Annotated[str, OneOf(SHIFTS)] = "laplacian"
    bandwidth: Bandwidth | None = None
    frequencies: Annotated[list[Whole], Field(min_length=1)] | None = None
    learn: Count | None = None
    prior: bool = False
    file: File | None = None
    distributed: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_one_of("learn", "file", optional=True)
        self.require_one_of(*self.SOURCES, optional=bool(self.learn or self.file))
        if self.bandwidth == "auto" and not self.learn:
            raise ValueError('bandwidth = "auto" needs learn')
        if self.prior and not self.learn:
            raise ValueError("prior = true needs learn: the number of first readings to learn it from")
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
        """Both ends, with an infinite one where none is given."""
        return -math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper

    @model_validator(mode="after")
    def _leaves_values(self) -> Self:
        if not self.given("lower", "upper"):
            raise ValueError("give lower, upper or both")
        if self.interval[0] >= self.interval[1]:
            raise ValueError("lower must be below upper")
        return self


def _code(value: Any) -> Any:
    """Read a code for a gap that is given as text, such as "-9999", as the number."""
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
    hold: Count = 1
    drift: NonNegative = 0.0
    jump_every: Count | None = None
    jump: NonNegative = 1.0
    complex: bool = False
    noise_variance: PerNodeNonNegative = 0.01
    noise_covariance: File | None = None
    added_noise_variance: PerNodeNonNegative = 0.0

    @property
    def moves(self) -> bool:
        """Whether a synthetic signal drifts or jumps."""
        return bool(self.drift or self.jump_every)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.require_one_of(*self.SOURCES, optional=True)
        if self.file and self.moves:
            raise ValueError("a recording moves by itself; drift and jump_every do not apply")
        if not self.file and (self.hold > 1 or self.added_noise_variance):
            raise ValueError("hold and added_noise_variance apply only to a recording")
        if not self.file and (self.given("missing", "nodes_in", "interval", "time_format") or self.match != "label"):
            raise ValueError("missing, match, nodes_in, interval and time_format apply only to a recording")
        if not self.file and (stray := self.given("where", "bounds", "time_column", "zone_column")):
            raise ValueError(f"{stray[0]} applies only to a recording")
        return self


class AdaptiveSection(Section):
    """Sampling that slows down once a node's errors have settled.

    Parameters
    ----------
    floor : number
        The share of its probability with which a settled node samples.
    hold : whole number
        The rounds for which a node samples fully after it sees a change.
    """

    floor: Annotated[Fraction, Field(gt=0)] = 0.3
    hold: Count = 300


_METHOD_FORMS = {"anyOf": [OneOf(METHOD_KEYS).json_schema(), OWN_CODE]}


def _method(value: Any) -> Any:
    return value if callable(value) else OneOf(METHOD_KEYS).check(value)


class SamplingSection(Section):
    """Which nodes sample, and how often.

    Parameters
    ----------
    method : text
        "all" samples every node, and "given" those in `nodes`. "greedy" and "convex" design a set of `size`
        nodes, and "random" draws one, again and again until it can recover the signal. "sparse" chooses as few as
        meet `target_mse` with BLUE. "probabilistic" designs a probability for each node.
        Or your own design, as "module:function".
    nodes : list
        For "given": the labels of the sensors.
    size : whole number or "bandwidth"
        How many nodes to choose.
    criterion : text
        For "greedy" and "convex": "A" minimises the MSE, "D" maximises the determinant of the information matrix,
        and "E" its smallest eigenvalue.
    target_rate : number
        For "probabilistic": the factor by which the error's energy must shrink in a round.
    target_mse : number
        For "sparse" and "probabilistic": the most that the MSE may be.
    max_probability : number, or per node
        For "probabilistic": the most that a node's probability may be.
    probability : number, or per node
        The probability that a chosen node samples in a round.
    include : list
        Nodes that must be in the set.
    exclude : list
        Nodes that must not be in the set.
    polish : true or false
        False gives the chapter's designs, without netsim's improvements.
    require_recovery : true or false
        False lets a set run although it cannot recover the signal.
    under_faults : true or false
        Let the probabilistic design and the automatic step allow for the scenario's faults.
    spare : whole number
        Choose a set that survives the loss of any so many sensors.
    adaptive : true or table
        Let a node sample less once its errors have settled. A table sets `floor` and `hold`.
    options : table
        Further arguments for your own design.
    """

    method: Annotated[Any, PlainValidator(_method), WithJsonSchema(_METHOD_FORMS)] = "all"
    nodes: list[Label] | None = None
    size: SetSize = "bandwidth"
    criterion: Literal["A", "D", "E"] = "A"
    target_rate: Annotated[Fraction, Field(gt=0, lt=1)] | None = None
    target_mse: Positive | None = None
    max_probability: PerNodeFraction = 1.0
    probability: PerNodeFraction = 1.0
    include: list[Label] = []
    exclude: list[Label] = []
    polish: bool = True
    require_recovery: bool = True
    under_faults: bool = False
    spare: Whole = 0
    adaptive: Annotated[AdaptiveSection, Shorthand({"type": "boolean"})] | None = None
    options: dict[str, Any] = {}

    @property
    def name(self) -> str:
        """The method's name, or that of the user's function."""
        return self.method if isinstance(self.method, str) else str(getattr(self.method, "__name__", "a function"))

    @property
    def own_keys(self) -> tuple[str, ...]:
        """The keys that this method uses."""
        return METHOD_KEYS[self.method] if isinstance(self.method, str) else ("size", "probability", "options")

    @field_validator("adaptive", mode="before")
    @classmethod
    def _flag_means_defaults(cls, value: Any) -> Any:
        if isinstance(value, bool):
            return {} if value else None
        return value

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if missing := [key for key in self.own_keys if getattr(self, key) is None]:
            raise ValueError(f'method = "{self.method}" needs {" and ".join(missing)}')
        required = set(self.include)
        if self.method == "given":
            required.update(self.nodes or ())
        if both := required & set(self.exclude):
            raise ValueError(f"node {min(both)!r} is both sampled and excluded")
        for key in ("include", "spare"):
            if getattr(self, key) and self.method == "probabilistic":
                raise ValueError(f'{key} does not apply to method = "probabilistic"')
        return self

    def unused_keys(self) -> list[str]:
        """List the keys that are set although only another method would use them."""
        others = {key for keys in METHOD_KEYS.values() for key in (*keys, "options")} - set(self.own_keys)
        return sorted(key for key in others if getattr(self, key) != SamplingSection.model_fields[key].default)


class AlgorithmSection(Section):
    """The rule that the nodes, or one central place, learn by.

    Parameters
    ----------
    kind : text
        One of the algorithms, or your own class as "module:Class".
    step : "auto", number, or per node
        The step size μ. "auto" is 1/max‖u_i‖² in the network and 1 for LMS, with which no update can overshoot; or
        a third of the exact limit of stability, if that is less. Faults change it only with
        `sampling.under_faults`.
    normalise : true or false
        Divide each node's step by ‖u_i‖².
    clip : number
        Cut each error back to this size, as a defence against outliers.
    forgetting : number
        The forgetting factor of RLS.
    start : text
        The first estimates. "random" gives each node standard normal coefficients, or the mean if there is a prior
        or a Kalman filter. Or "zero", or "truth".
    exchanges : whole number
        How often the messages are exchanged and combined in a round, up to 1,000.
    trigger : number
        Send a message only if it differs by more than this, in norm, from the last one sent.
    options : table
        The keys of the rule's class.
    """

    kind: Annotated[Any, OneOf(ALGORITHMS, (Rule, CentralRule))] = "atc"
    step: Step = "auto"
    normalise: bool = False
    clip: Positive | None = None
    forgetting: Annotated[Fraction, Field(gt=0)] = 0.99
    start: Literal["random", "zero", "truth"] = "random"
    exchanges: Annotated[Count, Field(le=limits.EXCHANGES)] = 1
    trigger: NonNegative | None = None
    options: dict[str, Any] = {}

    _rule: Any = PrivateAttr()

    @property
    def name(self) -> str:
        """The rule's name, or that of the user's class."""
        return self.kind if isinstance(self.kind, str) else str(self.kind.__name__)

    @property
    def rule_class(self) -> type[Algorithm]:
        """The class that `kind` names."""
        return ALGORITHMS[self.kind] if isinstance(self.kind, str) else self.kind

    @property
    def in_network(self) -> bool:
        """Whether the nodes run the rule, and not one central place."""
        return issubclass(self.rule_class, Rule)

    @property
    def is_shipped(self) -> bool:
        """Whether the rule is one of netsim's own, and not a user's class or subclass."""
        return self.rule_class in ALGORITHMS.values()

    @property
    def traits(self) -> Traits:
        """What the rule says of itself."""
        return self.rule_class.traits

    @property
    def batch(self) -> bool:
        """Whether the rule recovers each round from that round's samples alone."""
        return self.traits.batch

    @property
    def forgets(self) -> bool:
        """Whether the rule takes a forgetting factor."""
        return "forgetting" in inspect.signature(self.rule_class).parameters

    @property
    def has_step(self) -> bool:
        """Whether the rule uses a step size."""
        return self.traits.has_step

    def build(self) -> Any:
        """Make a new instance of the rule."""
        return copy.deepcopy(self._rule)

    @model_validator(mode="before")
    @classmethod
    def _instances_are_keys(cls, value: Any) -> Any:
        return with_instance_as_keys(value, "kind", (Rule, CentralRule))

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        own_keys = {"forgetting": self.forgetting} if self.forgets else {}
        self._rule = construct(self.rule_class, own_keys | self.options)
        if self.batch and self.clip:
            raise ValueError('clip does not apply to batch recovery; kind = "l1" is the robust one')
        return self


class RunSection(Section):
    """How long the run is, and where it runs.

    Parameters
    ----------
    rounds : whole number
        The number of rounds. By default 1000, or for a recording as many as all its readings take.
    trials : whole number
        The number of independent Monte Carlo trials. They travel in the same messages.
    actors : "auto", "per-node" or whole number
        How many Ray actors hold the nodes, as for --actors. 0 runs in the calling process.
    implementation : text
        "reference" runs the rule's own send and receive on plain NumPy. "auto" lets a faster copy stand in, which
        gives the same numbers to rounding.
    tick : number
        The seconds that a round lasts. Setting it makes the run live.
    checkpoint_every : whole number
        The rounds between checkpoints, or 0 for none. By default there is one about every ten seconds.
    patience : number
        The seconds for which a link, or in a live run an actor or a machine, may be silent before it counts as
        broken.
    theory_seconds : number
        About how long the theory under faults may take.
    cluster_wait : number
        The seconds to wait for a cluster to grow to the cores that the run wants.
    measures : table
        Your own measures by name, each as "module:function".
    """

    rounds: Annotated[Count, Field(le=limits.ROUNDS)] | None = None
    trials: Annotated[Count, Field(le=limits.TRIALS)] = 1
    actors: Actors = "auto"
    implementation: Literal["auto", "reference"] = "auto"
    tick: Annotated[Positive, Field(ge=1e-9, le=1e6)] | None = None
    checkpoint_every: Whole | None = None
    patience: Annotated[Positive, Field(le=1e6)] = 15.0
    theory_seconds: Annotated[float, Field(ge=0, le=1e6)] = 10.0
    cluster_wait: Annotated[float, Field(ge=0, le=1e6)] | None = None
    measures: dict[str, Annotated[Any, WithJsonSchema(OWN_CODE)]] = {}

    @field_validator("measures")
    @classmethod
    def _can_be_columns(cls, measures: dict[str, Any]) -> dict[str, Any]:
        for name, function in measures.items():
            if not (name.isidentifier() and name.isascii()) or name in _TAKEN_NAMES:
                raise ValueError(f"{name!r} cannot name a measure: it must be one word, and none of netsim's own")
            if not callable(function):
                raise ValueError(f'{name} must be a function, or name one as "module:function"')
        return measures


class ReportSection(Section):
    """What the report shows.

    Parameters
    ----------
    title : text
        The report's title. By default, the name of the scenario's file.
    metric : text
        What a sweep prints and plots: mse, nmse, msd, theory_mse, held_out_rmse, or the name of a measure. For a
        recording that has a held-out RMSE, that takes the place of mse.
    colour : text
        What the map shows: "signal" or "second-eigenvector".
    centralised : true or false
        Also run centralised LMS on the same draws, with the network's effective step μ/N, from the mean of the
        nodes' starts.
    """

    title: str | None = None
    metric: str = "mse"
    colour: Literal["signal", "second-eigenvector"] = "signal"
    centralised: bool = False


class Scenario(Section):
    """A checked scenario. `netsim.load_scenario` makes one from a file or a dict.

    Each table of the file is an attribute, and so is each key of a table. A scenario cannot be changed; pass it to
    `load_scenario` with `settings` to get another.

    Parameters
    ----------
    format : whole number
        The version of the scenario format.
    seed : whole number
        Decides every random choice.
    graph : table
        The processing graph, which defines the basis. It may be left out if the basis is learnt or read from a
        file.
    basis : table
        The band that the signal lies in.
    signal : table
        The signal and its noise.
    sampling : table
        Which nodes sample, and how often.
    network : table
        The communication graph, and the combination.
    algorithm : table
        The rule that the nodes learn by.
    run : table
        The rounds, the trials and the placement.
    report : table
        What the report shows.
    faults : list of tables
        The faults to simulate.
    sweep : table
        Lists of values by dotted keys. Every combination of them is run.

    Examples
    --------
    >>> import netsim
    >>> scenario = netsim.load_scenario({"graph": "ieee14", "basis": {"bandwidth": 3}})
    >>> scenario.algorithm.kind, scenario.run.trials
    ('atc', 1)
    """

    format: Annotated[int, Field(strict=True)] = FORMAT
    seed: Whole = 0
    graph: Annotated[GraphSection, Shorthand(TEXT)] | None = None
    basis: BasisSection
    signal: SignalSection = SignalSection()
    sampling: SamplingSection = SamplingSection()
    network: Annotated[NetworkSection, Shorthand(TEXT)] = NetworkSection()
    algorithm: AlgorithmSection = AlgorithmSection()
    run: RunSection = RunSection()
    report: ReportSection = ReportSection()
    faults: list[FaultSection] = []
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}

    _name: str = PrivateAttr("scenario")

    @property
    def name(self) -> str:
        """The stem of the scenario's file, or "scenario" if it came from a dict."""
        return self._name

    @property
    def reuses_last_message(self) -> bool:
        """`network.reuse_last`, which by default is true with a trigger and false without."""
        return self.algorithm.trigger is not None if self.network.reuse_last is None else self.network.reuse_last

    def named(self, name: str) -> Self:
        """Set the scenario's name, and return the scenario.

        Parameters
        ----------
        name : str
            It is the report's title, unless `report.title` is set.
        """
        self._name = name
        return self

    def document(self, **options: Any) -> dict[str, Any]:
        """Give the scenario as nested dicts, with files and classes as objects.

        Parameters
        ----------
        **options
            For pydantic's `model_dump`, such as `exclude_unset=True`.
        """
        return self.model_dump(by_alias=True, exclude_none=True, **options)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.graph is None and not (self.basis.learn or self.basis.file):
            raise ValueError('there is no [graph] table. Add one, for example with name = "ieee118"')
        if self.basis.learn and not self.signal.file:
            raise ValueError("basis.learn needs a recording in signal.file")
        if self.algorithm.traits.needs_prior and not (self.basis.prior or self.signal.drift):
            raise ValueError(
                f"{self.algorithm.name} needs to know how the signal moves, and there is neither a prior nor a drift. "
                "For a recording, set basis.learn and basis.prior = true. For a synthetic signal, set signal.drift"
            )
        if self.sampling.spare and (self.basis.prior or self.signal.noise_covariance):
            raise ValueError("sampling.spare does not apply with basis.prior or signal.noise_covariance")
        if self.signal.noise_covariance and self.basis.prior:
            raise ValueError("basis.prior learns the noise from the recording, so leave signal.noise_covariance out")
        if self.signal.noise_covariance and not self.algorithm.batch:
            raise ValueError(f"signal.noise_covariance applies only to {', '.join(BATCH_RULES)}")
        if not self.algorithm.in_network and (self.basis.distributed or self.report.centralised):
            raise ValueError("basis.distributed and report.centralised need an in-network algorithm")
        if self.sampling.method == "probabilistic" and (
            not self.algorithm.has_step or self.algorithm.traits.normalised
        ):
            raise ValueError(f"the probabilistic design is for LMS and its diffusion forms, not {self.algorithm.name}")
        return self

    @model_validator(mode="after")
    def _metric_exists(self) -> Self:
        metric = self.report.metric
        choices = [*METRICS, *self.run.measures]
        if metric not in choices:
            hint = suggestion(metric, choices) or f" Choose from {some_of(choices, 20)}."
            raise ValueError(f"report.metric: {metric!r} is none of netsim's figures, nor one of run.measures.{hint}")
        return self

    @model_validator(mode="after")
    def _can_be_live(self) -> Self:
        swept = "run.tick" in self.sweep or any(
            isinstance(each, dict) and "tick" in each for each in self.sweep.get("run", ())
        )
        obstacles = {
            "cannot be a sweep. Run it once, and sweep over its replay": self.sweep,
            "has one exchange a round. Leave algorithm.exchanges at 1": self.algorithm.exchanges > 1,
            f"needs an in-network algorithm, not {self.algorithm.name}": not self.algorithm.in_network,
        }
        for cause, present in obstacles.items():
            if present and (self.run.tick or swept):
                raise ValueError(f"run.tick makes a live run, which {cause}")
        return self
