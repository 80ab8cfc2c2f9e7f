"""Choosing a prior by cross-validation within the training readings.

The readings are cut into five folds. Each is held back in turn, and estimated with a prior and sensors chosen from the
other four. The folds are contiguous blocks of time, as consecutive readings are too correlated to test each other.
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
_RECENT_FOLDS = 4  # folds that set the bands and the error to expect: the first is least like the readings to come
_GRAPH_SHARES = (0.0, 0.03, 0.1, 0.3, 0.5, 0.7)
_NUGGETS = (0.0, 0.003, 0.01, 0.03, 0.1, 0.3)
_MEMORY_SHARES = (1.0, 0.8, 0.5)
_SEARCH_PASSES = 2  # of coordinate descent over the graph's share and the nugget
# Within this factor of the least error, a narrower band wins, as it is cheaper, and a longer memory, to bridge faults.
_ERROR_TOLERANCE = 1.002
_MOST_LEARNT = 6000  # roughly the most readings that a prior is learnt from
_MOST_SCORED = 400  # roughly the most readings of a fold that are scored
_BLOCK = 20  # consecutive readings that stay together when there are too many
_OUTLIER_WIDTHS = 10

Placer: TypeAlias = Callable[[Prior, Array], Array]  # from a prior and how often each node reports, to the sensors


class Choice(NamedTuple):
    """The hyperparameters of a prior.

    Attributes
    ----------
    graph_share : float
        The weight of the graph's covariance against that of the readings, from 0 to 1.
    nugget : float
        What is added to every residual variance, as a share of the nodes' mean variance.
    memory_share : float
        The factor on each coefficient's autocorrelation.
    """

    graph_share: float
    nugget: float
    bandwidth: int
    memory_share: float = 1.0

    def applied_to(self, prior: Prior) -> Prior:
        """Return `prior` narrowed to `bandwidth`, and with its autocorrelations multiplied by `memory_share`.

        It should have been built with this choice's `graph_share` and `nugget`, which are not applied here.
        """
        return replace(prior, memory=self.memory_share * prior.memory).narrowed(self.bandwidth)


@dataclass(frozen=True)
class Fold:
    """One fold of the cross-validation: held-back readings, and what was learnt from the others.

    Attributes
    ----------
    reporting : ndarray of shape (nodes,)
        The share of the other readings in which each node has a value.
    plain_mean : ndarray of shape (nodes,)
        Each node's mean over the other readings.
    readings : ndarray of shape (readings, nodes)
        The held-back readings that are scored.
    """

    prior: Prior
    reporting: Array
    plain_mean: Array
    readings: Array


@dataclass(frozen=True)
class ValidatedPrior:
    """A prior, with the cross-validation that chose it.

    Attributes
    ----------
    folds : list of Fold
        All but the earliest, each with a prior of the chosen hyperparameters.
    training : ndarray of shape (readings, nodes)
        The readings that it was learnt from.
    """

    prior: Prior
    choice: Choice
    folds: list[Fold]
    training: Array


def reporting_rates(readings: Array) -> Array:
    """Return for each node the share of the `readings` in which it has a value. They have shape (readings, nodes)."""
    return np.asarray((~np.isnan(readings)).mean(axis=0))


def constant_nodes(training: Array) -> Array:
    """Return a mask of the nodes that seem stuck: they have more than three values in `training`, all equal.

    If no node varies at all, none is marked.
    """
    counts = (~np.isnan(training)).sum(axis=0)
    first = training[np.argmax(~np.isnan(training), axis=0), np.arange(training.shape[1])]
    varies = (training == first).sum(axis=0) < counts
    return np.asarray((counts > 3) & ~varies & varies.any())


def without_constant_nodes(training: Array) -> Array:
    """Replace the readings of constant nodes with NaN, as a stuck sensor says nothing of how its node varies."""
    constant = constant_nodes(training)
    return np.where(constant, np.nan, training) if constant.any() else training


def outlier_mask(training: Array) -> Array:
    """Mark the values that lie so far from their node's others that one of them would dominate the covariance.

    A node's usual range leaves out 1% of its values at each end, and at least two. An outlier lies outside that range
    by over ten times its width, or ten times the nodes' median width if that is larger. A node with under 20 values, or
    whose range has no width, has no outliers.

    Parameters
    ----------
    training : ndarray of shape (readings, nodes)
        NaN in a gap. Only the real part is examined.

    Returns
    -------
    ndarray of bool, of shape (readings, nodes)
    """
    outliers = np.zeros(training.shape, bool)
    enough = np.flatnonzero((~np.isnan(training)).sum(axis=0) >= 2 * FEWEST_READINGS)
    ordered = np.sort(training.real[:, enough], axis=0)
    counts = (~np.isnan(training[:, enough])).sum(axis=0)
    trimmed = np.maximum(2, counts // 100)
    low = ordered[trimmed, np.arange(len(enough))]
    high = ordered[counts - 1 - trimmed, np.arange(len(enough))]
    median_width = np.median(high - low) if len(enough) else 0
    margin = np.where(high > low, _OUTLIER_WIDTHS * np.maximum(high - low, median_width), np.inf)
    outliers[:, enough] = (training.real[:, enough] < low - margin) | (training.real[:, enough] > high + margin)
    return outliers


def learn_prior(
    training: Array, adjacency: Sparse, place: Placer, bandwidths: Sequence[int], filtered: bool = True
) -> ValidatedPrior:
    """Learn a prior, choosing its hyperparameters by five-fold cross-validation.

    They are the fields of `Choice`. `graph_share` and `nugget` are chosen first, by the error of kriging (estimating
    each reading on its own from the sensors), then `bandwidth`, and last `memory_share`.

    Parameters
    ----------
    training : ndarray of shape (readings, nodes)
        NaN in a gap.
    adjacency : sparse array of shape (nodes, nodes)
    place : callable
        Given a prior and each node's reporting rate, it returns the indices of the sensors.
    bandwidths : sequence of int
        The candidates, in ascending order.
    filtered : bool
        Whether the prior is for a Kalman filter. If so, kriging judges the bandwidth, and the filter sets the memory
        and the inflation. If not, least squares judges the bandwidth.

    Raises
    ------
    InputError
        If under ten readings have a value, or no node's value changes.
    """
    search = _CrossValidation(training, Neighbours(adjacency), place, max(bandwidths))
    choice = Choice(graph_share=0.3, nugget=0.01, bandwidth=max(bandwidths))
    for _ in range(_SEARCH_PASSES):
        choice = min((choice._replace(graph_share=each) for each in _GRAPH_SHARES), key=search.kriging_rmse)
        choice = min((choice._replace(nugget=each) for each in _NUGGETS), key=search.kriging_rmse)
    error = search.kriging_rmse if filtered else search.least_squares_rmse
    choice = _first_good([choice._replace(bandwidth=each) for each in bandwidths], error)
    if filtered:
        choice = _first_good([choice._replace(memory_share=each) for each in _MEMORY_SHARES], search.kalman_rmse)
    prior = replace(search.final_prior(choice), inflation=search.inflation(choice) if filtered else 1.0)
    return ValidatedPrior(prior, choice, search.folds(choice)[-_RECENT_FOLDS:], training)


def _first_good(choices: Sequence[Choice], error: Callable[[Choice], float]) -> Choice:
    """Return the first of `choices` whose `error` is within 0.2% of the least."""
    errors = np.array([error(choice) for choice in choices])
    return choices[int(np.argmax(errors <= _ERROR_TOLERANCE * errors.min()))]


def _pooled_rmse(scores: Iterable[Score]) -> float:
    """Return the RMSE over all the scores, or 0 if nothing was scored."""
    return float(np.nan_to_num(sum(scores, Score()).rmse))


def _usable_indices(training: Array) -> Array:
    """Return the indices of the `training` readings that have any value, thinned to about 6,000 if there are more.

    Raises an `InputError` if there are under ten, or if no node's value ever changes.
    """
    indices = np.flatnonzero(~np.isnan(training).all(axis=1))
    if len(indices) < FEWEST_READINGS:
        raise InputError(
            f"too few training readings: a prior takes at least {FEWEST_READINGS} that have a value, and learn gives "
            f"{len(indices)}."
        )
    if not (np.abs(training - mean_of_nodes(training)) > 1e-13 * np.abs(training)).any():
        raise InputError(
            f"the recording is constant: no node's value changes in the {len(training):,} training readings, so there "
            "is no variation to learn a prior from."
        )
    return thinned(indices, _MOST_LEARNT)


def thinned(indices: Array, most: int) -> Array:
    """Keep about `most` indices or fewer, in evenly spaced blocks so that the autocorrelation still shows."""
    every = -(-len(indices) // most)  # rounded up
    return np.asarray(indices[np.arange(len(indices)) // _BLOCK % every == 0])


class _FoldData(NamedTuple):
    """One fold of the cross-validation before the hyperparameters are chosen.

    It has the fields of `Fold`, but in place of the prior a function, `build_prior(graph_share, nugget)`.
    """

    build_prior: Callable[[float, float], Prior]
    reporting: Array
    plain_mean: Array
    readings: Array


class _CrossValidation:
    """The folds of the training readings, and each estimator's error on them for a choice of hyperparameters."""

    def __init__(self, training: Array, neighbours: Neighbours, place: Placer, max_bandwidth: int) -> None:
        indices = _usable_indices(training)
        self._place = place
        self._moments = TrainingMoments(training[indices], indices, neighbours, max_bandwidth)
        self._folds: list[_FoldData] = []
        for held_back in np.array_split(indices, _FOLDS):
            rest = np.setdiff1d(indices, held_back)
            scored = thinned(held_back, _MOST_SCORED)
            known = training[rest]
            moments = TrainingMoments(known, rest, neighbours, max_bandwidth)
            self._folds.append(
                _FoldData(cache(moments.prior), reporting_rates(known), mean_of_nodes(known), training[scored])
            )
        self.kriging_rmse: Callable[[Choice], float] = cache(self._kriging_rmse)
        self._kalman_errors = cache(self._run_kalman)

    def final_prior(self, choice: Choice) -> Prior:
        """Build the prior from the readings of all the folds."""
        return choice.applied_to(self._moments.prior(choice.graph_share, choice.nugget))

    def folds(self, choice: Choice) -> list[Fold]:
        """Return the folds in time order, each with a prior of hyperparameters `choice`, learnt from the others."""
        folds = []
        for fold in self._folds:
            prior = choice.applied_to(fold.build_prior(choice.graph_share, choice.nugget))
            folds.append(Fold(prior, fold.reporting, fold.plain_mean, fold.readings))
        return folds

    def _placed(self, choice: Choice) -> list[tuple[Prior, Array, Array]]:
        """Return each fold's prior, its held-back readings, and the sensors that are placed for that prior."""
        return [(fold.prior, fold.readings, self._place(fold.prior, fold.reporting)) for fold in self.folds(choice)]

    def _kriging_rmse(self, choice: Choice) -> float:
        return _pooled_rmse(
            score(prior.krige(readings, sensors), readings, sensors)
            for prior, readings, sensors in self._placed(choice)
        )

    def least_squares_rmse(self, choice: Choice) -> float:
        """Compute the RMSE of least squares in the band, at the nodes without a sensor."""
        scores = []
        for prior, readings, sensors in self._placed(choice):
            deviations = readings - prior.mean
            scores.append(score(least_squares_replay(prior.basis, deviations, sensors), deviations, sensors))
        return _pooled_rmse(scores)

    def _run_kalman(self, choice: Choice) -> tuple[float, Array]:
        """Run the Kalman filter on each fold's held-back readings, and measure it at the nodes without a sensor.

        Returns the RMSE over all the folds, and a flat array of each squared error over its predicted variance. That
        array leaves out the earliest fold.
        """
        scores = []
        ratios = []
        for prior, readings, sensors in self._placed(choice):
            estimates, covariance = kalman_replay(prior, readings, sensors)
            variance = ((prior.basis @ covariance) * prior.basis.conj()).sum(axis=1).real + prior.residual_variance
            scores.append(score(estimates, readings, sensors))
            ratios.append(np.delete(abs2(estimates - readings) / variance, sensors, axis=1).ravel())
        return _pooled_rmse(scores), np.concatenate(ratios[-_RECENT_FOLDS:])

    def kalman_rmse(self, choice: Choice) -> float:
        """Compute the RMSE of the Kalman filter, at the nodes without a sensor."""
        rmse, _ = self._kalman_errors(choice)
        return rmse

    def inflation(self, choice: Choice) -> float:
        """Find the factor on the Kalman filter's variance with which its error bands hold 90% of held-back values.

        The nodes without a sensor are pooled, and the factor is clipped to the range 0.01 to 100.
        """
        _, ratios = self._kalman_errors(choice)
        if np.isnan(ratios).all():
            return 1.0
        factor = np.nanquantile(ratios, LEVEL) / band_factor(np.iscomplexobj(self._folds[0].readings)) ** 2
        return float(np.clip(factor, 1e-2, 1e2))
