"""The basis that a scenario asks for."""

import numpy as np

from netsim.arrays import Array
from netsim.basis import fourier_basis, learn_basis, orthonormalise
from netsim.errors import InputError
from netsim.graphs import Graph
from netsim.planning.inputs.graphs import require_connected
from netsim.readers.recordings.recorded import Recording
from netsim.scenario.schema import BasisSection


def build_basis(
    section: BasisSection, graph: Graph, recording: Recording | None, given: Array | None, notes: list[str]
) -> Array:
    """`given` holds the vectors of `basis.file`."""
    band = section.frequencies or (section.bandwidth if isinstance(section.bandwidth, int) else None)
    needed = max(band) + 1 if isinstance(band, list) else band
    try:
        if given is not None:
            if needed and needed > given.shape[1]:
                raise InputError(f"the file has {given.shape[1]} vectors, and the band needs {needed}.")
            vectors = _within(given, band)
            if np.abs(vectors.conj().T @ vectors - np.eye(vectors.shape[1])).max() > 1e-6:
                notes.append("basis.file: the vectors were not orthonormal, and were made so. Their span is unchanged.")
            return orthonormalise(vectors)
        if section.learn and recording:
            if gaps := int(np.isnan(recording.values[: section.learn]).sum()):
                notes.append(f"basis.learn: {gaps} gaps in these readings count as their node's mean.")
            return _within(learn_basis(recording.values[: section.learn], needed), band)
        if section.distributed:
            if graph.directed or section.shift == "random-walk" or graph.nodes < 2:
                raise InputError("distributed = true needs an undirected graph, and a shift other than random-walk.")
            require_connected(graph, "the graph", "The nodes compute their rows over its edges.")
        basis = fourier_basis(graph.adjacency, band or 0, section.shift)
        if basis.warnings and section.distributed:
            raise InputError(f"the nodes could not agree on this band. {basis.warnings[0]}")
    except InputError as error:
        raise InputError(f"basis{'.bandwidth' if needed and needed > graph.nodes else ''}: {error}") from None
    notes.extend(basis.warnings)
    return basis.vectors


def _within(vectors: Array, band: list[int] | int | None) -> Array:
    return np.ascontiguousarray(vectors[:, band] if isinstance(band, list) else vectors[:, :band])
