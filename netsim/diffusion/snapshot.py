"""State that is filed by node or link, so that it can be saved on one placement and restored on another."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from netsim.arrays import Array


class Rows(NamedTuple):
    ids: Array  # ascending
    values: Array  # a row for each id


# The first part of a name says what the ids are: "node/", "link/", "sent/" (nodes whose messages a shard holds), or
# "centre/" (the one estimate of a centralised algorithm).
Snapshot: TypeAlias = dict[str, Rows]


def file_under(prefix: str, ids: Array, arrays: Mapping[str, Array]) -> Snapshot:
    return {f"{prefix}/{name}": Rows(ids, np.array(values)) for name, values in arrays.items()}


def read_under(prefix: str, snapshot: Snapshot) -> dict[str, Array]:
    start = f"{prefix}/"
    return {name[len(start) :]: np.array(rows.values) for name, rows in snapshot.items() if name.startswith(start)}


def merge(parts: Iterable[Snapshot]) -> Snapshot:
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
    """The rows for the ids that each kind of name wants, in the order in which it wants them."""
    part = {}
    for name, rows in snapshot.items():
        ids = wanted[name.partition("/")[0]]
        places = np.searchsorted(rows.ids, ids[np.isin(ids, rows.ids)])
        part[name] = Rows(rows.ids[places], rows.values[places])
    return part
