"""The round of a `MultiHopRule`, as far as it differs from the reference round in `shard.py`."""

from typing import cast

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.learner import CENTRE_ID
from netsim.diffusion.messaging.wiring import DistributedTask, Packet
from netsim.diffusion.rules.base import Message
from netsim.diffusion.rules.multi_hop import MultiHopRule, keeping_gaps
from netsim.diffusion.shard import Shard


class MultiHopShard(Shard):
    """A shard whose rule reads each link's message itself, in every exchange. `Shard(spec)` makes one where it must."""

    @property
    def _hops(self) -> MultiHopRule:
        return cast(MultiHopRule, self.spec.rule)

    def _first_estimates(self, ids: Array) -> Array:
        """Start the nodes that run the centralised estimator where that starts."""
        return super()._first_estimates(CENTRE_ID.repeat(len(ids)) if self._hops.traits.forwards_samples else ids)

    def _freeze(self, nodes: Array | None) -> None:
        """Tell the rule which nodes are down, and leave it to decide what they keep."""
        self._nodes.down = nodes
        super()._freeze(None)

    def _falsified(self, messages: Array) -> Array:
        return keeping_gaps(super()._falsified, messages) if self._faults.acts("falsify", self.round) else messages

    def _mix(self, received: Packet | None) -> Array:
        own = self._message.values
        inbox = self._channel.deliver_each(
            self._exchange, own, self.sent, received or Packet(own[:0]), self.state["estimate"]
        )
        return self._hops.absorb(self._nodes, self.state, inbox)

    def _relayed(self, mixed: Array) -> Message:
        return self._rule.relay(self.state, mixed)

    def _share_of_numbers(self) -> float:
        return self._hops.share_of_numbers(self._nodes)

    def _links_to_listen_on(self) -> Array | None:
        return self._hops.links_to_listen_on(self._nodes, self.state)

    def end_round(self) -> DistributedTask[None]:
        """Bill the round's energy, and pass on to every shard what the rule announces."""
        yield from super().end_round()
        if (known := self._hops.announce(self._nodes, self.state)) is None:
            return
        assert self.spec.network is not None
        for _ in range(self.spec.network.shard_hops):
            received = yield self.wiring.pack(Packet(np.broadcast_to(known, (len(self.spec.nodes), *known.shape))))
            assert received is not None
            known = np.fmax(known, np.fmax.reduce(received.messages))  # all that fill a place agree on it
        self._hops.adopt(self._nodes, self.state, known)
