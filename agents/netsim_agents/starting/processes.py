"""Ending processes that were started here."""

import contextlib
import time
from collections.abc import Sequence

import psutil


def end_processes(doomed: Sequence[psutil.Process]) -> None:
    """Kill them, and wait a few seconds at most until they are gone."""
    for each in doomed:
        with contextlib.suppress(psutil.Error):
            each.kill()
    deadline = time.monotonic() + 10
    for each in doomed:
        with contextlib.suppress(psutil.Error):
            while each.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                time.sleep(0.01)


def end_if_frozen(pid: int, seconds: float) -> None:
    """Kill an actor on this machine that is stopped or stuck in the kernel, and does no work for so long."""
    frozen = (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP, psutil.STATUS_DISK_SLEEP)
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        work, deadline = process.cpu_times(), time.monotonic() + seconds
        while process.status() in frozen and process.cpu_times() == work:
            if time.monotonic() > deadline:
                process.kill()
            time.sleep(0.2)
