"""The basis that a scenario asks for."""

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.basis import learn_basis, orthonormalise
from netsim.basis.eigen import smallest_eigenpairs
from netsim.basis.eigenspaces import clusters
from netsim.basis.fourier import split_warnings
from netsim.basis.shifts import spectrum_bound
from netsim.compatibility import Feature, Features, Known, require_compatible
from netsim.errors import InputError
from netsim.graphs import Graph
from netsim.graphs.flows import Flows
from netsim.planning.inputs.basis_cache import cached, cached_fourier_basis
from netsim.planning.inputs.graphs import require_connected
from netsim.planning.sharing import shared
from netsim.readers.recordings.recorded import Recording
from netsim.scenario.signal_sections import BasisSection

_MOST_CYCLES_FOR_SPARSE = 100  # each is one more copy of the eigenvalue 0, which the sparse solver must find


@shared
def build_basis(
    section: BasisSection,
    graph: Graph,
    recording: Recording | None,
    given: Array | None,
    notes: list[str],
    flows: Flows | None = None,
) -> Array:
    """Build the basis from a file's vectors, from training readings, or else from the graph's Fourier transform.

    Parameters
    ----------
    given : ndarray of shape (nodes, vectors), or None
        The vectors of `basis.file`.
    notes : list of str
        Receives the warnings.
    flows : Flows, optional
        The edges that the nodes of `graph` stand for, if the signal is a flow.

    Returns
    -------
    ndarray of shape (nodes, bandwidth)
        U, with orthonormal columns.

    Raises
    ------
    InputError
        If the band cannot be had from its source.
    """
    band = section.frequencies or (section.bandwidth if isinstance(section.bandwidth, int) else None)
    needed = max(band) + 1 if isinstance(band, list) else band
    try:
        if given is not None:
            if needed and needed > given.shape[1]:
                raise InputError(f"the file has {given.shape[1]} vectors, and the band needs {needed}.")
            return _orthonormalised(_band_columns(given, band), notes)
        if section.learn and recording:
            training = recording.values[: section.training_count(len(recording.values))]
            if gaps := int(np.isnan(training).sum()):
                notes.append(f"basis.learn: {gaps} gaps in these readings count as their node's mean.")
            return _band_columns(learn_basis(training, needed), band)
        if flows:
            return _flow_vectors(flows, band or 0, needed or 0, notes)
        return _fourier_vectors(section, graph, band or 0, notes)
    except InputError as error:
        key = "basis.bandwidth" if needed and needed > graph.nodes else "basis"
        raise InputError(f"{key}: {error}") from None


def _orthonormalised(vectors: Array, notes: list[str]) -> Array:
    if np.abs(vectors.conj().T @ vectors - np.eye(vectors.shape[1])).max() > 1e-6:
        notes.append("basis.file: the vectors were not orthonormal, and were made so. Their span is unchanged.")
    return orthonormalise(vectors)


def _fourier_vectors(section: BasisSection, graph: Graph, band: list[int] | int, notes: list[str]) -> Array:
    """Compute the graph's Fourier vectors for `band`, which is a bandwidth or a list of frequency indices.

    Warnings are added to `notes`. With `basis.distributed`, it raises `InputError` if the nodes could not compute the
    same band among themselves, as on a directed or disconnected graph.
    """
    if section.distributed:
        of_shift: Known = {"basis.distributed": True, Feature.RANDOM_WALK_SHIFT: section.shift == "random-walk"}
        require_compatible(Features(of_shift) | {Feature.DIRECTED_GRAPH: graph.directed or graph.nodes < 2})
        require_connected(graph, "the graph", "The nodes compute their rows over its edges.")
    basis = cached_fourier_basis(graph.adjacency, band, section.shift)
    if basis.warnings and section.distributed:
        raise InputError(f"the nodes could not agree on this band. {basis.warnings[0]}")
    notes.extend(basis.warnings)
    return basis.vectors


def _flow_vectors(flows: Flows, band: list[int] | int, needed: int, notes: list[str]) -> Array:
    """Compute the eigenvectors of the edge Laplacian for `band`, the highest of which is the `needed`-th."""
    edges = len(flows.ends)
    if needed > edges:
        raise InputError(f"The band needs a bandwidth of {needed}, but there are only {edges:,} edges.")
    has_many_cycles = flows.cycles > _MOST_CYCLES_FOR_SPARSE
    if has_many_cycles:
        limits.require_within(edges, limits.FLOW_EDGES, "edges of a flow with hundreds of cycles")
    values, vectors = cached(
        flows.laplacian, ("flow", needed), lambda: smallest_eigenpairs(flows.laplacian, needed, has_many_cycles or None)
    )
    groups = clusters(values, spectrum_bound(flows.laplacian))
    if values[0] < 1e-9 and needed < groups[0].stop:
        notes.append(
            f"The graph has {groups[0].stop:,} cycles, round which a flow is perfectly smooth, and the band holds only "
            f"{needed:,} of them. A real flow lies in no narrow band: estimate it with basis.kernel."
        )
    else:
        notes.extend(split_warnings(groups, np.array(band) if isinstance(band, list) else np.arange(band)))
    return _band_columns(vectors, band)


def _band_columns(vectors: Array, band: list[int] | int | None) -> Array:
    return np.ascontiguousarray(vectors[:, band] if isinstance(band, list) else vectors[:, :band])
