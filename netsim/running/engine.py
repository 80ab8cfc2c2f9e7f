"""The interfaces between a driver, the engine that runs its rounds, and the watcher that shows its progress."""

import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from netsim.arrays import Array
from netsim.diffusion.live.record import Entry, Schedule
from netsim.diffusion.metrics.batch import Batch
from netsim.diffusion.sensing.repairs import Redesign
from netsim.diffusion.snapshot import Snapshot, select
from netsim.diffusion.spec import ShardSpec
from netsim.diffusion.subspace import FoundRows
from netsim.moved import renamed
from netsim.planning import Design, DesignProblem, Plan
from netsim.planning.inputs.faults import StagedKill
from netsim.planning.inputs.setup import Setup

if TYPE_CHECKING:
    from netsim.running.live_run.gathering import Gathered, Request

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
    """Where a run's nodes are: the process that holds each node, and each process's host and pid."""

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
        """Build the shards of `plan` with the basis `rows`, in the state that `snapshot` saved after `round_`.

        If `snapshot` is None, they start afresh.
        """

    def design_repair(self, problem: DesignProblem) -> Design:
        """Design for the nodes that are left. Unlike `design`, it raises `Disruption` if a process fails."""

    def redesign(self, redesigns: Sequence[Redesign]) -> None:
        """Send the nodes their parts of some new designs. No segment may be under way."""

    def submit(self, until: int, keep_state: bool) -> None:
        """Ask for a segment that ends at the round `until`, and with `keep_state` for a snapshot there."""

    def take(self, expected_seconds: float) -> Segment:
        """Wait for the oldest submitted segment, and return it.

        Raises `Disruption` if a process fails, or if the wait lasts far longer than `expected_seconds`.
        """

    def kill(self, kill: StagedKill) -> list[int]:
        """Kill the processes that a `kill` fault of the scenario names, and return their pids. There may be none."""


@dataclass
class LiveUpdate:
    """What has happened in a live run since it was last polled."""

    entries: dict[int, list[Entry]] = field(default_factory=lambda: defaultdict(list))  # of each actor's record
    events: list[tuple[str, int, dict[str, Any]]] = field(default_factory=list)  # each with its round and details


class LiveCoordinator(Protocol):
    """The coordinator of a live run, which works on one request at a time.

    Attributes
    ----------
    host_and_pid : dict
        It is empty until it has answered, and from when it is known to have died.
    """

    @property
    def host_and_pid(self) -> dict[str, object]: ...

    def ask(self, request: "Request") -> None:
        """Send a request, without waiting."""

    def answer(self) -> "Gathered | None":
        """Give the answer to the last request, or None if it does not come within a moment.

        If the coordinator has died or has long been silent, start a new one and raise `Disruption`.
        """


class LiveEngine(Protocol):
    """Runs the rounds of a live run. Once they have started, they go on by themselves.

    Attributes
    ----------
    processes : Processes
        The processes that the live run is on.
    coordinator : LiveCoordinator
    """

    @property
    def processes(self) -> Processes: ...

    @property
    def coordinator(self) -> LiveCoordinator: ...

    def load(self, plan: Plan, rows: Array) -> None:
        """Give every shard its rows of the basis, and make it ready to start."""

    def start(self, tick: float, rounds: int) -> tuple[Schedule, dict[str, object]]:
        """Start all the actors together. Returns their schedule, and details for the journal."""

    def end_at(self, round_: int) -> None:
        """Make `round_` the last round of the run, sooner than was planned.

        Actors that are still silent after that round are killed, so that their records count as complete.
        """

    def poll(self, hurry: bool) -> LiveUpdate:
        """Fetch the actors' new record entries and any events, such as deaths, since the last call.

        It waits a moment first, unless `hurry` is true. A dead actor is reported as an event, never as a `Disruption`.
        """

    def soonest_round(self) -> int:
        """Give the first round by which the actors can have heard of something that is sent now."""

    def redesign(self, redesign: Redesign) -> None:
        """Send the nodes a new design. Each takes it in its first round, or as soon after that as it can."""

    def show(self, line: str) -> None:
        """Pass on a line that the user's code has printed on an actor."""

    def cores(self) -> dict[str, int]:
        """Give the number of cores of each host."""

    def close(self) -> None:
        """End the processes, and remove their records. It may be called twice."""


class Watcher:
    """Receives a run's progress, events and warnings. This base class ignores them; the command line's shows them."""

    def stage(self, name: str, total: int | None = None) -> None:
        """Hear that a stage of the run begins, which has `total` steps if they can be counted."""

    def progress(self, done: int, note: str = "") -> None:
        """Hear how many steps of the present stage are done."""

    def say(self, message: str) -> None:
        """Hear of an event, such as a recovery. After a signal, it is called from another thread."""

    def warn(self, message: str) -> None:
        """Hear a warning."""

    def printed(self, line: str) -> None:
        """Show a line that the user's code has printed on an actor, as it would show if it ran in this process."""
        print(line, file=sys.stderr)


def part_for(spec: ShardSpec, snapshot: Snapshot | None) -> Snapshot | None:
    """Select the rows of the whole run's `snapshot` that belong to the nodes and links of the shard `spec`."""
    if snapshot is None or spec.network is None:
        return snapshot
    wiring = spec.network.wiring
    ids = {"node": spec.nodes, "link": wiring.links, "outgoing": wiring.outgoing, "sent": wiring.senders}
    return select(snapshot, ids)
