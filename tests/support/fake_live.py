"""The real live driver, shards, inboxes and records, on a made-up network with a made-up clock."""

import copy
import time
from collections import defaultdict

import numpy as np

import netsim
from netsim.diffusion.live.inbox import Inbox
from netsim.diffusion.live.record import Gone, Schedule, Through
from netsim.diffusion.live.shard import LiveShard
from netsim.planning.shards import shard_specs
from netsim.running.engine import Deployment, Disruption, LiveUpdate, Watcher
from netsim.running.interrupts import StopRequest
from netsim.running.live_run.driver import LiveDriver
from netsim.running.live_run.gathering import LocalCoordinator
from netsim.running.local import LocalEngine


class FakeProcesses(LocalEngine):
    def __init__(self, owner):
        super().__init__()
        self.owner, self.count = owner, int(owner.max()) + 1

    def place(self, plan):
        return Deployment(self.count, self.owner, ["here"] * self.count, [0] * self.count)


class FakeCoordinator(LocalCoordinator):
    """It gets its own copy of an assignment. `late` and `dies` are the chances that it fails to give an answer."""

    def __init__(self, seed, late, dies):
        super().__init__()
        self.rng, self.late, self.dies, self.deaths_in_a_row = np.random.default_rng([seed, 1]), late, dies, 0

    def ask(self, request):
        super().ask(copy.deepcopy(request) if request.assignment else request)

    def answer(self):
        if self.rng.random() < self.late:
            return None
        if self.rng.random() < self.dies and self.deaths_in_a_row < 3:
            self.deaths_in_a_row += 1
            del self._gatherer
            raise Disruption("The coordinator has died.")
        self.deaths_in_a_row = 0
        return super().answer()


class FakeLiveEngine:
    """Each of the chances is for one message, or for one actor in one round."""

    def __init__(self, owner, seed=0, lost=0.0, late=0.0, stalls=0.0, dies=0.0, vanishes=0.0, coordinator=(0, 0)):
        self.owner, self.rng = np.unique(owner, return_inverse=True)[1], np.random.default_rng(seed)
        self.chances = {"lost": lost, "late": late, "stalls": stalls, "dies": dies, "vanishes": vanishes}
        self.count, self.round, self.on_the_way = self.owner.max() + 1, 0, defaultdict(list)
        self.processes, self.redesigns = FakeProcesses(self.owner), []
        self.coordinator = FakeCoordinator(seed, *coordinator)

    def happens(self, what):
        return self.rng.random() < self.chances[what]

    def close(self):
        pass

    def load(self, plan, rows):
        self.specs = shard_specs(plan, rows, self.owner, [0] * self.count)
        self.shards = [LiveShard(spec) for spec in self.specs]
        self.inboxes = [Inbox(len(shard.links_from), 1) for shard in self.shards]
        self.back_at = [1] * self.count

    def start(self, tick, rounds):
        self.rounds = rounds
        return Schedule(time.monotonic() - tick * rounds, tick, rounds), {}

    def end_at(self, round_):
        self.rounds = max(self.round, round_)

    def soonest_round(self):
        return self.round + 1

    def redesign(self, redesign):
        self.redesigns.append(redesign)

    def cores(self):
        return {"here": 1}

    def die(self, actor, update, gone):
        update.entries[actor].append(gone)
        self.back_at[actor] = self.round + self.rng.integers(1, 5)
        self.shards[actor] = LiveShard(self.specs[actor], successor=True)
        self.inboxes[actor] = Inbox(len(self.shards[actor].links_from), self.back_at[actor])

    def poll(self, hurry):
        update = LiveUpdate()
        for _ in range(min(5, self.rounds - self.round)):
            self.round += 1
            with np.errstate(all="ignore"):
                self.play(update)
        if self.round == self.rounds:
            for actor in range(self.count):
                update.entries[actor].append(Through(self.rounds))
        return update

    def play(self, update):
        now = self.round
        up = [actor for actor in range(self.count) if self.back_at[actor] <= now and not self.happens("stalls")]
        for actor in up:
            self.shards[actor].miss_rounds(now - 1)
            due = [each for each in self.redesigns if each.first <= now]
            if redesigned := self.shards[actor].redesign(due[-1] if due else None):
                update.entries[actor].append(redesigned)
            sent, letters = self.shards[actor].open_round()
            update.entries[actor].append(sent)
            for letter in (each for each in letters if not self.happens("lost")):
                self.on_the_way[now + self.happens("late") * self.rng.integers(1, 4)].append((now, letter))
        for sent_in, (peer, sender, packet) in self.on_the_way.pop(now, ()):
            self.inboxes[peer].put(self.shards[peer].wiring.remote.tolist().index(sender), sent_in, packet, now)
        for actor in up:
            if self.happens("dies"):
                self.die(actor, update, Gone())
            elif self.happens("vanishes"):
                self.die(actor, update, Gone(now))
            else:
                combined = self.shards[actor].close_round(self.inboxes[actor].take(now))
                update.entries[actor].append(combined._replace(state={k: v.copy() for k, v in combined.state.items()}))
                if self.happens("dies"):
                    self.die(actor, update, Gone())
                elif self.happens("stalls"):
                    self.back_at[actor] = now + 8


def run_live(scenario, owner, **network):
    plan = netsim.plan(scenario, settings={"run.tick": 1.0})
    with (stop := StopRequest()).heeding_signals(lambda: None):
        return LiveDriver(plan, FakeLiveEngine(owner, **network), None, Watcher()).run(time.monotonic(), stop)


def with_trace(scenario, file, settings=None, **keys):
    faults = netsim.load_scenario(scenario).as_given().get("faults", [])
    return netsim.load_scenario(
        scenario, {"faults": [*faults, {"kind": "trace", "file": file, **keys}]} | (settings or {})
    )
