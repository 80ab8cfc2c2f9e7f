"""The protocol that every simulated fault follows, netsim's own and a user's alike."""

from dataclasses import dataclass

from netsim.arrays import Array
from netsim.diffusion.faults.moments import Moments
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws, link_receivers, link_senders

NODE_HOOKS = ("silence", "misread", "falsify")
LINK_HOOKS = ("drop", "delay", "distort", "falsify_each")
FOREVER = 2**62


class Scope(Draws):
    """The nodes or links that a fault acts on in one shard, with their seeded draws.

    `memory` is the fault's state: arrays with a row for each of them. It is saved in checkpoints.
    """

    def __init__(self, seed: int, purpose: str, ids: Array, trials: int, kernels: Kernels) -> None:
        super().__init__(seed, purpose, ids, trials, kernels)
        self.memory: dict[str, Array] = {}

    @property
    def senders(self) -> Array:
        """For links: the id of the node that each comes from."""
        return link_senders(self.ids)

    @property
    def receivers(self) -> Array:
        return link_receivers(self.ids)


class Fault:
    """Override the hooks that the fault needs. They are called during its span, for its nodes or links alone.

    A hook returns a number or an array with a row for each node or link and the trial last.
    """

    @property
    def longest_delay(self) -> int:
        """The most that `delay` ever returns."""
        return 0

    @property
    def wipes_state(self) -> bool:
        """Whether its nodes start again from zero in the round after its span."""
        return False

    @property
    def is_attack(self) -> bool:
        """Whether its nodes are liars, which `honest_nmse` leaves out."""
        return uses(self, "falsify", "falsify_each")

    @property
    def heavy_tailed(self) -> bool:
        """Whether what it adds has no variance, so that an MSE which it reaches has no confidence interval."""
        return False

    @property
    def idle_hooks(self) -> tuple[str, ...]:
        """Those that its class has, but that its keys turn off."""
        return ()

    def moments(self) -> Moments | str:
        """What the hooks do, for the theory. Or else why there can be no theory."""
        return _unsaid(self)

    def silence(self, round_: int, nodes: Scope) -> Array | bool:
        """Which nodes neither sample, send nor combine."""
        return False

    def misread(self, round_: int, nodes: Scope, values: Array) -> Array | float:
        """What the sensors read in place of `values`."""
        return values

    def falsify(self, round_: int, nodes: Scope, messages: Array) -> Array:
        """What the nodes tell their neighbours. They keep the true message for themselves."""
        return messages

    def falsify_each(self, round_: int, links: Scope, messages: Array, honest: Array) -> Array:
        """What the nodes tell each neighbour, over the links out of them.

        `honest` is (links, members, width, trials): the receiver's own message and those that it gets from nodes that
        do not lie, filled up with NaN.
        """
        return messages

    def drop(self, round_: int, links: Scope) -> Array | bool:
        """Which messages are lost."""
        return False

    def delay(self, round_: int, links: Scope) -> Array | int:
        """How many rounds old the message is that each link delivers."""
        return 0

    def distort(self, round_: int, links: Scope, messages: Array) -> Array:
        """What arrives in place of `messages`."""
        return messages


def uses(fault: Fault, *hooks: str) -> bool:
    return any(
        getattr(type(fault), hook) is not getattr(Fault, hook) and hook not in fault.idle_hooks for hook in hooks
    )


def _unsaid(fault: Fault) -> str:
    return f"{type(fault).__name__} does not say what it does to the moments"


def moments_of(fault: Fault) -> Moments | str:
    """A subclass that changes a hook inherits no claim about it."""
    cls = type(fault)
    author = next(each for each in cls.__mro__ if "moments" in vars(each))
    changed = any(getattr(cls, hook) is not getattr(author, hook, None) for hook in NODE_HOOKS + LINK_HOOKS)
    said = fault.moments() if callable(fault.moments) and not changed else None
    return said if isinstance(said, Moments | str) else _unsaid(fault)


def require(condition: bool, message: str) -> None:
    """For a fault's own checks on its keys. The scenario reader adds the file and the place."""
    if not condition:
        raise ValueError(message)


def require_probability(probability: float) -> None:
    require(0 <= probability <= 1, f"probability must be between 0 and 1, not {probability:g}")


@dataclass(frozen=True)
class FaultSpec:
    """A fault with its span, and with a mark on each node and link that it acts on."""

    fault: Fault
    name: str  # unique in the scenario; it keys the fault's draws and memory
    first: int
    last: int
    nodes: Array
    links: Array
    lying: Array  # the links that carry its lies
