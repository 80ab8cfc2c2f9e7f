"""A sweep's points as Ray tasks, one a core."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import ray

from netsim.errors import RunError
from netsim.presentation.advice import on_command_line
from netsim.results import Result
from netsim.running.sweep import FailedPoint, run_point
from netsim.scenario import Scenario
from netsim_agents.actors.echo import Echo, Printed
from netsim_agents.cluster import Cluster, in_rays_words

_OVERDUE_SECONDS = 300.0


def run_points_on(
    cluster: Cluster, most: int | None, scenarios: Mapping[int, Scenario], show: Callable[[str], None] = print
) -> Iterator[tuple[int, Result | FailedPoint]]:
    """At most `most` at a time. Ray runs a point again if its process or its machine dies. A process that is frozen
    tells nobody, so a point that takes far longer than any other is also started a second time."""
    cores = sum(machine.cores for machine in cluster.working_machines())
    task = ray.remote(num_cpus=1, max_retries=3, scheduling_strategy="SPREAD")(_run_listening)
    waiting, unfinished, longest = list(scenarios)[::-1], set(scenarios), 0.0
    flags, echo = on_command_line(), Echo(show)
    running: dict[Any, tuple[int, float]] = {}
    try:
        while unfinished:
            while waiting and len(running) < (most or 2 * cores):
                number = waiting.pop()
                running[task.remote(scenarios[number], 1, flags)] = number, time.monotonic()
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
                if number in unfinished and tries == 1 and time.monotonic() - began > _OVERDUE_SECONDS + 10 * longest:
                    running[task.options(num_cpus=0).remote(scenarios[number], 1, flags)] = number, time.monotonic()
    finally:
        with contextlib.suppress(RunError):
            cluster.ask_head(lambda: [ray.cancel(call, force=True) for call in running])


def _run_listening(scenario: Scenario, threads: int, flags: bool) -> tuple[Result | FailedPoint, list[str]]:
    with (printed := Printed()).listening():
        return run_point(scenario, threads, flags), printed.take()


def _outcome(call: Any, echo: Echo) -> Result | FailedPoint:
    outcome: Result | FailedPoint
    try:
        outcome, lines = ray.get(call)
    except ray.exceptions.RayError as error:
        return FailedPoint("failed", in_rays_words(error))
    for line in lines:
        echo(line)
    return outcome
