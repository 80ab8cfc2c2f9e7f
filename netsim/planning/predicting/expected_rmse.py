"""Predicting the RMSE at a recording's unsampled nodes, by running a centralised algorithm on it without faults.

That run is called a replay here. With training readings it is cross-validated: it runs on some of them, with what was
learnt from the others. Without training readings, it runs on the readings of the run itself.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from netsim.arrays import Array
from netsim.basis import learn_basis
from netsim.diffusion.kernels.draws import generator
from netsim.errors import InputError
from netsim.planning.inputs.learnt import HistoryPrior
from netsim.planning.inputs.setup import Setup
from netsim.planning.inputs.training import designs_for_prior
from netsim.priors.replay import Score, kalman_replay, least_squares_replay, mean_of_nodes, mean_of_samples, score
from netsim.priors.spatial.errors import KernelErrors
from netsim.priors.validation import Fold
from netsim.sampling import greedy_design

_MOST_WORK = 3e9  # multiplications, past which only some of the readings are replayed, or no other sizes are tried
_SIZE_FACTORS = (0.25, 0.5, 0.75, 1, 1.5, 2, 3)  # the numbers of sensors to try, as multiples of the design's


@dataclass(frozen=True)
class ExpectedRmse:
    """The RMSE to expect at the nodes without a sensor, from a centralised run on the recording without faults.

    Attributes
    ----------
    rmse : float
        The RMSE of the estimates.
    mean_rmse : float
        The RMSE of the plain mean on the same values, as a baseline.
    method : {"kalman", "blue", "least-squares"}
        The centralised algorithm that was replayed.
    """

    rmse: float
    mean_rmse: float
    method: str


@dataclass(frozen=True)
class _Split:
    """One fold of a cross-validation: the readings to score, and functions to place sensors and make estimates."""

    readings: Array
    plain_mean: Array | None  # each node's mean in training. Without it, the baseline is the mean of the samples
    place: Callable[[int], Array]  # takes the number of sensors, and returns their indices
    estimate: Callable[[Array, Array], Array]  # takes the samples and the sensors, and returns the estimates


def _method(setup: Setup) -> str:
    """Name the centralised algorithm that is closest to the scenario's."""
    traits = setup.scenario.algorithm.traits
    if traits.needs_prior:
        return "kalman"
    return "blue" if traits.weighs_noise else "least-squares"


def _split_with_prior(setup: Setup, fold: Fold) -> _Split:
    prior = fold.prior
    added = setup.signal.spec.noise**2
    polish = setup.scenario.sampling.polish

    def estimate(samples: Array, sensors: Array) -> Array:
        if _method(setup) == "kalman":
            return kalman_replay(prior, samples, sensors, added)[0]
        noise = prior.residual_variance + added if _method(setup) == "blue" else 1.0
        return np.asarray(prior.mean + least_squares_replay(prior.basis, samples - prior.mean, sensors, noise))

    def place(size: int) -> Array:
        return setup.eligible.place(prior, fold.reporting, size, added, polish)

    return _Split(fold.readings, fold.plain_mean, place, estimate)


def _split_with_basis(setup: Setup, basis: Array, readings: Array, plain_mean: Array | None, sensors: int) -> _Split:
    eligible = setup.eligible
    noise = setup.signal.noise if _method(setup) == "blue" else 1.0
    work = len(readings) * (basis.size + 20 * sensors * basis.shape[1] ** 2 + 3e5)

    def place(size: int) -> Array:
        variance = setup.signal.noise_variance
        return greedy_design(basis, size, "A", variance, include=eligible.include, exclude=eligible.exclude)

    def estimate(samples: Array, sensors: Array) -> Array:
        return least_squares_replay(basis, samples, sensors, noise)

    stride = 1 + int(work // _MOST_WORK)
    return _Split(readings[::stride], plain_mean, place, estimate)


def _splits(setup: Setup, sensors: int) -> list[_Split]:
    """Divide the recording into the folds on which the RMSE to expect is measured, for a design of `sensors` sensors.

    With a prior, they are the folds of its cross-validation. With only a learnt basis there is one, which learns from
    two thirds of the training readings and scores the rest; or none, if those are too few for the band. Without
    training readings there is one, with all the readings of the run.
    """
    assert setup.recording is not None
    readings = setup.signal.spec.readings if setup.scenario.signal.transform else setup.recording.values
    section = setup.scenario.basis
    if isinstance(setup.learnt, HistoryPrior):
        return [_split_with_prior(setup, fold) for fold in setup.learnt.validated.folds]
    if not section.learn:
        readings_run = -(-setup.rounds // setup.signal.spec.hold)  # rounded up
        return [_split_with_basis(setup, setup.basis, readings[:readings_run], None, sensors)]
    earlier, later = np.split(readings[: setup.training_count], [2 * setup.training_count // 3])
    band = section.frequencies or list(range(setup.basis.shape[1]))
    mean = mean_of_nodes(earlier)
    if len(earlier) <= max(band):
        return []
    try:
        basis = learn_basis(np.where(np.isnan(earlier), mean, earlier), max(band) + 1)[:, band]
    except InputError:  # these readings alone span too few directions
        return []
    return [_split_with_basis(setup, basis, later, mean, sensors)]


def replay_samples(setup: Setup, readings: Array, probability: Array) -> Array:
    """Simulate the sensors' samples of `readings`, for a centralised run that predicts the error or calibrates bands.

    An adaptive rule such as LMS averages its samples over the rounds, so it gets the readings as they are. A batch rule
    or a filter gets noisy samples, each present with the probability that it would be taken.

    Parameters
    ----------
    readings : ndarray of shape (readings, nodes)
    probability : ndarray of shape (nodes,)
        Each node's probability of sampling in a round.

    Returns
    -------
    ndarray of shape (readings, nodes)
        NaN where there is no sample.
    """
    traits = setup.scenario.algorithm.traits
    if not (traits.batch or traits.needs_prior):
        return readings
    spec = setup.signal.spec
    rng = generator(setup.scenario.seed, "replay")
    chance = probability if traits.batch else 1 - (1 - probability) ** spec.hold
    taken = rng.random(readings.shape) < chance
    return np.where(taken, readings + spec.noise * rng.normal(size=readings.shape), np.nan)


def _recorded_mean(setup: Setup, mean: Array) -> Array:
    """Convert each node's `mean` on the rules' scale to the mean of its values, by the ratio of the two in training."""
    assert setup.recording is not None
    if not setup.signal.spec.readout.logarithmic:
        return mean
    training = setup.recording.values[: setup.training_count]
    return np.asarray(mean_of_nodes(training) * np.exp(mean - mean_of_nodes(np.log(training))))


def _replay(setup: Setup, splits: list[_Split], sensor_sets: list[Array], probability: Array) -> ExpectedRmse | None:
    """Estimate the readings of each fold in `splits` from samples at its sensors, and return the RMSE over all folds.

    `sensor_sets` has the sensors of each fold, and only the other nodes are scored. `probability` is each node's chance
    to sample in a round. Returns None if the RMSE is not finite, as when there is nothing to score.
    """
    readout = setup.signal.spec.readout
    constant = np.flatnonzero(setup.is_constant)
    estimates_score = mean_score = Score()
    for split, sensors in zip(splits, sensor_sets, strict=True):
        samples = replay_samples(setup, split.readings, probability)
        estimates = readout.in_recorded_unit(readout.limited(split.estimate(samples, sensors)))
        readings = readout.in_recorded_unit(split.readings)
        mean = (
            mean_of_samples(readings, sensors) if split.plain_mean is None else _recorded_mean(setup, split.plain_mean)
        )
        estimates_score += score(estimates, readings, np.union1d(sensors, constant))
        mean_score += score(mean, readings, np.union1d(sensors, constant))
    if not np.isfinite(estimates_score.rmse):
        return None
    return ExpectedRmse(estimates_score.rmse, mean_score.rmse, _method(setup))


def expected_rmse(setup: Setup, probability: Array, errors: KernelErrors | None = None) -> ExpectedRmse | None:
    """Estimate the RMSE that a design will have at a recording's unsampled nodes.

    Parameters
    ----------
    probability : ndarray of shape (nodes,)
        Each node's probability of sampling.
    errors : KernelErrors, optional
        Those of a kernel prior, which take the place of a replay.

    Returns
    -------
    ExpectedRmse or None
        None without a recording, if every node or none is sampled, or if the readings are too few to tell.
    """
    scored = (probability == 0) & ~setup.is_constant
    if setup.recording is None or not scored.any() or not probability.any():
        return None
    found = _by_kernel(errors, scored) if errors else _by_replay(setup, probability)
    unexplained = setup.unexplained_variance
    if found is None or setup.prior is None or not unexplained[scored].any():
        return found
    unexplained = setup.signal.spec.readout.variance_in_recorded_unit(unexplained, setup.prior.mean)
    return replace(found, rmse=float(np.sqrt(found.rmse**2 + unexplained[scored].mean())))


def _by_replay(setup: Setup, probability: Array) -> ExpectedRmse | None:
    sensors = np.flatnonzero(probability)
    splits = _splits(setup, len(sensors))
    if designs_for_prior(setup.scenario) and not setup.eligible.limits:
        # These sensors were chosen with the readings that would score them, so each split chooses its own.
        return _replay(setup, splits, [split.place(len(sensors)) for split in splits], setup.eligible.probability)
    return _replay(setup, splits, [sensors] * len(splits), probability)


def _by_kernel(errors: KernelErrors, scored: Array) -> ExpectedRmse | None:
    rmse, mean_rmse = (np.sqrt(each[scored].mean()) for each in (errors.squared_error, errors.plain_squared_error))
    return ExpectedRmse(float(rmse), float(mean_rmse), "kalman") if np.isfinite(rmse + mean_rmse) else None


def expected_rmse_by_size(setup: Setup, sensors: int) -> Iterator[tuple[int, ExpectedRmse]]:
    """Estimate the RMSE that other numbers of sensors would give, placed greedily and with the bandwidth unchanged.

    Parameters
    ----------
    setup : Setup
        It must have a recording.
    sensors : int
        The design's number of sensors, around which the sizes are chosen.

    Yields
    ------
    size : int
        In ascending order. Sizes that are infeasible or too costly are left out.
    expected : ExpectedRmse
    """
    if setup.kernel:  # it has no folds that other sensors could be tried on
        return
    most = min(len(setup.basis) - 1, int(np.count_nonzero(setup.eligible.probability)))
    splits = _splits(setup, sensors)
    scaled_sizes = {max(1, min(most, round(factor * sensors))) for factor in _SIZE_FACTORS}
    small_sizes = set(range(2, min(most, 4)))
    for size in sorted(scaled_sizes | small_sizes):
        if size * setup.basis.size * setup.basis.shape[1] > _MOST_WORK:
            return
        try:
            found = _replay(setup, splits, [split.place(size) for split in splits], setup.eligible.probability)
        except InputError:  # too few to recover the band, or to hold those that must be included
            continue
        if found:
            yield size, found
