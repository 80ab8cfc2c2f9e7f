"""Runs a combination in one shard: gathers each node's neighbourhood, and keeps the combination's memory."""

from functools import cached_property, partial

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.combinations.base import Combination, Neighbourhood
from netsim.diffusion.combinations.trimming import trim_of
from netsim.diffusion.contract import StateWatch, broken, require_shape
from netsim.diffusion.messaging.wiring import Arrivals, Wiring
from netsim.diffusion.rules.base import Nodes
from netsim.diffusion.snapshot import Snapshot, from_snapshot, to_snapshot


class Combiner:
    """Applies a `Combination` to a shard's nodes, in one call for each group of nodes with the same in-degree.

    A node's neighbourhood consists of itself and the links into it. So the arrays here have a row for each of the
    shard's nodes, followed by a row for each link. With the mask `heard`, only those links count. The memory is saved
    under `name`.
    """

    def __init__(
        self,
        combination: Combination,
        wiring: Wiring,
        nodes: Nodes,
        heard: Array | None = None,
        name: str = "combination",
    ) -> None:
        self._heard = np.arange(len(wiring.slots)) if heard is None else np.flatnonzero(heard)
        self._name = name
        self._trim = trim_of(combination) if heard is None and len(wiring.slots) else None
        self._combination = combination
        self._wiring = wiring
        self._nodes = nodes
        self._memory: dict[str, Array] = {}
        self.watch = StateWatch(combination, "received.memory")

    @cached_property
    def _groups(self) -> list[Array]:
        """The nodes grouped by in-degree, with an index array of shape (nodes, 1 + degree) for each group.

        Each row lists a node and then the links into it, in a numbering that counts all the shard's nodes first and
        then its links.
        """
        starts = np.searchsorted(self._heard, self._wiring.starts)
        degrees = np.diff(starts)
        groups = []
        for degree in np.unique(degrees):
            nodes = np.flatnonzero(degrees == degree)
            link_rows = len(degrees) + self._heard[starts[nodes, None] + np.arange(degree)]
            groups.append(np.column_stack([nodes, link_rows]))
        return groups

    @cached_property
    def _senders(self) -> Array:
        """The ids of the shard's nodes, followed by the id of the sender on each link into them."""
        return np.concatenate([self._wiring.nodes, self._wiring.senders[self._wiring.slots]])

    def combine(self, own: Array, arrivals: Arrivals, estimate: Array, down: Array) -> Array:
        """Combine the messages of each node's neighbourhood.

        Parameters
        ----------
        own : ndarray of shape (nodes, width, trials)
            ψ_i, as each node computed it.
        estimate : ndarray of shape (nodes, bandwidth, trials)
            s_i from before this round.
        down : ndarray of bool, of shape (nodes, trials)
            The nodes that are down. They get their own message back.

        Returns
        -------
        ndarray of shape (nodes, width, trials)
        """
        mixed = None if self._trim is None else self._nodes.kernels.trimmed_mean(own, *arrivals, self._trim)
        if mixed is None:
            mixed = self._by_neighbourhood(own, arrivals, estimate, down)
        if down.any():
            np.copyto(mixed, own, where=down[:, None])
        return mixed

    def _by_neighbourhood(self, own: Array, arrivals: Arrivals, estimate: Array, down: Array) -> Array:
        local, remote, links, missed = arrivals
        if missed is None:
            missed = np.zeros((len(links.slots), down.shape[1]), bool)
        all_messages = np.concatenate([own, local, remote])
        message_rows = np.concatenate([np.arange(len(own)), len(own) + links.slots])
        arrived = np.concatenate([np.ones_like(down), ~missed])
        weights = np.concatenate([np.zeros(down.shape), links.weights[:, None] * ~missed])
        mixed = np.empty_like(own)
        all_arrived = not missed.any()
        remembered = dict(self._memory)  # what one group adds in this round, the next must not see
        for members in self._groups:
            nodes = members[:, 0]
            messages = all_messages[message_rows[members]]
            member_weights = weights[members]
            member_weights[:, 0] = 1 - member_weights.sum(axis=1)
            if not all_arrived:
                np.copyto(messages, own[nodes, None], where=~arrived[members][:, :, None])
            received = Neighbourhood(
                round=self._nodes.round,
                senders=self._senders[members],
                messages=messages,
                arrived=arrived[members],
                weights=member_weights,
                estimate=estimate[nodes],
                memory={name: values[members] for name, values in remembered.items()},
                uniform=partial(self._uniform, members[:, 1:] - len(own)),
            )
            combined = self._combination.combine(received)
            shape = (len(nodes), *own.shape[1:])
            require_shape(self._combination, "combine", "return", combined, shape, "(nodes, width, trials)")
            mixed[nodes] = combined
            self._store_memory(received.memory, members, down[nodes])
        self.watch.after("combine")
        return mixed

    def _uniform(self, links: Array, name: str = "") -> Array:
        return np.asarray(self._nodes.incoming.uniform(self._nodes.round, name)[links])

    def _store_memory(self, memory: dict[str, Array], members: Array, down: Array) -> None:
        """Save the `memory` that the combination left for one group of nodes, except at the nodes that are `down`.

        `members` gives the rows to save it in: for each node, its own and those of its links. An array that is not of
        the shape (nodes, members, ..., trials) raises a `ProtocolError`.
        """
        for name, values in memory.items():
            shape = np.shape(values)
            if len(shape) < 3 or (*shape[:2], shape[-1]) != (*members.shape, down.shape[1]):
                raise broken(
                    self._combination, "combine", f"keep memory[{name!r}] as (nodes, members, ..., trials), not {shape}"
                )
            stored = self._memory.setdefault(name, np.zeros((len(self._senders), *shape[2:]), values.dtype))
            stored[members] = np.where(np.expand_dims(down, tuple(range(1, len(shape) - 1))), stored[members], values)

    def forget(self, wiped: Array) -> None:
        """Zero the memory of the nodes in the mask `wiped`, which have lost their state."""
        for values in self._memory.values():
            values[np.concatenate([wiped, wiped[self._wiring.receivers]])] = 0

    def snapshot(self) -> Snapshot:
        """Return the combination's memory for a checkpoint."""
        wiring = self._wiring
        count = len(wiring.nodes)
        by_node = {name: values[:count] for name, values in self._memory.items()}
        by_link = {name: values[count:] for name, values in self._memory.items()}
        own = to_snapshot(f"node/{self._name}", wiring.nodes, by_node)
        return own | to_snapshot(f"link/{self._name}", wiring.links, by_link)

    def restore(self, snapshot: Snapshot) -> None:
        """Take the combination's memory from a checkpoint."""
        own = from_snapshot(f"node/{self._name}", snapshot)
        links = from_snapshot(f"link/{self._name}", snapshot)
        self._memory = {name: np.concatenate([own[name], links[name]]) for name in own}
