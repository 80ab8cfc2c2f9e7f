"""Placement: deciding which actor holds which nodes, and on which machine it runs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array, Sparse
from netsim.errors import InputError, counted
from netsim.graphs.partition import partition
from netsim.presentation.advice import option

ACTOR_BYTES = 80 * 2**20
FORKED_ACTOR_BYTES = 32 * 2**20  # it shares the rest with the fork server
MOST_ACTORS_PER_CORE = 100  # an idle actor still wakes often, and past this those wake-ups take over the core
_USABLE_MEMORY_SHARE = 0.7  # of the free memory, when the number of actors is chosen automatically
_RAYS_MEMORY_SHARE = 0.7  # of a computer's free memory, which Ray offers to the work
_MOST_CORES_REQUESTED = 16  # of an autoscaler, unless the user gives a number of actors


class Computer(NamedTuple):
    """A physical or virtual computer, on which several of a cluster's machines may run as containers.

    Attributes
    ----------
    id : str
        What its kernel calls this boot, which is the same in all its containers.
    free_bytes : float
        The whole computer's, whatever the containers' limits.
    """

    id: str
    cores: int
    free_bytes: float


@dataclass(frozen=True)
class Machine:
    """A machine of the cluster that can run actors.

    Attributes
    ----------
    id : str
        Ray's node ID.
    host : str
        Its IP address.
    free_bytes : float
        The memory that was free when it was checked.
    forks : bool
        Whether its workers come from a fork server, and so need less memory.
    computer : Computer or None
        What it runs on, if that is known.
    """

    id: str
    host: str
    cores: int
    free_bytes: float
    forks: bool = False
    computer: Computer | None = None


@dataclass(frozen=True)
class Placement:
    """An assignment of nodes to actors, and of actors to machines.

    Attributes
    ----------
    owner : ndarray of int, shape (nodes,)
        The actor that holds each node.
    machines : list of Machine
        The machine of each actor.
    explanation : str
        Why "auto" chose this number of actors. Empty if the user chose it.
    """

    owner: Array
    machines: list[Machine]
    explanation: str


def _computer_of(machine: Machine) -> Computer:
    """Give what `machine` runs on. Machines that do not say so share a computer if they have just the same resources.

    That errs on the safe side: too few actors only slow a run, and too many get it killed for lack of memory.
    """
    return machine.computer or Computer(f"{machine.cores} cores, {machine.free_bytes} bytes", 0, 0)


def _resources(machines: Sequence[Machine]) -> Array:
    """Return each machine's cores and free bytes, in a row of two.

    A container without limits claims all that its computer has. So those on one computer are scaled down alike, until
    together they claim no more than that, or than the largest of them does.
    """
    resources = np.array([(machine.cores, max(1.0, machine.free_bytes)) for machine in machines], float)
    computers = [_computer_of(machine) for machine in machines]
    ids = np.array([computer.id for computer in computers])
    for computer in {computer.id: computer for computer in computers}.values():
        claims = resources[ids == computer.id]
        whole = np.maximum(claims.max(axis=0), (computer.cores, _RAYS_MEMORY_SHARE * computer.free_bytes))
        resources[ids == computer.id] *= np.minimum(1, whole / claims.sum(axis=0))
    return resources


def total_cores(machines: Sequence[Machine]) -> int:
    """Count the cores of the `machines`, and those that containers on one computer share only once."""
    return round(float(_resources(machines)[:, 0].sum()))


def threads_of(holders: Sequence[Machine]) -> list[int]:
    """Share out the cores among some actors, given the machine of each. Each gets at least one thread."""
    distinct = list({machine.id: machine for machine in holders}.values())
    cores = {machine.id: row[0] for machine, row in zip(distinct, _resources(distinct), strict=True)}
    actors_on = Counter(machine.id for machine in holders)
    return [max(1, int(cores[machine.id] / actors_on[machine.id] + 1e-9)) for machine in holders]


def shares(machines: Sequence[Machine]) -> Array:
    """Return the fraction of the work that each machine should get. The fractions sum to 1.

    Each is proportional to the machine's share of all the cores or its share of all the free memory, whichever is less.
    """
    resources = _resources(machines)
    scarcer = (resources / resources.sum(axis=0)).min(axis=1)
    return np.asarray(scarcer / scarcer.sum())


def _actor_count(wanted: int | str, nodes: int, state_bytes: int, machines: Sequence[Machine]) -> tuple[int, str]:
    """Return the number of node actors, and a phrase that explains it if `wanted` is "auto" (otherwise "").

    "auto" gives one actor for each node if the cores and the memory allow, and otherwise one for each core.
    `state_bytes` is the memory that all the nodes' state takes. A `wanted` of "per-node" or a number is followed, up to
    `nodes`, but raises `InputError` if the actors do not fit in the free memory.
    """
    cores = total_cores(machines)
    free = _resources(machines)[:, 1].sum()
    actor_bytes = FORKED_ACTOR_BYTES if all(machine.forks for machine in machines) else ACTOR_BYTES
    if wanted == "auto":
        if nodes > MOST_ACTORS_PER_CORE * cores:
            return cores, f"auto chose one actor a core: {nodes:,} actors are too many for {counted(cores, 'core')}"
        if nodes * actor_bytes + state_bytes > _USABLE_MEMORY_SHARE * free:
            return min(cores, nodes), "auto chose one actor a core: there is too little free memory for one a node"
        return nodes, "auto chose one actor a node"
    count = nodes if wanted == "per-node" else min(int(wanted), nodes)
    if count * actor_bytes > free:
        needed = count * actor_bytes / 2**30
        have = free / 2**30
        raise InputError(
            f"{counted(count, 'actor')} need about {needed:,.1f} GiB, but {have:,.1f} is free. "
            f"Try {option('actors', cores)}."
        )
    return count, ""


def place(adjacency: Sparse, wanted: int | str, state_bytes: int, machines: Sequence[Machine]) -> Placement:
    """Partition the communication graph among the machines, and then each machine's part among its actors.

    Parameters
    ----------
    adjacency : sparse array of shape (nodes, nodes)
        The communication graph.
    wanted : int or {"auto", "per-node"}
        The number of actors. There are never more actors than nodes.
    state_bytes : int
        The memory that the state of all the nodes takes.
    machines : sequence of Machine
        With fewer actors than machines, those with the largest shares are used.

    Raises
    ------
    InputError
        If the actors that were asked for do not fit in the free memory.
    """
    nodes = adjacency.shape[0]
    count, explanation = _actor_count(wanted, nodes, state_bytes, machines)
    largest_first = np.argsort(-shares(machines), kind="stable")
    used = [machines[i] for i in sorted(largest_first[:count])]
    machine_of_node = partition(adjacency, shares(used).tolist())
    if count == nodes:
        return Placement(np.arange(nodes), [used[i] for i in machine_of_node], explanation)

    # Every machine gets one actor, and each further actor goes where the actors hold the most nodes.
    sizes = np.bincount(machine_of_node)
    actors = np.ones(len(used), int)
    for _ in range(count - len(used)):
        actors[np.argmax(sizes / actors)] += 1

    owner = np.empty(nodes, np.int64)
    for number, first_actor in enumerate(np.cumsum(actors) - actors):
        own = np.flatnonzero(machine_of_node == number)
        owner[own] = first_actor + partition(adjacency[own][:, own], [1.0] * actors[number])
    machine_of_actor = [machine for machine, many in zip(used, actors, strict=True) for _ in range(many)]
    return Placement(owner, machine_of_actor, explanation)


def place_trials(
    nodes: int, trials: int, wanted: int | str, state_bytes: int, machines: Sequence[Machine]
) -> Placement:
    """Choose the machines for actors that each hold all the `nodes`, and an equal share of the `trials`.

    "auto" gives one actor for each core. There are never more actors than trials. The other parameters, and the errors,
    are those of `place`.
    """
    asked = wanted if isinstance(wanted, int) else total_cores(machines)
    count, _ = _actor_count(asked, trials, state_bytes, machines)
    explanation = "auto chose one actor a core" if wanted == "auto" else ""
    if count < asked:
        explanation = f"{counted(count, 'actor')} and not {asked:,}, as there are no more trials to share out"
    chosen: list[Machine] = []
    for _ in range(count):
        chosen.append(least_loaded(machines, chosen))
    return Placement(np.zeros(nodes, np.int64), chosen, explanation)


def cores_wanted(wanted: int | str, parts: int, a_core: int = MOST_ACTORS_PER_CORE // 2) -> int:
    """Return the number of cores to request from a cluster that can grow.

    Parameters
    ----------
    wanted : int or str
        The number of actors, each of which gets a core; or "auto" or "per-node".
    parts : int
        The number of nodes, of trials, or of a sweep's points.
    a_core : int, optional
        How many parts share a core if `wanted` is not a number.
    """
    if isinstance(wanted, int):
        return min(wanted, parts)
    return min(_MOST_CORES_REQUESTED, -(-parts // a_core))  # rounded up


def least_loaded(machines: Sequence[Machine], held: Sequence[Machine]) -> Machine:
    """Return the machine that would have the fewest actors for its capacity (see `shares`) if it got one more.

    It is chosen from `machines`. `held` lists the machine of each existing actor.
    """
    loads = np.array([1 + sum(each.id == machine.id for each in held) for machine in machines])
    return machines[int(np.argmin(loads / shares(machines)))]
