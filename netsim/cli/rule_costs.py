"""Trying the in-network filters on a recording's first readings, to find the cheapest that is good enough."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsim import limits
from netsim.blas import one_blas_thread
from netsim.diffusion.centre import Centre
from netsim.diffusion.rules.kalman import Kalman
from netsim.diffusion.shard import Shard
from netsim.errors import counted
from netsim.planning import Plan
from netsim.planning.shards import uncalibrated_spec
from netsim.presentation.quantities import size
from netsim.priors.replay import score
from netsim.scenario import Scenario

FILTERS = ("flood", "consensus-kalman", "diffusion-kalman")  # each node holds its own estimate, unlike with collect
CLOSE_ENOUGH = 0.02  # the share by which the network's RMSE may exceed the central filter's
TRIAL_READINGS = 60
_EXCHANGES = (1, 2, 5, 10, 20, 50, 100)  # the numbers to try
_MOST_BYTES = 4e9  # that one trial may simulate, which takes some seconds


class RuleCost(NamedTuple):
    """How one rule did on the first training readings.

    Attributes
    ----------
    excess : float
        The share by which its RMSE exceeded the central filter's, at the nodes without a sensor.
    bytes_a_reading : float
        Sent in the whole network.
    """

    kind: str
    exchanges: int
    excess: float
    bytes_a_reading: float

    @property
    def close_enough(self) -> bool:
        """Whether its error is within 2% of the central filter's."""
        return not self.excess > CLOSE_ENOUGH

    def text(self) -> str:
        """Word its cost and its error."""
        excess = f"{round(self.excess, 3) + 0:+.1%}".replace("-", "−")
        return f"{size(self.bytes_a_reading)} a reading, with {counted(self.exchanges, 'exchange')}; error {excess}"


def cheapest(costs: Sequence[RuleCost]) -> RuleCost:
    """Choose the rule that sends least among those that come close enough, or if none does, the most accurate."""
    close = [cost for cost in costs if cost.close_enough]
    return min(close, key=lambda cost: cost.bytes_a_reading) if close else min(costs, key=lambda cost: cost.excess)


def cost_of(plan: Plan, scenario_with: Callable[[int], Scenario]) -> RuleCost:
    """Find the fewest exchanges with which one rule comes close to the central filter, and what it then sends.

    If it never does, or more exchanges would take long to try, the last number that was tried is returned.

    Parameters
    ----------
    plan : Plan
        For a recording with a prior. Its sensors are kept.
    scenario_with : callable
        Returns the plan's scenario with that rule, and with the given number of exchanges unless the user has set it.
    """

    def plan_with(exchanges: int) -> Plan:
        return replace(plan, model=plan.setup.with_algorithm(scenario_with(exchanges)))

    # With a kernel, a rule that mixes estimates takes fewer directions than the central filter does.
    assert plan.setup.learnt is not None
    central_plan = replace(plan, model=plan.setup.with_prior(plan.setup.learnt.whole))
    paths = plan_with(1).paths  # forwarding costs no more with more exchanges, so take enough
    ladder = [min(paths.horizon, limits.EXCHANGES)] if paths else _EXCHANGES
    cost = _tried(plan_with(ladder[0]), central_plan)
    for exchanges in ladder[1:]:
        too_long = cost.bytes_a_reading * exchanges / cost.exchanges * TRIAL_READINGS > _MOST_BYTES
        if cost.close_enough or too_long or scenario_with(exchanges).algorithm.exchanges != exchanges:
            break
        cost = _tried(plan_with(exchanges), central_plan)
    return cost


def _tried(plan: Plan, central_plan: Plan) -> RuleCost:
    """Run the plan's rule, and the central filter on the prior of `central_plan`, on the first training readings."""
    assert plan.setup.recording is not None
    algorithm = plan.setup.scenario.algorithm
    readings = plan.setup.recording.values[: plan.setup.training_count][:TRIAL_READINGS]
    spec = replace(uncalibrated_spec(plan), trials=1)
    centre = replace(uncalibrated_spec(central_plan), trials=1, network=None, faults=(), clocks=None, rule=Kalman())
    batches = []
    with one_blas_thread(), np.errstate(all="ignore"):
        for learner in (Shard(spec), Centre(centre)):
            learner.run_alone(len(readings) * spec.signal.hold)
            batches.append(learner.collect())
    sensors = np.flatnonzero(plan.probability)
    ours, central = (batch.traces["estimates"].values.T for batch in batches)
    central_score = score(central, readings, sensors)
    if central_score.cells:
        excess = score(ours, readings, sensors).rmse / central_score.rmse - 1 if central_score.total else 0.0
    else:  # only the sensors have readings. What parts the two filters then adds to the error that is expected
        expected = plan.expected.rmse if plan.expected else np.inf
        excess = float(np.hypot(1, score(ours, central, sensors).rmse / expected)) - 1
    bytes_a_reading = float(batches[0].bits.sum()) / 8 / len(readings)
    return RuleCost(algorithm.name, algorithm.exchanges, np.inf if np.isnan(excess) else excess, bytes_a_reading)
