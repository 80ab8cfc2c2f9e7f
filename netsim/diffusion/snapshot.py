"""State that is filed by node or link, so that it can be saved on one placement and restored on another."""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from netsim.arrays import Array


class Rows(NamedTuple):
    """An array with a row for each of some nodes or links, and their ids."""

    ids: Array  # ascending
    values: Array  # a row for each id


# The first part of a name says what the ids are: "node/", "link/" (into a shard), "outgoing/" (links out of it),
# "sent/" (nodes whose messages a shard holds), or "centre/" (the one estimate of a centralised algorithm).
Snapshot: TypeAlias = dict[str, Rows]
# What an entry without an axis for the trials holds: their sum, their mean, or the first one's value.
OverTrials: TypeAlias = Literal["sum", "mean", "first"]


def to_snapshot(prefix: str, ids: Array, arrays: Mapping[str, Array]) -> Snapshot:
    """Copy arrays into a snapshot, each under the name "prefix/name".

    Parameters
    ----------
    prefix : str
        Its first part says what the ids are: see `Snapshot`.
    ids : ndarray of int
        The node or link of each row, ascending.
    """
    return {f"{prefix}/{name}": Rows(ids, np.array(values)) for name, values in arrays.items()}


def from_snapshot(prefix: str, snapshot: Snapshot) -> dict[str, Array]:
    """Return copies of the arrays in `snapshot` that are named "`prefix`/name", in a dict keyed by name alone."""
    start = f"{prefix}/"
    return {name[len(start) :]: np.array(rows.values) for name, rows in snapshot.items() if name.startswith(start)}


def merge(parts: Iterable[Snapshot]) -> Snapshot:
    """Merge the snapshots of several shards into one, with each array's rows sorted by id."""
    by_name: dict[str, list[Rows]] = {}
    for part in parts:
        for name, rows in part.items():
            by_name.setdefault(name, []).append(rows)
    return {name: _merge_rows(pieces) for name, pieces in by_name.items()}


def _merge_rows(pieces: list[Rows]) -> Rows:
    if len(pieces) == 1:
        return pieces[0]
    ids = np.concatenate([piece.ids for piece in pieces])
    order = np.argsort(ids, kind="stable")
    return Rows(ids[order], np.concatenate([piece.values for piece in pieces])[order])


def select(snapshot: Snapshot, wanted: Mapping[str, Array]) -> Snapshot:
    """Take one shard's part of a snapshot.

    Parameters
    ----------
    wanted : mapping of str to ndarray of int
        The ids to take for each first part of a name, such as "node" or "link".

    Returns
    -------
    Snapshot
        Its rows are in the order of `wanted`. An id for which an array has no row is left out.
    """
    part = {}
    for name, rows in snapshot.items():
        ids = wanted[name.partition("/")[0]]
        places = np.searchsorted(rows.ids, ids[np.isin(ids, rows.ids)])
        part[name] = Rows(rows.ids[places], rows.values[places])
    return part
