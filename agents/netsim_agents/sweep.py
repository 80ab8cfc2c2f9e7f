"""Running a sweep's points as Ray tasks, one on each core."""

import contextlib
import os
import secrets
import signal
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import ray

from netsim.errors import RunError, some_of
from netsim.presentation.advice import on_command_line, setting
from netsim.running.checkpoints import Checkpoint
from netsim.running.engine import Watcher
from netsim.running.point_checkpoints import PointCheckpoints
from netsim.running.points import RUN, FailedPoint, Work, groups_of
from netsim.scenario import Scenario
from netsim_agents.actors.echo import Echo
from netsim_agents.actors.point import Finished, Started, run_and_report
from netsim_agents.cluster import Cluster, pinned_to, ray_error_text
from netsim_agents.placement import total_cores
from netsim_agents.starting.processes import has_stalled

_MOST_ATTEMPTS = 4  # at one point in a row, without a new checkpoint
_PATIENCES_TO_START = 4  # a new worker must first do its imports
_FETCH_SECONDS = 300.0
_POLL_SECONDS = 0.5


@dataclass
class _Attempt:
    """One try at a group of points, which waits in Ray's queue for a core until it has `started`."""

    group: list[int]
    patience: float
    started: Started | None = None
    heard_at: float = field(default_factory=time.monotonic)
    check: Any = None  # the call of `has_stalled` that is under way
    was_stalled: bool = False
    was_cancelled: bool = False

    @property
    def number(self) -> int:
        return self.group[0]


class _Sweep:
    """The points that wait, run or are being watched. `run_points_on` describes the parameters."""

    def __init__(
        self,
        cluster: Cluster,
        watcher: Watcher,
        scenarios: Mapping[int, Scenario],
        checkpoints: PointCheckpoints,
        work: Work,
        cores: int,
    ) -> None:
        self._work = work
        self._cluster = cluster
        self._watcher = watcher
        self._scenarios = scenarios
        self._checkpoints = checkpoints
        self._identifier = secrets.token_hex(8)
        self._task = ray.remote(num_cpus=1, max_retries=0, scheduling_strategy="SPREAD")(run_and_report)
        self._echo = Echo(watcher.printed)
        self._failures = Counter[int]()
        self._cancellations = Counter[int]()
        self.waiting = groups_of(scenarios, checkpoints, work, cores)[::-1]
        self.running: dict[Any, _Attempt] = {}  # by the task's stream of news

    def submit_next(self) -> None:
        group = self.waiting.pop()
        number, scenarios = group[0], [self._scenarios[each] for each in group]
        start = self._checkpoints.latest(number)
        if start and self._failures[number]:
            start = replace(start, restarts=start.restarts + self._failures[number])
        stream = self._task.remote(self._work, scenarios, self._identifier, on_command_line(), start)
        self.running[stream] = _Attempt(group, scenarios[0].run.patience * 2 ** self._failures[number])

    def take_progress(self, stream: Any) -> dict[int, Any]:
        """Take the next message from a group's `stream`, and return its points' outcomes by number, once they exist."""
        attempt = self.running[stream]
        try:
            news = ray.get(next(stream), timeout=_FETCH_SECONDS)
        except (ray.exceptions.RayError, TimeoutError, StopIteration) as error:
            given_up = self._after_failure(self.running.pop(stream), error)
            return {attempt.number: given_up} if given_up else {}
        attempt.heard_at, attempt.check = time.monotonic(), None
        if isinstance(news, Started):
            attempt.started = news
        elif isinstance(news, Checkpoint):
            self._checkpoints.keep(attempt.number, news)
            del self._failures[attempt.number]
        elif isinstance(news, Finished):
            del self.running[stream]
            for line in news.printed:
                self._echo(line)
            return dict(zip(attempt.group, news.outcomes, strict=True))
        return {}

    def _after_failure(self, attempt: _Attempt, error: BaseException) -> FailedPoint | None:
        """Put the point at the head of the queue again, or return why it is given up.

        The points of a group are queued one by one, as any of them may be the cause.
        """
        number = attempt.number
        if attempt.was_cancelled:  # which is no fault of the point's
            self._cancellations[number] += 1
            self.waiting.append(attempt.group)
            return None
        cause = "made no progress" if attempt.was_stalled else "lost its process or its machine"
        if len(attempt.group) > 1:
            self._watcher.say(
                f"The group of points {some_of(list(map(str, attempt.group)))} {cause}. Starting each again."
            )
            self.waiting += [[each] for each in attempt.group[::-1]]
            return None
        self._failures[number] += 1
        if isinstance(error, ray.exceptions.RayTaskError | ray.exceptions.RuntimeEnvSetupError):
            return FailedPoint("failed", ray_error_text(error))
        if self._failures[number] >= _MOST_ATTEMPTS:
            advice = f"If it only waits, try {setting('run.patience', f'{4 * attempt.patience:g}')}"
            details = advice if attempt.was_stalled else ray_error_text(error)
            return FailedPoint("failed", f"It {cause} {_MOST_ATTEMPTS} times in a row.\n{details}")
        start = self._checkpoints.latest(number)
        next_step = f"Going back to round {start.round:,}." if start else "Starting it again."
        self._watcher.say(f"Point {number} {cause}. {next_step}")
        self.waiting.append([number])
        return None

    def cancel_unstarted(self, cores: int) -> None:
        """Cancel each attempt that has long not started, though not all the `cores` were at work. It is queued again.

        Its worker may have frozen before it could say where it is. If other programs hold the cores, nothing is lost.
        """
        unstarted = {stream: each for stream, each in self.running.items() if each.started is None}
        all_cores_work = len(self.running) - len(unstarted) >= cores
        for stream, attempt in unstarted.items():
            longest_wait = _PATIENCES_TO_START * attempt.patience * 2 ** self._cancellations[attempt.number]
            if all_cores_work:
                attempt.heard_at = time.monotonic()
            elif time.monotonic() - attempt.heard_at > longest_wait and not attempt.was_cancelled:
                attempt.was_cancelled = True
                self._cluster.ask_head(partial(ray.cancel, stream, force=True))

    def watch(self, attempt: _Attempt) -> None:
        """Kill the attempt's process if it has neither reported progress nor used the processor for too long.

        That frees its core, and ends its stream with an error. A long design sends no news, but does use the processor.
        """
        if attempt.started is None or attempt.was_stalled:
            return
        machine, pid, thread = attempt.started
        on_its_machine = {"max_retries": 0, **pinned_to(machine)}
        if attempt.check is None:
            if time.monotonic() - attempt.heard_at > attempt.patience / 2:
                attempt.check = ray.remote(has_stalled).options(**on_its_machine).remote(pid, thread, attempt.patience)
        elif self._cluster.wait([attempt.check], 0):
            with contextlib.suppress(ray.exceptions.RayError):  # a lost machine shows in the stream
                attempt.was_stalled = ray.get(attempt.check)
            attempt.heard_at, attempt.check = time.monotonic(), None
            if attempt.was_stalled:
                ray.remote(lambda: os.kill(pid, signal.SIGKILL)).options(**on_its_machine).remote()


def run_points_on(
    cluster: Cluster,
    most: int | None,
    watcher: Watcher,
    scenarios: Mapping[int, Scenario],
    checkpoints: PointCheckpoints,
    work: Work = RUN,
) -> Iterator[tuple[int, Any]]:
    """Do the `work` on a sweep's points on the cluster, and yield each as it finishes.

    A point whose process dies or stalls is queued again, to go on from its last checkpoint. Each attempt takes one
    core, and no point ever has two at once.

    Parameters
    ----------
    most : int or None
        How many points may be submitted at a time. With None, twice the number of cores.
    watcher : Watcher
        Is told of failures, and of each line that a point printed.
    scenarios : mapping of int to Scenario
        The points, by their numbers.

    Yields
    ------
    number : int
    outcome : object
        What the work gives, by default a `Result`, or else a `FailedPoint`.

    Raises
    ------
    RunError
        If every machine with cores leaves the cluster.
    """
    machines = cluster.working_machines()
    cores = total_cores(machines)
    claimed = sum(machine.cores for machine in machines)
    if cores < claimed:  # Ray would run a point on every core that a container claims
        most = most or cores
    sweep = _Sweep(cluster, watcher, scenarios, checkpoints, work, most or cores)
    try:
        while sweep.waiting or sweep.running:
            while sweep.waiting and len(sweep.running) < (most or 2 * cores):
                sweep.submit_next()
            if cluster.wait(list(sweep.running), _POLL_SECONDS, count=1):
                for stream in cluster.wait(list(sweep.running), 0):
                    yield from sweep.take_progress(stream).items()
            elif not (cores := cluster.cores()):
                raise RunError("Every machine with cores has left the cluster.")
            sweep.cancel_unstarted(cores)
            for attempt in sweep.running.values():
                sweep.watch(attempt)
    finally:
        cluster.withdraw_request()
        with contextlib.suppress(RunError):
            cluster.ask_head(lambda: [ray.cancel(stream, force=True) for stream in sweep.running])
