"""What a fault cost on a recording: the error in its rounds, against the same rounds without it.

A recording is rougher at some times than at others, so the error before a fault is no measure for that during it.
The first trial is therefore run again in this process, on the same draws, with that one fault left out.
"""

from dataclasses import replace

import numpy as np

from netsim.arrays import Array, abs2
from netsim.blas import one_blas_thread
from netsim.diffusion.centre import Centre
from netsim.diffusion.contract import guarded
from netsim.diffusion.faults.base import FaultSpec
from netsim.diffusion.faults.links import MeasuredLoss
from netsim.diffusion.faults.trace import Trace
from netsim.diffusion.shard import Shard
from netsim.planning import Plan
from netsim.planning.shards import centre_spec, uncalibrated_spec
from netsim.planning.summarising import finite
from netsim.results.summary import FaultCost
from netsim.running.local import run_aside

MOST_FAULTS = 4  # that are costed, as each takes a run of its own
_MOST_BYTES = 2**30  # of one trial's state; a larger network may not fit this process


def fault_costs(plan: Plan, estimates: Array, rows: Array, last_rounds: Array) -> dict[int, FaultCost]:
    """Give the cost of the scenario's first few faults, by their places in `plan.setup.faults`.

    Parameters
    ----------
    estimates : ndarray of shape (readings, nodes)
        Those of the run's first trial.
    rows : ndarray of shape (nodes, bandwidth)
        The basis that the nodes used.
    last_rounds : ndarray of shape (nodes,)
        The round in which each node's battery ran out in that trial, or infinity.
    """
    setup = plan.setup
    if setup.scenario.run.tick or setup.memory / setup.scenario.run.trials > _MOST_BYTES:
        return {}
    # What the real network did is part of the setting, and no fault that a user could do without.
    injected = [place for place, spec in enumerate(setup.faults) if not isinstance(spec.fault, MeasuredLoss | Trace)]
    costs = {place: _cost(plan, setup.faults[place], estimates, rows, last_rounds) for place in injected[:MOST_FAULTS]}
    return {place: cost for place, cost in costs.items() if cost}


def _cost(plan: Plan, fault: FaultSpec, estimates: Array, rows: Array, last_rounds: Array) -> FaultCost | None:
    """Score the readings that end while `fault` lasts, with it and without. Return None if there is nothing to score.

    Training readings count only if there are no others, and likewise the nodes that have a sensor.
    """
    setup = plan.setup
    assert setup.recording is not None
    ends = setup.signal.spec.hold * np.arange(1, len(estimates) + 1)
    readings = np.flatnonzero((fault.first <= ends) & (ends <= fault.last))
    if (readings >= setup.unscored_count).any():
        readings = readings[readings >= setup.unscored_count]
    recorded = setup.recording.values[readings]
    scored = ~np.isnan(recorded) & ~setup.is_constant & setup.working.members(ends[readings], len(plan.labels))
    scored &= ends[readings, None] <= last_rounds
    if (scored & (plan.probability == 0)).any():
        scored &= plan.probability == 0
    if not scored.any():
        return None
    without = _estimates_without(plan, fault, rows, int(ends[readings[-1]]))
    rmse, rmse_without = (np.sqrt(abs2(each[readings] - recorded)[scored].mean()) for each in (estimates, without))
    return {
        "rmse": finite(rmse),
        "rmse_without": finite(rmse_without),
        "first_reading": int(readings[0]) + 1,
        "last_reading": int(readings[-1]) + 1,
        "nodes": int(scored.any(axis=0).sum()),
        "held_out": bool(readings[0] >= setup.unscored_count and not plan.probability[scored.any(axis=0)].any()),
    }


def _estimates_without(plan: Plan, fault: FaultSpec, rows: Array, rounds: int) -> Array:
    """Run so many `rounds` of the first trial without `fault`. The estimates have the shape (readings, nodes)."""
    spec = uncalibrated_spec(plan) if plan.setup.network else centre_spec(plan)
    spec = replace(
        spec,
        trials=1,
        rows=np.ascontiguousarray(rows, spec.rows.dtype),
        faults=tuple(each for each in spec.faults if each.name != fault.name),
        meter=replace(spec.meter, measures={}, subsets={}),
    )
    with guarded(), one_blas_thread():
        learner = Shard(spec) if spec.network else Centre(spec)
        return np.hstack([batch.traces["estimates"].values for batch in run_aside(learner, rounds)]).T
