"""What a user should know of a plan before it runs, apart from what the theory says."""

import numpy as np

from netsim.arrays import Array
from netsim.compatibility import Effect, matches, unused_warnings
from netsim.diffusion.faults.nodes import Crash
from netsim.errors import InputError, counted, some_of
from netsim.planning.checks.clock_warnings import clock_warnings
from netsim.planning.checks.cuts import cut_warnings
from netsim.planning.checks.recording_faults import Suspect, find_suspects
from netsim.planning.designing.record import Design
from netsim.planning.inputs.setup import Setup
from netsim.planning.predicting.expected_rmse import ExpectedRmse
from netsim.priors.prior import gap_patterns
from netsim.recovery import is_recoverable
from netsim.recovery.conditions import undetermined_nodes

_MOST_WORK = 3e9  # multiplications, past which the patterns of gaps are only counted, not tested


def plan_warnings(setup: Setup, chosen: Design, expected: ExpectedRmse | None) -> list[str]:
    """Gather the warnings that need no theory, each once.

    Parameters
    ----------
    expected : ExpectedRmse or None
        The RMSE to expect on a recording.

    Raises
    ------
    InputError
        If the sensors cannot recover the signal, and the scenario requires that they can.
    """
    warnings = [
        *setup.warnings,
        *unused_warnings(setup.features),
        *_late_fault_warnings(setup),
        *cut_warnings(setup),
        *clock_warnings(setup, chosen),
        *chosen.warnings,
        *(_recovery_warnings(setup, chosen) or _absence_warnings(setup, np.flatnonzero(chosen.probability))),
        *_normalising_warnings(setup, chosen.probability),
        *(match.message for match in matches(Effect.WARNING, setup.features)),
        *_suspect_warnings(setup, chosen.probability),
        *_recording_warnings(setup, expected),
        *_new_sensor_warnings(setup, chosen.probability),
    ]
    return list(dict.fromkeys(warnings))


def _late_fault_warnings(setup: Setup) -> list[str]:
    starts = [fault.first for fault in setup.faults] + [kill.at for kill in setup.kills]
    return [f"A fault begins at round {first:,}, after the run has ended." for first in starts if first > setup.rounds]


def _suspect_warnings(setup: Setup, probability: Array) -> list[str]:
    return [f"signal.file: {each.finding} {each.advice}" for each in suspects_of(setup, probability) if each.clear]


def suspects_of(setup: Setup, probability: Array) -> list[Suspect]:
    """Find values of the recording that look wrong, such as spikes or a stuck sensor's.

    Only the readings that the run will reach are searched. Without a recording, the list is empty.

    Parameters
    ----------
    probability : ndarray of shape (nodes,)
        Each node's chance of sampling.
    """
    if setup.recording is None:
        return []
    values = setup.recording.values[: setup.rounds // setup.signal.spec.hold]
    if setup.is_constant.any():
        values = np.where(setup.is_constant, np.nan, values)
    sensors = np.flatnonzero(probability)
    return find_suspects(values, setup.graph.labels, sensors, setup.unscored_count, setup.scenario.basis.prior)


def unrecoverable_warning(setup: Setup, rounds: int, absent: Array, trials: int = 1) -> str:
    """Word the warning that in some rounds the samples cannot recover the signal.

    Parameters
    ----------
    rounds : int
        The number of such rounds, summed over the trials.
    absent : ndarray of int, of shape (nodes,)
        In how many of those rounds each node's sample was missing.
    """
    often_absent = np.count_nonzero(absent >= max(1, absent.max() / 2))
    worst = np.argsort(-absent, kind="stable")[:often_absent]
    then = (
        "the estimate is only the nearest guess" if setup.scenario.algorithm.batch else "part of it cannot be followed"
    )
    over = f", over {trials:,} trials" if trials > 1 else ""
    return (
        f"In {rounds:,} of {counted(setup.rounds * trials, 'round')}{over} the samples cannot recover the signal, and "
        f"{then}. Most often missing: {some_of(setup.graph.labels.at(worst))}. Try more sensors, or other ones."
    )


def unrecoverable_by_gaps(setup: Setup, sensors: Array) -> tuple[int, Array]:
    """Count the rounds in which a recording's gaps leave too few sensors to recover the signal.

    Returns
    -------
    rounds : int
        Readings without a value at any node do not count.
    absent : ndarray of int, of shape (nodes,)
        In how many of those rounds each sensor has a gap.
    """
    nodes, width = setup.basis.shape
    total = 0
    absent = np.zeros(nodes, np.int64)
    if setup.recording is None:
        return total, absent
    hold = setup.signal.spec.hold
    values = setup.recording.values
    rounds = np.clip(setup.rounds - hold * np.arange(len(values)), 0, hold)  # how many each reading lasts
    rounds[np.isnan(values).all(axis=1)] = 0
    for number, (readings, seen) in enumerate(gap_patterns(values[:, sensors])):
        can_afford_test = number * (4 * len(sensors) * width**2 + 1e5) < _MOST_WORK
        if seen.sum() < width or (can_afford_test and not is_recoverable(setup.basis, sensors[seen])):
            total += int(rounds[readings].sum())
            absent[sensors[~seen]] += rounds[readings].sum()
    return total, absent


def _absence_warnings(setup: Setup, sensors: Array) -> list[str]:
    """Warn if gaps in the recording, or `crash` faults, at times leave too few of `sensors` to recover the signal.

    A Kalman filter gets no warning, as it can predict from its prior while samples are missing.
    """
    if setup.scenario.algorithm.traits.needs_prior:
        return []
    rounds, absent = unrecoverable_by_gaps(setup, sensors)
    warnings = [unrecoverable_warning(setup, rounds, absent)] if rounds else []
    crashes = [each for each in setup.faults if isinstance(each.fault, Crash) and each.first <= setup.rounds]
    for crash in crashes:
        if not setup.scenario.algorithm.batch and not setup.can_recover(sensors[~crash.nodes[sensors]]):
            down = some_of(setup.graph.labels.at(sensors[crash.nodes[sensors]]))
            span = f"rounds {crash.first:,} to {min(crash.last, setup.rounds):,}"
            warnings.append(f"In {span} the sensors {down} are down, and the others cannot recover the signal.")
    return warnings


def _normalising_warnings(setup: Setup, probability: Array) -> list[str]:
    """Warn if NLMS will invert a nearly square matrix of regressors, whose inverse has no finite mean square."""
    off_square = abs(probability.sum() - setup.basis.shape[1]) - 3 * np.sqrt(probability @ (1 - probability))
    if not (setup.signal.spec.regressors and setup.scenario.algorithm.traits.normalised and off_square <= 1):
        return []
    return [
        f"With about as many samples in a round as the regressors are long, {setup.scenario.algorithm.name} amplifies "
        "the noise without bound, and its MSD has no mean. Sample more nodes, or use lms."
    ]


def _recovery_warnings(setup: Setup, chosen: Design) -> list[str]:
    """Warn if the sensors of the design `chosen` cannot recover the signal, even when all of them sample.

    With `sampling.require_recovery` this raises `InputError` instead, unless there is a learnt prior or the rule is a
    Kalman filter. A filter with a learnt prior needs no recovery, and gets no warning.
    """
    is_filter = setup.scenario.algorithm.traits.needs_prior
    if (is_filter and setup.prior) or setup.can_recover(chosen.probability):
        return []
    if setup.signal.spec.regressors:
        raise InputError("sampling: no node that samples has a regressor with any power.")
    sampled = int(np.count_nonzero(chosen.probability))
    unseen = some_of(setup.graph.labels.at(undetermined_nodes(setup.basis, chosen.probability)))
    cause = (
        f"sampling: {counted(sampled, 'sampled node')} cannot recover a signal of bandwidth "
        f"{setup.basis.shape[1]}. What they do not see lies mostly on the nodes {unseen}."
    )
    if setup.scenario.sampling.require_recovery and not (is_filter or setup.prior):
        raise InputError(f"{cause} Sample there too, lower the bandwidth, or set require_recovery = false.")
    return [cause]


def _new_sensor_warnings(setup: Setup, probability: Array) -> list[str]:
    if setup.kernel is None or setup.recording is None:
        return []
    silent = np.flatnonzero((probability > 0) & np.isnan(setup.recording.values).all(axis=0))
    if not len(silent):
        return []
    return [
        f"The recording has no values at {counted(len(silent), 'sensor')} ({some_of(setup.graph.labels.at(silent))}). "
        "The error to expect counts on them, but a run on this recording has to do without."
    ]


def _recording_warnings(setup: Setup, expected: ExpectedRmse | None) -> list[str]:
    warnings = []
    learn = setup.unscored_count
    if setup.prior and learn and setup.rounds // setup.signal.spec.hold <= learn:
        warnings.append("basis.learn takes every reading that is run, so none is left to score the estimates on.")
    if expected and expected.rmse > expected.mean_rmse * (1 + 1e-9):
        warnings.append(
            f"Where there is no sensor, the error to expect ({expected.rmse:.3g}) is above that of the plain mean "
            f"({expected.mean_rmse:.3g})."
        )
    return warnings
