"""The weights w_ij with which node i combines the message of its neighbour j.

A node gives its own message the weight that is left, so that each row of W adds up to 1.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from netsim.arrays import Array, Sparse

# Each rule takes the degrees of the links' receivers and senders.
WEIGHTS: dict[str, Callable[[Array, Array], Array]] = {
    "metropolis": lambda receiver, sender: 1 / (1 + np.maximum(receiver, sender)),
    "laplacian": lambda receiver, sender: np.full(len(receiver), 1 / (1 + receiver.max(initial=0))),
    "uniform": lambda receiver, sender: 1 / (1 + receiver),
}


def link_weights(adjacency: Sparse, rule: str) -> Sparse:
    """Build the combination matrix W without its diagonal: entry (i, j) is the weight that i gives j's message.

    `rule` is "metropolis", "laplacian" or "uniform". These use the nodes' degrees, counted as the links into a node.
    """
    incoming = sparse.csr_array(sparse.csr_array(adjacency).T, dtype=float, copy=True)
    incoming.sort_indices()
    degrees = np.diff(incoming.indptr)
    incoming.data = WEIGHTS[rule](np.repeat(degrees, degrees), degrees[incoming.indices])
    return incoming


def combination_matrix(adjacency: Sparse, rule: str = "metropolis") -> Sparse:
    """Build the matrix W of the combine step. Row i says how node i weighs its own and its neighbours' messages.

    Parameters
    ----------
    adjacency : ndarray or sparse array of shape (nodes, nodes)
        The communication graph. Only where it has links matters, and not their weights.
    rule : {"metropolis", "laplacian", "uniform"}
        A neighbour's weight w_ij is, in this order: 1 / (1 + max(deg i, deg j)), 1 / (1 + the largest degree), and
        1 / (1 + deg i). The node keeps the rest.

    Returns
    -------
    sparse array of shape (nodes, nodes)
        Each row adds up to 1.

    References
    ----------
    Xiao, Boyd and Kim, "Distributed average consensus with least-mean-square deviation".

    Examples
    --------
    >>> combination_matrix(np.array([[0, 1], [1, 0]])).toarray().tolist()
    [[0.5, 0.5], [0.5, 0.5]]
    """
    weights = link_weights(adjacency, rule)
    return sparse.csr_array(weights + sparse.diags_array(1 - weights.sum(axis=1)))
