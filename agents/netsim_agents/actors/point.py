"""The Ray task that does the work on a group of a sweep's points, and tells the command how it is getting on."""

import os
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import ray

from netsim.machine import limited_cores
from netsim.planning.sharing import Store, sharing
from netsim.presentation.advice import for_command_line
from netsim.running.checkpoints import Checkpoint, Relay
from netsim.running.engine import Watcher
from netsim.running.points import FailedPoint, Work
from netsim.scenario import Scenario
from netsim_agents.actors.echo import Printed
from netsim_agents.actors.streaming import streamed

_SECONDS_BETWEEN_NEWS = 0.5


class Started(NamedTuple):
    """Where a point runs: Ray's ID of the machine, and the system's IDs of the process and of the working thread."""

    machine: str
    pid: int
    thread: int


class Advanced(NamedTuple):
    """The round that a point has reached."""

    round: int


class Finished(NamedTuple):
    """The outcome of each point of a group, with the lines that the user's code printed."""

    outcomes: list[Any]
    printed: list[str]


News: TypeAlias = Started | Advanced | Checkpoint | Finished


class _Reporter(Watcher):
    def __init__(self, tell: Callable[[News], None]) -> None:
        self._tell = tell
        self._told_at = time.monotonic()

    def progress(self, done: int, note: str = "") -> None:
        if time.monotonic() - self._told_at > _SECONDS_BETWEEN_NEWS:
            self._told_at = time.monotonic()
            self._tell(Advanced(done))


@lru_cache(maxsize=1)
def _store(sweep: str) -> Store:
    """Return what this worker process keeps for the points of the sweep with this identifier."""
    return Store()


def run_and_report(
    work: Work, scenarios: list[Scenario], sweep: str, command_line: bool, start: Checkpoint | None
) -> Iterator[News]:
    """Do the `work` on a group of points on one core, and yield its progress, from `Started` to `Finished`.

    Parameters
    ----------
    sweep : str
        Identifies the sweep, whose points on one worker share their planning.
    command_line : bool
        Whether to word advice for the command line, and not for Python.
    start : Checkpoint or None
        Where an earlier attempt at a single point got to.
    """
    machine = ray.get_runtime_context().get_node_id()

    def do(tell: Callable[[News], None]) -> Finished:
        tell(Started(machine, os.getpid(), threading.get_native_id()))
        printed = Printed()
        try:
            with printed.listening(), sharing(_store(sweep)), for_command_line(command_line), limited_cores(1):
                outcomes = work.do(scenarios, Relay(start, tell) if len(scenarios) == 1 else None, _Reporter(tell))
        except BaseException:
            outcomes = [FailedPoint("failed", traceback.format_exc())] * len(scenarios)
        return Finished(outcomes, printed.take())

    yield from streamed(do)
