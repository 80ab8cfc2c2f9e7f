"""A sweep's points as Ray tasks, one a core."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import ray

from agents.machines import Cluster
from netsim.errors import InputError, RunError
from netsim.results import Result
from netsim.running.sweep import Setback, run_point
from netsim.scenario import Scenario


def run_points_on(
    cluster: Cluster, most: int | None, scenarios: Mapping[int, Scenario]
) -> Iterator[tuple[int, Result | Setback]]:
    """At most `most` at a time. Ray runs a point again if its process or its machine dies."""
    cores = sum(machine.cores for machine in cluster.machines())
    if not cores:
        raise InputError(
            "No machine of the cluster has cores to offer and answers. Add one with `netsim cluster join`."
        )
    task = ray.remote(num_cpus=1, max_retries=3, scheduling_strategy="SPREAD")(run_point)
    waiting, running = list(scenarios.items())[::-1], dict[Any, int]()
    try:
        while waiting or running:
            while waiting and len(running) < (most or 2 * cores):
                number, scenario = waiting.pop()
                running[task.remote(scenario, 1)] = number
            ready = cluster.wait(list(running), 30, count=1)
            if not ready and not cluster.ask_head(ray.cluster_resources).get("CPU"):
                raise RunError("Every machine with cores has left the cluster.")
            for call in ready:
                try:
                    outcome = ray.get(call)
                except ray.exceptions.RayError as error:
                    outcome = Setback("failed", re.sub(r"\x1b\[\d+m", "", str(error)))  # without Ray's colours
                yield running.pop(call), outcome
    finally:
        for call in running:
            ray.cancel(call, force=True)
