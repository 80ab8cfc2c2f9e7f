"""The signal and the noise that a scenario describes."""

from dataclasses import dataclass, replace

import numpy as np

from netsim.arrays import Array, abs2
from netsim.basis import gft
from netsim.compatibility import Feature, Features, require_compatible
from netsim.diffusion.metrics.readout import Readout
from netsim.diffusion.sensing.processes import RandomWalk, Readings
from netsim.diffusion.spec import SignalSpec
from netsim.errors import InputError, counted
from netsim.graphs.flows import Flows
from netsim.graphs.graph import Labels
from netsim.planning.inputs.modelled import transformed
from netsim.planning.inputs.nodes import Component, read_for_component
from netsim.planning.inputs.targets import Clusters, build_clusters, build_regressors, common_coefficients
from netsim.planning.inputs.values import NodeValueReader
from netsim.planning.sharing import shared
from netsim.presentation.advice import setting
from netsim.priors import Prior
from netsim.priors.replay import mean_of_nodes
from netsim.readers.flows import read_flows
from netsim.readers.recording import read_recording
from netsim.readers.recordings.recorded import Recording, RecordingOptions
from netsim.readers.source import InputFile
from netsim.recovery.batch import covariance_factor
from netsim.scenario import Scenario
from netsim.scenario.signal_sections import MissingRange, SignalSection

_ENOUGH_READINGS = 2000  # to estimate the share of the energy in the band
_MOST_MULTIPLICATIONS = 10**8  # to spend on that estimate


@dataclass(frozen=True)
class Signal:
    """The signal at all the nodes, and the noise in its samples.

    Attributes
    ----------
    spec : SignalSpec
        What a shard of all the nodes needs to produce the signal and sample it.
    coefficients : ndarray of shape (bandwidth,)
        The first reading in the basis, after any prior's mean is taken off. With clusters, the mean of the nodes'.
    noise_variance : ndarray of shape (nodes,)
        The total variance of a sample's noise, including `signal.added_noise_variance`.
    covariance : ndarray of shape (nodes, nodes), or None
        The total covariance of the noise, if `signal.noise_covariance` is given.
    in_band : float or None
        The share of the signal's energy that lies in the band. With a prior it is `variation_in_band`, as the rules
        then see only deviations from the mean. None if there is no energy to measure.
    variation_in_band : float or None
        The same share for a recording's deviations from each node's mean, over its training readings if it has any.
    """

    spec: SignalSpec
    coefficients: Array
    noise_variance: Array
    covariance: Array | None
    in_band: float | None
    variation_in_band: float | None = None
    clusters: Clusters | None = None

    @property
    def targets(self) -> Array:
        """The coefficients that each node is to learn at the start, of shape (nodes, bandwidth) or (1, bandwidth)."""
        return np.atleast_2d(self.coefficients if self.spec.coefficients is None else self.spec.coefficients)

    @property
    def noise(self) -> Array:
        """The noise's covariance matrix if there is one, and otherwise its variances."""
        return self.noise_variance if self.covariance is None else self.covariance


def recording_options(section: SignalSection) -> RecordingOptions:
    """Gather the keys of `[signal]` that say how to read a recording."""
    missing = section.missing
    low, high = -np.inf, np.inf
    if isinstance(missing, MissingRange):
        if missing.at_most is not None:
            low = missing.at_most
        if missing.at_least is not None:
            high = missing.at_least
    codes = [code for code in missing if not isinstance(code, str)] if isinstance(missing, list) else []
    return RecordingOptions(
        by_position=section.match == "position",
        nodes_in=section.nodes_in,
        missing=codes,
        kept_between=(low, high),
        interval=section.interval,
        time_format=section.time_format,
        where=section.where or {},
    )


@shared
def load_recording(
    section: SignalSection,
    labels: Labels | None,
    notes: list[str],
    component: Component | None = None,
    flows: Flows | None = None,
) -> Recording | None:
    """Read the recording in `signal.file`, or return None if there is no such key.

    Parameters
    ----------
    labels : Labels or None
        The graph's nodes, to which the recording's are matched. With None, the recording names the nodes.
    notes : list of str
        Receives the warnings from reading the file.
    component : Component, optional
        Which nodes of the original graph `labels` holds, if some were left out.
    flows : Flows, optional
        The edges that `labels` stand for, if the signal is a flow.
    """
    if section.file is None:
        return None
    if section.published_at and not section.file.exists():
        raise InputError(
            f"{section.file.name}: no such file. This recording does not come with netsim. It is published at: "
            f"{section.published_at}\nFetch it, and name it: {setting('signal.file', 'PATH')}."
        )
    source = section.source(section.file, notes)
    options = recording_options(section)

    def read(labels: Labels | None) -> Recording:
        return read_recording(replace(source, gaps=section.gap_words), labels, section.ignore, options)

    if labels is None:
        return read(None)
    if flows and (listed := read_flows(replace(source, gaps=section.gap_words), flows, labels, options)):
        ignored = [edge for edge in map(labels.find, section.ignore) if edge is not None]
        listed.values[:, ignored] = np.nan
        return listed
    recording, kept = read_for_component(read, labels, component)
    return replace(recording, labels=labels, values=recording.values[:, kept])


def _synthetic(
    section: SignalSection, basis: Array, clusters: Clusters | None, reader: NodeValueReader
) -> tuple[Array, Array | None]:
    """Make the true signal of a scenario that has no recording: its values (1, nodes), and any given coefficients.

    The values are `signal.values` if that is given, and otherwise `basis` times the coefficients. With `clusters`,
    those have a row for each node.
    """
    if section.values is not None:
        return reader.any(section.values, "signal.values", signed=True)[None], None
    if clusters:
        coefficients = clusters.targets[clusters.members]
        return (basis * coefficients).sum(axis=1)[None], coefficients
    coefficients = common_coefficients(section, basis, reader.seed)
    return np.asarray(basis @ coefficients)[None], coefficients


def _share_in_band(basis: Array, readings: Array) -> float | None:
    """Compute the share of the energy of `readings` that lies in the span of `basis`, or None if there is no energy.

    Of a long recording, only evenly spaced readings are used. A reading with gaps is fitted by least squares on the
    nodes that have a value, and is skipped unless they outnumber the bandwidth.
    """
    width = basis.shape[1]
    stride = max(1, len(readings) // _ENOUGH_READINGS, readings.size * width // _MOST_MULTIPLICATIONS)
    inside = total = 0.0
    for reading in readings[::stride]:
        seen = ~np.isnan(reading)
        if seen.all():
            fit = gft(basis, reading)
        elif seen.sum() > width:
            fit = basis[seen] @ np.linalg.lstsq(basis[seen], reading[seen])[0]
        else:
            continue
        inside = inside + abs2(fit).sum()
        total = total + abs2(reading[seen]).sum()
    return min(1.0, float(inside / total)) if total else None


def _variation_in_band(basis: Array, training: Array) -> float | None:
    """Compute the share of the `training` readings' energy that lies in the band, once each node's mean is taken off.

    The means are taken off because they would dominate the energy. Returns None for a single reading.
    """
    return _share_in_band(basis, training - mean_of_nodes(training)) if len(training) > 1 else None


def _read_covariance(section: SignalSection, file: InputFile, reader: NodeValueReader) -> tuple[Array, Array]:
    """Read the noise's covariance matrix from `file`, and return it with its lower Cholesky factor."""
    # These keys describe the recording's file, and must not apply to this one.
    cleared = dict.fromkeys(("variable", "member", "delimiter", "header_line", "node_column"))
    source = section.model_copy(update=cleared).source(file, reader.notes)
    covariance = reader.rows(source, square=True)
    try:
        return covariance, covariance_factor(covariance)
    except InputError as error:
        raise source.error(str(error)) from None


def _check_bounds(bounds: tuple[float, float], readings: Array, is_complex: bool, notes: list[str]) -> None:
    """Raise `InputError` if the signal is complex, and warn in `notes` if any `readings` lie outside `bounds`."""
    require_compatible(Features({"signal.bounds": True, Feature.COMPLEX: is_complex}))
    outside = int(((readings < bounds[0]) | (readings > bounds[1])).sum())
    if outside:
        notes.append(
            f"signal.bounds: the recording itself has {counted(outside, 'value')} outside them. They are used as they "
            "are; to make them gaps, use signal.missing."
        )


def build_signal(
    scenario: Scenario,
    basis: Array,
    recording: Recording | None,
    reader: NodeValueReader,
    prior: Prior | None = None,
    constant: Array | None = None,
) -> Signal:
    """Build the signal and its noise, from a recording or else from the keys of `[signal]`.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
    prior : Prior, optional
        Its residual variance takes the place of `signal.noise_variance`.
    constant : ndarray of shape (nodes,), optional
        The values of the nodes in `signal.constant`, with NaN at the others.
    """
    section = scenario.signal
    clusters = build_clusters(section, basis, reader)
    if recording:
        readings, targets = transformed(section, recording).values, None
    else:
        readings, targets = _synthetic(section, basis, clusters, reader)
    bounds = section.bounds.interval if section.bounds else None
    variance = prior.residual_variance if prior else reader.within(section.noise_variance, "signal.noise_variance")
    added = reader.within(section.added_noise_variance, "signal.added_noise_variance")
    covariance = factor = None
    if section.noise_covariance:
        covariance, factor = _read_covariance(section, section.noise_covariance, reader)
        variance = np.diag(covariance).real
        covariance = covariance + np.diag(added)
    is_complex = section.complex or any(np.iscomplexobj(each) for each in (basis, readings, factor) if each is not None)
    normalises = scenario.algorithm.normalise
    spec = SignalSpec(
        readings=readings.astype(complex if is_complex else float, copy=False),
        noise=np.sqrt(added if recording else variance),
        recorded=recording is not None,
        hold=section.hold,
        noise_factor=None if recording else factor,
        drift=section.drift,
        jump=section.jump,
        jump_every=section.jump_every or 0,
        rows=basis if section.moves else None,
        mean=prior.mean if prior else None,
        residual_variance=prior.residual_variance if prior else None,
        readout=Readout.of(bounds, constant, logarithmic=section.transform == "log"),
        process=section.build() or (RandomWalk() if section.moves else Readings()),
        regressors=build_regressors(section.regressors, reader, normalises) if section.regressors else None,
        cluster=clusters.members if clusters else None,
    )
    if bounds and recording:
        _check_bounds(bounds, recording.values, is_complex, reader.notes)
    variation = _variation_in_band(basis, readings[: scenario.basis.training_count(len(readings)) or None])
    in_band = variation if prior else _share_in_band(basis, readings)
    coefficients = gft(basis, np.nan_to_num(readings[0] - prior.mean if prior else readings[0]))
    if targets is not None and (clusters or spec.regressors):  # the values do not determine them
        spec = replace(spec, coefficients=targets.astype(spec.readings.dtype))
        coefficients = np.atleast_2d(targets).mean(axis=0).astype(spec.readings.dtype)
    if clusters or section.kind:  # the first values say nothing of it
        in_band = None
    return Signal(
        spec=spec,
        coefficients=coefficients,
        noise_variance=variance + added,
        covariance=covariance,
        in_band=in_band,
        variation_in_band=variation,
        clusters=clusters,
    )
