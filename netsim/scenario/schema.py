"""The `Scenario` with its `run` and `report` tables, and the checks that span several tables.

Each other table is declared in one of the modules named `*_section` or `*_sections`.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PrivateAttr,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from netsim import limits
from netsim.compatibility import Effect, first_match
from netsim.errors import some_of, suggestion
from netsim.presentation.figures import FIGURES
from netsim.scenario.clock_section import ClockSection
from netsim.scenario.fault_section import FaultSection
from netsim.scenario.features import features_of
from netsim.scenario.fields import (
    OWN_CODE,
    TEXT,
    Actors,
    Count,
    Positive,
    Section,
    Shorthand,
    Whole,
)
from netsim.scenario.graph_sections import GraphSection, NetworkSection
from netsim.scenario.method_sections import AlgorithmSection, SamplingSection
from netsim.scenario.radio_section import RadioSection
from netsim.scenario.search_sections import Requirements, StressSection
from netsim.scenario.signal_sections import BasisSection, SignalSection
from netsim.scenario.study_sections import StudySection, Variants

FORMAT = 1
_TAKEN_NAMES = (
    "round trial mse nmse msd disagreement mse_ci95 sent lost bytes theory_mse theory_msd centralised_mse".split()
)


class Refusal(ValueError):
    """Some features of a scenario do not go together. The error points at the line of the dotted `key`."""

    def __init__(self, message: str, key: str) -> None:
        super().__init__(message)
        self.key = key


class RunSection(Section):
    """How long the run is, and where it runs.

    Parameters
    ----------
    rounds : whole number
        The number of rounds. By default 1000, or for a recording as many as all its readings take.
    trials : whole number
        The number of independent Monte Carlo trials. They travel in the same messages.
    first_trial : whole number
        The number of the first trial. Later trials have fresh draws, on the same graph, signal and design.
    actors : "auto", "per-node" or whole number
        How many Ray actors hold the nodes, as for --actors. 0 runs in the calling process.
    split : text
        What the actors share out. With "nodes", each holds some nodes and sends messages to the others. With "trials",
        each runs the whole network for some of the trials, which is faster.
    implementation : text
        "reference" runs the rule's own send and receive on plain NumPy. "auto" lets a faster copy stand in, which
        gives the same numbers to rounding. "compiled" is like "auto", but compiles for a short run too.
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
    first_trial: Annotated[Whole, Field(le=2**40)] = 0
    actors: Actors = "auto"
    split: Literal["nodes", "trials"] = "nodes"
    implementation: Literal["auto", "reference", "compiled"] = "auto"
    tick: Annotated[Positive, Field(ge=1e-9, le=1e6)] | None = None
    checkpoint_every: Whole | None = None
    patience: Annotated[Positive, Field(le=1e6)] = 15.0
    theory_seconds: Annotated[float, Field(ge=0, le=1e6)] = 10.0
    cluster_wait: Annotated[float, Field(ge=0, le=1e6)] | None = None
    measures: dict[str, Annotated[Any, WithJsonSchema(OWN_CODE)]] = {}

    @model_validator(mode="after")
    def _actors_suit_the_split(self) -> Self:
        if self.split == "trials" and self.actors == "per-node":
            raise ValueError('split = "trials" gives each actor every node, so actors must be a number or "auto"')
        return self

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
        What a sweep prints and plots, what a study tunes for, and what must settle: one of the figures in `sweep.csv`,
        such as nmse, msd or energy, or the name of a measure. A recording's held-out RMSE takes the place of mse, and
        so does working_mse where it differs.
    colour : text
        What the map shows: "signal" or "second-eigenvector".
    centralised : true or false
        Also run centralised LMS on the same draws, with the network's effective step μ/N, from the mean of the
        nodes' starts.
    useful_mse : number
        With batteries: the MSE up to which the estimates count as useful. By default, twice the MSE just before the
        first battery runs out.
    figures : text
        Also save each figure in this format, in figures/.
    width : number
        Save the figures for a paper: this many inches wide, and readable in grey. PDF is the default format.
    table : text
        Also write figures/table.tex.
    """

    title: str | None = None
    metric: str = "mse"
    colour: Literal["signal", "second-eigenvector"] = "signal"
    centralised: bool = False
    useful_mse: Positive | None = None
    figures: Literal["svg", "pdf", "png"] | None = None
    width: Annotated[Positive, Field(ge=limits.PAPER_WIDTHS[0], le=limits.PAPER_WIDTHS[1])] | None = None
    table: Literal["latex"] | None = None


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
        file, or with `signal.regressors`.
    basis : table
        The band that the signal lies in. With `signal.regressors` there is none.
    signal : table
        The signal and its noise.
    sampling : table
        Which nodes sample, and how often.
    network : table
        The communication graph, and the combination.
    algorithm : table
        The rule that the nodes learn by.
    radio : table
        What messages cost in energy, and the batteries.
    clocks : table
        How often each node acts, and how long its messages take.
    run : table
        The rounds, the trials and the placement.
    report : table
        What the report shows.
    faults : list of tables
        The faults to simulate.
    sweep : table
        Lists of values by dotted keys. Every combination of them is run.
    requirements : table
        Bounds by the names of figures. Each gets a verdict.
    stress : table
        What `netsim stress` searches for.
    variants : list of tables
        The rules or designs to tune and compare. They make the scenario a *study*.
    study : table
        How they are compared.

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
    basis: BasisSection = Field(default_factory=BasisSection.model_construct)  # empty with regressors
    signal: SignalSection = SignalSection()
    sampling: SamplingSection = SamplingSection()
    network: Annotated[NetworkSection, Shorthand(TEXT)] = NetworkSection()
    algorithm: AlgorithmSection = AlgorithmSection()
    radio: Annotated[RadioSection, Shorthand(TEXT)] | None = None
    clocks: ClockSection | None = None
    run: RunSection = RunSection()
    report: ReportSection = ReportSection()
    faults: list[FaultSection] = []
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    requirements: Requirements = {}
    stress: StressSection | None = None
    variants: Variants = []
    study: StudySection | None = None

    _name: str = PrivateAttr("scenario")

    @property
    def name(self) -> str:
        """The stem of the scenario's file, or "scenario" if it came from a dict."""
        return self._name

    @property
    def reuses_last_message(self) -> bool:
        """Whether a node uses a neighbour's last message when none arrives.

        This is `network.reuse_last`, which by default is true only if `algorithm.trigger` is set.
        """
        if self.algorithm.traits.multi_hop:
            return False
        return self.algorithm.trigger is not None if self.network.reuse_last is None else self.network.reuse_last

    @property
    def round_seconds(self) -> float | None:
        """The seconds that a round stands for, if `clocks.resolution` or `radio.round_seconds` gives them."""
        return (self.clocks.resolution if self.clocks else None) or (self.radio.round_seconds if self.radio else None)

    @property
    def is_flow(self) -> bool:
        """Whether the signal lives on the graph's edges."""
        return self.graph is not None and self.graph.signal_on == "edges"

    @property
    def network_gives_nodes(self) -> bool:
        """Whether the nodes are those of `[network]`, as with regressors and no `[graph]`."""
        return self.graph is None and self.signal.regressors is not None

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

        A user's dataclass becomes a dict too. To make another scenario, start from `as_given`.

        Parameters
        ----------
        **options
            For pydantic's `model_dump`, such as `exclude_unset=True`.
        """
        left_out = {"basis"} if self.signal.regressors else None
        return self.model_dump(by_alias=True, exclude_none=True, exclude=left_out, **options)

    def as_given(self, with_defaults: bool = False) -> dict[str, Any]:
        """Give the keys that were set, as nested dicts from which `load_scenario` makes this scenario again.

        The user's own objects stay as they are.

        Parameters
        ----------
        with_defaults : bool
            Whether to give the other keys too, as far as they have a default.
        """
        document = super().as_given(with_defaults)
        if self.signal.regressors:
            document.pop("basis", None)
        return document

    @model_validator(mode="before")
    @classmethod
    def _empty_basis_is_none(cls, document: Any) -> Any:
        """Let `basis = {}` take the table away, as a setting must that turns a scenario over to regressors."""
        if isinstance(document, Mapping) and document.get("basis", True) in ({}, None):
            return {key: value for key, value in document.items() if key != "basis"}
        return document

    @model_validator(mode="after")
    def _rule_suits_the_signal(self) -> Self:
        # The scenario is frozen, but nobody else has seen it yet.
        self.__dict__["algorithm"] = self.algorithm.for_signal(bool(self.basis.prior or self.signal.drift))
        return self

    @model_validator(mode="after")
    def _features_combine(self) -> Self:
        if refusal := first_match(Effect.REFUSED, features_of(self)):
            raise Refusal(refusal.message, refusal.key)
        return self

    @model_validator(mode="after")
    def _has_one_round_length(self) -> Self:
        resolution, of_radio = self.round_seconds, self.radio.round_seconds if self.radio else None
        if resolution and of_radio and not math.isclose(resolution, of_radio):
            raise Refusal(
                f"clocks.resolution is {resolution:g} s and radio.round_seconds is {of_radio:g} s, but both are the "
                "length of a round. Give only one",
                "clocks.resolution",
            )
        return self

    @model_validator(mode="after")
    def _unforeseen_faults_exist(self) -> Self:
        if missing := [place for place in self.sampling.unforeseen if place >= len(self.faults)]:
            message = f"there is no fault {missing[0]}. They count from 0, and there are {len(self.faults)}"
            raise Refusal(f"sampling.unforeseen: {message}", "sampling.unforeseen")
        return self

    @model_validator(mode="after")
    def _baseline_exists(self) -> Self:
        labels, baseline = [each.label for each in self.variants], self.study and self.study.baseline
        if labels and baseline and baseline not in labels:
            message = f"no variant has the label {baseline!r}. Choose from {some_of(labels, 20)}"
            raise Refusal(f"study.baseline: {message}", "study.baseline")
        return self

    @model_validator(mode="after")
    def _metric_exists(self) -> Self:
        metric = self.report.metric
        choices = [*FIGURES, *self.run.measures]
        if metric not in choices:
            hint = suggestion(metric, choices) or f" Choose from {some_of(choices, 20)}."
            raise ValueError(f"report.metric: {metric!r} is none of netsim's figures, nor one of run.measures.{hint}")
        return self
