"""What a scenario learns from its training readings: a basis, and perhaps a prior."""

import numpy as np

from netsim.arrays import Array
from netsim.basis import gavish_donoho_bandwidth, learn_basis
from netsim.errors import InputError, counted, some_of
from netsim.graphs import Graph
from netsim.planning.inputs.sensors import Eligible
from netsim.priors.replay import least_squares_replay, mean_of_nodes, score
from netsim.priors.validation import Placer, ValidatedPrior, constant_nodes, learn_prior, outlier_cells
from netsim.readers.recordings.recorded import Recording
from netsim.sampling import greedy_design
from netsim.scenario import Scenario

_WIDTHS = (0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 3)  # the bandwidths to try, for each sensor
_WIDEST = 128
_FEWEST_SWINGS = 2  # the training readings, counted as independent ones
_HIDDEN = 5  # where the design does not say which nodes go without, validation hides one in so many


def training_readings(scenario: Scenario, recording: Recording) -> Array:
    if (scenario.basis.learn or 0) > len(recording.values):
        raise InputError(f"basis.learn: the recording has only {len(recording.values):,} readings to learn from.")
    return recording.values[: scenario.basis.learn]


def designs_for_prior(scenario: Scenario) -> bool:
    return scenario.basis.prior and scenario.sampling.method == "greedy" and scenario.sampling.criterion == "A"


def _set_size(scenario: Scenario, eligible: Eligible) -> int | None:
    """How many sensors there will be, if that is known before the bandwidth is."""
    sampling, allowed = scenario.sampling, int(np.count_nonzero(eligible.probability))
    if sampling.method == "given":
        return int(np.count_nonzero(eligible.probability[eligible.include]))
    if "size" in sampling.own_keys:
        return None if sampling.size == "bandwidth" else min(sampling.size, allowed)
    return allowed


def _ladder(sensors: int, widest: int) -> list[int]:
    return sorted({max(1, min(widest, round(share * sensors))) for share in _WIDTHS})


def _placer(scenario: Scenario, eligible: Eligible, size: int) -> Placer:
    """How validation chooses its sensors."""
    if "size" in scenario.sampling.own_keys:
        most = max(size, len(eligible.include))
        return lambda prior, reporting: eligible.place(prior, reporting, most)
    sensors = np.flatnonzero(eligible.probability)
    if scenario.sampling.method == "given":
        sensors = np.intersect1d(sensors, eligible.include)
    if len(sensors) > len(eligible.probability) * (1 - 1 / _HIDDEN):
        sensors = np.sort(np.random.default_rng(0).permutation(sensors)[max(1, len(sensors) // _HIDDEN) :])
    return lambda prior, reporting: sensors


def train_prior(
    scenario: Scenario, training: Array, graph: Graph, eligible: Eligible, notes: list[str]
) -> ValidatedPrior:
    sampling, filtered = scenario.sampling, scenario.algorithm.traits.needs_prior
    unseen = np.flatnonzero(np.isnan(training).all(axis=0))
    source = "its neighbours" if graph.edges else "all the others, as there is no graph"
    if (constant := constant_nodes(training)).any():
        notes.append(
            f"basis.prior: the training readings are constant at {counted(int(constant.sum()), 'node')} "
            f"({some_of(graph.labels.at(np.flatnonzero(constant)))}), as a stuck sensor's are. Each is treated as a "
            f"node without training readings, and borrows from {source}."
        )
        training = np.where(constant, np.nan, training)
    if len(outliers := np.argwhere(outlier_cells(training))):
        reading, node = outliers[0]
        notes.append(
            f"basis.prior: learnt without {counted(len(outliers), 'outlier')}, "
            f"such as {training[reading, node]:.6g} at "
            f"{graph.labels[node]} in reading {reading + 1:,}. If a code marks a gap, list it in signal.missing."
        )
        training = np.where(outlier_cells(training), np.nan, training)
    asked = scenario.basis.bandwidth if isinstance(scenario.basis.bandwidth, int) else None
    size = _set_size(scenario, eligible)
    if size is None and asked is None:  # as many sensors as directions, and validation would only ever ask for more
        asked = gavish_donoho_bandwidth(np.nan_to_num(training - mean_of_nodes(training)))
    size = min(size or asked or 0, int(np.count_nonzero(eligible.probability)))
    if not size:
        raise InputError("sampling: no node may be sampled.")
    any_width = filtered and (designs_for_prior(scenario) or sampling.method in ("all", "given", "random"))
    widest = min(graph.nodes, _WIDEST, _WIDEST if any_width else size)
    try:
        bandwidths = [asked] if asked else _ladder(min(size, _WIDEST), widest)
        found = learn_prior(training, graph.adjacency, _placer(scenario, eligible, size), bandwidths, filtered)
    except InputError as error:
        raise InputError(f"basis.prior: {error}") from None
    if asked and found.prior.basis.shape[1] < asked:
        raise InputError(
            f"basis.bandwidth: the training readings span only {counted(found.prior.basis.shape[1], 'direction')}, "
            f"too few for a bandwidth of {asked}."
        )
    memory = found.prior.memory[0] / found.choice.memory_share
    if len(training) * (1 - memory) < _FEWEST_SWINGS * (1 + memory):
        notes.append(
            "basis.prior: the recording moves so slowly that the training readings hardly span one swing of it. Later "
            "errors may be several times the expected one, and the bands too narrow. Learn from more, if you can."
        )
    if len(unseen):
        notes.append(
            f"basis.prior: there is no training reading at {counted(len(unseen), 'node')} "
            f"({some_of(graph.labels.at(unseen))}). Each borrows from {source}."
        )
    return found


def narrowed_for_sensors(
    scenario: Scenario, basis: Array, training: Array, eligible: Eligible, notes: list[str]
) -> Array:
    """A learnt band that the sensors could not recover gives way to the narrower one that validates best."""
    size, sampling = _set_size(scenario, eligible), scenario.sampling
    tolerated = not sampling.require_recovery and sampling.method in ("all", "given", "random")
    if tolerated or not size or size >= basis.shape[1]:
        return basis
    earlier, later = np.split(training, [2 * len(training) // 3])

    def error(width: int) -> float:
        try:
            band, sensors = learn_basis(earlier, width), np.array(eligible.include, int)
            if sampling.method != "given":
                sensors = greedy_design(band, size, include=eligible.include, exclude=eligible.exclude, polish=False)
        except InputError:
            return np.inf
        found = score(least_squares_replay(band, later, sensors), later, sensors)
        return found.rmse if found.cells else -width

    width = min(_ladder(size, size), key=error)
    notes.append(
        f"basis: the training readings show {basis.shape[1]} directions, more than {counted(size, 'sensor')} can "
        f"recover, so the bandwidth is {width}. basis.prior = true could use them all."
    )
    return np.ascontiguousarray(basis[:, :width])
