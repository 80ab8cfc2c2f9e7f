"""Running the rounds in this process, without Ray."""

import os
import subprocess
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.centre import Centre
from netsim.diffusion.contract import guarded
from netsim.diffusion.kernels.warming import before_compiling, warm_up_in_subprocess
from netsim.diffusion.messaging.wiring import run_distributed
from netsim.diffusion.metrics.batch import Batch
from netsim.diffusion.sensing.repairs import Redesign
from netsim.diffusion.shard import Shard
from netsim.diffusion.snapshot import Snapshot
from netsim.diffusion.spec import ShardSpec
from netsim.diffusion.subspace import FoundRows, find_rows
from netsim.machine import free_memory, usable_cores
from netsim.planning import Design, DesignProblem, Plan, design
from netsim.planning.implementation import kernel_needs
from netsim.planning.inputs.faults import StagedKill
from netsim.planning.inputs.setup import Setup
from netsim.planning.shards import centre_spec, shard_specs, subspace_specs
from netsim.running.engine import COMPILING, Deployment, Segment, Watcher, part_for


class LocalEngine:
    """The `Engine` that runs every node in this process, as one shard. See `Engine` for what the methods do.

    Parameters
    ----------
    threads : int, optional
        For the compiled kernels. By default, one for each core.
    """

    lookahead = 1
    _learner: Shard | Centre
    _request: tuple[int, bool]

    def __init__(self, threads: int | None = None, watcher: Watcher | None = None) -> None:
        self._threads = threads or usable_cores()
        self._watcher = watcher or Watcher()
        self._compiler: subprocess.Popen[bytes] | None = None

    def expect(self, setup: Setup) -> None:
        if needs := kernel_needs(setup, len(setup.basis)):
            self._compiler = warm_up_in_subprocess(needs)

    def close(self) -> None:
        if self._compiler:
            self._compiler.kill()
            self._compiler.wait()

    def design(self, problem: DesignProblem) -> Design:
        return design(problem)

    def place(self, plan: Plan) -> Deployment:
        return Deployment(0, np.zeros(len(plan.labels), np.int64), ["127.0.0.1"], [os.getpid()])

    def find_rows(self, plan: Plan) -> FoundRows:
        (spec,) = subspace_specs(plan.setup, self.place(plan).owner)
        return run_distributed(find_rows(spec), lambda packets: None)

    def load(self, plan: Plan, rows: Array, round_: int, snapshot: Snapshot | None) -> None:
        if plan.memory > (free := free_memory()):
            tables = ", the sensors or algorithm.options.horizon" if plan.paths else " or the bandwidth"
            self._watcher.warn(
                f"The run needs about {plan.memory / 2**30:,.1f} GiB, but {free / 2**30:,.1f} is free here, and it "
                f"may be killed. Lower the trials{tables}, or use a cluster."
            )
        with guarded():
            if plan.setup.network is None:
                self._learner = Centre(centre_spec(plan), round_, snapshot)
            else:
                (spec,) = shard_specs(plan, rows, self.place(plan).owner, [self._threads])
                if spec.threads:
                    self._compile(spec)
                self._learner = Shard(spec, round_, part_for(spec, snapshot))

    def _compile(self, spec: ShardSpec) -> None:
        """Get the kernels for the shard `spec` compiled now, so that compiling is not timed as part of the rounds.

        It waits for the background process that `expect` started. One round on a throwaway shard then compiles the
        rest.
        """
        announce = cache(lambda: self._watcher.stage(COMPILING, 1))
        if self._compiler and self._compiler.poll() is None:
            announce()
            self._compiler.wait()
        with before_compiling(lambda kept: announce()):
            Shard(spec).run_alone(1)

    def design_repair(self, problem: DesignProblem) -> Design:
        return design(problem)

    def redesign(self, redesigns: Sequence[Redesign]) -> None:
        self._learner.redesign(redesigns)

    def submit(self, until: int, keep_state: bool) -> None:
        self._request = until, keep_state

    def take(self, expected_seconds: float) -> Segment:
        until, keep_state = self._request
        learner = self._learner
        with guarded():
            learner.run_alone(until)
            return Segment(learner.collect(), learner.snapshot() if keep_state else None)

    def kill(self, kill: StagedKill) -> list[int]:
        return []


def run_aside(learner: Shard | Centre, rounds: int, segment: int = 1000) -> Iterator[Batch]:
    """Run a learner that is no part of the run itself, such as a baseline, and yield its metrics for each `segment`.

    The segments bound the memory that the trials' errors take.
    """
    while learner.round < rounds:
        with np.errstate(all="ignore"):
            learner.run_alone(min(rounds, learner.round + segment))
            batch = learner.collect()
        yield batch
