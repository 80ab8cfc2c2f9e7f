"""Asking a cluster to grow for a run. Actors that reserve no CPU ask an autoscaler for nothing by themselves."""

import contextlib
import time
from collections.abc import Iterator

from ray.autoscaler.sdk import request_resources

from netsim.errors import InputError, RunError, counted
from netsim.running.engine import Watcher
from netsim_agents.cluster import Cluster

_DEFAULT_SECONDS = 180.0
_STRAGGLER_SECONDS = 5.0  # machines that are started together join at about the same time


@contextlib.contextmanager
def grown_to(cluster: Cluster, cores: int, limit: float | None, watcher: Watcher) -> Iterator[None]:
    """With a `limit`, wait that long for all the cores. Without, only for the first: the cluster may never grow."""
    if cluster.cores() >= cores:
        yield
        return
    cluster.ask_head(lambda: request_resources(num_cpus=cores))
    try:
        if limit is not None or not cluster.cores():
            _await(cluster, cores, limit, watcher)
        yield
    finally:
        with contextlib.suppress(RunError):
            cluster.ask_head(lambda: request_resources(num_cpus=0))


def _await(cluster: Cluster, cores: int, limit: float | None, watcher: Watcher) -> None:
    seconds, began, seen = _DEFAULT_SECONDS if limit is None else limit, time.monotonic(), 0
    deadline = began + seconds
    watcher.stage(f"Waiting up to {seconds:g} s for the cluster to offer {counted(cores, 'core')}", cores)
    while (have := cluster.cores()) < cores and time.monotonic() < deadline:
        if limit is None and have > seen:
            seen, deadline = have, min(began + seconds, time.monotonic() + _STRAGGLER_SECONDS)
        watcher.progress(have)
        time.sleep(0.25)
    if not have:
        raise InputError(
            f"No machine of the cluster has cores to offer, and none came in {seconds:g} s after the run asked for "
            f"{counted(cores, 'core')}. Look at its autoscaler, add one with `netsim cluster join`, or raise "
            "run.cluster_wait."
        )
    if have < cores:
        watcher.warn(f"The cluster has {have:,} of the {counted(cores, 'core')} that the run asked for. Going on.")
