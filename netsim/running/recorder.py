"""Adding up a run's batches of metrics into its curves."""

from typing import Any

import numpy as np
import scipy

from netsim.arrays import Array
from netsim.diffusion.metrics.batch import Batch
from netsim.planning import Plan
from netsim.planning.shards import frame_every

_CURVES = {
    "mse": float,
    "mse_ci95": float,
    "energy": float,
    "disagreement": float,
    "sent": int,
    "lost": int,
    "bytes": int,
}


def confidence(values: Array) -> Array:
    """Compute the half-width of Student's 95% interval for the mean over the last axis. It is NaN for one trial."""
    trials = values.shape[-1]
    if trials < 2:
        return np.full(values.shape[:-1], np.nan)
    return np.asarray(scipy.special.stdtrit(trials - 1, 0.975) * values.std(axis=-1, ddof=1) / trials**0.5)


class Recorder:
    """The metrics of a run so far.

    Parameters
    ----------
    plan : Plan
    state : dict, optional
        What `state` returned at a checkpoint, to go on from there.

    Attributes
    ----------
    round : int
        The last round that was added, or −1.
    curves : dict of str to ndarray of shape (rounds + 1,)
        The MSE with its confidence interval, the signal's energy, the disagreement and the traffic, from round 0.
        With a radio, also the "joules" used and the nodes "alive".
    tail_by_trial : ndarray of shape (trials,)
        Each trial's squared error, summed over the rounds of the last quarter.
    measures, measure_intervals : dict of str to ndarray of shape (rounds + 1,)
        The curves of "msd" and the user's own measures, and the half-widths of their confidence intervals.
    measure_tails : dict of str to ndarray of shape (trials,)
        Each measure's sums over the last quarter.
    fingerprint : int
        The sum of the batches' fingerprints, modulo 2⁶⁴.
    estimates, deviations : list of ndarray of shape (nodes, readings)
        A recording's estimates in pieces, and their standard deviations if the rule gives any.
    frames : list of (int, ndarray)
        The frames of the report's animation, each with its round.
    """

    def __init__(self, plan: Plan, state: dict[str, Any] | None = None) -> None:
        self._tail_from = plan.tail_from
        self._frame_every = frame_every(plan.setup.rounds)
        self.round = -1
        self.curves: dict[str, Array] = {name: np.zeros(plan.setup.rounds + 1, kind) for name, kind in _CURVES.items()}
        if plan.setup.radio:
            self.curves |= {name: np.zeros(plan.setup.rounds + 1) for name in ("joules", "alive")}
        self.tail_by_trial = np.zeros(plan.setup.scenario.run.trials)
        self.measures: dict[str, Array] = {}
        self.measure_tails: dict[str, Array] = {}
        self.measure_intervals: dict[str, Array] = {}
        self.fingerprint = 0
        self.estimates: list[Array] = []
        self.deviations: list[Array] = []
        self.frames: list[tuple[int, Array]] = []
        if state:
            self._restore(state, plan.setup.rounds)

    def _restore(self, state: dict[str, Any], rounds: int) -> None:
        """Go on from a checkpoint's state, which may be that of a shorter run or an older format."""
        self.round = state["round"]
        self.fingerprint = state["fingerprint"]
        tail_has_begun = self.round >= self._tail_from  # otherwise any saved sums are over a shorter run's last quarter
        for name, values in state["curves"].items():
            self.curves[name][: len(values)] = values
        if "message_bytes" in state:  # format 1 had one size for all messages
            self.curves["bytes"] = self.curves["sent"] * state["message_bytes"]
        for name, values in state.get("measures", {}).items():
            self.measures[name] = np.append(values, np.zeros(rounds - self.round))
            self.measure_intervals[name] = np.full(rounds + 1, np.nan)  # netsim 0.2 saved none
            self.measure_intervals[name][: len(values)] = state.get("measure_intervals", {}).get(name, np.nan)
            self.measure_tails[name] = (
                state["measure_tails"][name] if tail_has_begun else np.zeros_like(self.tail_by_trial)
            )
        if tail_has_begun:
            self.tail_by_trial += state["tail_by_trial"]
        self.estimates = list(state["estimates"])
        self.deviations = list(state.get("deviations", ()))
        self.frames = [(round_, frame) for round_, frame in state["frames"] if round_ % self._frame_every == 0]

    def add(self, batch: Batch) -> None:
        """Add the metrics of all the nodes for the rounds that directly follow `round`."""
        assert batch.first == self.round + 1
        span = slice(batch.first, batch.last + 1)
        trials = batch.error.shape[1]
        curves = self.curves
        with np.errstate(all="ignore"):
            curves["mse"][span] = batch.error.mean(axis=1)
            curves["mse_ci95"][span] = confidence(batch.error)
            curves["disagreement"][span] = batch.scatter / (batch.nodes * trials)
            self.tail_by_trial = self._with_tail(self.tail_by_trial, batch.first, batch.error)
            self._add_measures(batch, span)
        curves["energy"][span] = batch.energy
        curves["sent"][span] = batch.sent
        curves["lost"][span] = batch.lost
        curves["bytes"][span] = -(-batch.bits // 8)  # rounded up
        for name, values in batch.radio.items():
            curves[name][span] = values
        self.round = batch.last
        self.fingerprint = (self.fingerprint + batch.fingerprint) % 2**64
        self._add_traces(batch)

    def _add_measures(self, batch: Batch, span: slice) -> None:
        length = len(self.curves["mse"])
        trials = batch.error.shape[1]
        for name, sums in batch.measures.items():
            if name not in self.measures:  # a checkpoint of format 1 has none for the rounds before it
                self.measures[name] = np.full(length, np.nan)
                self.measure_intervals[name] = np.full(length, np.nan)
                self.measure_tails[name] = np.full(trials, 0.0 if batch.first <= self._tail_from else np.nan)
            self.measures[name][span] = sums.mean(axis=1) / batch.nodes
            self.measure_intervals[name][span] = confidence(sums) / batch.nodes
            self.measure_tails[name] = self._with_tail(self.measure_tails[name], batch.first, sums / batch.nodes)

    def _add_traces(self, batch: Batch) -> None:
        if "estimates" in batch.traces:
            self.estimates.append(batch.traces["estimates"].values)
        if "deviations" in batch.traces:
            self.deviations.append(batch.traces["deviations"].values)
        if "frames" in batch.traces:
            first_frame = batch.first + -batch.first % self._frame_every  # rounded up to a multiple
            rounds = range(first_frame, batch.last + 1, self._frame_every)
            self.frames += zip(rounds, batch.traces["frames"].values.T, strict=True)

    def _with_tail(self, sums: Array, first: int, values: Array) -> Array:
        """Return each trial's total in `sums` plus its `values` in the rounds that belong to the last quarter.

        `values` has the shape (rounds, trials), and its first row is of the round `first`. The rows are added strictly
        in order, so that the result is the same to the bit however the run is cut into segments.
        """
        return np.array(np.cumsum(np.vstack([sums, values[max(0, self._tail_from - first) :]]), axis=0)[-1])

    def state(self) -> dict[str, Any]:
        """Return the metrics so far as a dict for a checkpoint, from which a new `Recorder` can go on.

        The curves are views and not copies, which is safe because the rounds that are past never change.
        """
        return {
            "round": self.round,
            "fingerprint": self.fingerprint,
            "curves": {name: values[: self.round + 1] for name, values in self.curves.items()},
            "tail_by_trial": self.tail_by_trial,
            "measures": {name: values[: self.round + 1] for name, values in self.measures.items()},
            "measure_intervals": {name: values[: self.round + 1] for name, values in self.measure_intervals.items()},
            "measure_tails": dict(self.measure_tails),
            "estimates": list(self.estimates),
            "deviations": list(self.deviations),
            "frames": list(self.frames),
        }
