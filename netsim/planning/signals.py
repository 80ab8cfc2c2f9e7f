"""The signal and the noise that a scenario describes."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array, power
from netsim.basis import gft
from netsim.diffusion.kernels.draws import generator
from netsim.diffusion.spec import SignalSpec
from netsim.errors import InputError
from netsim.graphs.graph import Labels
from netsim.planning.values import NodeValueReader
from netsim.readers.recording import Recording, read_recording
from netsim.readers.values import read_node_rows
from netsim.recovery.batch import covariance_factor
from netsim.scenario.schema import SignalSection


@dataclass(frozen=True)
class Signal:
    spec: SignalSpec  # for all the nodes
    coefficients: Array  # of the first reading
    noise_variance: Array  # all that a sample holds
    covariance: Array | None
    in_band: float | None  # the share of the energy

    @property
    def noise(self) -> Array:
        return self.noise_variance if self.covariance is None else self.covariance


def load_recording(section: SignalSection, labels: Labels | None, notes: list[str]) -> Recording | None:
    if section.file is None:
        return None
    if section.published_at and not section.file.exists():
        raise InputError(
            f"{section.file.name}: no such file. This recording does not come with netsim. It is published at: "
            f"{section.published_at}\nFetch it, and add --set signal.file=PATH."
        )
    return read_recording(section.source(section.file, notes), labels, section.ignore)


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
            inside, total = inside + power(fit).sum(), total + power(reading[seen]).sum()
    return min(1.0, float(inside / total)) if total else None


def build_signal(section: SignalSection, basis: Array, recording: Recording | None, reader: NodeValueReader) -> Signal:
    readings = recording.values if recording else _readings(section, basis, reader)
    variance = reader.within(section.noise_variance, "signal.noise_variance")
    added = reader.within(section.added_noise_variance, "signal.added_noise_variance")
    covariance = factor = None
    if section.noise_covariance:
        source = section.model_copy(update={"variable": None}).source(section.noise_covariance, reader.notes)
        covariance = read_node_rows(source, reader.graph.labels, square=True)[0]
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
    )
    return Signal(
        spec, gft(basis, np.nan_to_num(readings[0])), variance + added, covariance, _share_in_band(basis, readings)
    )
