"""The `sampling` and `algorithm` tables: who samples, and how the nodes learn."""

import copy
import inspect
from functools import lru_cache
from typing import Annotated, Any, Literal, Self, cast

from pydantic import (
    Field,
    PlainValidator,
    PrivateAttr,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from netsim import limits
from netsim.diffusion.rules import RULES, RULES_WITH_DYNAMICS
from netsim.diffusion.rules.base import Algorithm, CentralRule, Rule, Traits
from netsim.recovery.rules import BATCH_RULES
from netsim.scenario.construction import construct, with_instance_as_keys
from netsim.scenario.fields import (
    OWN_CODE,
    Count,
    File,
    Fraction,
    Label,
    NonNegative,
    OneOf,
    PerNodeFraction,
    PerNodeNonNegative,
    Positive,
    Section,
    SetSize,
    Shorthand,
    Step,
    Whole,
)

ALGORITHMS = RULES | BATCH_RULES
_LIMITS = ("cost", "budget", "min_distance")  # the keys that a method may take and does not need
_JOINT = ("optimise", "max_samples")  # the same
METHOD_KEYS = {
    "all": ("probability",),
    "given": ("nodes", "probability"),
    "random": ("size", "probability", *_LIMITS),
    "greedy": ("size", "criterion", "polish", "probability", *_LIMITS),
    "convex": ("size", "criterion", "polish", "probability", *_LIMITS),
    "sparse": ("target_mse", "polish", "probability", *_LIMITS),
    "probabilistic": ("target_rate", "target_mse", "max_probability", "polish", "objective", *_JOINT),
}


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


class RepairSection(Section):
    """The coordinator designs the sampling anew when nodes die or return. `repair = true` takes the defaults.

    Parameters
    ----------
    every : whole number
        It looks after so many rounds, and takes each node that was down in all of them for dead.
    delay : whole number
        The rounds that pass before the new design holds.
    """

    every: Count = 20
    delay: Annotated[Whole, Field(le=limits.ROUNDS)] = 2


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
        False lets a set run although it cannot recover the signal. A design that searches still needs one that can.
    under_faults : true or false
        Let the probabilistic design and the automatic step allow for the scenario's faults.
    unforeseen : list
        The faults that the design knows nothing of, by their places in `faults`, from 0.
    spare : whole number
        Design for the worst loss of so many sensors. The probabilistic design then keeps its targets for the working
        nodes after any so many crashes.
    repair : true, false or table
        For "probabilistic": design anew for the nodes that are left, whenever some die or return.
    adaptive : true or table
        Let a node sample less once its errors have settled. A table sets `floor` and `hold`.
    options : table
        Further arguments for your own design.
    objective : text
        For "probabilistic": meet the targets with the fewest "samples", or with the longest "lifetime" of the first
        battery to run out. That needs a radio, and also chooses the step and how often neighbours talk. Or find the
        fastest "rate" that meets `target_mse`, or the least "mse" that meets `target_rate`.
    cost : number, or per node
        What a sensor costs at each node. By default 1. "sparse" then looks for the cheapest set.
    budget : number
        The most that the sensors may cost together, those in `include` too. It takes the place of `size`.
    min_distance : number
        The least gap between two sensors: in the coordinates' unit, in kilometres on the globe, or in edges if the
        nodes have no positions.
    optimise : list
        For "probabilistic": also choose each node's "steps", the links' "weights", or both.
    max_samples : number
        With optimise, or the objective "rate" or "mse": the most samples in an average round.
    stored_design : path
        A design that a run has stored. It is used in place of a new search, if it was made for the same settings.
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
    unforeseen: list[Whole] = []
    spare: Whole = 0
    repair: Annotated[RepairSection, Shorthand({"type": "boolean"})] | None = None
    adaptive: Annotated[AdaptiveSection, Shorthand({"type": "boolean"})] | None = None
    options: dict[str, Any] = {}
    objective: Literal["samples", "lifetime", "rate", "mse"] = "samples"
    cost: PerNodeNonNegative | None = None
    budget: Positive | None = None
    min_distance: Positive | None = None
    optimise: list[Literal["steps", "weights"]] = []
    max_samples: Positive | None = None
    stored_design: File | None = None

    @property
    def is_joint(self) -> bool:
        """Whether the design comes from the joint search of the probabilities, the steps and the weights."""
        return self.method == "probabilistic" and bool(self.optimise or self.objective in ("rate", "mse"))

    @property
    def has_limits(self) -> bool:
        """Whether the design must heed `cost`, `budget` or `min_distance`."""
        limits = self.given("budget", "min_distance") or (self.method == "sparse" and self.cost is not None)
        return bool(limits) and "budget" in self.own_keys

    @property
    def for_lifetime(self) -> bool:
        """Whether the design is for the longest lifetime."""
        return self.method == "probabilistic" and self.objective == "lifetime"

    @property
    def name(self) -> str:
        """The method's name, or that of the user's function."""
        return self.method if isinstance(self.method, str) else str(getattr(self.method, "__name__", "a function"))

    @property
    def own_keys(self) -> tuple[str, ...]:
        """The keys of the `sampling` table that belong to the chosen `method`, such as `size` for "greedy"."""
        return METHOD_KEYS[self.method] if isinstance(self.method, str) else ("size", "probability", "options")

    @field_validator("adaptive", "repair", mode="before")
    @classmethod
    def _flag_means_defaults(cls, value: Any) -> Any:
        if isinstance(value, bool):
            return {} if value else None
        return value

    @model_validator(mode="after")
    def _complete(self) -> Self:
        optional = (
            *_LIMITS,
            *_JOINT,
            *{"rate": ["target_rate"], "mse": ["target_rate", "target_mse"]}.get(self.objective, []),
        )
        if missing := [key for key in self.own_keys if getattr(self, key) is None and key not in optional]:
            raise ValueError(f'method = "{self.method}" needs {" and ".join(missing)}')
        required = set(self.include)
        if self.method == "given":
            required.update(self.nodes or ())
        if both := required & set(self.exclude):
            raise ValueError(f"node {min(both)!r} is both sampled and excluded")
        if self.has_limits and self.budget and self.size != "bandwidth" and "size" in self.own_keys:
            raise ValueError("budget takes the place of size. Give only one of them")
        return self

    def unused_keys(self) -> list[str]:
        """List the keys that are set although only another method would use them."""
        others = {key for keys in METHOD_KEYS.values() for key in (*keys, "options")} - set(self.own_keys)
        return sorted(key for key in others if getattr(self, key) != SamplingSection.model_fields[key].default)


class DecaySection(Section):
    """A step that decays: in round n it is μ / (1 + (n − 1) / after)^power.

    Parameters
    ----------
    after : number
        The rounds after which the step has halved, if `power` is 1.
    power : number
        From above 1/2 up to 1, LMS converges to a fixed signal without any error left.
    floor : number
        The share of the first step below which it never falls, so that it can still follow a change.
    """

    after: Positive = 100.0
    power: Positive = 1.0
    floor: Fraction = 0.0


@lru_cache
def _takes_forgetting(rule_class: type) -> bool:
    """Look in the rule's signature, which is slow enough to matter in a sweep."""
    return "forgetting" in inspect.signature(rule_class).parameters


class AlgorithmSection(Section):
    """The rule that the nodes, or one central place, learn by.

    Parameters
    ----------
    kind : text
        One of the algorithms, or your own class as "module:Class".
    step : "auto", number, or per node
        The step size μ. "auto" is the smaller of two values: a third of the exact limit of stability, and the step with
        which no update can overshoot (1/max‖u_i‖² in the network, and 1 for centralised LMS). It allows for faults only
        with `sampling.under_faults`.
    normalise : true or false
        Divide each node's step by ‖u_i‖².
    decay : table
        Let the step decay by a schedule.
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
    sink : text or whole number
        For "collect": the node that the samples travel to. By default, the one nearest to the farthest sensor.
    max_step : number
        The largest step that `sampling.optimise` may give a node.
    """

    kind: Annotated[Any, OneOf(ALGORITHMS, (Rule, CentralRule))] = "atc"
    step: Step = "auto"
    normalise: bool = False
    decay: DecaySection | None = None
    clip: Positive | None = None
    forgetting: Annotated[Fraction, Field(gt=0)] = 0.99
    start: Literal["random", "zero", "truth"] = "random"
    exchanges: Annotated[Count, Field(le=limits.EXCHANGES)] = 1
    trigger: NonNegative | None = None
    options: dict[str, Any] = {}
    sink: Label | None = None
    max_step: Positive = 100.0

    _rule: Any = PrivateAttr()
    _has_dynamics: bool = PrivateAttr(False)

    def for_signal(self, has_dynamics: bool) -> Self:
        """Return this table with its rule chosen for a signal with, or without, a prior or a drift.

        That decides whether `flood` and `collect` run the Kalman filter or LMS.

        Parameters
        ----------
        has_dynamics : bool
        """
        if self.kind not in RULES_WITH_DYNAMICS or has_dynamics == self._has_dynamics:
            return self
        section = self.model_copy()
        section._has_dynamics = has_dynamics
        section._rule = construct(section.rule_class, self.options)
        return section

    @property
    def name(self) -> str:
        """The rule's name, or that of the user's class."""
        return self.kind if isinstance(self.kind, str) else str(self.kind.__name__)

    @property
    def rule_class(self) -> type[Algorithm]:
        """The class that `kind` names."""
        if not isinstance(self.kind, str):
            return cast(type[Algorithm], self.kind)
        return RULES_WITH_DYNAMICS[self.kind] if self._has_dynamics else ALGORITHMS[self.kind]

    @property
    def in_network(self) -> bool:
        """Whether the nodes run the rule, and not one central place."""
        return issubclass(self.rule_class, Rule)

    @property
    def diffuses(self) -> bool:
        """Whether the nodes mix their estimates. Otherwise a centralised estimator runs, perhaps at every node."""
        return self.in_network and not self.traits.forwards_samples

    @property
    def is_shipped(self) -> bool:
        """Whether the rule is one of netsim's own, and not a user's class or subclass."""
        return isinstance(self.kind, str) or self.kind in ALGORITHMS.values()

    @property
    def traits(self) -> Traits:
        """The properties that the rule's class declares for planning, such as whether it has a step size."""
        return self.rule_class.traits

    @property
    def batch(self) -> bool:
        """Whether the rule recovers the signal afresh in each round, from that round's samples alone."""
        return self.traits.batch

    @property
    def forgets(self) -> bool:
        """Whether the rule takes a forgetting factor."""
        return _takes_forgetting(cast(type, self.rule_class))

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
        return self
