"""The results of several plans from one pass over the rounds. `diffusion/candidates.py` runs those."""

import contextlib
import time
from collections.abc import Mapping, Sequence

from netsim.diffusion.candidates import CandidatesShard, common_part
from netsim.diffusion.contract import guarded
from netsim.diffusion.spec import ShardSpec
from netsim.machine import usable_cores
from netsim.planning import Plan
from netsim.planning.implementation import candidates_in_a_pass
from netsim.planning.shards import shard_specs
from netsim.planning.sharing import digest_of
from netsim.results import Result
from netsim.running.engine import Watcher
from netsim.running.interrupts import StopRequest
from netsim.running.local import LocalEngine
from netsim.running.progress import RunProgress

_SEGMENT = 1000  # rounds, which bounds the memory that the trials' errors take


def results_of_passes(plans: Mapping[int, Plan], watcher: Watcher | None = None) -> dict[int, Result]:
    """Run those of the `plans` that can share a pass with another, and return their results by the same keys.

    A plan that diverges or fails gets no result here. Its own run then stops in the right round, with the right error.
    """
    alike: dict[object, dict[int, ShardSpec]] = {}
    for key, plan in plans.items():
        if len(plans) > 1 and candidates_in_a_pass(plan.setup) > 1:
            with contextlib.suppress(Exception):
                (spec,) = shard_specs(plan, plan.basis, LocalEngine().place(plan).owner, [usable_cores()])
                alike.setdefault((digest_of(common_part(spec)) or key, plan.setup.rounds), {})[key] = spec
    results: dict[int, Result] = {}
    for specs in alike.values():
        if len(specs) > 1:
            with contextlib.suppress(Exception):
                found = _run_pass([plans[key] for key in specs], list(specs.values()), watcher or Watcher())
                results |= {key: result for key, result in zip(specs, found, strict=True) if result}
    return results


def _run_pass(plans: Sequence[Plan], specs: Sequence[ShardSpec], watcher: Watcher) -> list[Result | None]:
    began = time.monotonic()
    runs = [RunProgress(plan, LocalEngine(), None, Watcher()) for plan in plans]
    for run in runs:
        run.note_start()
        run.place(0)
    rounds = plans[0].setup.rounds
    with guarded():
        shard = CandidatesShard(*specs)
        while shard.round < rounds:
            shard.run_alone(min(rounds, shard.round + _SEGMENT))
            collected = shard.collect_each()
            for run, (batch, _) in zip(runs, collected, strict=True):
                run.recorder.add(batch)
                run.warn_once(batch.warnings)
            watcher.progress(shard.round)
    share = (time.monotonic() - began) / len(plans)
    results: list[Result | None] = []
    for run, (_, totals) in zip(runs, collected, strict=True):
        run.round_seconds = share
        run.journal.note_faults(rounds)
        has_diverged = run.first_diverged_round(0)
        results.append(None if has_diverged else run.finish(totals, time.monotonic() - share, StopRequest()))
    return results
