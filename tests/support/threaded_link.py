"""Shards that run their own rounds, as actors do: each in a thread, with queues for links."""

from concurrent.futures import ThreadPoolExecutor
from itertools import product
from queue import SimpleQueue

from netsim.diffusion import snapshot
from netsim.diffusion.messaging.wiring import join
from netsim.diffusion.metrics import batch
from netsim.running.engine import Segment
from tests.support.fake_link import FakeEngine


class ThreadedEngine(FakeEngine):
    def take(self, expected_seconds):
        (until, keep_state), numbers = self._request, range(len(self.shards))
        links = {ends: SimpleQueue() for ends in product(numbers, numbers)}

        def run(me):
            wiring = self.shards[me].wiring

            def exchange(packets):
                for peer, packet in packets.items():
                    links[me, peer].put(packet._replace(messages=packet.messages.copy()))
                heard = [links[peer, me].get(timeout=100) for peer in wiring.imports]
                return join(heard, wiring.link_imports.values()) if heard else None

            self.shards[me].run(until, exchange)

        with ThreadPoolExecutor(len(numbers)) as threads:
            list(threads.map(run, numbers))
        state = snapshot.merge(shard.snapshot() for shard in self.shards) if keep_state else None
        return Segment(batch.merge([shard.collect() for shard in self.shards]), state)
