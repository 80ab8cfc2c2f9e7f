"""What the graph adds to the readings: nodes that are near each other are alike."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from netsim.arrays import Array, Sparse
from netsim.basis import fourier_basis
from netsim.basis.eigen import DENSE_UP_TO
from netsim.errors import InputError

_REACH = 4.0  # τ
_ENOUGH = 30  # readings
_TOWARD_ALL = 1e-3  # of the average of a node's neighbours, so that a part with no reading at all has an answer


class Neighbours:
    def __init__(self, adjacency: Sparse) -> None:
        linked, nodes = sparse.csr_array(adjacency + adjacency.T), adjacency.shape[0]
        degrees = linked.sum(axis=1)
        self._average = sparse.diags_array((1 - _TOWARD_ALL) / np.where(degrees > 0, degrees, 1)) @ linked
        self.correlation = _correlation_factor(linked) if linked.nnz else np.zeros((nodes, 0))

    def borrow(self, values: Array, counts: Array, scatter: Array | float) -> Array:
        """Each node's value is the mean of `counts` draws of the variance `scatter`. With few, pull it toward its
        neighbours', by as much as its uncertainty weighs against how far neighbours differ. With none it is theirs."""
        enough = counts >= min(_ENOUGH, counts.max() / 2)
        if enough.all():
            return values
        known, own = counts > 0, np.where(counts > 0, values, 0)
        elsewhere = (1 - self._average.sum(axis=1)) * own[known].mean()

        def blend(trust: Array) -> Array:
            system = sparse.eye_array(len(own)) - sparse.diags_array(1 - trust) @ self._average
            return np.asarray(spsolve(sparse.csc_array(system), trust * own + (1 - trust) * elsewhere))

        filled = own if known.all() else blend(known * 1.0)
        difference = np.average(np.abs(filled - self._average @ filled - elsewhere) ** 2, weights=counts)
        weight = counts * difference + 1e-300
        return blend(np.where(enough, 1, known * weight / (weight + scatter)))


def _correlation_factor(linked: Sparse) -> Array:
    """G with rows of unit length, so that G Gᵀ is (I + τ L)⁻² as a correlation, over L's smoothest eigenvectors."""
    nodes = linked.shape[0]
    try:
        band = fourier_basis(linked, min(nodes, 256 if nodes <= DENSE_UP_TO else 96), "normalized-laplacian")
    except InputError:  # hundreds of components, which say nothing of each other
        return np.zeros((nodes, 0))
    factor = band.vectors / (1 + _REACH * band.eigenvalues)
    lengths = np.linalg.norm(factor, axis=1, keepdims=True)
    return np.asarray(factor / np.where(lengths > 1e-8, lengths, np.inf))
