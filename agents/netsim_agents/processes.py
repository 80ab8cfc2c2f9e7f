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
