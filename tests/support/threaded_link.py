"""Shards that run their own rounds, as actors do: each in a thread, with queues for links."""

from concurrent.futures import ThreadPoolExecutor
from itertools import product
from queue import SimpleQueue

import numpy as np

from netsim.diffusion.messaging.wiring import join
from netsim.planning.implementation import with_fusion
from tests.support.fake_link import FakeEngine


class ThreadedEngine(FakeEngine):
    def fusion(self, plan, spec):
        """Wherever a fused kernel can run, although the run is too small to be worth compiling for."""
        chosen = with_fusion(plan.setup, len(spec.nodes), compiled=self.threads > 0)
        return {"fused": chosen.fused, "fused_whole": chosen.fused_whole}

    def _advance(self, until):
        numbers = range(len(self.shards))
        links = {ends: SimpleQueue() for ends in product(numbers, numbers)}

        def run(me):
            wiring = self.shards[me].wiring

            def exchange(packets):
                for peer, packet in packets.items():
                    links[me, peer].put(packet._replace(messages=packet.messages.copy()))
                heard = [links[peer, me].get(timeout=100) for peer in wiring.imports]
                return join(heard, wiring.link_imports.values()) if heard else None

            with np.errstate(all="ignore"):
                self.shards[me].run(until, exchange)

        with ThreadPoolExecutor(len(numbers)) as threads:
            list(threads.map(run, numbers))
