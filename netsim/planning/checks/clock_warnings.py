"""Warnings about a scenario's clocks: a resolution that distorts them, and fast nodes that bias the result."""

import math

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.contract import guarded
from netsim.errors import some_of
from netsim.planning.designing.record import Design
from netsim.planning.inputs.clocks import PlacedClocks
from netsim.planning.inputs.radio import seconds_of_recorded_round
from netsim.planning.inputs.setup import Setup

_DISTORTION = 0.2  # of a period or a latency, above which the resolution is too coarse
_UNEVEN = 1.1  # the ratio of two weights or times that is worth a warning
_OUTSIDE_BAND = 1e-12  # of the signal's energy: more than rounding


def clock_warnings(setup: Setup, design: Design) -> list[str]:
    """Gather the warnings about the clocks of a `setup`, if it has any."""
    if (clocks := setup.clocks) is None:
        return []
    if clocks.wait:
        return _recording_warnings(setup, clocks) + _idling_warnings(setup, clocks)
    warnings = _recording_warnings(setup, clocks) + _resolution_warnings(clocks) + _bias_warnings(setup, design)
    if len(idle := np.flatnonzero(clocks.period_in_rounds * (1 - clocks.jitter) > setup.rounds)):
        named = some_of(setup.graph.labels.at(idle))
        warnings.append(
            f"The run lasts {setup.time.seconds[-1]:g} s, less than the period at {named}. "
            "Those nodes never act. Raise run.rounds or clocks.resolution."
        )
    return warnings


def _recording_warnings(setup: Setup, clocks: PlacedClocks) -> list[str]:
    """Warn if the resolution was left at its default, and a recording's own times say otherwise."""
    dated = seconds_of_recorded_round(setup.scenario, setup.recording)
    if setup.scenario.round_seconds or dated is None or math.isclose(dated, clocks.resolution):
        return []
    return [
        f"By the recording's times a round lasts {dated:g} s, but clocks.resolution is {clocks.resolution:g} s by "
        f"default. To keep the recording's time, set clocks.resolution = {dated:g}."
    ]


def _finer(seconds: float) -> str:
    return f"Use a finer clocks.resolution, such as {seconds * _DISTORTION:.2g}, and more run.rounds."


def _resolution_warnings(clocks: PlacedClocks) -> list[str]:
    warnings, resolution, period = [], clocks.resolution, clocks.period_in_rounds
    error = np.maximum(np.ceil(period) - period, period - np.floor(period)) / period
    if error.max() > _DISTORTION:
        worst = period[error.argmax()]
        warnings.append(
            f"A resolution of {resolution:g} s distorts the periods: one of {worst * resolution:.3g} s becomes "
            f"intervals of {np.floor(worst) * resolution:g} and {np.ceil(worst) * resolution:g} s. "
            f"{_finer(clocks.period.min())}"
        )
    elif (period * (1 - clocks.jitter)).min() < 1:
        warnings.append(
            f"A resolution of {resolution:g} s distorts the periods: with the jitter, some intervals are shorter than "
            f"a round, and two acts in one round count as one. {_finer(clocks.period.min())}"
        )
    low, high = clocks.least_latency / resolution, clocks.most_latency / resolution
    fixed = clocks.latency_in_rounds[1]
    simulated = np.divide(_integral_of_ceiling(high) - _integral_of_ceiling(low), high - low, fixed, where=high > low)
    given = (low + high) / 2
    ratio = simulated / np.where(given > 0, given, np.inf)
    if ratio.max(initial=0) > 1 + _DISTORTION:
        link = ratio.argmax()
        warnings.append(
            f"A resolution of {resolution:g} s distorts the latencies, which are rounded up to whole rounds: "
            f"{'a mean' if high[link] > low[link] else 'one'} of {given[link] * resolution:.3g} s becomes "
            f"{simulated[link] * resolution:.3g} s. {_finer(given[link] * resolution)}"
        )
    return warnings


def _integral_of_ceiling(end: Array) -> Array:
    """Integrate ⌈x⌉ from 0 to `end`."""
    whole = np.floor(end)
    return np.asarray((whole + 1) * (end - whole / 2))


def _why_sensors_disagree(setup: Setup) -> str | None:
    """Say why no one estimate fits all the sensors' mean readings. Only then does their weight move the mean result."""
    signal = setup.signal
    if setup.recording:
        return "a recording is not wholly in the band"
    if signal.clusters and len(signal.clusters.names) > 1:
        return "the clusters have different targets"
    outside = signal.spec.readings[0] - setup.basis @ signal.coefficients
    if not signal.spec.regressors and abs2(outside).sum() > _OUTSIDE_BAND * abs2(signal.spec.readings[0]).sum():
        return "the signal is not wholly in the band"
    if setup.outages:
        return "an outage moves the signal out of the band"
    with guarded():
        misreadings = [each.misread for spec in setup.faults if not isinstance(each := spec.moments(), str)]
    if any(np.any(each.gain != 1) or np.any(each.offset) for each in misreadings):
        return "a fault biases some sensors"
    return None


def _bias_warnings(setup: Setup, design: Design) -> list[str]:
    assert setup.clocks is not None
    algorithm, sensors = setup.scenario.algorithm, design.probability > 0
    if algorithm.batch or algorithm.traits.needs_prior or not sensors.any():  # these weigh each sample rightly
        return []
    rate = 1 / setup.clocks.period[sensors]
    steps = design.step[sensors] if algorithm.has_step else 1
    # The user may have made up for the periods already.
    weights = rate, rate * steps, rate * steps * design.probability[sensors]
    if any(each.max() <= _UNEVEN * each.min() for each in weights) or not (cause := _why_sensors_disagree(setup)):
        return []
    remedy = "algorithm.step" if algorithm.has_step else "sampling.probability"
    return [
        f"Fast nodes weigh more in the result: the fastest sensor acts {rate.max() / rate.min():.3g} times as often as "
        f"the slowest. As {cause}, that biases the estimates toward the fast ones. To even it out, give each node "
        f"its own {remedy} in proportion to its period, or set clocks.wait = true."
    ]


def _idling_warnings(setup: Setup, clocks: PlacedClocks) -> list[str]:
    if not (setup.radio and setup.radio.idle_power):
        return []
    if (pace := setup.time.seconds[-1] / setup.rounds) <= _UNEVEN * clocks.resolution:
        return []
    return [
        f"With clocks.wait a round lasts about {pace:.3g} s, but idling is billed for {clocks.resolution:g} s of it, "
        f"so that the batteries last as many rounds as without clocks. To bill it all, set radio.idle_power = "
        f"{setup.radio.idle_power * pace / clocks.resolution:.3g}."
    ]
