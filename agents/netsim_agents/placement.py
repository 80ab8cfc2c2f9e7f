"""Which actor holds which nodes, and on which machine."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array, Sparse
from netsim.errors import InputError, counted
from netsim.graphs.partition import partition
from netsim.presentation.advice import option

ACTOR_BYTES = 80 * 2**20
FORKED_ACTOR_BYTES = 32 * 2**20  # it shares the rest with the fork server
ACTORS_A_CORE = 100  # an actor that waits still wakes often, and past this those wake-ups take over the core
_MOST_ASKED = 16  # cores, unless the user gives a number of actors


@dataclass(frozen=True)
class Machine:
    id: str
    host: str
    cores: int
    free_bytes: float
    forks: bool = False  # whether its workers come from a fork server


@dataclass(frozen=True)
class Placement:
    owner: Array  # each node's actor
    machines: list[Machine]  # each actor's
    explanation: str


def shares(machines: Sequence[Machine]) -> Array:
    """Each machine's part of the work: its part of the cores or of the free memory, whichever is smaller."""
    resources = np.array([(machine.cores, max(1.0, machine.free_bytes)) for machine in machines])
    scarcer = (resources / resources.sum(axis=0)).min(axis=1)
    return np.asarray(scarcer / scarcer.sum())


def _actor_count(wanted: int | str, nodes: int, state_bytes: int, machines: Sequence[Machine]) -> tuple[int, str]:
    cores, free = sum(machine.cores for machine in machines), sum(machine.free_bytes for machine in machines)
    each = FORKED_ACTOR_BYTES if all(machine.forks for machine in machines) else ACTOR_BYTES
    if wanted == "auto":
        if nodes > ACTORS_A_CORE * cores:
            return cores, f"auto chose one actor a core: {nodes:,} actors are too many for {counted(cores, 'core')}"
        if nodes * each + state_bytes > 0.7 * free:
            return min(cores, nodes), "auto chose one actor a core: there is too little free memory for one a node"
        return nodes, "auto chose one actor a node"
    count = nodes if wanted == "per-node" else min(int(wanted), nodes)
    if count * each > free:
        needed, have = count * each / 2**30, free / 2**30
        raise InputError(
            f"{counted(count, 'actor')} need about {needed:,.1f} GiB, but {have:,.1f} is free. "
            f"Try {option('actors', cores)}."
        )
    return count, ""


def place(adjacency: Sparse, wanted: int | str, state_bytes: int, machines: Sequence[Machine]) -> Placement:
    """Split the communication graph among the machines, and then each machine's part among its actors."""
    nodes = adjacency.shape[0]
    count, explanation = _actor_count(wanted, nodes, state_bytes, machines)
    used = [machines[i] for i in sorted(np.argsort(-shares(machines), kind="stable")[:count])]
    site = partition(adjacency, shares(used).tolist())
    if count == nodes:
        return Placement(np.arange(nodes), [used[i] for i in site], explanation)
    sizes, actors = np.bincount(site), np.ones(len(used), int)
    for _ in range(count - len(used)):
        actors[np.argmax(sizes / actors)] += 1
    owner = np.empty(nodes, np.int64)
    for number, first in enumerate(np.cumsum(actors) - actors):
        own = np.flatnonzero(site == number)
        owner[own] = first + partition(adjacency[own][:, own], [1.0] * actors[number])
    return Placement(
        owner, [machine for machine, many in zip(used, actors, strict=True) for _ in range(many)], explanation
    )


def cores_wanted(wanted: int | str, parts: int, a_core: int = ACTORS_A_CORE // 2) -> int:
    """What to ask of a cluster that can grow: a core for each of a given number of actors, or for some of the parts.

    The parts are nodes, or a sweep's points.
    """
    return min(wanted, parts) if isinstance(wanted, int) else min(_MOST_ASKED, -(-parts // a_core))


def least_loaded(machines: Sequence[Machine], held: Sequence[Machine]) -> Machine:
    """Where a replacement goes, given the machine of each actor that there is."""
    loads = np.array([1 + sum(each.id == machine.id for each in held) for machine in machines])
    return machines[int(np.argmin(loads / shares(machines)))]
