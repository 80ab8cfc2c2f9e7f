"""The theory under crashes and cuts, which leave a smaller network without faults.

`AtcTheory` solves that several times as fast as the general theory does, unless the network mixes slowly.
"""

from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.theory.atc import AtcTheory
from netsim.theory.base import Budget, OverBudget, TooCostly
from netsim.theory.mean_network import MeanNetwork
from netsim.theory.state import StateLayout
from netsim.theory.system import Conditions

_LAGS_PER_COEFFICIENT = 25  # with more, the general solution is the quicker one
_LEAST_SPEED = 1e-6  # nearer to a rate of 1, the general theory tells better whether the error settles


class Survivors(NamedTuple):
    """The `theory` of a stable network, and each node's part of its steady `errors`: [MSE, MSD], or 0 if it is down."""

    theory: AtcTheory
    errors: Array

    def curve(self, layout: StateLayout) -> Array:
        """Compute the survivors' MSE in each round from 0, if the others are down from the start."""
        system = layout.system
        offset = np.zeros(layout.bandwidth) if system.start == "truth" else -layout.coefficients
        return self.theory.curve(system.rounds, offset, random_start=system.start == "random")


def _leaves_plain_network(layout: StateLayout, conditions: Conditions) -> bool:
    """Tell whether ATC runs on a fixed signal in the band, and each node and link works either always or never."""
    system, links = layout.system, layout.system.links
    if system.recursion != "atc" or links is None or len(links.weights) > 1 or links.availability < 1:
        return False
    if system.drift or system.regressors or system.targets is not None or layout.out_of_band.any():
        return False
    changes = conditions.misread, conditions.falsify, conditions.distort
    is_altered = any((gain != 1).any() or offset.any() or variance.any() for gain, offset, variance in changes)
    is_certain = np.isin(conditions.awake, (0, 1)).all() and np.isin(conditions.delivered, (0, 1)).all()
    return bool(is_certain and conditions.awake.any() and not is_altered and not conditions.delay.any())


def survivors_theory(
    layout: StateLayout, conditions: Conditions, probability: Array, step: Array, budget: Budget
) -> Survivors | None:
    """Solve the steady state under the lasting `conditions`, or give None if that is left to the general theory."""
    if not _leaves_plain_network(layout, conditions):
        return None
    system = layout.system
    assert system.links is not None
    network = MeanNetwork.of(system)
    weights, up = network.of_round(system.links.weights[0]), network.up
    if np.abs(weights - weights.T).max() > 1e-14:  # `AtcTheory.symmetric_msd` needs that
        return None
    try:
        lags = _LAGS_PER_COEFFICIENT * max(4, layout.bandwidth)
        theory = AtcTheory(network.basis, weights, probability[up], system.noise_variance[up], step[up], lags, budget)
    except OverBudget:
        raise
    except TooCostly:
        return None
    if not theory.stable or theory.rate > 1 - _LEAST_SPEED:
        return None
    errors = np.zeros((2, layout.nodes))
    errors[0, up], errors[1, up] = theory.node_mse, theory.symmetric_msd() / layout.nodes  # only the MSD's sum is known
    return Survivors(theory, errors)
