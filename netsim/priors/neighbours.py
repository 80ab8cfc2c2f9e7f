"""The graph's contribution to a prior: nodes that are near each other are assumed to be alike."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from netsim.arrays import Array, Sparse
from netsim.basis import fourier_basis
from netsim.basis.eigen import DENSE_UP_TO
from netsim.errors import InputError

_SMOOTHING = 4.0  # τ in (I + τ L)⁻²; the larger it is, the further the correlation reaches
_ENOUGH_READINGS = 30  # with so many, a node's own statistic is not shrunk
_GLOBAL_WEIGHT = 1e-3  # of the overall mean in a neighbourhood's, so that a component without readings has a solution
_DENSE_BANDWIDTH = 256  # eigenvectors in the correlation, on a graph that is small enough for the dense solver
_SPARSE_BANDWIDTH = 96


class Neighbours:
    """A model of how alike the nodes are, from the graph alone.

    Parameters
    ----------
    adjacency : sparse array of shape (nodes, nodes)
        The edges' weights. Their directions are disregarded.

    Attributes
    ----------
    correlation : ndarray of shape (nodes, rank)
        A factor G of the nodes' correlation matrix G Gᵀ. It has no columns if the graph gives no correlation.
    """

    def __init__(self, adjacency: Sparse) -> None:
        undirected = sparse.csr_array(adjacency + adjacency.T)
        nodes = adjacency.shape[0]
        degrees = undirected.sum(axis=1)
        self._average = sparse.diags_array((1 - _GLOBAL_WEIGHT) / np.where(degrees > 0, degrees, 1)) @ undirected
        self.correlation = _correlation_factor(undirected) if undirected.nnz else np.zeros((nodes, 0))

    def shrink(self, values: Array, counts: Array, draw_variance: Array | float) -> Array:
        """Shrink the statistic of each node that has few readings toward the average of its neighbours'.

        A node moves further the more uncertain its value is, compared with how much neighbours differ. A node without
        readings takes its neighbours' average.

        Parameters
        ----------
        values : ndarray of shape (nodes,)
            Each node's statistic, which is a mean of `counts` draws.
        counts : ndarray of shape (nodes,)
        draw_variance : ndarray of shape (nodes,) or float
            The variance of one draw.

        Returns
        -------
        ndarray of shape (nodes,)
        """
        enough = counts >= min(_ENOUGH_READINGS, counts.max() / 2)
        if enough.all():
            return values
        known = counts > 0
        own = np.where(known, values, 0)
        global_term = (1 - self._average.sum(axis=1)) * own[known].mean()

        def blend(own_weight: Array) -> Array:
            """Solve for v in v_i = w_i own_i + (1 − w_i) (mean of v over i's neighbours), where w is `own_weight`."""
            system = sparse.eye_array(len(own)) - sparse.diags_array(1 - own_weight) @ self._average
            return np.asarray(spsolve(sparse.csc_array(system), own_weight * own + (1 - own_weight) * global_term))

        filled = own if known.all() else blend(known.astype(float))
        neighbour_variance = np.average(np.abs(filled - self._average @ filled - global_term) ** 2, weights=counts)
        weight = counts * neighbour_variance + 1e-300
        return blend(np.where(enough, 1, known * weight / (weight + draw_variance)))


def _correlation_factor(undirected: Sparse) -> Array:
    """Compute a factor G, of shape (nodes, rank), of a correlation matrix G Gᵀ in which nearby nodes are alike.

    That matrix is (I + τ L)⁻², limited to the smoothest eigenvectors of the normalised Laplacian L and scaled to a unit
    diagonal. G has no columns if the eigenvectors cannot be computed.
    """
    nodes = undirected.shape[0]
    bandwidth = _DENSE_BANDWIDTH if nodes <= DENSE_UP_TO else _SPARSE_BANDWIDTH
    try:
        band = fourier_basis(undirected, min(nodes, bandwidth), "normalized-laplacian")
    except InputError:  # hundreds of components, which say nothing of each other
        return np.zeros((nodes, 0))
    factor = band.vectors / (1 + _SMOOTHING * band.eigenvalues)
    lengths = np.linalg.norm(factor, axis=1, keepdims=True)
    return np.asarray(factor / np.where(lengths > 1e-8, lengths, np.inf))
