"""The error to expect where a recording is not sampled, from a replay in one place and without faults.

With training readings, the replay is on some of them, with what was learnt from the others. Without, it is on all.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.basis import learn_basis
from netsim.diffusion.kernels.draws import generator
from netsim.errors import InputError
from netsim.planning.inputs.setup import Setup
from netsim.planning.inputs.training import designs_for_prior
from netsim.priors.replay import Score, kalman_replay, least_squares_replay, mean_of_nodes, mean_of_samples, score
from netsim.priors.validation import Fold
from netsim.sampling import greedy_design

_WORK = 3e9  # multiplications, past which only some of the readings are replayed, or no other sizes are tried
_SIZES = (0.25, 0.5, 0.75, 1, 1.5, 2, 3)  # as multiples of the design's


@dataclass(frozen=True)
class ExpectedRmse:
    rmse: float
    mean_rmse: float  # of the plain mean, on the same cells
    method: str  # the centralised algorithm that was replayed


@dataclass(frozen=True)
class _Trial:
    """Some readings to score, and how to place sensors for them and estimate them."""

    readings: Array
    plain_mean: Array | None
    place: Callable[[int], Array]
    estimate: Callable[[Array, Array], Array]  # from the samples and the sensors


def _method(setup: Setup) -> str:
    traits = setup.scenario.algorithm.traits
    return "kalman" if traits.needs_prior else "blue" if traits.weighs_noise else "least-squares"


def _with_prior(setup: Setup, fold: Fold) -> _Trial:
    prior, added, polish = fold.prior, setup.signal.spec.noise**2, setup.scenario.sampling.polish

    def estimate(samples: Array, sensors: Array) -> Array:
        if _method(setup) == "kalman":
            return kalman_replay(prior, samples, sensors, added)[0]
        noise = prior.residual_variance + added if _method(setup) == "blue" else 1.0
        return np.asarray(prior.mean + least_squares_replay(prior.basis, samples - prior.mean, sensors, noise))

    def place(size: int) -> Array:
        return setup.eligible.place(prior, fold.reporting, size, added, polish)

    return _Trial(fold.readings, fold.plain_mean, place, estimate)


def _with_basis(setup: Setup, basis: Array, readings: Array, plain_mean: Array | None, sensors: int) -> _Trial:
    eligible, noise = setup.eligible, setup.signal.noise if _method(setup) == "blue" else 1.0
    work = len(readings) * (basis.size + 20 * sensors * basis.shape[1] ** 2 + 3e5)

    def place(size: int) -> Array:
        variance = setup.signal.noise_variance
        return greedy_design(basis, size, "A", variance, include=eligible.include, exclude=eligible.exclude)

    def estimate(samples: Array, sensors: Array) -> Array:
        return least_squares_replay(basis, samples, sensors, noise)

    return _Trial(readings[:: 1 + int(work // _WORK)], plain_mean, place, estimate)


def _trials(setup: Setup, sensors: int) -> list[_Trial]:
    assert setup.recording is not None
    readings, section = setup.recording.values, setup.scenario.basis
    if setup.validated:
        return [_with_prior(setup, fold) for fold in setup.validated.folds]
    if not section.learn:
        return [_with_basis(setup, setup.basis, readings[: -(-setup.rounds // setup.signal.spec.hold)], None, sensors)]
    earlier, later = np.split(readings[: section.learn], [2 * section.learn // 3])
    band, mean = section.frequencies or list(range(setup.basis.shape[1])), mean_of_nodes(earlier)
    if len(earlier) <= max(band):
        return []
    try:
        basis = learn_basis(np.where(np.isnan(earlier), mean, earlier), max(band) + 1)[:, band]
    except InputError:  # these readings alone span too few directions
        return []
    return [_with_basis(setup, basis, later, mean, sensors)]


def samples_of(setup: Setup, readings: Array, probability: Array) -> Array:
    """A rule that adapts gathers its samples over the rounds. A batch rule or a filter has each round's alone."""
    traits, spec, rng = setup.scenario.algorithm.traits, setup.signal.spec, generator(setup.scenario.seed, "replay")
    if not (traits.batch or traits.needs_prior):
        return readings
    chance = probability if traits.batch else 1 - (1 - probability) ** spec.hold
    return np.where(
        rng.random(readings.shape) < chance, readings + spec.noise * rng.normal(size=readings.shape), np.nan
    )


def _replay(setup: Setup, trials: list[_Trial], sets: list[Array], probability: Array) -> ExpectedRmse | None:
    ours = plain = Score()
    for trial, sensors in zip(trials, sets, strict=True):
        samples = samples_of(setup, trial.readings, probability)
        mean = mean_of_samples(trial.readings, sensors) if trial.plain_mean is None else trial.plain_mean
        estimates, bounds = trial.estimate(samples, sensors), setup.signal.spec.bounds
        ours += score(np.clip(estimates, *bounds) if bounds else estimates, trial.readings, sensors)
        plain += score(mean, trial.readings, sensors)
    return ExpectedRmse(ours.rmse, plain.rmse, _method(setup)) if np.isfinite(ours.rmse) else None


def expected_rmse(setup: Setup, probability: Array) -> ExpectedRmse | None:
    """None if every node is sampled, or if the readings are too few to tell."""
    sensors = np.flatnonzero(probability)
    if setup.recording is None or len(sensors) in (0, len(probability)):
        return None
    trials = _trials(setup, len(sensors))
    if designs_for_prior(setup.scenario):  # these sensors were chosen with the readings that would score them
        return _replay(setup, trials, [trial.place(len(sensors)) for trial in trials], setup.eligible.probability)
    return _replay(setup, trials, [sensors] * len(trials), probability)


def expected_rmse_by_size(setup: Setup, sensors: int) -> Iterator[tuple[int, ExpectedRmse]]:
    """For greedy sets of other sizes, at the same bandwidth."""
    most = min(len(setup.basis) - 1, int(np.count_nonzero(setup.eligible.probability)))
    trials = _trials(setup, sensors)
    for size in sorted({max(1, min(most, round(share * sensors))) for share in _SIZES} | set(range(2, min(most, 4)))):
        if size * setup.basis.size * setup.basis.shape[1] > _WORK:
            return
        try:
            found = _replay(setup, trials, [trial.place(size) for trial in trials], setup.eligible.probability)
        except InputError:  # too few to recover the band, or to hold those that must be included
            continue
        if found:
            yield size, found
