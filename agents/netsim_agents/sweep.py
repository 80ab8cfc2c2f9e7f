"""Running a sweep's points as Ray tasks, one on each core."""

import contextlib
import secrets
import time
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import ray

from netsim.errors import RunError
from netsim.planning.sharing import Store, sharing
from netsim.presentation.advice import on_command_line
from netsim.results import Result
from netsim.running.sweep import FailedPoint, run_point
from netsim.scenario import Scenario
from netsim_agents.actors.echo import Echo, Printed
from netsim_agents.cluster import Cluster, ray_error_text

# A point is overdue after this many seconds, plus this many times the longest that a point has taken.
_OVERDUE_SECONDS = 300.0
_OVERDUE_FACTOR = 10


def run_points_on(
    cluster: Cluster, most: int | None, scenarios: Mapping[int, Scenario], show: Callable[[str], None] = print
) -> Iterator[tuple[int, Result | FailedPoint]]:
    """Run a sweep's points on the cluster, and yield each as it finishes.

    Ray runs a point again if its process or its machine dies. It does not notice a frozen process, so a point that
    takes far longer than any other is also started a second time, and the first outcome counts.

    Parameters
    ----------
    cluster : Cluster
    most : int or None
        How many points may be submitted at a time. With None, twice the number of cores.
    scenarios : mapping of int to Scenario
        The points, by their numbers.
    show : callable, optional
        Takes each line that a point printed.

    Yields
    ------
    number : int
    outcome : Result or FailedPoint

    Raises
    ------
    RunError
        If every machine with cores leaves the cluster.
    """
    cores = sum(machine.cores for machine in cluster.working_machines())
    task = ray.remote(num_cpus=1, max_retries=3, scheduling_strategy="SPREAD")(_run_listening)
    waiting = list(scenarios)[::-1]
    unfinished = set(scenarios)
    longest = 0.0
    sweep = secrets.token_hex(8)
    command_line = on_command_line()
    echo = Echo(show)
    running: dict[Any, tuple[int, float]] = {}  # for each call, its point's number and when it was submitted
    try:
        while unfinished:
            while waiting and len(running) < (most or 2 * cores):
                number = waiting.pop()
                running[task.remote(scenarios[number], sweep, 1, command_line)] = number, time.monotonic()
            ready = cluster.wait(list(running), min(10, _OVERDUE_SECONDS), count=1)
            if not ready and not cluster.cores():
                raise RunError("Every machine with cores has left the cluster.")
            for call in ready:
                number, began = running.pop(call)
                longest = max(longest, time.monotonic() - began)
                if number in unfinished:
                    unfinished.remove(number)
                    yield number, _outcome(call, echo)
            for number, began in list(running.values()):
                tries = sum(other == number for other, _ in running.values())
                overdue = time.monotonic() - began > _OVERDUE_SECONDS + _OVERDUE_FACTOR * longest
                if number in unfinished and tries == 1 and overdue:
                    # The second try reserves no core, as frozen tasks may hold them all.
                    running[task.options(num_cpus=0).remote(scenarios[number], sweep, 1, command_line)] = (
                        number,
                        time.monotonic(),
                    )
    finally:
        with contextlib.suppress(RunError):
            cluster.ask_head(lambda: [ray.cancel(call, force=True) for call in running])


@lru_cache(maxsize=1)
def _store(sweep: str) -> Store:
    """Return what this worker process keeps for the points of the sweep with this identifier."""
    return Store()


def _run_listening(
    scenario: Scenario, sweep: str, threads: int, command_line: bool
) -> tuple[Result | FailedPoint, list[str]]:
    """Run one point on a worker, and return its outcome with the lines that it printed."""
    printed = Printed()
    with printed.listening(), sharing(_store(sweep)):
        return run_point(scenario, threads, command_line), printed.take()


def _outcome(call: Any, echo: Echo) -> Result | FailedPoint:
    """Return the outcome of the finished Ray task `call`, and pass each line that it printed to `echo`.

    If Ray reports an error, return a `FailedPoint` with the error's text.
    """
    outcome: Result | FailedPoint
    try:
        outcome, lines = ray.get(call)
    except ray.exceptions.RayError as error:
        return FailedPoint("failed", ray_error_text(error))
    for line in lines:
        echo(line)
    return outcome
