"""What the driver needs of whatever runs the rounds, and what it tells whoever is watching."""

import sys
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from netsim.arrays import Array
from netsim.diffusion.live.record import Entry, Schedule
from netsim.diffusion.metrics.batch import Batch
from netsim.diffusion.snapshot import Snapshot, select
from netsim.diffusion.spec import ShardSpec
from netsim.diffusion.subspace import FoundRows
from netsim.planning import Design, DesignProblem, Plan
from netsim.planning.inputs.faults import StagedKill
from netsim.planning.inputs.setup import Setup

COMPILING = "Compiling the kernels, once for this kind of run"


class Disruption(Exception):
    """A process, a machine or a link has failed. The run can go back to a checkpoint and carry on."""


class Segment(NamedTuple):
    batch: Batch
    snapshot: Snapshot | None


@dataclass(frozen=True)
class Deployment:
    """The processes that a run is on."""

    actors: int
    owner: Array  # each node's process, as a place in the two lists
    hosts: list[str]
    pids: list[int]
    coordinator: dict[str, object] = field(default_factory=dict)
    explanation: str = ""


Whereabouts = Deployment  # its released name


class Engine(Protocol):
    """Rounds run in segments. Up to `lookahead` are submitted before the first is taken, so that no round waits."""

    lookahead: int

    def expect(self, setup: Setup) -> None:
        """Begin what need not wait for the design."""

    def design(self, problem: DesignProblem) -> Design: ...

    def place(self, plan: Plan) -> Deployment:
        """Start the processes, or after a `Disruption` replace those that are gone."""

    def find_rows(self, plan: Plan) -> FoundRows: ...

    def load(self, plan: Plan, rows: Array, round_: int, snapshot: Snapshot | None) -> None: ...

    def submit(self, until: int, keep_state: bool) -> None: ...

    def take(self, expected_seconds: float) -> Segment: ...

    def kill(self, kill: StagedKill) -> list[int]:
        """The ids of the processes that were killed."""

    def close(self) -> None:
        """End the processes. It may be called twice."""


@dataclass
class News:
    """From a live run: each actor's further entries, and events for the journal with their rounds and details."""

    entries: dict[int, list[Entry]] = field(default_factory=lambda: defaultdict(list))
    events: list[tuple[str, int, dict[str, Any]]] = field(default_factory=list)


class LiveEngine(Engine, Protocol):
    """Once it has loaded, its rounds run by themselves."""

    def start(self, tick: float, rounds: int) -> tuple[Schedule, dict[str, object]]:
        """With details for the journal."""

    def end_at(self, round_: int) -> None:
        """Sooner than planned. After its end, a run kills the actors that are silent, which completes their records."""

    def poll(self, hurry: bool) -> News:
        """It takes a moment, and raises no `Disruption`."""

    def show(self, line: str) -> None:
        """One that the user's code has printed."""

    def cores(self) -> dict[str, int]:
        """By host."""


class Watcher:
    """Hears how a run is going. This one ignores it."""

    def stage(self, name: str, total: int | None = None) -> None: ...

    def progress(self, done: int, note: str = "") -> None: ...

    def say(self, message: str) -> None: ...

    def warn(self, message: str) -> None: ...

    def printed(self, line: str) -> None:
        """By the user's own code on an actor. In this process it would show too, so it is not ignored."""
        print(line, file=sys.stderr)


def part_for(spec: ShardSpec, snapshot: Snapshot | None) -> Snapshot | None:
    """What one shard needs of the whole run's state."""
    if snapshot is None or spec.network is None:
        return snapshot
    wiring = spec.network.wiring
    return select(snapshot, {"node": spec.nodes, "link": wiring.links, "sent": wiring.senders})
