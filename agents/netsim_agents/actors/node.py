"""The node actor. It holds one shard, by default of one node, and imports little beyond NumPy and msgpack."""

import contextlib
import copy
import os
import socket
from collections.abc import Sequence
from dataclasses import replace

from netsim.arrays import Array
from netsim.diffusion.kernels.warming import Needs, warm_up
from netsim.diffusion.messaging.wiring import Wiring, run_distributed
from netsim.diffusion.metrics.batch import Batch
from netsim.diffusion.sensing.repairs import Redesign
from netsim.diffusion.shard import Shard
from netsim.diffusion.snapshot import Snapshot
from netsim.diffusion.spec import ShardSpec
from netsim.diffusion.subspace import FoundRows, SubspaceSpec, find_rows
from netsim.machine import return_free_memory
from netsim_agents.actors.worker import Worker
from netsim_agents.transport.handshake import Invitation, LinkError, connect, listen, listen_nearby
from netsim_agents.transport.links import SocketLinks


class LinkedActor(Worker):
    """An actor that can open links to its neighbours, and compute its rows of the basis with them."""

    def __init__(self) -> None:
        super().__init__()
        self._listener: socket.socket | None = None
        self._nearby: socket.socket | None = None
        self._links: SocketLinks | None = None
        with contextlib.suppress(AttributeError, OSError):  # on Linux, a neighbour that is woken must not pre-empt it
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))

    def close_links(self) -> None:
        """Close the links. That passes a failure on to the neighbours at once, so that none waits for a time-out."""
        for each in (self._links, self._listener, self._nearby):
            if each:
                each.close()
        self._links = self._listener = self._nearby = None

    def open_port(self, host: str) -> tuple[int, bytes]:
        """Close any old links, and listen anew at the IP address `host`. Return the port, and the Unix socket's name.

        That name is empty if there is no such socket.
        If the user's code has failed on this actor before, that error is raised again instead.
        """
        self.ping()
        self.close_links()
        self._listener = listen(host)
        self._nearby = listen_nearby()
        return int(self._listener.getsockname()[1]), self._nearby.getsockname() if self._nearby else b""

    def _connect(self, invitation: Invitation, wiring: Wiring) -> SocketLinks:
        assert self._listener is not None
        sockets = connect(self._listener, invitation, self._nearby)
        self._links = SocketLinks(sockets, invitation, wiring.imports, wiring.link_imports)
        return self._links

    def find_rows(self, invitation: Invitation, spec: SubspaceSpec) -> FoundRows:
        """Connect to the neighbours, and compute this actor's rows of the basis together with them."""
        with self.working():
            return run_distributed(find_rows(spec), self._connect(invitation, spec.wiring).exchange)


class NodeActor(LinkedActor):
    """Runs one shard's rounds in step with its neighbours."""

    _shard: Shard

    def warm_up(self, needs: Needs) -> None:
        """Compile the kernels into this machine's cache."""
        warm_up(needs)

    def load(
        self, invitation: Invitation, spec: ShardSpec, probability: Array, round_: int, snapshot: Snapshot | None
    ) -> None:
        """Connect to the neighbours, and build the shard.

        Parameters
        ----------
        invitation : Invitation
            Where the neighbours listen.
        spec : ShardSpec
            Without its probabilities.
        probability : ndarray of shape (nodes,)
            The nodes' sampling probabilities, from the coordinator.
        round_, snapshot
            As for `Shard`.
        """
        assert spec.network is not None
        with self.working():
            self._connect(invitation, spec.network.wiring)
            # Ray hands over views of its object store. A copy gets huge pages, and the same compiled kernels.
            self._shard = Shard(copy.deepcopy(replace(spec, probability=probability)), round_, snapshot)

    def redesign(self, redesigns: Sequence[Redesign]) -> None:
        """Take new probabilities and steps from the coordinator."""
        self._shard.redesign(redesigns)

    def advance(self, until: int, keep_state: bool, silence: float) -> tuple[Batch, Snapshot | None]:
        """Run one segment, and return its metrics.

        Parameters
        ----------
        until : int
            Its last round.
        keep_state : bool
            Whether to return a snapshot too.
        silence : float
            The seconds after which a silent link counts as failed.
        """
        with self.working():
            if self._links is None:
                raise LinkError("The links are down.")
            self._links.set_timeout(silence)
            self._shard.run(until, self._links.exchange, self._links.in_place)
            batch = self._shard.collect()
            snapshot = self._shard.snapshot() if keep_state else None
            batch.printed = self.printed.take()
            if not self._shard.spec.threads:
                return_free_memory()
            return batch, snapshot
