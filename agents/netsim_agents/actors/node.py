"""The node actor. It holds one shard, by default of one node, and imports little beyond NumPy and msgpack."""

import contextlib
import copy
import os
import socket
from dataclasses import replace

from netsim.arrays import Array
from netsim.diffusion.kernels.warming import Needs, warm_up
from netsim.diffusion.messaging.wiring import Wiring
from netsim.diffusion.metrics.batch import Batch
from netsim.diffusion.shard import Shard
from netsim.diffusion.snapshot import Snapshot
from netsim.diffusion.spec import ShardSpec
from netsim.diffusion.subspace import FoundRows, SubspaceSpec, converse, find_rows
from netsim.machine import return_free_memory
from netsim_agents.actors.worker import Worker
from netsim_agents.transport.handshake import Invitation, LinkError, connect, listen
from netsim_agents.transport.links import TcpLinks


class NodeActor(Worker):
    _shard: Shard

    def __init__(self) -> None:
        super().__init__()
        self._listener: socket.socket | None = None
        self._links: TcpLinks | None = None
        with contextlib.suppress(AttributeError, OSError):  # on Linux, a neighbour that is woken must not cut in
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))

    def hang_up(self) -> None:
        """Closing the links passes a failure on to the neighbours at once, so that nobody waits for a time-out."""
        for each in (self._links, self._listener):
            if each:
                each.close()
        self._links = self._listener = None

    def warm_up(self, needs: Needs) -> None:
        warm_up(needs)

    def open_port(self, host: str) -> int:
        self.ping()
        self.hang_up()
        self._listener = listen(host)
        return int(self._listener.getsockname()[1])

    def _meet(self, invitation: Invitation, wiring: Wiring) -> TcpLinks:
        assert self._listener is not None
        self._links = TcpLinks(connect(self._listener, invitation), invitation, wiring.imports, wiring.link_imports)
        return self._links

    def find_rows(self, invitation: Invitation, spec: SubspaceSpec) -> FoundRows:
        with self.working():
            return converse(find_rows(spec), self._meet(invitation, spec.wiring).exchange)

    def load(
        self, invitation: Invitation, spec: ShardSpec, probability: Array, round_: int, snapshot: Snapshot | None
    ) -> None:
        """`probability` comes from the coordinator."""
        assert spec.network is not None
        with self.working():
            self._meet(invitation, spec.network.wiring)
            # Ray hands over views of its object store. A copy gets huge pages, and the same compiled kernels.
            self._shard = Shard(copy.deepcopy(replace(spec, probability=probability)), round_, snapshot)

    def advance(self, until: int, keep_state: bool, silence: float) -> tuple[Batch, Snapshot | None]:
        """`silence` is how long a link may be silent, in seconds."""
        with self.working():
            shard, links = self._shard, self._links
            if links is None:
                raise LinkError("The links are down.")
            links.wait_at_most(silence)
            shard.run(until, links.exchange)
            segment = shard.collect(), shard.snapshot() if keep_state else None
            segment[0].printed = self.printed.take()
            if not shard.spec.threads:
                return_free_memory()
            return segment
