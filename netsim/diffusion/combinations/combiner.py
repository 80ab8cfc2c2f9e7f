"""Runs a combination in one shard: gathers each node's neighbourhood, and keeps the combination's memory."""

from functools import cached_property, partial

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.combinations.base import Combination, Neighbourhood
from netsim.diffusion.contract import StateWatch, broken, require_shape
from netsim.diffusion.kernels import Incoming
from netsim.diffusion.messaging.wiring import Wiring
from netsim.diffusion.rules.base import Nodes
from netsim.diffusion.snapshot import Snapshot, file_under, read_under


class Combiner:
    """Its arrays have a row for each member: first the nodes themselves, and then their links."""

    def __init__(self, combination: Combination, wiring: Wiring, nodes: Nodes) -> None:
        self._combination, self._wiring, self._nodes = combination, wiring, nodes
        self._memory: dict[str, Array] = {}
        self.watch = StateWatch(combination, "received.memory")

    @cached_property
    def _groups(self) -> list[Array]:
        """For each number of neighbours, the rows of the members of the nodes that have so many."""
        starts, degrees = self._wiring.starts, np.diff(self._wiring.starts)
        groups = [np.flatnonzero(degrees == degree) for degree in np.unique(degrees)]
        return [np.column_stack([own, len(degrees) + starts[own, None] + np.arange(degrees[own[0]])]) for own in groups]

    @cached_property
    def _senders(self) -> Array:
        return np.concatenate([self._wiring.nodes, self._wiring.senders[self._wiring.slots]])

    def combine(
        self, own: Array, local: Array, remote: Array, links: Incoming, missed: Array, estimate: Array, down: Array
    ) -> Array:
        """The first five are as for `Kernels.combine`."""
        pool, places = (
            np.concatenate([own, local, remote]),
            np.concatenate([np.arange(len(own)), len(own) + links.slots]),
        )
        arrived = np.concatenate([np.ones_like(down), ~missed])
        weights = np.concatenate([np.zeros(down.shape), links.weights[:, None] * ~missed])
        mixed, complete = np.empty_like(own), not missed.any()
        remembered = dict(self._memory)  # what one group adds in this round, the next must not see
        for members in self._groups:
            nodes, messages, shares = members[:, 0], pool[places[members]], weights[members]
            shares[:, 0] = 1 - shares.sum(axis=1)
            if not complete:
                np.copyto(messages, own[nodes, None], where=~arrived[members][:, :, None])
            received = Neighbourhood(
                round=self._nodes.round,
                senders=self._senders[members],
                messages=messages,
                arrived=arrived[members],
                weights=shares,
                estimate=estimate[nodes],
                memory={name: values[members] for name, values in remembered.items()},
                uniform=partial(self._uniform, members[:, 1:] - len(own)),
            )
            combined = self._combination.combine(received)
            require_shape(
                self._combination, "combine", "return", combined, (len(nodes), *own.shape[1:]), "(nodes, width, trials)"
            )
            mixed[nodes] = combined
            self._keep(received.memory, members, down[nodes])
        self.watch.after("combine")
        return np.where(down[:, None], own, mixed) if down.any() else mixed

    def _uniform(self, links: Array, name: str = "") -> Array:
        return np.asarray(self._nodes.incoming.uniform(self._nodes.round, name)[links])

    def _keep(self, memory: dict[str, Array], members: Array, down: Array) -> None:
        """A node that is down keeps what it had."""
        for name, values in memory.items():
            shape = np.shape(values)
            if len(shape) < 3 or (*shape[:2], shape[-1]) != (*members.shape, down.shape[1]):
                raise broken(
                    self._combination, "combine", f"keep memory[{name!r}] as (nodes, members, ..., trials), not {shape}"
                )
            kept = self._memory.setdefault(name, np.zeros((len(self._senders), *shape[2:]), values.dtype))
            kept[members] = np.where(np.expand_dims(down, tuple(range(1, len(shape) - 1))), kept[members], values)

    def forget(self, wiped: Array) -> None:
        for values in self._memory.values():
            values[np.concatenate([wiped, wiped[self._wiring.receivers]])] = 0

    def snapshot(self) -> Snapshot:
        count = len(self._wiring.nodes)
        own = file_under("node/combination", self._wiring.nodes, {k: v[:count] for k, v in self._memory.items()})
        return own | file_under("link/combination", self._wiring.links, {k: v[count:] for k, v in self._memory.items()})

    def restore(self, snapshot: Snapshot) -> None:
        own, links = read_under("node/combination", snapshot), read_under("link/combination", snapshot)
        self._memory = {name: np.concatenate([own[name], links[name]]) for name in own}
