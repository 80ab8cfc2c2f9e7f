"""A centralised estimator at each of several nodes, which uses a late sample for the round in which it was taken."""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.rules.base import CentralRule, Nodes, Sample, State

# The axis of the trials in each array of a centralised rule's state.
_TRIAL_AXIS = {"estimate": -1, "covariance": 0}


class LateSampleEstimator:
    """Runs `rule` on the samples that each node has heard of, and runs the latest rounds again when one comes late.

    It keeps the rule's state after each of the last `horizon` + 1 rounds, in ring buffers that are part of the
    forwarding rule's state: "past/estimate" and so on, of shape (nodes, horizon + 1, ..., trials). To `rule`, each node
    in each trial is one more trial.

    Parameters
    ----------
    nodes : Nodes
        With an `overview`.
    places : ndarray of int
        The rows of the nodes that estimate.
    """

    def __init__(self, rule: CentralRule, nodes: Nodes, places: Array) -> None:
        assert nodes.overview is not None
        sensors = nodes.overview.sensors
        self._rule = rule
        self._places = places
        self._horizon = nodes.overview.horizon
        self._trials = nodes.step.shape[1]
        self._sensors = Nodes(
            first_trial=nodes.first_trial,
            rows=sensors.rows,
            step=sensors.step[:, None],
            noise_variance=sensors.noise_variance[:, None],
            residual_variance=sensors.residual_variance[:, None],
            clip=nodes.clip,
            prior=nodes.prior,
        )

    def start(self, estimate: Array) -> State:
        """Make the ring buffers of all the shard's nodes, filled with the rule's first state.

        `estimate` has the shape (nodes, bandwidth, trials).
        """
        first = self._rule.start(self._sensors, _as_trials(estimate, -1))
        by_node = {name: self._by_node(values, _TRIAL_AXIS[name]) for name, values in first.items()}
        return {f"past/{name}": values[:, None].repeat(self._horizon + 1, 1) for name, values in by_node.items()}

    def advance(self, state: State, round_: int) -> State:
        """Bring the ring buffers in `state` up to `round_`, from the earliest round whose samples have changed.

        Returns the rule's state after `round_`, with a row for each node that estimates and the trial last.
        """
        places = self._places
        rings = {name: state[f"past/{name}"] for name in _TRIAL_AXIS if f"past/{name}" in state}
        depth = self._horizon + 1
        changed = np.asarray(state["changed"][places].any(axis=(0, 2)))
        window = range(max(1, round_ - self._horizon + 1), round_)
        first = next((each for each in window if changed[each % self._horizon]), round_)
        central = {
            name: _as_trials(ring[places, (first - 1) % depth], _TRIAL_AXIS[name]) for name, ring in rings.items()
        }
        for each in range(first, round_ + 1):
            values = _as_trials(state["samples"][places, each % self._horizon], -1)
            taken = ~np.isnan(values)
            self._sensors.round = each
            central = self._rule.update(self._sensors, central, Sample(taken, np.where(taken, values, 0)))
            for name, ring in rings.items():
                ring[places, each % depth] = self._by_node(central[name], _TRIAL_AXIS[name])
        return {name: ring[places, round_ % depth] for name, ring in rings.items()}

    def _by_node(self, values: Array, trial_axis: int) -> Array:
        """Undo `_as_trials`."""
        first = np.moveaxis(values, trial_axis, 0)
        return np.moveaxis(first.reshape(-1, self._trials, *first.shape[1:]), 1, -1)


def _as_trials(values: Array, trial_axis: int) -> Array:
    """Merge the first and last axes of `values`, (nodes, ..., trials), into one, and put that at `trial_axis`."""
    merged = np.moveaxis(values, -1, 1).reshape(len(values) * values.shape[-1], *values.shape[1:-1])
    return np.moveaxis(merged, 0, trial_axis)
