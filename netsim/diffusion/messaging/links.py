"""The links into or out of a shard's nodes, as a rule sees them."""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws, link_receivers, link_senders, pair_ids


class Links(Draws):
    """Its draws have a row for each link. Both ends of a link get the same ones, and so does the opposite link."""

    def __init__(self, seed: int, ids: Array, rows: Array, trials: int, kernels: Kernels) -> None:
        super().__init__(seed, "rule/link", pair_ids(ids), trials, kernels)
        self.senders, self.receivers = link_senders(ids), link_receivers(ids)
        self.rows = rows  # the row, in the rule's arrays, of the node at this end

    def lowest(self, values: Array) -> Array:
        """A mark on each node's link with the lowest of these values, which are (links, trials)."""
        least = np.full((self.rows.max(initial=0) + 1, values.shape[1]), np.inf)
        np.minimum.at(least, self.rows, values)
        return np.asarray(values == least[self.rows])
