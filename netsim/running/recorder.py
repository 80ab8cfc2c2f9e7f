"""Adding up a run's batches of metrics into its curves."""

from typing import Any

import numpy as np
import scipy

from netsim.arrays import Array
from netsim.diffusion.metrics.batch import Batch
from netsim.planning import Plan
from netsim.planning.repairs import Repairs
from netsim.planning.shards import frame_every

SIGNAL_ENERGY = "energy"  # the curve of ‖x‖², by its key in stored checkpoints. It is not a radio's joules
_CURVES = {
    "mse": float,
    "mse_ci95": float,
    SIGNAL_ENERGY: float,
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


def _with_tail(sums: Array, values: Array, rounds_before_tail: int) -> Array:
    """Return each trial's total in `sums` plus its `values`, of shape (rounds, trials), from the last quarter on.

    The rows are added strictly in order, so that the result is the same to the bit however the run is cut into
    segments.
    """
    return np.array(np.cumsum(np.vstack([sums, values[max(0, rounds_before_tail) :]]), axis=0)[-1])


class TrialMeans:
    """Named figures that have a value in every round and trial. What is not known of them is NaN.

    Attributes
    ----------
    curves, intervals : dict of str to ndarray of shape (rounds + 1,)
        The means over the trials, and the half-widths of their confidence intervals.
    tails : dict of str to ndarray of shape (trials,)
        Each trial's sum over the last quarter.
    """

    def __init__(self, key: str, rounds: int, tail_from: int) -> None:
        self._key = key  # in a checkpoint
        self._rounds = rounds
        self._tail_from = tail_from
        self.curves: dict[str, Array] = {}
        self.intervals: dict[str, Array] = {}
        self.tails: dict[str, Array] = {}

    def add(self, first: int, figures: dict[str, Array], divisor: int = 1) -> None:
        """Add `figures` of shape (rounds, trials), which begin with the round `first`, each divided by `divisor`."""
        for name, values in figures.items():
            if name not in self.curves:  # an older checkpoint may have none for the rounds before it
                self.curves[name] = np.full(self._rounds + 1, np.nan)
                self.intervals[name] = np.full(self._rounds + 1, np.nan)
                self.tails[name] = np.full(values.shape[1], 0.0 if first <= self._tail_from else np.nan)
            span = slice(first, first + len(values))
            self.curves[name][span] = values.mean(axis=1) / divisor
            self.intervals[name][span] = confidence(values) / divisor
            self.tails[name] = _with_tail(self.tails[name], values / divisor, self._tail_from - first)

    def state(self, round_: int) -> dict[str, Any]:
        """Return the figures up to `round_`, as entries of a checkpoint's state."""
        return {
            f"{self._key}s": {name: values[: round_ + 1] for name, values in self.curves.items()},
            f"{self._key}_intervals": {name: values[: round_ + 1] for name, values in self.intervals.items()},
            f"{self._key}_tails": dict(self.tails),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a checkpoint's state, which may be that of a shorter run or an older format."""
        for name, values in state.get(f"{self._key}s", {}).items():
            self.curves[name] = np.append(values, np.zeros(self._rounds + 1 - len(values)))
            self.intervals[name] = np.full(self._rounds + 1, np.nan)  # netsim 0.2 saved none
            self.intervals[name][: len(values)] = state.get(f"{self._key}_intervals", {}).get(name, np.nan)
            sums = state[f"{self._key}_tails"][name]
            self.tails[name] = sums if state["round"] >= self._tail_from else np.zeros_like(sums)


class Recorder:
    """The metrics of a run so far.

    Parameters
    ----------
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
    measures : TrialMeans
        "msd" and the user's own measures, as means over the nodes.
    subsets : TrialMeans
        The sums over the working and the honest nodes, such as "working/error".
    repairs : Repairs or None
        With `sampling.repair`.
    ages : ndarray of int, or None
        With clocks: how many messages were used at each age, in rounds.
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
        self.measures = TrialMeans("measure", plan.setup.rounds, plan.tail_from)
        self.subsets = TrialMeans("subset", plan.setup.rounds, plan.tail_from)
        firsts = {each.first for each in plan.setup.requirements.values()} - {None}
        self._sums_since: dict[str, dict[str, Array]] = {str(first): {} for first in firsts}
        self.repairs = Repairs(plan, (state or {}).get("repairs")) if plan.setup.scenario.sampling.repair else None
        self.ages: Array | None = None
        self.fingerprint = 0
        self.estimates: list[Array] = []
        self.deviations: list[Array] = []
        self.frames: list[tuple[int, Array]] = []
        if state:
            self._restore(state)

    def _restore(self, state: dict[str, Any]) -> None:
        """Go on from a checkpoint's state, which may be that of a shorter run or an older format."""
        self.round = state["round"]
        self.fingerprint = state["fingerprint"]
        self.ages = state.get("ages")
        tail_has_begun = self.round >= self._tail_from  # otherwise any saved sums are over a shorter run's last quarter
        for name, values in state["curves"].items():
            self.curves[name][: len(values)] = values
        if "message_bytes" in state:  # format 1 had one size for all messages
            self.curves["bytes"] = self.curves["sent"] * state["message_bytes"]
        self.measures.restore(state)
        self.subsets.restore(state)
        self._sums_since |= {first: dict(sums) for first, sums in state.get("sums_since", {}).items()}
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
            self.tail_by_trial = _with_tail(self.tail_by_trial, batch.error, self._tail_from - batch.first)
            self.measures.add(batch.first, batch.measures, batch.nodes)
            self.subsets.add(batch.first, batch.subsets)
            for first, sums in self._sums_since.items():
                means = {name: values / batch.nodes for name, values in batch.measures.items()}
                for name, values in {"/error": batch.error, **batch.subsets, **means}.items():
                    sums[name] = _with_tail(sums.get(name, np.zeros(trials)), values, int(first) - batch.first)
        curves[SIGNAL_ENERGY][span] = batch.signal_energy
        curves["sent"][span] = batch.sent
        curves["lost"][span] = batch.lost
        curves["bytes"][span] = -(-batch.bits // 8)  # rounded up
        for name, values in batch.radio.items():
            curves[name][span] = values
        if batch.ages is not None:
            self.ages = batch.ages if self.ages is None else self.ages + batch.ages
        self.round = batch.last
        self.fingerprint = (self.fingerprint + batch.fingerprint) % 2**64
        self._add_traces(batch)

    def sums_since(self, first: int | None) -> dict[str, Array]:
        """Give each trial's sums from the round `first` of a requirement, or with None over the last quarter.

        The keys are "/error" for all nodes, such as "working/error" for a subset, and the names of the measures.
        """
        if first is None:
            return {"/error": self.tail_by_trial, **self.subsets.tails, **self.measures.tails}
        return self._sums_since[str(first)]

    def _add_traces(self, batch: Batch) -> None:
        if "estimates" in batch.traces:
            self.estimates.append(batch.traces["estimates"].values)
        if "deviations" in batch.traces:
            self.deviations.append(batch.traces["deviations"].values)
        if "frames" in batch.traces:
            first_frame = batch.first + -batch.first % self._frame_every  # rounded up to a multiple
            rounds = range(first_frame, batch.last + 1, self._frame_every)
            self.frames += zip(rounds, batch.traces["frames"].values.T, strict=True)

    def state(self) -> dict[str, Any]:
        """Return the metrics so far as a dict for a checkpoint, from which a new `Recorder` can go on.

        The curves are views and not copies, which is safe because the rounds that are past never change.
        """
        return {
            "round": self.round,
            "fingerprint": self.fingerprint,
            "curves": {name: values[: self.round + 1] for name, values in self.curves.items()},
            "tail_by_trial": self.tail_by_trial,
            "ages": self.ages,
            **self.measures.state(self.round),
            **self.subsets.state(self.round),
            "sums_since": {first: dict(sums) for first, sums in self._sums_since.items()},
            "repairs": self.repairs.state() if self.repairs else None,
            "estimates": list(self.estimates),
            "deviations": list(self.deviations),
            "frames": list(self.frames),
        }
