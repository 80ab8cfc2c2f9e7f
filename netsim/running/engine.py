"""What a driver needs of whatever runs the rounds, and what it tells whoever is watching."""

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
from netsim.moved import renamed
from netsim.planning import Design, DesignProblem, Plan
from netsim.planning.inputs.faults import StagedKill
from netsim.planning.inputs.setup import Setup

COMPILING = "Compiling the kernels, once for this kind of run"

__getattr__ = renamed(__name__, {"Whereabouts": "Deployment"})


class Disruption(Exception):
    """A process, a machine or a link has failed. The run can go back to a checkpoint and carry on."""


class Segment(NamedTuple):
    """The metrics of some consecutive rounds, and the state after them if that was asked for."""

    batch: Batch
    snapshot: Snapshot | None


@dataclass(frozen=True)
class Deployment:
    """The processes that a run is on."""

    actors: int  # 0 if the nodes are in the calling process or in the coordinator
    owner: Array  # each node's process, as a place in `hosts` and `pids`
    hosts: list[str]
    pids: list[int]
    coordinator: dict[str, object] = field(default_factory=dict)  # its host and pid
    explanation: str = ""  # why there are so many actors, if netsim chose the number


class Processes(Protocol):
    """The processes of a run, and the work that they do before the rounds."""

    def expect(self, setup: Setup) -> None:
        """Begin whatever need not wait for the design, such as starting actors and compiling kernels."""

    def design(self, problem: DesignProblem) -> Design:
        """Design the sampling."""

    def place(self, plan: Plan) -> Deployment:
        """Start the processes, or after a `Disruption` replace those that are gone."""

    def find_rows(self, plan: Plan) -> FoundRows:
        """Let the nodes compute their own rows of the basis."""

    def close(self) -> None:
        """End the processes. It may be called twice."""


class Engine(Processes, Protocol):
    """Processes that run the rounds in segments.

    Attributes
    ----------
    lookahead : int
        How many segments are submitted before the first is taken, so that no round waits for the driver.
    """

    lookahead: int

    def load(self, plan: Plan, rows: Array, round_: int, snapshot: Snapshot | None) -> None:
        """Give every shard its rows of the basis, and its state after `round_`. Without a snapshot, the run begins."""

    def submit(self, until: int, keep_state: bool) -> None:
        """Ask for a segment that ends at the round `until`, and with `keep_state` for a snapshot there."""

    def take(self, expected_seconds: float) -> Segment:
        """Wait for the oldest segment that has been submitted. Far past `expected_seconds`, raise `Disruption`."""

    def kill(self, kill: StagedKill) -> list[int]:
        """Carry out one of the scenario's real kills. Returns the ids of the processes that were killed."""


@dataclass
class LiveUpdate:
    """What has happened in a live run since it was last polled."""

    entries: dict[int, list[Entry]] = field(default_factory=lambda: defaultdict(list))  # of each actor's record
    events: list[tuple[str, int, dict[str, Any]]] = field(default_factory=list)  # each with its round and details


class LiveEngine(Protocol):
    """Runs the rounds of a live run. Once they have started, they go on by themselves.

    Attributes
    ----------
    processes : Processes
        Those that it runs on.
    """

    @property
    def processes(self) -> Processes: ...

    def load(self, plan: Plan, rows: Array) -> None:
        """Give every shard its rows of the basis, and make it ready to start."""

    def start(self, tick: float, rounds: int) -> tuple[Schedule, dict[str, object]]:
        """Start all the actors together. Returns their schedule, and details for the journal."""

    def end_at(self, round_: int) -> None:
        """End sooner than planned. After its end, a run kills the silent actors, which completes their records."""

    def poll(self, hurry: bool) -> LiveUpdate:
        """Fetch what is new. It waits a moment first, unless in a `hurry`, and never raises `Disruption`."""

    def show(self, line: str) -> None:
        """Pass on a line that the user's code has printed on an actor."""

    def cores(self) -> dict[str, int]:
        """Give the number of cores of each host."""

    def close(self) -> None:
        """End the processes, and remove their records. It may be called twice."""


class Watcher:
    """Is told how a run is going. This one ignores it; the command line has one that shows it."""

    def stage(self, name: str, total: int | None = None) -> None:
        """Hear that a stage of the run begins, which has `total` steps if they can be counted."""

    def progress(self, done: int, note: str = "") -> None:
        """Hear how many steps of the present stage are done."""

    def say(self, message: str) -> None:
        """Hear of an event, such as a recovery."""

    def warn(self, message: str) -> None:
        """Hear a warning."""

    def printed(self, line: str) -> None:
        """Show a line that the user's code has printed on an actor, as it would show if it ran in this process."""
        print(line, file=sys.stderr)


def part_for(spec: ShardSpec, snapshot: Snapshot | None) -> Snapshot | None:
    """Select what one shard needs of the whole run's snapshot."""
    if snapshot is None or spec.network is None:
        return snapshot
    wiring = spec.network.wiring
    return select(snapshot, {"node": spec.nodes, "link": wiring.links, "sent": wiring.senders})
