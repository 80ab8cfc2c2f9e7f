"""The signal and the noise that a scenario describes."""

from dataclasses import dataclass, replace

import numpy as np

from netsim.arrays import Array, abs2
from netsim.basis import gft
from netsim.diffusion.kernels.draws import generator
from netsim.diffusion.spec import SignalSpec
from netsim.errors import InputError, counted
from netsim.graphs.graph import Labels
from netsim.planning.inputs.nodes import Component, for_kept
from netsim.planning.inputs.values import NodeValueReader
from netsim.presentation.advice import setting
from netsim.priors import Prior
from netsim.priors.replay import mean_of_nodes
from netsim.readers.recording import read_recording
from netsim.readers.recordings.recorded import Recording, RecordingOptions
from netsim.recovery.batch import covariance_factor
from netsim.scenario import Scenario
from netsim.scenario.schema import MissingRange, SignalSection


@dataclass(frozen=True)
class Signal:
    spec: SignalSpec  # for all the nodes
    coefficients: Array  # of the first reading
    noise_variance: Array  # all that a sample holds
    covariance: Array | None
    in_band: float | None  # the share of the energy of what the rules see
    variation_in_band: float | None = None  # for a recording, over its training readings if it has any

    @property
    def noise(self) -> Array:
        return self.noise_variance if self.covariance is None else self.covariance


def _options(section: SignalSection) -> RecordingOptions:
    missing, low, high = section.missing, -np.inf, np.inf
    if isinstance(missing, MissingRange):
        low, high = (
            low if missing.at_most is None else missing.at_most,
            high if missing.at_least is None else missing.at_least,
        )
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


def load_recording(
    section: SignalSection, labels: Labels | None, notes: list[str], component: Component | None = None
) -> Recording | None:
    if section.file is None:
        return None
    if section.published_at and not section.file.exists():
        raise InputError(
            f"{section.file.name}: no such file. This recording does not come with netsim. It is published at: "
            f"{section.published_at}\nFetch it, and name it: {setting('signal.file', 'PATH')}."
        )
    words = [code for code in section.missing if isinstance(code, str)] if isinstance(section.missing, list) else []

    def read(labels: Labels | None) -> Recording:
        return read_recording(replace(source, gaps=words), labels, section.ignore, _options(section))

    source = section.source(section.file, notes)
    if labels is None:
        return read(None)
    recording, kept = for_kept(read, labels, component)
    return replace(recording, labels=labels, values=recording.values[:, kept])


def _readings(section: SignalSection, basis: Array, reader: NodeValueReader) -> Array:
    width = basis.shape[1]
    if section.values is not None:
        return reader.any(section.values, "signal.values")[None]
    if section.coefficients is None:
        parts = generator(reader.seed, "coefficients").normal(size=(width, 2))
        parts *= 0.5**0.5 if section.complex or np.iscomplexobj(basis) else [1, 0]
    elif len(parts := np.array(section.coefficients)) != width:
        raise InputError(f"signal.coefficients: the bandwidth is {width}, but {len(parts)} are given.")
    return np.asarray(basis @ (parts @ [1, 1j] if parts[:, 1].any() else parts[:, 0]))[None]


def _share_in_band(basis: Array, readings: Array) -> float | None:
    """A reading with gaps is fitted on the nodes that it has, if they are more than the bandwidth."""
    inside = total = 0.0
    for reading in readings[:: max(1, len(readings) // 2000, readings.size * basis.shape[1] // 10**8)]:
        seen = ~np.isnan(reading)
        if seen.all() or seen.sum() > basis.shape[1]:
            fit = gft(basis, reading) if seen.all() else basis[seen] @ np.linalg.lstsq(basis[seen], reading[seen])[0]
            inside, total = inside + abs2(fit).sum(), total + abs2(reading[seen]).sum()
    return min(1.0, float(inside / total)) if total else None


def _variation_in_band(basis: Array, training: Array) -> float | None:
    """The share of the departures from each node's mean. Their energy alone is mostly the mean's."""
    return _share_in_band(basis, training - mean_of_nodes(training)) if len(training) > 1 else None


def build_signal(
    scenario: Scenario, basis: Array, recording: Recording | None, reader: NodeValueReader, prior: Prior | None = None
) -> Signal:
    section = scenario.signal
    readings = recording.values if recording else _readings(section, basis, reader)
    variance = prior.residual_variance if prior else reader.within(section.noise_variance, "signal.noise_variance")
    added = reader.within(section.added_noise_variance, "signal.added_noise_variance")
    covariance = factor = None
    if section.noise_covariance:
        of_the_recording = dict.fromkeys(("variable", "member", "delimiter", "header_line", "node_column"))
        source = section.model_copy(update=of_the_recording).source(section.noise_covariance, reader.notes)
        covariance = reader.rows(source, square=True)
        try:
            factor = covariance_factor(covariance)
        except InputError as error:
            raise source.error(str(error)) from None
        variance, covariance = np.diag(covariance).real, covariance + np.diag(added)
    is_complex = section.complex or any(
        np.iscomplexobj(each) for each in (basis, readings, 0.0 if factor is None else factor)
    )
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
        bounds=section.bounds.interval if section.bounds else None,
    )
    if spec.bounds and is_complex:
        raise InputError("signal.bounds: complex values have no order, so they cannot be bounded.")
    if spec.bounds and (outside := int(((readings < spec.bounds[0]) | (readings > spec.bounds[1])).sum())):
        reader.notes.append(
            f"signal.bounds: the recording itself has {counted(outside, 'value')} outside them. They are used as they "
            "are; to make them gaps, use signal.missing."
        )
    variation = _variation_in_band(basis, readings[: scenario.basis.learn])
    return Signal(
        spec=spec,
        coefficients=gft(basis, np.nan_to_num(readings[0] - prior.mean if prior else readings[0])),
        noise_variance=variance + added,
        covariance=covariance,
        in_band=variation if prior else _share_in_band(basis, readings),
        variation_in_band=variation,
    )
