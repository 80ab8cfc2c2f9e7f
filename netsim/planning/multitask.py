"""The combination weights of multitask diffusion."""

from dataclasses import replace

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.spec import Coupling
from netsim.errors import InputError
from netsim.planning.inputs.setup import Setup


def with_coupled_clusters(setup: Setup, step: Array) -> Setup:
    """Return the setup with the weights of `Multitask`, for each node's `step`.

    A node with neighbours in other clusters shares μη equally among them, and scales its other weights by 1 − μη.
    A defence keeps the network's weights, and is given the `coupling` instead.
    """
    network, clusters = setup.network, setup.signal.clusters
    assert network is not None and clusters is not None
    pull = step * setup.scenario.algorithm.build().regulariser
    if pull.max() > 1:
        raise InputError(
            f"algorithm.options.regulariser: times the step it is {pull.max():g}, and over 1 a node would overshoot "
            "its neighbours. Lower either."
        )
    receivers = network.targets
    is_across = clusters.members[network.sources] != clusters.members[receivers]
    if not setup.scenario.network.linear:
        return replace(setup, network=replace(network, coupling=Coupling(~is_across, pull)))
    weights = []
    for graph_weights in network.weights:  # of each graph that the network switches among
        links_across = is_across & (graph_weights != 0)
        count = np.bincount(receivers, links_across, len(step))[receivers]
        share = np.where(count > 0, pull[receivers], 0)
        weights.append(np.where(links_across, share / np.maximum(count, 1), (1 - share) * graph_weights))
    return replace(setup, network=replace(network, weights=np.array(weights), matrix=None))
