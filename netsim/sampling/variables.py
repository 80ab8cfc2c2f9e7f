"""A design of diffusion, and the variables in which the joint search moves it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array

_UNIT = 2.0  # of the variables, beside the weights'. The search hardly depends on it


class Choice(NamedTuple):
    """Each node's `probability` and `step`, and each link's weight."""

    probability: Array
    step: Array
    weights: Array


@dataclass(frozen=True)
class Freedom:
    """What the search may change.

    Attributes
    ----------
    least_probability, most_probability : ndarray of shape (nodes,)
    least_step, most_step : ndarray of shape (nodes,)
        They are equal if the steps are given.
    edges : ndarray of shape (links,), or None
        For each link, a number that it shares with its reverse. None if the weights are given.
    ends : ndarray of shape (links,)
        Each link's receiver.
    """

    least_probability: Array
    most_probability: Array
    least_step: Array
    most_step: Array
    edges: Array | None
    ends: Array


class Variables:
    """Coordinates around the design `at`, in which the search's objective is about equally steep in all directions.

    Each of the `candidates` has two, and `with_weights` each edge has one. The first is the node's mean gain μp‖u‖², on
    which the rate mostly depends, so the second, log μ, trades the samples against the MSE at a steady rate. Near its
    upper limit the probability itself takes the first place, so that the limit is a plain bound.
    """

    def __init__(self, at: Choice, free: Freedom, candidates: Array, norms: Array, with_weights: bool) -> None:
        self._at, self._nodes = at, candidates
        self._edges = free.edges if with_weights else None
        self._least, self._most = free.least_probability[candidates], free.most_probability[candidates]
        self._steps = free.least_step[candidates], free.most_step[candidates]
        probability = at.probability[candidates].clip(self._least, self._most)
        self._step = at.step[candidates].clip(*self._steps)
        self._follows_step = probability < 0.7 * self._most
        gain = (self._step * norms[candidates]).clip(1e-12)
        usual_mean_gain = (probability**2 * gain).sum() / (probability.sum() or 1.0) or 1.0
        self._probability_unit = _UNIT * usual_mean_gain / gain
        share = probability / (probability.max() or 1.0)
        self._log_step_unit = _UNIT / np.sqrt(share + 0.05)
        of_edges = (
            np.zeros(0) if self._edges is None else np.bincount(self._edges, at.weights) / np.bincount(self._edges)
        )
        self.start = np.concatenate([probability / self._probability_unit, 0 * probability, of_edges])

    def _parts(self, values: Array) -> list[Array]:
        return np.split(values, [len(self._step), 2 * len(self._step)])

    def bounds(self, radius: float) -> tuple[Array, Array]:
        """Give the variables' limits, within which each changes by at most about the share `radius` of its size."""
        first, _, of_edges = self._parts(self.start)
        least_step, most_step = (np.log(each / self._step) / self._log_step_unit for each in self._steps)
        most = self._most * np.where(self._follows_step, self._steps[1] / self._step, 1) / self._probability_unit
        low = np.concatenate([self._least / self._probability_unit, least_step, 0 * of_edges])
        high = np.concatenate([most, most_step, np.ones(len(of_edges))])
        width = radius * np.concatenate([first + 0.1, 1 / self._log_step_unit, of_edges + 0.1])
        return np.maximum(low, self.start - width), np.minimum(high, self.start + width)

    def choice(self, values: Array) -> Choice:
        """Give the design at these `values` of the variables."""
        first, second, of_edges = self._parts(values)
        probability, step = self._at.probability.copy(), self._at.step.copy()
        step[self._nodes] = (self._step * np.exp(self._log_step_unit * second)).clip(*self._steps)
        probability[self._nodes] = (first * self._by_first(step)).clip(self._least, self._most)
        return Choice(probability, step, self._at.weights if self._edges is None else of_edges[self._edges])

    def _by_first(self, step: Array) -> Array:
        return np.asarray(self._probability_unit * np.where(self._follows_step, self._step / step[self._nodes], 1))

    def gradient(self, choice: Choice, by: Choice) -> Array:
        """Turn a gradient `by` the design, at `choice`, into that by the variables."""
        probability = choice.probability[self._nodes]
        is_cut_back = self._follows_step & (probability >= self._most)
        by_probability = np.where(is_cut_back, 0, by.probability[self._nodes])
        by_log_step = (choice.step * by.step)[self._nodes] - self._follows_step * probability * by_probability
        by_edge = np.zeros(0) if self._edges is None else np.bincount(self._edges, by.weights)
        return np.concatenate(
            [by_probability * self._by_first(choice.step), by_log_step * self._log_step_unit, by_edge]
        )
