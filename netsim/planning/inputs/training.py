"""What a scenario learns from its training readings: a basis, and perhaps a prior."""

import numpy as np

from netsim.arrays import Array, Sparse
from netsim.basis import gavish_donoho_bandwidth, learn_basis
from netsim.errors import InputError, counted, some_of
from netsim.graphs import Graph
from netsim.planning.inputs.kernel import prior_for_rule, train_kernel
from netsim.planning.inputs.learnt import HistoryPrior, SpatialPrior
from netsim.planning.inputs.sensors import Eligible, only_at, present_sensors
from netsim.planning.inputs.values import NodeValueReader
from netsim.planning.sharing import shared
from netsim.priors.replay import least_squares_replay, mean_of_nodes, score
from netsim.priors.validation import Placer, ValidatedPrior, constant_nodes, learn_prior, outlier_mask
from netsim.readers.recordings.recorded import Recording
from netsim.sampling import greedy_design
from netsim.scenario import Scenario
from netsim.scenario.method_sections import SamplingSection

_BANDWIDTHS_PER_SENSOR = (0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 3)  # the candidates that validation tries
_LARGEST_BANDWIDTH = 128
_FEWEST_INDEPENDENT_READINGS = 2  # the effective sample size of the training readings, below which there is a warning
_HOLD_OUT_ONE_IN = 5  # if nearly all nodes are sensors, validation holds this part of them out, to have some to score


def training_readings(scenario: Scenario, recording: Recording, eligible: Eligible) -> Array:
    """Take the first `basis.learn` readings, of shape (readings, nodes). Raise `InputError` if there are fewer.

    With `basis.learn_at = "sensors"`, every other node has only gaps.
    """
    count = scenario.basis.training_count(len(recording.values))
    if count > len(recording.values):
        raise InputError(f"basis.learn: the recording has only {len(recording.values):,} readings to learn from.")
    training = recording.values[:count]
    return only_at(training, present_sensors(scenario, eligible)) if scenario.basis.learn_at == "sensors" else training


def designs_for_prior(scenario: Scenario) -> bool:
    """Tell whether the sensors are chosen to leave the least posterior variance under a learnt prior."""
    return scenario.basis.prior and scenario.sampling.method == "greedy" and scenario.sampling.criterion == "A"


def _sensor_count(scenario: Scenario, eligible: Eligible) -> int | None:
    """Count the sensors, or the eligible nodes if the design chooses the number.

    Returns None if the count equals the bandwidth, which is not yet known.
    """
    sampling, allowed = scenario.sampling, int(np.count_nonzero(eligible.probability))
    if sampling.method == "given":
        return int(np.count_nonzero(eligible.probability[eligible.include]))
    if eligible.limits and sampling.budget:  # as many as it buys at the usual price
        usual = np.median(eligible.limits.cost[eligible.probability > 0]) if allowed else 0
        return int(np.clip(sampling.budget // usual if usual else allowed, max(1, len(eligible.include)), allowed))
    if "size" in sampling.own_keys:
        return None if sampling.size == "bandwidth" else min(sampling.size, allowed)
    return allowed


def _candidate_bandwidths(sensors: int, widest: int) -> list[int]:
    return sorted({max(1, min(widest, round(share * sensors))) for share in _BANDWIDTHS_PER_SENSOR})


def _placer(sampling: SamplingSection, eligible: Eligible, size: int) -> Placer:
    """Make the function that chooses the sensors while a prior is cross-validated.

    It takes a prior and each node's rate of reporting, and returns node indices. If the design has a `sampling.size`,
    it places `size` sensors for that prior. Otherwise it returns the given or eligible nodes. If those are over 80% of
    all nodes, it leaves a fifth of them out, so that there are unsampled nodes to score.
    """
    if "size" in sampling.own_keys:
        most = max(size, len(eligible.include))
        return lambda prior, reporting: eligible.place(prior, reporting, most)
    sensors = np.flatnonzero(eligible.probability)
    if sampling.method == "given":
        sensors = np.intersect1d(sensors, eligible.include)
    if len(sensors) > len(eligible.probability) * (1 - 1 / _HOLD_OUT_ONE_IN):
        held_out = max(1, len(sensors) // _HOLD_OUT_ONE_IN)
        sensors = np.sort(np.random.default_rng(0).permutation(sensors)[held_out:])
    return lambda prior, reporting: sensors


@shared
def _learn_prior(
    training: Array,
    adjacency: Sparse,
    sampling: SamplingSection,
    eligible: Eligible,
    size: int,
    bandwidths: list[int],
    is_filter: bool,
) -> ValidatedPrior:
    return learn_prior(training, adjacency, _placer(sampling, eligible, size), bandwidths, is_filter)


def _stand_ins(graph: Graph) -> str:
    """Word, for a warning, where a node without training readings gets its prior: from its neighbours, or all nodes."""
    return "its neighbours" if graph.edges else "all the others, as there is no graph"


def _cleaned(training: Array, graph: Graph, notes: list[str]) -> Array:
    """Return the `training` readings with NaN for outliers and for constant nodes, and warn of both in `notes`."""
    constant = constant_nodes(training)
    if constant.any():
        notes.append(
            f"basis.prior: the training readings are constant at {counted(int(constant.sum()), 'node')} "
            f"({some_of(graph.labels.at(np.flatnonzero(constant)))}), as a stuck sensor's are. Each is treated as a "
            f"node without training readings, and borrows from {_stand_ins(graph)}. If it truly never changes, list it "
            "in signal.constant, and it keeps its value."
        )
        training = np.where(constant, np.nan, training)
    outliers = np.argwhere(outlier_mask(training))
    if len(outliers):
        reading, node = outliers[0]
        notes.append(
            f"basis.prior: learnt without {counted(len(outliers), 'outlier')}, "
            f"such as {training[reading, node]:.6g} at "
            f"{graph.labels[node]} in reading {reading + 1:,}. If a code marks a gap, list it in signal.missing."
        )
        training = np.where(outlier_mask(training), np.nan, training)
    return training


def _validated_prior(scenario: Scenario, training: Array, graph: Graph, eligible: Eligible) -> ValidatedPrior:
    """Learn a prior from the `training` readings, choosing its bandwidth if `basis.bandwidth` gives no number.

    Several bandwidths are then cross-validated, and the best is kept. But if the number of sensors is to equal the
    bandwidth, that is chosen by the Gavish–Donoho threshold on the readings' singular values.
    """
    is_filter = scenario.algorithm.traits.needs_prior
    asked = scenario.basis.bandwidth if isinstance(scenario.basis.bandwidth, int) else None
    size = _sensor_count(scenario, eligible)
    if size is None and asked is None:  # the sensors grow with the bandwidth, so validation would favour the widest
        asked = gavish_donoho_bandwidth(np.nan_to_num(training - mean_of_nodes(training)))
    size = min(size or asked or 0, int(np.count_nonzero(eligible.probability)))
    if not size:
        raise InputError("sampling: no node may be sampled.")
    widest = min(graph.nodes, _LARGEST_BANDWIDTH)
    allows_few_sensors = designs_for_prior(scenario) or scenario.sampling.method in ("all", "given", "random")
    if not (is_filter and allows_few_sensors):  # only a filter can estimate more coefficients than it has sensors
        widest = min(widest, size)
    bandwidths = [asked] if asked else _candidate_bandwidths(min(size, _LARGEST_BANDWIDTH), widest)
    try:
        found = _learn_prior(training, graph.adjacency, scenario.sampling, eligible, size, bandwidths, is_filter)
    except InputError as error:
        raise InputError(f"basis.prior: {error}") from None
    if asked and found.prior.basis.shape[1] < asked:
        raise InputError(
            f"basis.bandwidth: the training readings span only {counted(found.prior.basis.shape[1], 'direction')}, "
            f"too few for a bandwidth of {asked}."
        )
    return found


def train_prior(
    scenario: Scenario, training: Array, graph: Graph, eligible: Eligible, notes: list[str]
) -> HistoryPrior:
    """Learn a prior from the training readings, leaving out constant nodes and outliers.

    Parameters
    ----------
    training : ndarray of shape (readings, nodes)
        NaN in a gap.
    notes : list of str
        Receives the warnings about the training readings.

    Raises
    ------
    InputError
        If no node may be sampled, or the readings are too few for a prior of this bandwidth.
    """
    declared = [graph.labels.find(label) for label in scenario.signal.constant]
    unseen = np.array([node for node in np.flatnonzero(np.isnan(training).all(axis=0)) if node not in declared], int)
    training = _cleaned(training, graph, notes)
    validated = _validated_prior(scenario, training, graph, eligible)
    # n readings of an AR(1) process with the coefficient ρ are worth n (1 − ρ) / (1 + ρ) independent ones.
    correlation = validated.prior.memory[0] / validated.choice.memory_share
    if len(training) * (1 - correlation) < _FEWEST_INDEPENDENT_READINGS * (1 + correlation):
        notes.append(
            "basis.prior: the recording moves so slowly that the training readings hardly span one swing of it. Later "
            "errors may be several times the expected one, and the bands too narrow. Learn from more, if you can."
        )
    if len(unseen) and scenario.basis.learn_at == "all":
        notes.append(
            f"basis.prior: there is no training reading at {counted(len(unseen), 'node')} "
            f"({some_of(graph.labels.at(unseen))}). Each borrows from {_stand_ins(graph)}."
            + (' basis.kernel = "auto" is likely to do better there.' if graph.edges else "")
        )
    return HistoryPrior(validated.prior, validated.training, validated)


def train_kernel_prior(
    scenario: Scenario, training: Array, attributes: dict[str, Array], reader: NodeValueReader, eligible: Eligible
) -> SpatialPrior:
    """Do as `train_prior` does, with `basis.kernel` and the nodes' `attributes` that may explain the mean."""
    sampling = scenario.sampling
    training = _cleaned(training, reader.graph, reader.notes)
    bandwidth = scenario.basis.bandwidth
    size = _sensor_count(scenario, eligible) or (bandwidth if isinstance(bandwidth, int) else None)
    if size is None:
        raise InputError("sampling.size: with basis.kernel, say how many sensors there are to be, or give a budget.")
    present = present_sensors(scenario, eligible)
    candidates = present if len(present) >= size and not sampling.budget else np.flatnonzero(eligible.probability)
    kernel = train_kernel(scenario, training, attributes, reader, candidates, present, size)
    return SpatialPrior(prior_for_rule(scenario, kernel), training, kernel)


def narrowed_for_sensors(
    scenario: Scenario, basis: Array, training: Array, eligible: Eligible, notes: list[str]
) -> Array:
    """Narrow a learnt basis that has more columns than there will be sensors, to the bandwidth that validates best.

    Each candidate is learnt from the first two thirds of the training readings, and scored on the rest.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
    training : ndarray of shape (readings, nodes)
    notes : list of str
        Receives a warning if the basis is narrowed.

    Returns
    -------
    ndarray
        The leading columns of `basis`, or all of it.
    """
    size = _sensor_count(scenario, eligible)
    sampling = scenario.sampling
    tolerated = not sampling.require_recovery and sampling.method in ("all", "given", "random")
    if tolerated or not size or size >= basis.shape[1]:
        return basis
    earlier, later = np.split(training, [2 * len(training) // 3])

    def validation_error(width: int) -> float:
        try:
            band = learn_basis(earlier, width)
            sensors = np.array(eligible.include, int)
            if sampling.method != "given":
                sensors = greedy_design(band, size, include=eligible.include, exclude=eligible.exclude, polish=False)
        except InputError:
            return np.inf
        found = score(least_squares_replay(band, later, sensors), later, sensors)
        return found.rmse if found.cells else -width  # with nothing to score, the widest wins

    width = min(_candidate_bandwidths(size, size), key=validation_error)
    notes.append(
        f"basis: the training readings show {basis.shape[1]} directions, more than {counted(size, 'sensor')} can "
        f"recover, so the bandwidth is {width}. basis.prior = true could use them all."
    )
    return np.ascontiguousarray(basis[:, :width])
