"""The adapt step of LMS with Gaussian regressors, with their fourth moments.

Node k sees d = u wᵒ + v, with a fresh row u of covariance R_k = E uᴴu, and samples with the probability p_k. The error
e of the estimate that it updates becomes e + μ_k uᴴ (v − u e). With X = E e eᴴ:

    E uᴴu X uᴴu = β R X R + R Tr(R X)        β = 2 for real regressors, and 1 for circular complex ones

The regressors of different nodes are independent, so this changes only the diagonal blocks of the second moment. The
others follow the mean matrix I − μ_k p_k R_k.

References
----------
Sayed, "Adaptation, Learning, and Optimization over Networks".
"""

import numpy as np
from scipy import sparse

from netsim.arrays import Array
from netsim.theory.stages import Stage
from netsim.theory.state import StateLayout


class RegressionStage(Stage):
    """The stage in which every node samples and adapts. For a centralised rule, all update the one estimate.

    Parameters
    ----------
    layout : StateLayout
    probability, step, noise_variance : ndarray of shape (nodes,)
    """

    def __init__(self, layout: StateLayout, probability: Array, step: Array, noise_variance: Array) -> None:
        regressors = layout.system.regressors
        assert regressors is not None
        self._layout = layout
        self._correlation = regressors.factor @ regressors.factor.T  # R_k is the node's power times this
        power = regressors.deviation**2

        def by_estimate(values: Array) -> Array:
            return np.asarray(values.reshape(layout.estimates, -1).sum(axis=1))

        gain = step * power
        beta = 1 if np.iscomplexobj(layout.coefficients) else 2
        self._trace_factor = by_estimate(probability * gain**2)[:, None, None]
        # The mean matrix already gives p² of the β p.
        self._product_factor = by_estimate((beta * probability - probability**2) * gain**2)[:, None, None]
        self._noise_factor = by_estimate(probability * step**2 * power * noise_variance)[:, None, None]

        shrinkage = sparse.kron(sparse.diags_array(by_estimate(probability * gain)), self._correlation, "coo")
        places = tuple(each + layout.errors.start for each in shrinkage.coords)
        mean = sparse.eye_array(layout.size) - sparse.coo_array((shrinkage.data, places), (layout.size,) * 2)
        super().__init__(layout.size, sparse.csr_array(mean))
        blocks = layout.errors.start + layout.entries(np.arange(layout.estimates)).reshape(layout.estimates, -1)
        self._diagonal_blocks = blocks[:, :, None], blocks[:, None, :]

    def __call__(self, moment: Array) -> Array:
        after = super().__call__(moment)
        correlation = self._correlation
        weighted = correlation @ moment[self._diagonal_blocks]
        trace = np.einsum("iff->i", weighted)[:, None, None]
        # Scaling the noise by the constant's entry keeps the map linear in the moment.
        level = self._trace_factor * trace + self._noise_factor * moment[0, 0]
        after[self._diagonal_blocks] += self._product_factor * (weighted @ correlation) + level * correlation
        return after
