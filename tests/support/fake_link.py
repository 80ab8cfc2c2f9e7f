"""The real driver and shards, with a dictionary for a network."""

import time
from dataclasses import replace

import numpy as np

import netsim
from netsim.diffusion import snapshot
from netsim.diffusion.messaging.wiring import join
from netsim.diffusion.metrics import batch
from netsim.diffusion.shard import Shard
from netsim.planning.shards import shard_specs
from netsim.running.driver import Driver
from netsim.running.engine import Disruption, Segment, part_for
from netsim.running.local import LocalEngine


def resumed(task, packet):
    try:
        return task.send(packet)
    except StopIteration:
        return None


class FakeEngine(LocalEngine):
    def __init__(self, owners, fail_at=(), threads=0):
        """Each attempt takes the next of `owners`. A segment that holds a round of `fail_at` fails, once."""
        super().__init__()
        self.owners, self.fail_at, self.threads = list(owners), sorted(fail_at), threads

    def load(self, plan, rows, round_, state):
        owner = np.unique(self.owners.pop(0) if len(self.owners) > 1 else self.owners[0], return_inverse=True)[1]
        specs = shard_specs(plan, rows, owner, [0] * (owner.max() + 1))
        specs = [replace(spec, threads=self.threads, fused=self.fuses(plan, spec)) for spec in specs]
        self.shards = [Shard(spec, round_, part_for(spec, state)) for spec in specs]

    def fuses(self, plan, spec):
        return False

    def take(self, expected_seconds):
        until, keep_state = self._request
        if self.fail_at and self.fail_at[0] <= until:
            self.fail_at.pop(0)
            raise Disruption("The fake link broke.")
        with np.errstate(all="ignore"):
            self._advance(until)
            state = snapshot.merge(shard.snapshot() for shard in self.shards) if keep_state else None
            return Segment(batch.merge([shard.collect() for shard in self.shards]), state)

    def _advance(self, until):
        while self.shards[0].round < until:
            self._round()

    def _round(self):
        for shard in self.shards:
            shard.begin_round()
        sent = [shard.adapt() for shard in self.shards]
        for _ in range(self.shards[0].exchanges - 1):
            sent = [shard.relay(self._delivered(sent, me)) for me, shard in enumerate(self.shards)]
        for me, shard in enumerate(self.shards):
            shard.combine(self._delivered(sent, me))
        tasks = [shard.end_round() for shard in self.shards]
        sent = [next(task, None) for task in tasks]
        while sent[0] is not None:
            sent = [resumed(task, self._delivered(sent, me)) for me, task in enumerate(tasks)]
        for shard in self.shards:
            shard.measure(shard.sample.taken)

    def _delivered(self, sent, me):
        wiring = self.shards[me].wiring
        packets = [sent[peer][me] for peer in wiring.imports]
        return join(packets, wiring.link_imports.values()) if packets else None


def run_sharded(scenario, *owners, folder=None, **options):
    plan = scenario if isinstance(scenario, netsim.Plan) else netsim.plan(scenario)
    return Driver(plan, FakeEngine(owners, **options), folder).run(time.monotonic())
