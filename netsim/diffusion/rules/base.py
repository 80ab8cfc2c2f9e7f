"""The protocol that every rule follows, netsim's own and a user's alike."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.combinations.base import Combination
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws, FirstTrial
from netsim.diffusion.messaging.links import Links
from netsim.diffusion.messaging.wiring import Wiring
from netsim.diffusion.metrics.bands import BandCalibration
from netsim.diffusion.rules.dynamics import Dynamics
from netsim.diffusion.rules.overview import Overview
from netsim.errors import ProtocolError

State: TypeAlias = dict[str, Array]


class Sample(NamedTuple):
    """One round's measurements.

    Attributes
    ----------
    taken : ndarray of shape (nodes, trials), of bool
        d_i: whether the node took a sample.
    value : ndarray of shape (nodes, trials)
        y_i, in the signal's unit. It is 0 where no sample was taken.

    Examples
    --------
    >>> sample = Sample(taken=np.array([[True], [False]]), value=np.array([[1.5], [0.0]]))
    >>> sample.value[sample.taken].tolist()
    [1.5]
    """

    taken: Array  # d_i
    value: Array  # y_i, and 0 where no sample was taken


class Message(NamedTuple):
    """A message with a choice of who sends it, over which links, and at what cost in bits.

    A rule's `send` returns this in place of an array in order to send less. A message that the rule holds back does not
    count as lost.

    Parameters
    ----------
    values : ndarray of shape (nodes, width, trials)
        Each node's message.
    when : bool or ndarray of shape (nodes, trials)
        Which nodes send.
    to : bool or ndarray of shape (links, trials)
        Over which of the links in `nodes.outgoing` they send.
    bits : int or ndarray of shape (nodes, trials), optional
        What a message costs. By default, `nodes.number_bits` for each real number in it.

    Examples
    --------
    >>> values = np.array([[[0.0]], [[3.0]]])
    >>> Message(values, when=np.abs(values[:, 0]) > 1).when.tolist()
    [[False], [True]]
    """

    values: Array  # (nodes, width, trials)
    when: Array | bool = True  # (nodes, trials): which nodes send
    to: Array | bool = True  # (links, trials): over which of `nodes.outgoing`
    bits: Array | int | None = None  # (nodes, trials): what a message costs


@dataclass
class Nodes:
    """What the nodes in one process know about themselves. A rule gets it, and must treat each row on its own.

    Attributes
    ----------
    rows : ndarray of shape (nodes, bandwidth)
        u_iᴴ: each node's row of the basis. With `signal.regressors` there is none: use `regressors`.
    step : ndarray of shape (nodes, trials)
        The step sizes μ_i. With `algorithm.normalise`, each is already divided by its row's squared norm.
    noise_variance : ndarray of shape (nodes, 1)
        r_i, made positive so that a rule can divide by it.
    clip : float or None
        `algorithm.clip` of the scenario.
    round : int
        The present round, from 1.
    network_size : int
        N: the number of nodes in the whole network.
    prior : object or None
        For a rule with the trait `needs_prior`: the coefficients' `variance`, `memory` and `innovation`.
    residual_variance : ndarray of shape (nodes, 1)
        The part of r_i that is signal outside the band.
    ids : ndarray of int, of shape (nodes,)
        Each node's index among all N.
    number_bits : int
        The bits that a real number takes in a message: `radio.number_bits`, or 64 without a radio.
    cluster : ndarray of int, of shape (nodes,)
        Each node's cluster, numbered from 0 in the alphabetical order of the names. Zeros without `signal.clusters`.

    Examples
    --------
    >>> nodes = Nodes(rows=np.array([[2.0]]), step=np.array([[0.1]]), noise_variance=np.array([[0.01]]))
    >>> estimate, sample = np.zeros((1, 1, 1)), Sample(np.array([[True]]), np.array([[5.0]]))
    >>> nodes.correct(estimate, nodes.step * nodes.error(sample, nodes.predict(estimate))).item()
    1.0
    """

    rows: Array  # (nodes, bandwidth): u_iᴴ
    step: Array  # (nodes, trials): μ_i
    noise_variance: Array  # (nodes, 1): r_i, made positive so that one can divide by it
    clip: float | None = None
    kernels: Kernels = field(default_factory=Kernels, repr=False)
    round: int = 0
    network_size: int = 0  # N
    prior: Dynamics | None = None
    residual_variance: Array | float = 0.0  # (nodes, 1): the part of r_i that is signal outside the band
    ids: Array = field(default_factory=lambda: np.empty(0, np.int64))  # (nodes,): places among all N nodes
    seed: int = field(default=0, repr=False)
    wiring: Wiring | None = field(default=None, repr=False)
    bands: BandCalibration | None = field(default=None, repr=False)  # with a learnt prior; its arrays are (nodes, 1)
    noise_covariance: Array | None = field(default=None, repr=False)  # (N, N); for a centralised rule, if it is given
    number_bits: int = 64
    # The rest is for a `MultiHopRule`.
    overview: Overview | None = field(default=None, repr=False)
    exchange: int = field(default=0, repr=False)  # within the round, from 0
    down: Array | None = field(default=None, repr=False)  # (nodes, trials), or None if all are up
    cache: dict[str, Any] = field(default_factory=dict, repr=False)  # what it can compute again, and so is not saved
    first_trial: FirstTrial = field(default=0, repr=False)
    cluster: Array = field(default_factory=lambda: np.empty(0, np.int64))  # (nodes,)
    _drawn_rows: Array | None = field(default=None, init=False, repr=False)  # this round's random regressors

    def use_rows(self, rows: Array) -> None:
        """Set what multiplies the coefficients from now on. netsim calls this, and a rule need not.

        Parameters
        ----------
        rows : ndarray of shape (nodes, bandwidth) or (nodes, bandwidth, trials)
            Rows of a basis, or random regressors. The attribute `rows` then does not exist.
        """
        if rows.ndim == 2:
            self.rows = rows
        else:
            self._drawn_rows = rows
            vars(self).pop("rows", None)

    @property
    def _draw_settings(self) -> tuple[int, Kernels, FirstTrial]:
        return self.step.shape[1], self.kernels, self.first_trial

    @cached_property
    def draws(self) -> Draws:
        """Random draws with a row for each node. They are the same on every placement."""
        return Draws(self.seed, "rule/node", self.ids, *self._draw_settings)

    @cached_property
    def common_draws(self) -> Draws:
        """Random draws with one row, which every node of the network shares."""
        return Draws(self.seed, "rule/common", np.zeros(1, np.int64), *self._draw_settings)

    @cached_property
    def incoming(self) -> Links:
        """The links into these nodes, with their `senders`, `receivers` and random draws."""
        assert self.wiring is not None, "a centralised rule has no links"
        return Links(self.seed, self.wiring.links, self.wiring.receivers, *self._draw_settings)

    @cached_property
    def outgoing(self) -> Links:
        """The links out of these nodes, with their `senders`, `receivers` and random draws."""
        assert self.wiring is not None, "a centralised rule has no links"
        return Links(self.seed, self.wiring.outgoing, self.wiring.outgoing_senders, *self._draw_settings)

    @cached_property
    def in_degree(self) -> Array:
        """The number of links into each node, of shape (nodes, 1)."""
        return np.bincount(self.incoming.rows, minlength=len(self.ids))[:, None]

    @cached_property
    def out_degree(self) -> Array:
        """The number of links out of each node, of shape (nodes, 1)."""
        return np.bincount(self.outgoing.rows, minlength=len(self.ids))[:, None]

    @property
    def has_rows(self) -> bool:
        """Whether all trials share `rows`, as they do unless the signal has random regressors."""
        return self._drawn_rows is None

    @property
    def regressors(self) -> Array:
        """What multiplies the coefficients in this round, for any signal, of shape (nodes, bandwidth, trials)."""
        rows = self.rows[:, :, None] if self._drawn_rows is None else self._drawn_rows
        return np.broadcast_to(rows, (*rows.shape[:2], self.step.shape[1]))

    def predict(self, estimate: Array) -> Array:
        """Compute each node's estimate of its own value: x̂_i = u_iᴴ s_i.

        Parameters
        ----------
        estimate : ndarray of shape (nodes, bandwidth, trials)
            The coefficients s_i. Those of a centralised rule have no axis for the nodes.

        Returns
        -------
        ndarray of shape (nodes, trials)
        """
        if self._drawn_rows is not None:
            return predict_by_trial(self._drawn_rows, estimate)
        return self.kernels.predict(self.rows, estimate) if estimate.ndim == 3 else self.rows @ estimate

    def error(self, sample: Sample, predicted: Array) -> Array:
        """Compute the error of each node's prediction: d_i (y_i − x̂_i), cut back to `algorithm.clip` if that is set.

        Parameters
        ----------
        sample : Sample
            This round's measurements.
        predicted : ndarray of shape (nodes, trials)
            The values x̂_i.

        Returns
        -------
        ndarray of shape (nodes, trials)
            0 where no sample was taken.
        """
        return self.kernels.error(sample.taken, sample.value, predicted, self.clip)

    def correct(self, estimate: Array, gain: Array) -> Array:
        """Move each node's coefficients along its own row of the basis: s_i + u_i gain_i.

        Parameters
        ----------
        estimate : ndarray of shape (nodes, bandwidth, trials)
            The coefficients s_i. A centralised rule's have no axis for the nodes, and make every node's move.
        gain : ndarray of shape (nodes, trials)
            For LMS, the step times the error.

        Returns
        -------
        ndarray of shape (nodes, bandwidth, trials)
        """
        if self._drawn_rows is not None:
            moves = self._drawn_rows.conj() * gain[:, None]
            return np.asarray(estimate + (moves if estimate.ndim == 3 else moves.sum(axis=0)))
        if estimate.ndim == 2:
            return np.asarray(estimate + self.rows.conj().T @ gain)
        return self.kernels.correct(self.rows, estimate, gain)

    if not TYPE_CHECKING:  # a type checker would take it to allow any attribute

        def __getattr__(self, name: str) -> Any:
            if name != "rows":
                raise AttributeError(f"'Nodes' object has no attribute {name!r}", name=name, obj=self)
            raise ProtocolError(
                "With signal.regressors there is no nodes.rows, as each trial has its own. Use nodes.predict, "
                "nodes.error and nodes.correct, or nodes.regressors, of shape (nodes, bandwidth, trials)."
            )


def predict_by_trial(rows: Array, coefficients: Array) -> Array:
    """Compute u_iᴴ s_i, of shape (nodes, trials), from arrays that broadcast to (nodes, bandwidth, trials)."""
    return np.asarray((rows * coefficients).sum(axis=1))


@dataclass(frozen=True)
class Traits:
    """What a rule says of itself, so that planning can choose its step, theory and warnings.

    A subclass of a rule inherits only `needs_prior`, `gives_variance`, `combination` and `multi_hop`. It must state
    any other again.

    Parameters
    ----------
    has_step : bool
        It uses `nodes.step`.
    normalised : bool
        Its update is normalised, as in NLMS, so any step below 2 is stable.
    batch : bool
        It recovers each round from that round's samples alone.
    weighs_noise : bool
        It is a batch rule that weights the samples by their noise.
    keeps_matrix : bool
        Its state, and any message, grows with the square of the bandwidth.
    exact_theory : bool
        It is exactly ATC, LMS or least squares, so their theory applies. For other rules, see `recursion`.
    stable_as_lms : bool
        Its step has the limit of LMS, or in the network that of ATC.
    needs_prior : bool
        It uses `nodes.prior`, and so can do with fewer samples than the bandwidth.
    gives_variance : bool
        It has `error_variance`, and so gets error bands.
    combination : Combination, optional
        The combination that it needs, in place of the network's.
    fuses_as : {"atc", "cta"}, optional
        For netsim's own rules only: a faster copy of that rule may run in its place.
    robust : bool
        A few outliers cannot pull its estimate far.
    needs_every_message : bool
        A message that is lost or late may make it unstable.
    one_partner_a_round : bool
        Further exchanges of a round go to the same neighbour.
    recursion : {"cta", "nlms", "rls"}, optional
        For netsim's own rules only: the exact theory covers the rule, as this recursion.
    message_width : callable, optional
        Takes the bandwidth, and returns the numbers in a message. A rule that has it sends so many in every exchange,
        to every neighbour or with `one_partner_a_round` to one. The plan can then predict its energy.
    multi_hop : {"flood", "collect", "consensus"}, optional
        For netsim's own rules only: it is a `MultiHopRule`, and is given the overview of the network for this scheme.
    couples_clusters : bool
        Its weights between the clusters of `signal.clusters` are set by its attribute `regulariser`.

    Examples
    --------
    >>> class Averaging(Rule):
    ...     traits = Traits(has_step=False)
    >>> Averaging.traits.has_step
    False
    """

    has_step: bool = True
    normalised: bool = False
    batch: bool = False
    weighs_noise: bool = False
    keeps_matrix: bool = False
    exact_theory: bool = False
    stable_as_lms: bool = False
    needs_prior: bool = False
    gives_variance: bool = False
    combination: Combination | None = None
    fuses_as: Literal["atc", "cta"] | None = None
    robust: bool = False
    needs_every_message: bool = False
    one_partner_a_round: bool = False
    recursion: Literal["cta", "nlms", "rls"] | None = None
    message_width: Callable[[int], int] | None = None
    multi_hop: Literal["flood", "collect", "consensus"] | None = None
    couples_clusters: bool = False

    @property
    def needs_fixed_rows(self) -> bool:
        """Whether the rule, as netsim ships it, must know the basis beforehand, and so cannot take regressors."""
        return bool(self.batch or self.needs_prior or self.multi_hop)

    @property
    def forwards_samples(self) -> bool:
        """Whether the rule sends on the samples themselves, for a centralised estimator to use."""
        return self.multi_hop in ("flood", "collect")

    @property
    def has_sink(self) -> bool:
        """Whether the samples travel up a tree to one node, which estimates for all."""
        return self.multi_hop == "collect"

    @property
    def averages_information(self) -> bool:
        """Whether the nodes agree on the sensors' information by consensus, over a round's exchanges."""
        return self.multi_hop == "consensus"


def one_estimate(bandwidth: int) -> int:
    """Give the `message_width` of a rule whose message is one vector of coefficients."""
    return bandwidth


class Algorithm:
    """What in-network and centralised rules have in common."""

    traits: ClassVar[Traits] = Traits()

    def __init_subclass__(cls, **keys: Any) -> None:
        """Give a subclass that does not set `traits` the default ones, as its parent's may not hold for its equations.

        Only `needs_prior`, `gives_variance`, `combination` and `multi_hop` are inherited.
        """
        super().__init_subclass__(**keys)
        if "traits" not in vars(cls):
            cls.traits = Traits(
                needs_prior=cls.traits.needs_prior,
                gives_variance=cls.traits.gives_variance,
                combination=cls.traits.combination,
                multi_hop=cls.traits.multi_hop,
            )

    def error_variance(self, nodes: Nodes, state: State, taken: Array) -> Array:
        """Say how large the rule judges its own errors to be. Only a rule with the trait `gives_variance` needs this.

        Parameters
        ----------
        nodes : Nodes
            What the nodes know about themselves.
        state : dict of str to ndarray
            The state at the end of this round.
        taken : ndarray of shape (nodes, trials), of bool
            Which nodes took a sample in this round.

        Returns
        -------
        ndarray of shape (nodes, trials)
            E|x̂_i − x_i|², in the signal's unit squared.
        """
        raise NotImplementedError


class Rule(Algorithm):
    """The base class of an in-network algorithm.

    In each round, every node sends one message (`send`) and gets back the combination of its own and its
    neighbours' messages (`receive`). All that a rule remembers goes in its state: a dict of arrays with the node
    first and the trial last. One of them is `"estimate"`, of shape (nodes, bandwidth, trials). netsim saves the
    state in checkpoints, and holds it still while a node is down.

    References
    ----------
    Cattivelli and Sayed, "Diffusion LMS strategies for distributed estimation".

    Examples
    --------
    >>> import netsim
    >>> class Leaky(Rule):
    ...     def send(self, nodes, state, sample):
    ...         error = nodes.error(sample, nodes.predict(state["estimate"]))
    ...         return nodes.correct(0.999 * state["estimate"], nodes.step * error)
    >>> scenario = {"graph": "ieee14", "basis": {"bandwidth": 3}, "algorithm": {"kind": Leaky}}
    >>> netsim.run(scenario, actors=0).nmse < 0.01
    True
    """

    def start(self, nodes: Nodes, estimate: Array) -> State:
        """Make the state of round 0, or that of a node which has lost its state.

        Parameters
        ----------
        nodes : Nodes
            What the nodes know about themselves.
        estimate : ndarray of shape (nodes, bandwidth, trials)
            The coefficients s_i.

        Returns
        -------
        dict of str to ndarray
        """
        return {"estimate": estimate}

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Array | Message:
        """Make each node's message for its neighbours. In ATC this is the adapt step.

        Parameters
        ----------
        nodes : Nodes
            What the nodes know about themselves.
        state : dict of str to ndarray
            The state from before this round.
        sample : Sample
            This round's measurements.

        Returns
        -------
        ndarray of shape (nodes, width, trials), or Message
            The width must be the same at all nodes.
        """
        raise NotImplementedError

    def receive(self, nodes: Nodes, state: State, sample: Sample, mixed: Array) -> State:
        """Make the next state. By default, the combination becomes the estimate.

        Parameters
        ----------
        nodes : Nodes
            What the nodes know about themselves.
        state : dict of str to ndarray
            The state from before this round, with any changes that `send` made to it.
        sample : Sample
            This round's measurements.
        mixed : ndarray of shape (nodes, width, trials)
            Each node's combination of its own and its neighbours' messages: Σ_j w_ij ψ_j, unless the scenario names
            another combination.

        Returns
        -------
        dict of str to ndarray
        """
        return {**state, "estimate": mixed}


class CentralRule(Algorithm):
    """The base class of an algorithm that sees every sample in one place.

    Its state is a dict of arrays, whose `"estimate"` has the shape (bandwidth, trials).

    Attributes
    ----------
    trial_first : tuple of str
        The entries of the state whose first axis is the trial, as in a stack of matrices. In the others it must be the
        last. Only a run that is split by trials needs to know.

    Examples
    --------
    >>> import netsim
    >>> class Gradient(CentralRule):
    ...     def update(self, nodes, state, sample):
    ...         error = nodes.error(sample, nodes.rows @ state["estimate"])
    ...         return {"estimate": state["estimate"] + nodes.rows.T @ (0.1 * error)}
    >>> scenario = {"graph": "ieee14", "basis": {"bandwidth": 3}, "algorithm": {"kind": Gradient}}
    >>> netsim.run(scenario, actors=0).nmse < 0.01
    True
    """

    trial_first: ClassVar[tuple[str, ...]] = ()

    def start(self, nodes: Nodes, estimate: Array) -> State:
        """Make the state of round 0.

        Parameters
        ----------
        nodes : Nodes
            What the nodes know about themselves.
        estimate : ndarray of shape (bandwidth, trials)
            The first coefficients.

        Returns
        -------
        dict of str to ndarray
        """
        return {"estimate": estimate}

    def update(self, nodes: Nodes, state: State, sample: Sample) -> State:
        """Make the next state from one round's samples.

        Parameters
        ----------
        nodes : Nodes
            What the nodes know about themselves.
        state : dict of str to ndarray
            The state from before this round.
        sample : Sample
            This round's measurements.

        Returns
        -------
        dict of str to ndarray
        """
        raise NotImplementedError
