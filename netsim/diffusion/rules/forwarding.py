"""The plain alternatives to learning in the network: send the samples to every node, or to one.

A message is a table with a place for each sensor's sample of each of the last `horizon` rounds. Round r has the slot
r mod `horizon`, and NaN marks an empty place. Only the samples in it are billed, as a real message would list them.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.faults.base import require
from netsim.diffusion.rules.base import CentralRule, Message, Nodes, Sample, State, Traits
from netsim.diffusion.rules.central import Lms
from netsim.diffusion.rules.kalman import Kalman, with_residual
from netsim.diffusion.rules.late_samples import LateSampleEstimator
from netsim.diffusion.rules.multi_hop import Inbox, MultiHopRule
from netsim.diffusion.rules.overview import Overview
from netsim.diffusion.rules.tree import NO_PARENT, best_parents

_LABEL_BITS = 32  # for a sample's origin and time
_NUMBERS_READ_AT_ONCE = 2**20  # of the arriving tables, so that no memory is needed for one on each link


def sample_bits(number_bits: int, is_complex: bool) -> int:
    """Give the size of one forwarded sample: its value in numbers of `number_bits` bits, its origin and its time."""
    return number_bits * (2 if is_complex else 1) + _LABEL_BITS


@dataclass(frozen=True)
class Forwarding(MultiHopRule):
    """Forwards each sample once, one hop in an exchange, and runs a centralised `estimator` on those that arrive.

    The state holds, with the shape (nodes, horizon, sensors, trials), the "samples" that each node has heard of, and
    which of them are "pending": not yet forwarded. "changed" marks the slots that the estimator has yet to take in.

    Parameters
    ----------
    horizon : int, optional
        A sample that is this many rounds old is dropped. By default, it is enough for the longest way that a sample
        has to go, and for twice that if there are faults or batteries.
    """

    estimator: ClassVar[CentralRule] = Lms()
    horizon: int | None = None

    def __post_init__(self) -> None:
        require(self.horizon is None or self.horizon >= 1, "horizon must be at least 1 round")

    def start(self, nodes: Nodes, estimate: Array) -> State:
        overview = _overview(nodes)
        count, _, trials = estimate.shape
        shape = (count, overview.horizon, len(overview.sensors.ids), trials)
        state = {
            "estimate": estimate,
            "samples": np.full(shape, np.nan, estimate.dtype),
            "pending": np.zeros(shape, bool),
            "changed": np.ones((count, overview.horizon, trials), bool),
            **self._estimator(nodes).start(estimate),
        }
        if self.traits.gives_variance:
            state["variance"] = _variance_at(nodes, state["past/covariance"][:, 0])
        return state

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Message:
        overview = _overview(nodes)
        slot = nodes.round % overview.horizon
        state["samples"][:, slot] = np.nan  # the samples that were there are now too old
        state["pending"][:, slot] = False
        rows, trials = np.nonzero(sample.taken)
        own = (rows, slot, np.searchsorted(overview.sensors.ids, nodes.ids[rows]), trials)
        state["samples"][own] = sample.value[rows, trials]
        state["pending"][own] = True
        return self._forward(nodes, state)

    def relay(self, nodes: Nodes, state: State, mixed: Array) -> Message:
        return self._forward(nodes, state)

    def _forward(self, nodes: Nodes, state: State) -> Message:
        """Send the pending samples. A node that is down, or has nowhere to send them, keeps them for later."""
        to, able = self._next_hops(nodes, state)
        if nodes.down is not None:
            able = able & ~nodes.down
        leaving = state["pending"] & able[:, None, None]
        state["pending"] &= ~leaving
        table = np.where(leaving, state["samples"], np.nan)
        bits = leaving.sum(axis=(1, 2)) * sample_bits(nodes.number_bits, np.iscomplexobj(table))
        return Message(table.reshape(len(table), -1, table.shape[-1]), to=to, bits=bits)

    def absorb(self, nodes: Nodes, state: State, inbox: Inbox) -> Array:
        links, trials = np.nonzero(inbox.arrived)
        at_once = max(1, _NUMBERS_READ_AT_ONCE // max(1, inbox.distinct.shape[1]))
        for first in range(0, len(links), at_once):
            self._take_in(nodes, state, inbox, links[first : first + at_once], trials[first : first + at_once])
        return state["samples"]

    def _take_in(self, nodes: Nodes, state: State, inbox: Inbox, links: Array, trials: Array) -> None:
        """Store the new samples in the messages that have come over these `links`, each in one of the `trials`."""
        samples = state["samples"]
        _, horizon, sensors, trial_count = samples.shape
        tables = inbox.distinct[inbox.rows[links], :, trials]
        which, places = np.nonzero(~np.isnan(tables))
        values, links, trials = tables[which, places], links[which], trials[which]
        slots, origins = np.divmod(places, sensors)
        targets = np.ravel_multi_index((nodes.incoming.rows[links], slots, origins, trials), samples.shape)
        is_news = np.isnan(samples.take(targets))
        if inbox.lag is not None:
            lag = inbox.lag[links, trials]
            is_news &= lag + (nodes.round - lag - slots) % horizon < horizon  # the sample's age
        # Of several copies, which noise on the links may have made differ, that of the first link counts.
        targets, first = np.unique(targets[is_news], return_index=True)
        samples.put(targets, values[is_news][first])
        state["pending"].put(targets, True)
        state["changed"].put(targets // (sensors * trial_count) * trial_count + targets % trial_count, True)

    def share_of_numbers(self, nodes: Nodes) -> float:
        return 1 - _LABEL_BITS / sample_bits(nodes.number_bits, np.iscomplexobj(nodes.rows))

    def error_variance(self, nodes: Nodes, state: State, taken: Array) -> Array:
        return with_residual(nodes, state["variance"], taken)

    def _estimate(self, nodes: Nodes, state: State) -> State:
        """Run the estimator up to this round, and return its state at the nodes that run it."""
        latest = self._estimator(nodes).advance(state, nodes.round)
        state["changed"][:] = False
        return latest

    def _estimator(self, nodes: Nodes) -> LateSampleEstimator:
        if "estimator" not in nodes.cache:
            nodes.cache["estimator"] = LateSampleEstimator(self.estimator, nodes, self._estimating(nodes))
        estimator: LateSampleEstimator = nodes.cache["estimator"]
        return estimator

    def _estimating(self, nodes: Nodes) -> Array:
        """Return the rows of the nodes that run the estimator."""
        raise NotImplementedError

    def _next_hops(self, nodes: Nodes, state: State) -> tuple[Array | bool, Array]:
        """Return the mask of the outgoing links to forward over, and that of the nodes which have any such link."""
        raise NotImplementedError


class Flood(Forwarding):
    """Flooding: every node forwards each new sample over all its links, and runs centralised LMS on what it has."""

    traits = Traits(stable_as_lms=True, multi_hop="flood")

    def _estimating(self, nodes: Nodes) -> Array:
        return np.arange(len(nodes.ids))

    def _next_hops(self, nodes: Nodes, state: State) -> tuple[Array | bool, Array]:
        return True, np.ones(nodes.step.shape, bool)

    def receive(self, nodes: Nodes, state: State, sample: Sample, mixed: Array) -> State:
        latest = self._estimate(nodes, state)
        estimate = latest["estimate"]
        if nodes.down is not None:
            estimate = np.where(nodes.down[:, None], state["estimate"], estimate)
        return _with_estimate(nodes, state, estimate, latest)


@dataclass(frozen=True)
class Collect(Forwarding):
    """Collection: the samples travel along a tree to the sink, which runs centralised LMS and estimates for all.

    The tree is that of the cheapest paths in `Routes`. It stands for a routing protocol that takes `repair_rounds`
    rounds to find the best tree, and whose own messages are not simulated. Nor is the sink's estimate sent back: it is
    announced only so that each node's error can be measured where its true value is.

    Parameters
    ----------
    horizon : int, optional
        As for `Forwarding`.
    repair_rounds : int
        The tree leaves out a node that has been down for so many rounds in a row, until it is up again.
    """

    traits = Traits(stable_as_lms=True, multi_hop="collect")
    repair_rounds: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.repair_rounds >= 1, "repair_rounds must be at least 1")

    def start(self, nodes: Nodes, estimate: Array) -> State:
        trials = estimate.shape[2]
        return super().start(nodes, estimate) | {
            "rounds_down": np.zeros(nodes.step.shape, np.int64),
            **self._tree(nodes, np.zeros((nodes.network_size, trials), bool)),
        }

    def _estimating(self, nodes: Nodes) -> Array:
        routes = _overview(nodes).routes
        assert routes is not None
        return np.flatnonzero(nodes.ids == routes.sink)

    def _next_hops(self, nodes: Nodes, state: State) -> tuple[Array | bool, Array]:
        links = nodes.outgoing
        return state["parent"][links.rows] == links.receivers[:, None], state["parent"] >= 0

    def receive(self, nodes: Nodes, state: State, sample: Sample, mixed: Array) -> State:
        down = False if nodes.down is None else nodes.down
        return state | {"rounds_down": np.where(down, state["rounds_down"] + 1, 0 * state["rounds_down"])}

    def announce(self, nodes: Nodes, state: State) -> Array:
        """Give which nodes are dead, and then the sink's estimate, and the present state of its estimator."""
        _, width, trials = state["estimate"].shape
        length = nodes.network_size + 2 * width + (width**2 if self.traits.gives_variance else 0)
        announced = np.full((length, trials), np.nan, state["estimate"].dtype)
        announced[nodes.ids] = state["rounds_down"] >= self.repair_rounds
        for sink in self._estimating(nodes):
            latest = self._estimate(nodes, state)
            estimate = np.where(state["rounds_down"][sink] > 0, state["estimate"][sink], latest["estimate"][0])
            parts = [estimate, *(values.reshape(-1, trials) for values in latest.values())]
            announced[nodes.network_size :] = np.concatenate(parts)
        return announced

    def adopt(self, nodes: Nodes, state: State, announced: Array) -> None:
        count, width, trials = state["estimate"].shape
        dead, estimate, running, covariance = np.split(announced, nodes.network_size + width * np.arange(3))
        latest = {"estimate": np.tile(running, (count, 1, 1))}
        if self.traits.gives_variance:
            latest["covariance"] = covariance.reshape(1, width, width, trials)
        state |= _with_estimate(nodes, state, np.tile(estimate, (count, 1, 1)), latest)
        state |= self._tree(nodes, dead != 0)

    def links_to_listen_on(self, nodes: Nodes, state: State) -> Array:
        return state["children"]

    def _tree(self, nodes: Nodes, dead: Array) -> State:
        """Find each node's "parent" and count its "children", given the mask `dead` of shape (all nodes, trials)."""
        routes = _overview(nodes).routes
        assert routes is not None
        known: dict[bytes, Array] = nodes.cache.get("trees", {})  # those of the last round, by their dead nodes
        trees: dict[bytes, Array] = {}
        columns = []
        for column in dead.T:
            key = column.tobytes()
            if key in known:
                trees[key] = known[key]
            elif key not in trees:
                parents = best_parents(routes, column)
                children = np.bincount(parents[parents != NO_PARENT], minlength=len(parents))
                trees[key] = np.array([parents[nodes.ids], children[nodes.ids]])
            columns.append(trees[key])
        nodes.cache["trees"] = trees
        return dict(zip(("parent", "children"), np.stack(columns, axis=-1), strict=True))


class KalmanFlood(Flood):
    """`flood` for a signal with a prior or a drift: each node runs the centralised Kalman filter."""

    estimator = Kalman()
    traits = replace(Kalman.traits, multi_hop="flood")


class KalmanCollect(Collect):
    """`collect` for a signal with a prior or a drift: the sink runs the centralised Kalman filter."""

    estimator = Kalman()
    traits = replace(Kalman.traits, multi_hop="collect")


def _overview(nodes: Nodes) -> Overview:
    assert nodes.overview is not None
    return nodes.overview


def _variance_at(nodes: Nodes, covariance: Array) -> Array:
    """Compute u_iᴴ P_i u_i, of shape (nodes, trials), from `covariance` of shape (nodes or 1, F, F, trials)."""
    rows = nodes.rows[:, None, None]
    return np.asarray((rows @ np.moveaxis(covariance, -1, 1) @ rows.conj().swapaxes(2, 3))[:, :, 0, 0].real)


def _with_estimate(nodes: Nodes, state: State, estimate: Array, latest: State) -> State:
    """Return `state` with the new `estimate`, and with its variance if the estimator's state `latest` has one.

    Where a node is down, `estimate` has fallen behind the estimator's, which adds to the variance.
    """
    if "covariance" not in latest:
        return state | {"estimate": estimate}
    staleness = abs2(nodes.predict(np.ascontiguousarray(latest["estimate"] - estimate)))
    return state | {"estimate": estimate, "variance": _variance_at(nodes, latest["covariance"]) + staleness}
