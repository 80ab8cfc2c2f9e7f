"""The errors of the working and of the honest nodes, from the sums that a run has recorded."""

from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.metrics.subsets import honest_nodes
from netsim.planning import Plan
from netsim.planning.summarising import finite
from netsim.running.analysis import ratio
from netsim.running.recorder import Recorder, confidence


class WorkingErrors:
    """The errors of a run's working nodes.

    Parameters
    ----------
    scored : ndarray of bool, of shape (rounds + 1,)
        The rounds that count toward an average.

    Attributes
    ----------
    mse : ndarray of shape (rounds + 1,)
        Their squared error, summed over them. NaN in a round that is not scored, or in which no node works.
    """

    def __init__(self, plan: Plan, recorder: Recorder, scored: Array) -> None:
        self._tail_from = plan.tail_from
        self._sums = recorder.subsets
        self._error, self._energy, nodes = (
            self._sums.curves[f"working/{each}"][: len(scored)] for each in ("error", "energy", "scored")
        )
        self._has_error = nodes != 0  # a round with nothing to score has no error, which is not an error of 0
        self.mse = np.where(scored & self._has_error, self._error, np.nan)

    @classmethod
    def of(cls, plan: Plan, recorder: Recorder, scored: Array) -> "WorkingErrors | None":
        """Give a run's working errors, or None if every node worked in every round, so that they are just the MSE."""
        nodes = recorder.subsets.curves.get("working/nodes")
        some_failed = nodes is not None and (nodes[: len(scored)] < len(plan.labels)).any()
        return cls(plan, recorder, scored) if some_failed else None

    def curves(self, no_variance: Array) -> dict[str, Any]:
        """Give their columns of `curves.csv`. The mask `no_variance` has the rounds that get no interval."""
        intervals = self._sums.intervals["working/error"][: len(self.mse)]
        return {
            "working_mse": self.mse,
            "working_nmse": np.where(self._energy > 0, self.mse / self._energy, np.nan),
            "working_mse_ci95": np.where(no_variance | np.isnan(self.mse), np.nan, intervals),
        }

    def trials(self) -> dict[str, Any]:
        """Give their columns of `trials.csv`, for a run that is done."""
        tail = slice(self._tail_from, None)
        sums = self._sums.tails["working/error"]
        return {
            "working_mse": sums / (self._has_error[tail].sum() or np.nan),
            "working_nmse": sums / (self._energy[tail].sum() or np.nan),
        }

    def summary(self, first: int, has_interval: bool) -> dict[str, float | None]:
        """Give their entries of the summary, which covers the rounds from `first` on. With no node, they are None."""
        error, signal_energy = (each[first:][self._has_error[first:]] for each in (self._error, self._energy))
        return {
            "working_mse": finite(error.mean()) if len(error) else None,
            "working_nmse": ratio(error.sum(), signal_energy.sum()),
            "working_mse_ci95": finite(float(confidence(self.trials()["working_mse"]))) if has_interval else None,
        }


def honest_errors(
    plan: Plan, recorder: Recorder, totals: dict[str, Array], is_done: bool, has_interval: bool
) -> dict[str, float | None]:
    """Give the summary's NMSE of the nodes that take no part in any attack, and its interval. Empty without attacks.

    The figure itself comes from each node's `totals`, which a checkpoint of any release has.
    """
    setup = plan.setup
    subset = honest_nodes(setup.faults, setup.network.sources if setup.network else None, recorder.round)
    if not subset.absences:
        return {}
    (honest,) = subset.members(np.zeros(1), len(plan.labels))
    signal_energy = totals["tail_energy"][honest].sum()
    figures = {"honest_nmse": ratio(totals["tail_error"][honest].sum(), signal_energy) if is_done else None}
    if (by_trial := recorder.subsets.tails.get("honest/error")) is not None:
        figures["honest_nmse_ci95"] = ratio(float(confidence(by_trial)), signal_energy) if has_interval else None
    return figures
