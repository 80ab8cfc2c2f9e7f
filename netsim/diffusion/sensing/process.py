"""The protocol that every signal follows, netsim's own and a user's alike."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws, FirstTrial
from netsim.diffusion.rules.base import State, predict_by_trial

if TYPE_CHECKING:
    from netsim.diffusion.spec import SignalSpec


class Truth(NamedTuple):
    """The true signal in one round. Any axis of length 1 stands for all the nodes, or all the trials.

    Parameters
    ----------
    coefficients : ndarray of shape (nodes, bandwidth, trials), or None
        What each node should learn, which the MSD is about. None if there is no such thing, as for a recording.
    values : ndarray of shape (nodes, trials), optional
        What each node observes, before noise. By default, its row times its coefficients.

    Examples
    --------
    >>> Truth(np.ones((1, 3, 1))).values is None
    True
    """

    coefficients: Array | None
    values: Array | None = None


@dataclass
class SignalNodes:
    """The nodes in one process, as a signal's `Process` sees them. It must treat each on its own.

    Attributes
    ----------
    ids : ndarray of int, of shape (nodes,)
        Each node's index in the whole network.
    trials : int
    round : int
        The present round. It is 0 at the start.
    rows : ndarray of shape (nodes, bandwidth, 1) or (nodes, bandwidth, trials)
        What multiplies the coefficients in this round: each node's row of the true basis, or its regressor.
    coefficients : ndarray of shape (nodes, bandwidth, 1) or (1, bandwidth, 1)
        Those that the scenario gives or draws, which with `signal.clusters` differ from node to node.
    draws, common_draws : Draws
        Random draws with a row for each node, and with one row that all the nodes of the network share.

    Examples
    --------
    >>> nodes = SignalNodes(np.arange(2), 1, np.array([[[1.0]], [[2.0]]]), np.ones((1, 1, 1)))
    >>> nodes.predict(3 * nodes.coefficients).tolist()
    [[3.0], [6.0]]
    """

    ids: Array
    trials: int
    rows: Array
    coefficients: Array
    round: int = 0
    seed: int = field(default=0, repr=False)
    kernels: Kernels = field(default_factory=Kernels, repr=False)
    # The rest is for netsim's own processes.
    signal: "SignalSpec | None" = field(default=None, repr=False)
    cache: dict[str, Any] = field(default_factory=dict, repr=False)  # what can be computed again, and so is not saved
    first_trial: FirstTrial = field(default=0, repr=False)

    def __post_init__(self) -> None:
        settings = self.trials, self.kernels, self.first_trial
        self.draws = Draws(self.seed, "process/node", self.ids, *settings)
        self.common_draws = Draws(self.seed, "process/common", np.zeros(1, np.int64), *settings)

    def predict(self, coefficients: Array) -> Array:
        """Compute each node's value for some coefficients, of shape (nodes, trials).

        Parameters
        ----------
        coefficients : ndarray of shape (nodes, bandwidth, trials)
            An axis of length 1 stands for all the nodes, or all the trials.
        """
        return predict_by_trial(self.rows, coefficients)


class Process:
    """The base class of a signal: how it moves from round to round, and what is true at each node.

    All that it remembers goes in its state: a dict of arrays with the node first and the trial last, either of which
    may have the length 1. netsim saves the state in checkpoints, and adds the noise, the sampling and the faults.

    Examples
    --------
    >>> import netsim
    >>> class Fading(Process):
    ...     def advance(self, nodes, state):
    ...         return {"coefficients": 0.999 * state["coefficients"]}
    >>> scenario = {"graph": "ieee14", "basis": {"bandwidth": 3}, "signal": {"kind": Fading}}
    >>> netsim.run(scenario, actors=0).msd < 0.01
    True
    """

    def start(self, nodes: SignalNodes) -> State:
        """Make the state of round 0. By default it holds the scenario's "coefficients".

        Parameters
        ----------
        nodes : SignalNodes
            The nodes in this process.

        Returns
        -------
        dict of str to ndarray
        """
        return {"coefficients": nodes.coefficients}

    def advance(self, nodes: SignalNodes, state: State) -> State:
        """Make the state of the round `nodes.round`, before its samples are taken. By default nothing moves.

        Parameters
        ----------
        nodes : SignalNodes
            The nodes in this process.
        state : dict of str to ndarray
            That of the round before.

        Returns
        -------
        dict of str to ndarray
        """
        return state

    def truth(self, nodes: SignalNodes, state: State) -> Truth:
        """Say what is true in this round. By default, the state's "coefficients".

        Parameters
        ----------
        nodes : SignalNodes
            The nodes in this process.
        state : dict of str to ndarray
            The state of this round.

        Returns
        -------
        Truth
        """
        return Truth(state["coefficients"])
