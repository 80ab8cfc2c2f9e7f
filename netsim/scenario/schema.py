"""The `Scenario` with its `run` and `report` tables, and the checks that span several tables.

Each other table is declared in one of the modules named `*_section` or `*_sections`.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PrivateAttr,
    ValidationError,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from netsim import limits
from netsim.errors import some_of, suggestion
from netsim.recovery.rules import BATCH_RULES
from netsim.scenario.fault_section import FaultSection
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
from netsim.scenario.signal_checks import require_keys_suit_signal
from netsim.scenario.signal_sections import BasisSection, RegressorSection, SignalSection

FORMAT = 1
_TAKEN_NAMES = (
    "round trial mse nmse msd disagreement mse_ci95 sent lost bytes theory_mse theory_msd centralised_mse".split()
)
_TAKEN_BY_A_RADIO = ("energy", "alive", "busiest", "lifetime", "useful_rounds")
METRICS = (
    *("mse", "nmse", "msd", "working_mse", "working_nmse", "honest_nmse"),
    *("theory_mse", "held_out_rmse", "energy", "lifetime"),
)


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
    split : text
        What the actors share out. With "nodes", each holds some nodes and sends messages to the others. With "trials",
        each runs the whole network for some of the trials, which is faster.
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
    split: Literal["nodes", "trials"] = "nodes"
    implementation: Literal["auto", "reference"] = "auto"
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
        What a sweep prints and plots, and what must settle: mse, nmse, msd, working_mse, working_nmse, honest_nmse,
        theory_mse, held_out_rmse, energy, lifetime, or the name of a measure. A recording's held-out RMSE takes the
        place of mse, and so does working_mse where it differs.
    colour : text
        What the map shows: "signal" or "second-eigenvector".
    centralised : true or false
        Also run centralised LMS on the same draws, with the network's effective step μ/N, from the mean of the
        nodes' starts.
    useful_mse : number
        With batteries: the MSE up to which the estimates count as useful. By default, twice the MSE just before the
        first battery runs out.
    """

    title: str | None = None
    metric: str = "mse"
    colour: Literal["signal", "second-eigenvector"] = "signal"
    centralised: bool = False
    useful_mse: Positive | None = None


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
    radio: Annotated[RadioSection, Shorthand(TEXT)] | None = None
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
        """Whether a node uses a neighbour's last message when none arrives.

        This is `network.reuse_last`, which by default is true only if `algorithm.trigger` is set.
        """
        if self.algorithm.traits.multi_hop:
            return False
        return self.algorithm.trigger is not None if self.network.reuse_last is None else self.network.reuse_last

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

        Parameters
        ----------
        **options
            For pydantic's `model_dump`, such as `exclude_unset=True`.
        """
        left_out = {"basis"} if self.signal.regressors else None
        return self.model_dump(by_alias=True, exclude_none=True, exclude=left_out, **options)

    @model_validator(mode="before")
    @classmethod
    def _regressors_take_the_place_of_the_basis(cls, document: Any) -> Any:
        """Give a scenario with regressors a `basis` whose bandwidth is their length, as planning reads that."""
        signal = document.get("signal") if isinstance(document, Mapping) else None
        regressors = signal.get("regressors") if isinstance(signal, Mapping) else getattr(signal, "regressors", None)
        if regressors is None:
            return document
        if document.get("basis"):
            raise ValueError("[basis] has no meaning with signal.regressors, which take the place of its rows")
        try:
            length = RegressorSection.model_validate(regressors).length
        except ValidationError:  # it is reported when the signal's own table is checked
            length = 1
        return {**document, "basis": {"bandwidth": length}}

    @model_validator(mode="after")
    def _rule_suits_the_signal(self) -> Self:
        # The scenario is frozen, but nobody else has seen it yet.
        self.__dict__["algorithm"] = self.algorithm.for_signal(bool(self.basis.prior or self.signal.drift))
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_keys_suit_signal(self)
        if self.graph is None and not (self.basis.learn or self.basis.file or self.signal.regressors):
            raise ValueError('there is no [graph] table. Add one, for example with name = "ieee118"')
        if self.basis.learn and not self.signal.file:
            raise ValueError("basis.learn needs a recording in signal.file")
        if self.algorithm.traits.needs_prior and not (self.basis.prior or self.signal.drift):
            raise ValueError(
                f"{self.algorithm.name} needs to know how the signal moves, and there is neither a prior nor a drift. "
                "For a recording, set basis.learn and basis.prior = true. For a synthetic signal, set signal.drift"
            )
        knows_sensors = self.sampling.method in ("all", "given") or self.sampling.include
        is_drawn = (
            self.sampling.method == "random" and self.sampling.size != "bandwidth" and not self.sampling.has_limits
        )
        if self.basis.learn_at == "sensors" and not (knows_sensors or is_drawn):
            raise ValueError(
                'basis.learn_at = "sensors" needs sensors that are known before the design. Name them in '
                'sampling.nodes with method = "given", or name the present ones in sampling.include'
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
    def _radio_and_rule_agree(self) -> Self:
        algorithm = self.algorithm
        if self.sampling.adaptive and algorithm.traits.multi_hop == "collect":
            raise ValueError("sampling.adaptive needs an estimate at each node, and with collect only the sink has one")
        if self.radio and (taken := [name for name in self.run.measures if name in _TAKEN_BY_A_RADIO]):
            raise ValueError(f"run.measures: with a radio, {taken[0]!r} is one of netsim's own figures. Rename it")
        if self.sampling.for_lifetime and not (self.radio and algorithm.diffuses):
            raise ValueError(
                'sampling.objective = "lifetime" needs a diffusion rule such as atc, and a [radio], '
                'for example with profile = "cc2420"'
            )
        if self.sampling.for_lifetime and (algorithm.exchanges > 1 or self.network.period > 1):
            raise ValueError(
                'sampling.objective = "lifetime" designs for one exchange a round, on links that are drawn anew in '
                "each. Leave algorithm.exchanges and network.period at 1"
            )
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
            'sends real messages between the nodes, so run.split must be "nodes"': self.run.split == "trials",
            "has one exchange a round. Leave algorithm.exchanges at 1": self.algorithm.exchanges > 1,
            f"needs an in-network algorithm, not {self.algorithm.name}": not self.algorithm.in_network,
            f"cannot run {self.algorithm.name}. Run it with a live run's trace as a fault": (
                self.algorithm.traits.multi_hop
            ),
            "has a real network, and so no [radio]. Add the radio to its replay": self.radio,
        }
        for cause, present in obstacles.items():
            if present and (self.run.tick or swept):
                raise ValueError(f"run.tick makes a live run, which {cause}")
        return self
