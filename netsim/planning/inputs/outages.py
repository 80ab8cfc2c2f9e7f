"""The bands that a signal lies in while `outage` faults take edges out of its graph."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import sparse
from scipy.linalg import orthogonal_procrustes

from netsim.arrays import Array
from netsim.diffusion.faults.base import FaultSpec
from netsim.diffusion.faults.graph import Outage
from netsim.diffusion.spec import Band
from netsim.errors import InputError
from netsim.graphs import Graph
from netsim.planning.inputs.bases import build_basis
from netsim.scenario.signal_sections import BasisSection


@dataclass(frozen=True)
class PlacedOutage:
    """An outage, with the indices of its edges' `ends` (edges, 2), and the signal's `basis` in its first round."""

    spec: FaultSpec
    ends: Array
    basis: Array


def outage_ends(outage: Outage, graph: Graph, key: str) -> Array:
    """Find the indices of the ends of an outage's edges, of shape (edges, 2). Errors cite the fault's `key`."""
    ends = graph.labels.places([str(end) for pair in outage.edges for end in pair], f"{key}.edges").reshape(-1, 2)
    for source, target in ends.tolist():
        if not graph.adjacency[source, target]:
            raise InputError(
                f"{key}.edges: the graph has no edge from {graph.labels[source]!r} to {graph.labels[target]!r}."
            )
    return np.unique(ends if graph.directed else np.sort(ends, axis=1), axis=0)


def _without_edges(graph: Graph, ends: Array) -> Graph:
    adjacency = sparse.lil_array(graph.adjacency)
    adjacency[ends[:, 0], ends[:, 1]] = 0
    if not graph.directed:
        adjacency[ends[:, 1], ends[:, 0]] = 0
    return replace(graph, adjacency=sparse.csr_array(adjacency))


def bands_under_outages(
    section: BasisSection, graph: Graph, basis: Array, faults: Sequence[FaultSpec], rounds: int, notes: list[str]
) -> tuple[tuple[Band, ...], list[PlacedOutage]]:
    """Compute the signal's basis, and the one that the nodes use, from each round in which either changes.

    Each new basis is rotated to lie nearest to `basis`, the whole graph's. The signal keeps its coefficients, and so
    moves no more than its band forces it to.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
    faults : sequence of FaultSpec
        All the scenario's, of which the outages are picked out.
    notes : list of str
        Receives the warnings about the new bands.
    """
    specs = [spec for spec in faults if isinstance(spec.fault, Outage) and spec.first <= rounds]
    outages = [spec.fault for spec in specs if isinstance(spec.fault, Outage)]
    ends = [outage_ends(outage, graph, "outage") for outage in outages]

    @cache
    def basis_without(which: tuple[int, ...]) -> Array:
        if not which:
            return basis
        found: list[str] = []
        changed = _without_edges(graph, np.concatenate([ends[index] for index in which]))
        vectors = build_basis(section, changed, None, None, found)
        if np.iscomplexobj(vectors) and not np.iscomplexobj(basis):
            raise InputError("faults: during the outage the graph's basis is complex, and before it real.")
        if changed.components().max() > graph.components().max():
            found.append("The graph falls into parts, and the band spends a direction on each part's own level.")
        notes.extend(f"During the outage: {note}" for note in found)
        return np.ascontiguousarray(vectors @ orthogonal_procrustes(vectors, basis)[0])

    def acting(round_: int, lags: Sequence[int | None]) -> tuple[int, ...]:
        """List the outages that acted their `lags` rounds before this one. With None, an outage is never listed."""
        return tuple(
            index
            for index, (spec, lag) in enumerate(zip(specs, lags, strict=True))
            if lag is not None and spec.first <= round_ - lag <= spec.last
        )

    at_once = [0] * len(specs)
    as_known = [outage.update_after for outage in outages]
    changes = {
        change + (lag or 0)
        for lags in (at_once, as_known)
        for spec, lag in zip(specs, lags, strict=True)
        for change in (spec.first, spec.last + 1)
    }
    bands = []
    for first in sorted(change for change in changes if change <= rounds):
        true_rows, rows = basis_without(acting(first, at_once)), basis_without(acting(first, as_known))
        bands.append(Band(first, true_rows, rows, None if rows is true_rows else rows.conj().T @ true_rows))
    placed = [
        PlacedOutage(spec, each, basis_without(acting(spec.first, at_once)))
        for spec, each in zip(specs, ends, strict=True)
    ]
    return tuple(bands), placed
