"""The real driver and shards, with a dictionary for a network."""

import copy
import time
from dataclasses import replace

import numpy as np

import netsim
from netsim.diffusion import snapshot, trials
from netsim.diffusion.centre import Centre
from netsim.diffusion.messaging.wiring import join
from netsim.diffusion.metrics import batch
from netsim.diffusion.shard import Shard
from netsim.planning.shards import centre_spec, shard_specs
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
        specs = [replace(spec, threads=self.threads, **self.fusion(plan, spec)) for spec in specs]
        self.shards = [Shard(spec, round_, part_for(spec, state)) for spec in specs]

    def fusion(self, plan, spec):
        return {"fused": False}

    def redesign(self, redesigns):
        for shard in self.shards:
            shard.redesign([each.part(shard.spec.nodes) for each in redesigns])

    def take(self, expected_seconds):
        until, keep_state = self._request
        if self.fail_at and self.fail_at[0] <= until:
            self.fail_at.pop(0)
            raise Disruption("The fake link broke.")
        with np.errstate(all="ignore"):
            self._advance(until)
            return self._merged(keep_state)

    def _merged(self, keep_state):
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


class FakeTrialsEngine(FakeEngine):
    """Each attempt splits the trials into the next of `owners` parts, which here are plain counts."""

    def load(self, plan, rows, round_, state):
        count = plan.setup.scenario.run.trials
        parts = trials.split_trials(count, min(count, self.owners.pop(0) if len(self.owners) > 1 else self.owners[0]))
        self.parts = parts
        everyone = np.zeros(len(rows), int)
        whole = shard_specs(plan, rows, everyone, [self.threads])[0] if plan.setup.network else centre_spec(plan)
        self.shards = [
            (Shard if plan.setup.network else Centre)(
                copy.deepcopy(trials.spec_of_part(whole, part)),
                round_,
                state and trials.snapshot_of_part(state, whole, part),
            )
            for part in parts
        ]

    def redesign(self, redesigns):
        for learner, part in zip(self.shards, self.parts, strict=True):
            learner.redesign([each.part(slice(None), part) for each in redesigns])

    def _advance(self, until):
        for learner in self.shards:
            learner.run_alone(until)

    def _merged(self, keep_state):
        counts = [learner.spec.trials for learner in self.shards]
        axes = trials.trial_axes(self.shards[0].spec)
        state = trials.join_snapshots([each.snapshot() for each in self.shards], counts, axes) if keep_state else None
        return Segment(trials.join_batches([each.collect() for each in self.shards]), state)


def run_by_trials(scenario, *parts, folder=None, **options):
    plan = scenario if isinstance(scenario, netsim.Plan) else netsim.plan(scenario)
    return Driver(plan, FakeTrialsEngine(parts, **options), folder).run(time.monotonic())


def run_sharded(scenario, *owners, folder=None, **options):
    plan = scenario if isinstance(scenario, netsim.Plan) else netsim.plan(scenario)
    return Driver(plan, FakeEngine(owners, **options), folder).run(time.monotonic())
