"""The protocol that every simulated fault follows, netsim's own and a user's alike."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.moments import Moments
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws, FirstTrial, link_receivers, link_senders
from netsim.diffusion.radio.energy import EnergyAccount
from netsim.errors import ProtocolError

if TYPE_CHECKING:
    from netsim.diffusion.faults.variation import Variation

NODE_HOOKS = ("silence", "misread", "falsify")
LINK_HOOKS = ("drop", "delay", "distort", "falsify_each")
FOREVER = 2**62  # the last round of a fault that never ends


class Scope(Draws):
    """The nodes or links that a fault acts on in one process, with their seeded random draws.

    Take all randomness from `chance`, `uniform`, `normal` and `normal_like`. Those draws are the same on every
    placement and after a resume.

    Attributes
    ----------
    ids : ndarray of int
        One for each node or link. A node's id is its index in the whole network.
    trials : int
    memory : dict of str to ndarray
        For the fault's own state, in arrays with a row for each node or link. What differs between trials
        has the trial as its last axis. It is saved in checkpoints.

    Notes
    -----
    With a `[radio]`, `energy`, `battery`, `bytes_sent` and `bytes_received` tell what each node has done so far. For
    links they are those of the receiver.

    Examples
    --------
    >>> import numpy as np
    >>> nodes = Scope(seed=1, purpose="example", ids=np.arange(3), trials=2, kernels=Kernels())
    >>> nodes.chance(1, 0.5).shape
    (3, 2)
    """

    def __init__(
        self, seed: int, purpose: str, ids: Array, trials: int, kernels: Kernels, first_trial: FirstTrial = 0
    ) -> None:
        super().__init__(seed, purpose, ids, trials, kernels, first_trial)
        self.memory: dict[str, Array] = {}
        self._account: tuple[EnergyAccount, Array] | None = None
        self._victim_estimates: Array | None = None

    @contextmanager
    def showing_victims(self, estimates: Array) -> Iterator[None]:
        """Let the fault see `victim_estimates` within a `with` block. netsim calls this, and a fault need not.

        Parameters
        ----------
        estimates : ndarray of shape (ids, bandwidth, trials)
        """
        self._victim_estimates = estimates
        yield
        self._victim_estimates = None

    @property
    def victim_estimates(self) -> Array:
        """In `falsify_each`: each receiver's coefficients from before this round, of shape (ids, bandwidth, trials)."""
        if self._victim_estimates is None:
            raise ProtocolError(
                "A fault can see victim_estimates only in falsify_each, which is called for each victim."
            )
        return self._victim_estimates

    def show_account(self, account: EnergyAccount, rows: Array) -> None:
        """Let the fault see the nodes' energy and traffic. netsim calls this, and a fault need not.

        Parameters
        ----------
        account : EnergyAccount
        rows : ndarray of int
            The row of `account` for each of `ids`.
        """
        self._account = account, rows

    def _shown_account(self) -> tuple[EnergyAccount, Array]:
        if self._account is None:
            raise ProtocolError(
                "A fault can see a node's energy and traffic only with a [radio] and an in-network algorithm. "
                'Add one, for example with profile = "cc2420".'
            )
        return self._account

    @property
    def energy(self) -> Array:
        """The joules that each node has used so far, of shape (ids, trials)."""
        account, rows = self._shown_account()
        return np.asarray(account.energy[rows])

    @property
    def battery(self) -> Array:
        """The joules that each node's battery held at the start, of shape (ids, 1). Infinite if there is no limit."""
        account, rows = self._shown_account()
        return account.radio.battery[rows, None]

    @property
    def bytes_sent(self) -> Array:
        """The bytes that each node has put on the air so far, with overhead and retries, of shape (ids, trials)."""
        account, rows = self._shown_account()
        return np.asarray(account.counts["sent"][rows])

    @property
    def bytes_received(self) -> Array:
        """The bytes that each node has listened to so far, lost frames too, of shape (ids, trials)."""
        account, rows = self._shown_account()
        return np.asarray(account.counts["received"][rows])

    @property
    def senders(self) -> Array:
        """For links: the index of the node that each comes from."""
        return link_senders(self.ids)

    @property
    def receivers(self) -> Array:
        """For links: the index of the node that each leads to."""
        return link_receivers(self.ids)


class Fault:
    """The base class of a simulated fault. Override the hooks that the fault needs.

    The hooks are called in the rounds that the fault lasts, for its nodes or links alone. Each returns a number, or
    an array with a row for each of them and the trial last.

    A scenario may give any of the class's numbers for each node or link. There is then one instance for each distinct
    set of numbers, whose hooks are called for its own nodes or links.

    Attributes
    ----------
    takes_arrays : bool
        Set it in a class whose hooks also work if such a number is an array, with a row for each node or link, that
        broadcasts against the hook's result. One call then serves them all, which is faster. It is not inherited.

    Examples
    --------
    >>> import netsim
    >>> class EveryOtherRound(Fault):
    ...     def drop(self, round_, links):
    ...         return round_ % 2 == 0
    >>> scenario = {"graph": "ieee14", "basis": {"bandwidth": 3}, "faults": [{"kind": EveryOtherRound}]}
    >>> messages = netsim.run(scenario, actors=0, settings={"run.rounds": 20}).summary["messages"]
    >>> messages["lost"] / messages["sent"]
    0.5
    """

    takes_arrays: ClassVar[bool] = False

    @property
    def longest_delay(self) -> int:
        """The longest delay, in rounds, that this fault's `delay` method ever returns."""
        return 0

    @property
    def wipes_state(self) -> bool:
        """Whether the fault's nodes lose their state, and start again from zero in the round after the fault ends."""
        return False

    @property
    def is_crash(self) -> bool:
        """Whether the fault's nodes are out of service for as long as it lasts. `working_mse` leaves such nodes out."""
        return False

    @property
    def is_attack(self) -> bool:
        """Whether the fault makes its nodes send false messages. `working_mse` leaves such nodes out."""
        return uses(self, "falsify", "falsify_each")

    @property
    def heavy_tailed(self) -> bool:
        """Whether the fault adds noise of infinite variance. An MSE that it affects has no confidence interval."""
        return False

    @property
    def idle_hooks(self) -> tuple[str, ...]:
        """The names of the hooks, such as "falsify", that the class overrides but that its present settings do not use.

        netsim does not call those hooks.
        """
        return ()

    def moments(self) -> Moments | str:
        """Describe the fault by probabilities, means and variances, so that the theory can predict the error under it.

        Returns
        -------
        Moments or str
            A string says why there can be no theory.
        """
        return _no_moments_reason(self)

    def silence(self, round_: int, nodes: Scope) -> Array | bool:
        """Take nodes down, so that they neither sample, send nor combine.

        Parameters
        ----------
        round_ : int
            The present round, from 1.
        nodes : Scope
            The nodes that the fault acts on.

        Returns
        -------
        bool or ndarray of shape (nodes, trials)
            Which nodes are down.
        """
        return False

    def misread(self, round_: int, nodes: Scope, values: Array) -> Array | float:
        """Change what the sensors read.

        Parameters
        ----------
        round_ : int
            The present round, from 1.
        nodes : Scope
            The nodes that the fault acts on.
        values : ndarray of shape (nodes, trials)
            The true samples, with their noise.

        Returns
        -------
        float or ndarray of shape (nodes, trials)
        """
        return values

    def falsify(self, round_: int, nodes: Scope, messages: Array) -> Array:
        """Change what the nodes tell their neighbours. They keep the true message for themselves.

        Parameters
        ----------
        round_ : int
            The present round, from 1.
        nodes : Scope
            The nodes that the fault acts on.
        messages : ndarray of shape (nodes, width, trials)
            The true messages.

        Returns
        -------
        ndarray of shape (nodes, width, trials)
        """
        return messages

    def falsify_each(self, round_: int, links: Scope, messages: Array, honest: Array) -> Array:
        """Change what the nodes tell each neighbour, which may differ from one neighbour to the next.

        Parameters
        ----------
        round_ : int
            The present round, from 1.
        links : Scope
            The links out of the lying nodes. Their `victim_estimates` are what each receiver last believed.
        messages : ndarray of shape (links, width, trials)
            The true messages.
        honest : ndarray of shape (links, members, width, trials)
            The receiver's own message, and those that it gets from nodes that do not lie. It is filled up with NaN.

        Returns
        -------
        ndarray of shape (links, width, trials)
        """
        return messages

    def drop(self, round_: int, links: Scope) -> Array | bool:
        """Lose messages. With a `[radio]` this is called for each frame and each retry, and loses that alone.

        Parameters
        ----------
        round_ : int
            The present round, from 1.
        links : Scope
            The links that the fault acts on.

        Returns
        -------
        bool or ndarray of shape (links, trials)
            Which messages are lost.
        """
        return False

    def delay(self, round_: int, links: Scope) -> Array | int:
        """Delay messages. A fault with this hook must also define `longest_delay`.

        Parameters
        ----------
        round_ : int
            The present round, from 1.
        links : Scope
            The links that the fault acts on.

        Returns
        -------
        int or ndarray of shape (links, trials)
            How many rounds old the message is that each link delivers.
        """
        return 0

    def distort(self, round_: int, links: Scope, messages: Array) -> Array:
        """Change messages on their way.

        Parameters
        ----------
        round_ : int
            The present round, from 1.
        links : Scope
            The links that the fault acts on.
        messages : ndarray of shape (links, width, trials)
            What was sent.

        Returns
        -------
        ndarray of shape (links, width, trials)
            What arrives.
        """
        return messages

    def encoded_bits(self, round_: int, links: Scope, messages: Array) -> Array | float:
        """Say how few bits each number takes on the air, for a fault that compresses messages. Only a radio asks.

        Parameters
        ----------
        round_ : int
            The present round, from 1.
        links : Scope
            The links that the fault acts on. Here they are at their senders, whose energy they show.
        messages : ndarray of shape (links, width, trials)
            What is to be sent.

        Returns
        -------
        float or ndarray of shape (links, trials)
            The bits for each real number. If they are more than `radio.number_bits`, that is billed.
        """
        return np.inf


def uses(fault: Fault, *hooks: str) -> bool:
    """Tell whether `fault` overrides any of the methods named in `hooks`, not counting those in its `idle_hooks`."""
    return any(
        getattr(type(fault), hook) is not getattr(Fault, hook) and hook not in fault.idle_hooks for hook in hooks
    )


def _no_moments_reason(fault: Fault) -> str:
    return f"{type(fault).__name__} does not say what it does to the moments"


def moments_of(fault: Fault) -> Moments | str:
    """Return `fault.moments()`, the fault's description for the theory, or a string that says why there is none.

    If a subclass overrides a hook, such as `drop`, but not `moments`, it gets such a string: the inherited `moments`
    would describe the parent's hook.
    """
    cls = type(fault)
    defining_class = next(each for each in cls.__mro__ if "moments" in vars(each))
    changed = any(getattr(cls, hook) is not getattr(defining_class, hook, None) for hook in NODE_HOOKS + LINK_HOOKS)
    if changed or not callable(fault.moments):
        return _no_moments_reason(fault)
    moments = fault.moments()
    return moments if isinstance(moments, Moments | str) else _no_moments_reason(fault)


def require(condition: bool, message: str) -> None:
    """Raise `ValueError(message)` unless `condition` holds. Faults and rules check their settings with this.

    The scenario reader adds the file and the place in it to the message.
    """
    if not condition:
        raise ValueError(message)


def require_probability(probability: float) -> None:
    """Raise a ValueError unless the key `probability` is between 0 and 1."""
    require(0 <= probability <= 1, f"probability must be between 0 and 1, not {probability:g}")


@dataclass(frozen=True)
class FaultSpec:
    """A fault, with the rounds that it lasts and masks of the nodes and links that it acts on."""

    fault: Fault
    name: str  # unique in the scenario; it keys the fault's draws and memory
    first: int
    last: int  # included
    nodes: Array
    links: Array
    lying: Array  # the mask of the links that carry its falsified messages
    outgoing: Array | None = None  # as `links`, for the links out of a shard; only with a radio
    variation: "Variation | None" = None  # if its numbers differ. `fault` then stands for all its instances' traits

    def moments(self) -> Moments | str:
        """Describe the fault to the theory, as `moments_of` does, with arrays where its numbers differ."""
        return self.variation.moments if self.variation else moments_of(self.fault)
