"""Running the rounds on Ray actors that share out the trials, and not the nodes."""

from dataclasses import replace
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels.warming import Needs
from netsim.diffusion.snapshot import Snapshot
from netsim.diffusion.trials import snapshot_of_part, spec_of_part, split_trials, trial_axes
from netsim.planning import Plan
from netsim.planning.inputs.setup import Setup
from netsim.planning.shards import centre_spec, shard_specs
from netsim_agents.actors.trials import TrialsActor
from netsim_agents.engine import RayEngine
from netsim_agents.placement import Placement, place_trials, threads_of


class RayTrialsEngine(RayEngine):
    """The engine for `run.split = "trials"`. Its parameters are those of `RayEngine`.

    Every actor holds every node. Where a node must have one holder, as in the results and for a `kill` fault, that is
    the first actor.
    """

    actor_class = TrialsActor
    _trial_axes: dict[str, int]
    _parts: list[range]

    def _place(self, setup: Setup) -> Placement:
        return place_trials(len(setup.basis), setup.scenario.run.trials, self._wanted, setup.memory, self.machines)

    def _kernel_needs(self, setup: Setup, placement: Placement) -> Needs | None:
        needs = super()._kernel_needs(setup, placement)
        return needs and needs._replace(trials=needs.trials // len(placement.machines))

    def _load_shards(self, plan: Plan, rows: Array, round_: int, snapshot: Snapshot | None) -> None:
        actors = self.node_actors
        trials = plan.setup.scenario.run.trials
        everyone = np.zeros(len(rows), np.int64)
        whole = shard_specs(plan, rows, everyone, [1])[0] if plan.setup.network else centre_spec(plan)
        self._trial_axes = trial_axes(whole)
        self.deadlines.loaded(may_compile=True)  # a centralised rule may import a solver, which takes as long
        shares = threads_of([actor.machine for actor in actors])
        self._parts = split_trials(trials, len(actors))
        calls = []
        for actor, part, share in zip(actors, self._parts, shares, strict=True):
            threads = whole.threads and (self._threads or share)
            state = snapshot and snapshot_of_part(snapshot, whole, part)
            calls.append(actor.handle.load.remote(replace(spec_of_part(whole, part), threads=threads), round_, state))
        self.pool.results(calls, self.deadlines.for_segment(0))

    def _share_of(self, actor: int) -> tuple[Array | slice, range | None]:
        return slice(None), self._parts[actor]

    def _gather(self, parts: list[Any]) -> Any:
        return self.coordinator.gather_trials.remote(self._trial_axes, *parts)
