"""What a run with a radio has cost: the energy, the lifetime, and how long the estimates stayed useful."""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.radio.energy import EMPTY_AT, SNAPSHOT_NAME, energy_used
from netsim.diffusion.radio.spec import RadioSpec
from netsim.diffusion.snapshot import Snapshot, from_snapshot
from netsim.planning import Plan
from netsim.planning.plan import tail_start
from netsim.planning.summarising import energy_figures, finite
from netsim.planning.summary import EnergySummary
from netsim.running.analysis import scored_mean

_USEFUL_WITHIN = 2  # times the MSE before the first battery ran out


class RadioOutcome:
    """The nodes' energy at the end of a run.

    Parameters
    ----------
    snapshot : Snapshot
        The state after the last round.

    Attributes
    ----------
    by_node : ndarray of shape (nodes,)
        The joules over the run, averaged over the trials.
    by_trial : ndarray of shape (trials,)
        The joules of all the nodes.
    last_rounds : ndarray of shape (nodes, trials)
        The round in which each battery ran out, or infinity.
    first_death : int or None
        The first round in which a battery ran out in any trial.
    lifetimes : ndarray of shape (trials,)
        The round in which each trial's first battery ran out. If none has, it is projected from the energy so far, and
        without batteries it is infinite.
    """

    def __init__(self, radio: RadioSpec, snapshot: Snapshot) -> None:
        counts = from_snapshot(SNAPSHOT_NAME, snapshot)
        used = energy_used(radio, counts)
        self.last_rounds: Array = np.where(counts["emptied"] > 0, counts["emptied"], np.inf)
        emptied = self.last_rounds.min(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            # From all the trials together, as the luck of a short one would not last.
            rate = used.sum(axis=1, keepdims=True) / counts["rounds"].sum(axis=1, keepdims=True)
            rounds_left = np.where(rate > 0, (EMPTY_AT * radio.battery[:, None] - used) / rate, np.inf)
        projected = np.ceil((counts["rounds"] + rounds_left).min(axis=0))
        self.by_node: Array = used.mean(axis=1)
        self.by_trial: Array = used.sum(axis=0)
        self._shortest_lived = int(counts["rounds"].sum(axis=1).argmin())
        self.first_death = int(emptied.min()) if np.isfinite(emptied).any() else None
        self.lifetimes: Array = np.where(np.isfinite(emptied), emptied, projected)

    def summary(self, plan: Plan, mse: Array) -> EnergySummary:
        """Make the summary's "energy". `mse` is the run's curve from round 0."""
        limit = useful = None
        if self.first_death:
            before = scored_mean(mse[tail_start(self.first_death) : self.first_death + 1])
            limit = plan.setup.scenario.report.useful_mse or finite(_USEFUL_WITHIN * before)
            useful = None if limit is None else useful_rounds(mse, limit)
        figures = energy_figures(plan.setup, self.by_node, finite(float(self.lifetimes.mean())), self._shortest_lived)
        return {**figures, "useful_rounds": useful, "useful_mse": limit}


def useful_rounds(mse: Array, limit: float) -> int:
    """Find the last round up to which the curve `mse` stays at or below `limit`, on the whole. It is 0 if it never is.

    A noisy curve crosses the limit many times. So this is the split that best puts the rounds below the limit before
    it, and those above after it, counting from the first round below. A round without a score counts for neither.
    """
    below = mse <= limit
    if not below.any():
        return 0
    first = int(below.argmax())
    balance = np.cumsum(below[first:].astype(int) - (mse[first:] > limit))
    return len(mse) - 1 - int(balance[::-1].argmax())
