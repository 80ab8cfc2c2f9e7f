"""Centralised LMS on the same draws, to show beside a diffusion run."""

from dataclasses import replace

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.centre import Centre
from netsim.diffusion.rules.central import Lms
from netsim.planning import Plan
from netsim.planning.shards import centre_spec


class _Baseline(Centre):
    """It starts from the mean of the nodes' own starts, where a network that mixed at once would start."""

    def _first_estimates(self, ids: Array) -> Array:
        if self.spec.start is not None:
            return super()._first_estimates(ids)
        return np.asarray(super()._first_estimates(self.spec.nodes).mean(axis=0, keepdims=True))


def centralised_mse(plan: Plan, rounds: int) -> Array:
    """With the network's effective step, μ/N. Faults of nodes and sensors apply; those of messages have no meaning."""
    spec = centre_spec(plan)
    meter = replace(spec.meter, measures={})  # the user's measures are written for the network's state
    centre, pieces = _Baseline(replace(spec, rule=Lms(), step=spec.step / len(spec.nodes), meter=meter)), []
    with np.errstate(all="ignore"):
        while centre.round < rounds:
            centre.run_alone(min(rounds, centre.round + 1000))
            pieces.append(centre.collect().error.mean(axis=1))
    return np.concatenate(pieces)
