"""Adds up the batches of a run into its curves."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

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
    """Half the width of Student's 95% interval for the mean over the last axis; NaN for a single trial."""
    trials = values.shape[-1]
    if trials < 2:
        return np.full(values.shape[:-1], np.nan)
    return np.asarray(stdtrit(trials - 1, 0.975) * values.std(axis=-1, ddof=1) / trials**0.5)


class Recorder:
    def __init__(self, plan: Plan, state: dict[str, Any] | None = None) -> None:
        self._tail_from, self._frame_every = plan.tail_from, frame_every(plan.setup.rounds)
        self.round = -1
        self.curves: dict[str, Array] = {name: np.zeros(plan.setup.rounds + 1, kind) for name, kind in _CURVES.items()}
        self.tail_by_trial = np.zeros(plan.setup.scenario.run.trials)
        self.measures: dict[str, Array] = {}  # the curves of "msd" and the user's own
        self.measure_tails: dict[str, Array] = {}  # their sums, as in `tail_by_trial`
        self.measure_intervals: dict[str, Array] = {}  # their curves' confidence intervals, as in "mse_ci95"
        self.fingerprint = 0
        self.estimates: list[Array] = []  # pieces of (nodes, readings)
        self.deviations: list[Array] = []  # their standard deviations, if the rule gives any
        self.frames: list[tuple[int, Array]] = []
        if state:
            self.round, self.fingerprint = state["round"], state["fingerprint"]
            for name, values in state["curves"].items():
                self.curves[name][: len(values)] = values
            if "message_bytes" in state:  # format 1 had one size for all messages
                self.curves["bytes"] = self.curves["sent"] * state["message_bytes"]
            for name, values in state.get("measures", {}).items():
                self.measures[name] = np.append(values, np.zeros(plan.setup.rounds - self.round))
                self.measure_intervals[name] = np.full(plan.setup.rounds + 1, np.nan)  # 0.2 saved none
                self.measure_intervals[name][: len(values)] = state.get("measure_intervals", {}).get(name, np.nan)
                self.measure_tails[name] = (
                    state["measure_tails"][name] if self.round >= self._tail_from else 0 * self.tail_by_trial
                )
            self.tail_by_trial += state["tail_by_trial"] if self.round >= self._tail_from else 0
            self.estimates, self.deviations = list(state["estimates"]), list(state.get("deviations", ()))
            self.frames = [(round_, frame) for round_, frame in state["frames"] if round_ % self._frame_every == 0]

    def add(self, batch: Batch) -> None:
        assert batch.first == self.round + 1
        span, trials, curves = slice(batch.first, batch.last + 1), batch.error.shape[1], self.curves
        with np.errstate(all="ignore"):
            curves["mse"][span], curves["mse_ci95"][span] = batch.error.mean(axis=1), confidence(batch.error)
            curves["disagreement"][span] = batch.scatter / (batch.nodes * trials)
            self.tail_by_trial = self._with_tail(self.tail_by_trial, batch.first, batch.error)
            for name, sums in batch.measures.items():
                if name not in self.measures:  # a checkpoint of format 1 has none for the rounds before it
                    self.measures[name] = np.full(len(curves["mse"]), np.nan)
                    self.measure_intervals[name] = np.full(len(curves["mse"]), np.nan)
                    self.measure_tails[name] = np.full(trials, 0.0 if batch.first <= self._tail_from else np.nan)
                self.measures[name][span] = sums.mean(axis=1) / batch.nodes
                self.measure_intervals[name][span] = confidence(sums) / batch.nodes
                self.measure_tails[name] = self._with_tail(self.measure_tails[name], batch.first, sums / batch.nodes)
        curves["energy"][span], curves["sent"][span], curves["lost"][span] = batch.energy, batch.sent, batch.lost
        self.round, curves["bytes"][span] = batch.last, -(-batch.bits // 8)
        self.fingerprint = (self.fingerprint + batch.fingerprint) % 2**64
        if "estimates" in batch.traces:
            self.estimates.append(batch.traces["estimates"].values)
        if "deviations" in batch.traces:
            self.deviations.append(batch.traces["deviations"].values)
        if "frames" in batch.traces:
            rounds = range(batch.first + -batch.first % self._frame_every, batch.last + 1, self._frame_every)
            self.frames += zip(rounds, batch.traces["frames"].values.T, strict=True)

    def _with_tail(self, sums: Array, first: int, values: Array) -> Array:
        """Strictly in order, so that the ends of the segments change no bit."""
        return np.array(np.cumsum(np.vstack([sums, values[max(0, self._tail_from - first) :]]), axis=0)[-1])

    def state(self) -> dict[str, Any]:
        """Rounds that are past never change, so this need not copy them."""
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
