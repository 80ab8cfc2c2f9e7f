"""Asking a cluster's autoscaler for more cores. netsim's actors reserve no CPU, so they would not make it grow."""

import contextlib
import time
from collections.abc import Iterator

from netsim.errors import InputError, counted
from netsim.running.engine import Watcher
from netsim.running.interrupts import first_on_signal
from netsim_agents.cluster import Cluster

_DEFAULT_SECONDS = 180.0
_STRAGGLER_SECONDS = 5.0  # machines that are started together join at about the same time


@contextlib.contextmanager
def requesting_cores(cluster: Cluster, cores: int, limit: float | None, watcher: Watcher) -> Iterator[None]:
    """Ask the autoscaler for cores if the cluster has too few, and withdraw the request after the block at the latest.

    A signal withdraws it at once, and so does the end of the actors.

    Parameters
    ----------
    cores : int
        The total that is wanted.
    limit : float or None
        How long to wait for all of them, in seconds. With None, wait only if the cluster has no core at all, and
        only for the first machines to join, as it may never grow further.
    watcher : Watcher
        Shows the wait, and is warned if it ends with too few cores.

    Raises
    ------
    InputError
        If the cluster still has no core after the wait.
    """
    if cluster.cores() >= cores:
        yield
        return
    with first_on_signal(cluster.withdraw_request):
        try:
            cluster.request_cores(cores)
            if limit is not None or not cluster.cores():
                _wait_for_cores(cluster, cores, limit, watcher)
            yield
        finally:
            cluster.withdraw_request()


def _wait_for_cores(cluster: Cluster, cores: int, limit: float | None, watcher: Watcher) -> None:
    seconds = _DEFAULT_SECONDS if limit is None else limit
    began = time.monotonic()
    seen = 0
    deadline = began + seconds
    watcher.stage(f"Waiting up to {seconds:g} s for the cluster to offer {counted(cores, 'core')}", cores)
    while (have := cluster.cores()) < cores and time.monotonic() < deadline:
        if limit is None and have > seen:
            seen = have
            deadline = min(began + seconds, time.monotonic() + _STRAGGLER_SECONDS)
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
