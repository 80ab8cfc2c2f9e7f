"""Subsets of the nodes whose error is measured apart: those that are working, and those that are honest.

A dead node's estimate stays frozen, and a liar's is of no use to anyone. Either can make up most of the MSE, which
then says little about the nodes that still serve.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.base import FOREVER, FaultSpec

# What is added up over a subset in each round and trial. "scored" counts its nodes without a gap.
SUMS = ("error", "energy", "nodes", "scored")


class Absence(NamedTuple):
    """The mask of some `nodes` that a subset lacks, from the round `first` to `last` inclusive."""

    first: int
    last: int
    nodes: Array


@dataclass(frozen=True)
class Subset:
    """All the nodes but those that are absent, and with `needs_battery` but those whose battery is empty."""

    absences: tuple[Absence, ...] = ()
    needs_battery: bool = False

    def members(self, rounds: Array, nodes: int) -> Array:
        """Give the mask of the nodes that are not absent in each of the `rounds`, of shape (rounds, nodes)."""
        present = np.ones((len(rounds), nodes), bool)
        for first, last, absent in self.absences:
            present[(first <= rounds) & (rounds <= last)] &= ~absent
        return present

    def at(self, own: Array) -> "Subset":
        """Restrict the masks to one shard's nodes."""
        return replace(self, absences=tuple(each._replace(nodes=each.nodes[own]) for each in self.absences))


def _faulty_nodes(spec: FaultSpec, senders: Array | None) -> Array:
    """Give the mask of the nodes that crash or lie in a fault. `senders` has each link's, or is None without links."""
    nodes = spec.nodes.copy()
    if senders is not None:  # an attack on named links has no nodes of its own
        nodes[senders[spec.lying]] = True
    return nodes


def working_nodes(faults: Iterable[FaultSpec], senders: Array | None, has_batteries: bool = False) -> Subset:
    """Describe the nodes that, in a round, neither lie nor are down through a crash or an empty battery."""
    failures = [spec for spec in faults if spec.fault.is_crash or spec.fault.is_attack]
    absences = [Absence(spec.first, spec.last, _faulty_nodes(spec, senders)) for spec in failures]
    return Subset(tuple(each for each in absences if each.nodes.any()), has_batteries)


def honest_nodes(faults: Iterable[FaultSpec], senders: Array | None, rounds: int) -> Subset:
    """Describe the nodes that take no part in any attack that begins within so many `rounds`."""
    attacks = [spec for spec in faults if spec.fault.is_attack and spec.first <= rounds]
    return Subset(tuple(Absence(0, FOREVER, _faulty_nodes(spec, senders)) for spec in attacks))
