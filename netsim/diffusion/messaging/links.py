"""The links into or out of a shard's nodes, as a rule sees them."""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws, FirstTrial, link_receivers, link_senders, pair_ids


class Links(Draws):
    """Some directed links, with random draws that have a row for each.

    Both ends of a link get the same draws, and so does the link in the opposite direction.

    Attributes
    ----------
    senders, receivers : ndarray of int, of shape (links,)
        The two ends of each link, as indices in the whole network.
    rows : ndarray of int, of shape (links,)
        The row, in the rule's arrays, of the node at this shard's end.
    """

    def __init__(
        self, seed: int, ids: Array, rows: Array, trials: int, kernels: Kernels, first_trial: FirstTrial = 0
    ) -> None:
        super().__init__(seed, "rule/link", pair_ids(ids), trials, kernels, first_trial)
        self.senders = link_senders(ids)
        self.receivers = link_receivers(ids)
        self.rows = rows

    def lowest(self, values: Array) -> Array:
        """Return a mask that marks, among each node's links, the one with the lowest of `values`. Ties are all marked.

        Parameters
        ----------
        values : ndarray of shape (links, trials)

        Returns
        -------
        ndarray of bool, of shape (links, trials)
        """
        least = np.full((self.rows.max(initial=0) + 1, values.shape[1]), np.inf)
        np.minimum.at(least, self.rows, values)
        return np.asarray(values == least[self.rows])
