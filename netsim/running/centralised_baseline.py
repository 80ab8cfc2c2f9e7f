"""Centralised LMS on the same draws, to show beside a diffusion run."""

from dataclasses import replace

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.centre import Centre
from netsim.diffusion.rules.central import Lms
from netsim.planning import Plan
from netsim.planning.shards import centre_spec
from netsim.running.local import run_aside


class _Baseline(Centre):
    """The centralised learner that a diffusion run is compared with.

    If the nodes start at random, it starts from the mean of their starts, as a perfectly mixing network would.
    """

    def _first_estimates(self, ids: Array) -> Array:
        if self.spec.start is not None:
            return super()._first_estimates(ids)
        return np.asarray(super()._first_estimates(self.spec.nodes).mean(axis=0, keepdims=True))


def centralised_mse(plan: Plan, rounds: int) -> Array:
    """Run centralised LMS on a diffusion run's samples, with the network's effective step μ/N.

    Faults of nodes and sensors apply. Those of messages do not, as there are no messages.

    Returns
    -------
    ndarray of shape (rounds + 1,)
        The MSE from round 0, averaged over the trials.
    """
    spec = centre_spec(plan)
    meter = replace(spec.meter, measures={}, subsets={})  # the user's measures are written for the network's state
    diffuses = plan.setup.scenario.algorithm.diffuses  # if not, the nodes run it themselves, with its step and start
    step = spec.step / (len(spec.nodes) if diffuses else 1)
    centre = (_Baseline if diffuses else Centre)(replace(spec, rule=Lms(), step=step, meter=meter))
    return np.concatenate([batch.error.mean(axis=1) for batch in run_aside(centre, rounds)])
