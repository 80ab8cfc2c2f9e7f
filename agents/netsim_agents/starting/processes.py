"""Watching and killing processes that netsim started on this machine."""

import contextlib
import time
from collections.abc import Sequence

import psutil

_EXIT_SECONDS = 10


def end_processes(processes: Sequence[psutil.Process]) -> None:
    """Kill the processes, and wait ten seconds at most until they are gone."""
    for each in processes:
        with contextlib.suppress(psutil.Error):
            each.kill()
    deadline = time.monotonic() + _EXIT_SECONDS
    for each in processes:
        with contextlib.suppress(psutil.Error):
            while each.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                time.sleep(0.01)


def end_if_frozen(pid: int, seconds: float) -> None:
    """Kill a process on this machine if it stays stopped or stuck in the kernel, using no CPU, for `seconds`."""
    frozen = (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP, psutil.STATUS_DISK_SLEEP)
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        cpu_times_before = process.cpu_times()
        deadline = time.monotonic() + seconds
        while process.status() in frozen and process.cpu_times() == cpu_times_before:
            if time.monotonic() > deadline:
                process.kill()
            time.sleep(0.2)


def has_stalled(pid: int, thread: int, seconds: float) -> bool:
    """Watch a `thread` of a process on this machine, and tell whether it neither runs nor waits to for `seconds`.

    The whole process would not do, as Ray's own threads always use a little of the processor. Only on Linux can a
    thread be told apart, so elsewhere only a suspended process counts as stalled.
    """
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)

        def processor_seconds() -> object:
            return next((each[1:] for each in process.threads() if each.id == thread), None) or process.cpu_times()

        before = processor_seconds()
        deadline = time.monotonic() + seconds
        state = psutil.Process(thread) if psutil.LINUX else process
        while processor_seconds() == before and state.status() != psutil.STATUS_RUNNING:
            if time.monotonic() > deadline:
                return True
            time.sleep(0.2)
    return False
