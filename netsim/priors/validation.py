"""Choosing a prior by cross-validation within the training readings.

Each fifth of them is estimated in turn, by a prior and sensors that come from the others. The fifths are stretches
of time, as readings that are side by side are too alike to test each other.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from netsim.arrays import Array, Sparse, abs2
from netsim.diffusion.metrics.bands import LEVEL, band_factor
from netsim.errors import InputError
from netsim.priors.moments import TrainingMoments
from netsim.priors.neighbours import Neighbours
from netsim.priors.prior import Prior
from netsim.priors.replay import Score, kalman_replay, least_squares_replay, mean_of_nodes, score

FEWEST_READINGS = 10
_FOLDS = 5
_RECENT = 4  # folds that set the bands and the error to expect: the first is least like the readings to come
_GRAPH_SHARES = (0.0, 0.03, 0.1, 0.3, 0.5, 0.7)
_NUGGETS = (0.0, 0.003, 0.01, 0.03, 0.1, 0.3)
_MEMORY_SHARES = (1.0, 0.8, 0.5)
_AS_GOOD = 1.002  # within this of the best, a narrower band wins (it is cheaper) and a longer memory (for faults)
_MOST_LEARNT, _STRETCH = 6000, 20  # readings
_MOST_SCORED = 400  # of a fold

Placer: TypeAlias = Callable[[Prior, Array], Array]  # from a prior and how often each node reports, to the sensors


class Choice(NamedTuple):
    graph_share: float
    nugget: float
    bandwidth: int
    memory_share: float = 1.0

    def of(self, prior: Prior) -> Prior:
        return replace(prior, memory=self.memory_share * prior.memory).narrowed(self.bandwidth)


@dataclass(frozen=True)
class Fold:
    prior: Prior  # from the other readings, as are the next two
    reporting: Array
    plain_mean: Array
    readings: Array


@dataclass(frozen=True)
class ValidatedPrior:
    prior: Prior
    choice: Choice
    folds: list[Fold]  # the recent ones
    training: Array  # what it was learnt from


def reporting_rates(readings: Array) -> Array:
    return np.asarray((~np.isnan(readings)).mean(axis=0))


def constant_nodes(training: Array) -> Array:
    """Mask of the nodes that repeat one value throughout, as a stuck sensor does, while some other node varies."""
    counts = (~np.isnan(training)).sum(axis=0)
    first = training[np.argmax(~np.isnan(training), axis=0), np.arange(training.shape[1])]
    varies = (training == first).sum(axis=0) < counts
    return np.asarray((counts > 3) & ~varies & varies.any())


def without_constant_nodes(training: Array) -> Array:
    """The readings that a prior learns from: a constant node says nothing of how it varies, so it counts as unseen."""
    constant = constant_nodes(training)
    return np.where(constant, np.nan, training) if constant.any() else training


def outlier_cells(training: Array) -> Array:
    """Those ten times further out than all but a node's outermost readings spread. One would outweigh all the rest."""
    outliers = np.zeros(training.shape, bool)
    enough = np.flatnonzero((~np.isnan(training)).sum(axis=0) >= 2 * FEWEST_READINGS)
    ordered, counts = np.sort(training.real[:, enough], axis=0), (~np.isnan(training[:, enough])).sum(axis=0)
    outermost = np.maximum(2, counts // 100)
    low, high = (ordered[place, np.arange(len(enough))] for place in (outermost, counts - 1 - outermost))
    reach = np.where(high > low, 10 * np.maximum(high - low, np.median(high - low) if len(enough) else 0), np.inf)
    outliers[:, enough] = (training.real[:, enough] < low - reach) | (training.real[:, enough] > high + reach)
    return outliers


def learn_prior(
    training: Array, adjacency: Sparse, place: Placer, bandwidths: Sequence[int], filtered: bool = True
) -> ValidatedPrior:
    """`bandwidths` ascend. They are judged by the Kalman filter if `filtered`, and otherwise by least squares."""
    search = _Search(training, Neighbours(adjacency), place, max(bandwidths))
    choice = Choice(0.3, 0.01, max(bandwidths))
    for _ in range(2):
        choice = min((choice._replace(graph_share=each) for each in _GRAPH_SHARES), key=search.kriged)
        choice = min((choice._replace(nugget=each) for each in _NUGGETS), key=search.kriged)
    choice = _first_good(
        [choice._replace(bandwidth=each) for each in bandwidths], search.kriged if filtered else search.fitted
    )
    if filtered:
        choice = _first_good([choice._replace(memory_share=each) for each in _MEMORY_SHARES], search.filtered)
    prior = replace(search.whole(choice), inflation=search.inflation(choice) if filtered else 1.0)
    return ValidatedPrior(prior, choice, search.folds(choice)[-_RECENT:], training)


def _first_good(choices: Sequence[Choice], error: Callable[[Choice], float]) -> Choice:
    errors = np.array([error(choice) for choice in choices])
    return choices[int(np.argmax(errors <= _AS_GOOD * errors.min()))]


def _pooled(scores: Iterable[Score]) -> float:
    return float(np.nan_to_num(sum(scores, Score()).rmse))


def _usable(training: Array) -> Array:
    """The places of the readings to learn from: those with a value, or evenly spaced stretches of very many."""
    numbers = np.flatnonzero(~np.isnan(training).all(axis=1))
    if len(numbers) < FEWEST_READINGS:
        raise InputError(
            f"too few training readings: a prior takes at least {FEWEST_READINGS} that have a value, and learn gives "
            f"{len(numbers)}."
        )
    if not (np.abs(training - mean_of_nodes(training)) > 1e-13 * np.abs(training)).any():
        raise InputError(
            f"the recording is constant: no node's value changes in the {len(training):,} training readings, so there "
            "is no variation to learn a prior from."
        )
    every = -(-len(numbers) // _MOST_LEARNT)
    return np.asarray(numbers[np.arange(len(numbers)) // _STRETCH % every == 0])


class _Search:
    def __init__(self, training: Array, neighbours: Neighbours, place: Placer, widest: int) -> None:
        numbers, self._place = _usable(training), place
        self._whole = TrainingMoments(training[numbers], numbers, neighbours, widest)
        self._parts = []
        for held in np.array_split(numbers, _FOLDS):
            rest = np.setdiff1d(numbers, held)
            scored = held[np.arange(len(held)) // _STRETCH % -(-len(held) // _MOST_SCORED) == 0]
            known = training[rest]
            moments = TrainingMoments(known, rest, neighbours, widest)
            self._parts.append((cache(moments.prior), reporting_rates(known), mean_of_nodes(known), training[scored]))
        self.kriged, self._filtered = cache(self._kriged), cache(self._filter)

    def whole(self, choice: Choice) -> Prior:
        return choice.of(self._whole.prior(choice.graph_share, choice.nugget))

    def folds(self, choice: Choice) -> list[Fold]:
        return [Fold(choice.of(prior(choice.graph_share, choice.nugget)), *rest) for prior, *rest in self._parts]

    def _placed(self, choice: Choice) -> list[tuple[Prior, Array, Array]]:
        return [(fold.prior, fold.readings, self._place(fold.prior, fold.reporting)) for fold in self.folds(choice)]

    def _kriged(self, choice: Choice) -> float:
        return _pooled(score(prior.krige(x, sensors), x, sensors) for prior, x, sensors in self._placed(choice))

    def fitted(self, choice: Choice) -> float:
        return _pooled(
            score(least_squares_replay(prior.basis, x - prior.mean, sensors), x - prior.mean, sensors)
            for prior, x, sensors in self._placed(choice)
        )

    def _filter(self, choice: Choice) -> tuple[float, Array]:
        """The RMSE, and each recent squared error over the variance that the filter gave it."""
        scores, ratios = [], []
        for prior, readings, sensors in self._placed(choice):
            estimates, covariance = kalman_replay(prior, readings, sensors)
            variance = ((prior.basis @ covariance) * prior.basis.conj()).sum(axis=1).real + prior.residual_variance
            scores.append(score(estimates, readings, sensors))
            ratios.append(np.delete(abs2(estimates - readings) / variance, sensors, axis=1).ravel())
        return _pooled(scores), np.concatenate(ratios[-_RECENT:])

    def filtered(self, choice: Choice) -> float:
        return self._filtered(choice)[0]

    def inflation(self, choice: Choice) -> float:
        ratios = self._filtered(choice)[1]
        if np.isnan(ratios).all():
            return 1.0
        factor = np.nanquantile(ratios, LEVEL) / band_factor(np.iscomplexobj(self._parts[0][-1])) ** 2
        return float(np.clip(factor, 1e-2, 1e2))
