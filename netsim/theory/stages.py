"""A random linear map, and what it does to a second moment.

A stage takes z to (A₀ + Σ_k g_k A_k) [z; ν]. The first entry of z is the constant 1, which carries every mean. ν is
fresh noise of unit variance. Each *gate* g_k is a product of independent Bernoulli draws. So, with X = E z zᴴ and Ā the
mean matrix:

    X ← Ā X Āᴴ + Σ_kl Cov(g_k, g_l) A_k X A_lᴴ + the same for ν

Gates covary only where they share a draw, so the sum touches few entries of X.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from netsim.arrays import Array, Sparse
from netsim.diffusion.kernels.threads import Threads
from netsim.theory.products import Congruence


@dataclass(frozen=True)
class Gates:
    """Random variables that are 0 or 1, each a product of some independent Bernoulli draws.

    Attributes
    ----------
    draws : sparse array of shape (gates, draws)
        1 where the draw is a factor of the gate.
    probability : ndarray of shape (draws,)
        The probability that each draw is 1.
    """

    draws: Sparse
    probability: Array

    @cached_property
    def _minus_log_probability(self) -> Array:
        """−log p for each draw, which turns products into sums. It is 0 where p = 0, a case that `mean` handles."""
        return np.asarray(-np.log(np.where(self.probability > 0, self.probability, 1)))

    @cached_property
    def mean(self) -> Array:
        """The probability that each gate is 1."""
        possible = self.draws @ (self.probability == 0) == 0
        return np.where(possible, np.exp(-(self.draws @ self._minus_log_probability)), 0.0)

    def covariance(self) -> Sparse:
        """Compute the sparse covariance matrix of the 0/1 variables, of shape (gates, gates).

        For two of them, g and h, E[gh] = E[g] E[h] / P(all the draws that they share are 1).
        """
        shared = self.draws @ sparse.diags_array(self._minus_log_probability) @ self.draws.T
        return sparse.diags_array(self.mean) @ shared.expm1() @ sparse.diags_array(self.mean)

    def correlated_pairs(self, entries: Array) -> float:
        """Return an upper bound on how many pairs of a random matrix's entries are correlated, to estimate the work.

        `entries[k]` is the number of entries that the 0/1 variable k multiplies. Two entries are correlated if their
        variables share a random draw.
        """
        entries_per_draw = np.where(self.mean > 0, entries, 0) @ self.draws
        return float((entries_per_draw[self._minus_log_probability > 0] ** 2).sum())


@dataclass(frozen=True)
class GatedTerms:
    """The random part of a `Stage`: terms that are added to its outputs only if a random 0/1 variable, a *gate*, is 1.

    Each term is a linear combination of the stage's input z and of new noise ν. An example is a message's share of a
    node's estimate, whose gate is 1 if the message arrives.

    Attributes
    ----------
    forms : sparse array of shape (terms, inputs + noises)
        Each term's coefficients on [z; ν].
    targets : ndarray of shape (terms,)
        The index of the output that each term is added to.
    gate : ndarray of shape (terms,)
        The index of each term's gate.
    """

    forms: Sparse
    targets: Array
    gate: Array
    gates: Gates


class Stage:
    """One step of a round, such as sampling or combining, as a random linear map of the state z and of new noise ν.

    Calling it with the second moment E z zᴴ of its input, and the `Threads` to use, returns the second moment of its
    output.

    Parameters
    ----------
    inputs : int
        The length of z.
    fixed : sparse array of shape (outputs, inputs + noises)
        The part of the map's matrix that is not random. The columns after the first `inputs` multiply ν.
    gated : GatedTerms, optional
        The random part.

    Attributes
    ----------
    mean : sparse array of shape (outputs, inputs)
        The mean of the matrix that multiplies z.
    noise_gain : sparse array of shape (outputs, noises)
        The same for ν.
    cost, building_cost : float
        The estimated arithmetic operations of each call, and the extra ones of the first call. See `Budget`.
    """

    def __init__(self, inputs: int, fixed: Sparse, gated: GatedTerms | None = None) -> None:
        self.gated = gated
        outputs = fixed.shape[0]
        expected = fixed
        pairs = 0.0
        if gated:
            terms = len(gated.gate)
            places = (gated.targets, np.arange(terms))
            mean_gates = sparse.csr_array((gated.gates.mean[gated.gate], places), (outputs, terms))
            expected = fixed + mean_gates @ gated.forms
            entries_per_gate = np.bincount(gated.gate, np.diff(gated.forms.indptr), len(gated.gates.mean))
            pairs = gated.gates.correlated_pairs(entries_per_gate)
        self.mean = expected[:, :inputs]
        self.noise_gain = expected[:, inputs:]
        self._congruence = Congruence(self.mean)

        complex_factor = 3 if np.iscomplexobj(expected) else 1
        product_cost = inputs * outputs / 10 if self._congruence.is_dense else self.mean.nnz
        self.cost = complex_factor * (product_cost * (inputs + outputs) + 5 * inputs * outputs + 2 * pairs) + 5e4
        self.building_cost = complex_factor * 150 * pairs + 5e6

    @cached_property
    def _noise_covariance(self) -> Sparse:
        """The covariance that the stage's new noise adds to its output, with each random 0/1 factor at its mean."""
        return sparse.coo_array(self.noise_gain @ self.noise_gain.conj().T)

    @cached_property
    def _gate_covariance_term(self) -> tuple[Array, Sparse] | None:
        """What the randomness of the 0/1 gates adds to the output's second moment, or None if no gate is random.

        With X the input's second moment, and A_k the matrix that gate g_k multiplies, the term is Σ_kl Cov(g_k, g_l)
        A_k X A_lᴴ. It is given as a pair (indices, matrix): add `matrix @ X.ravel()` to the flattened output at
        `indices`.
        """
        if self.gated is None:
            return None
        covariance = self.gated.gates.covariance()
        if not covariance.nnz:
            return None
        outputs, inputs = self.mean.shape
        forms = self.gated.forms.tocoo()
        columns = forms.shape[1]

        # The entries of the stage's matrix that depend on a gate, and the covariance of each pair of them
        flat_places = self.gated.targets[forms.row] * np.int64(columns) + forms.col
        entries, entry_index = np.unique(flat_places, return_inverse=True)
        by_gate = sparse.csr_array(
            (forms.data, (self.gated.gate[forms.row], entry_index)), (covariance.shape[0], len(entries))
        )
        pairs = sparse.coo_array(by_gate.T.tocsr() @ (covariance @ by_gate.conj()))

        # The pair of entries (i, a) and (j, b) adds its covariance times X[a, b] to the output's [i, j].
        # An entry of ν correlates only with itself. Its variance is 1, which is read from X[0, 0].
        entry_row, entry_column = np.divmod(entries, columns)
        a, b = entry_column[pairs.row], entry_column[pairs.col]
        both_in_state = np.maximum(a, b) < inputs
        kept = both_in_state | (a == b)
        targets = (entry_row[pairs.row] * outputs + entry_row[pairs.col])[kept]
        reached = np.zeros(outputs**2, bool)
        reached[targets] = True
        rows = (np.cumsum(reached) - 1)[targets]
        sources = np.where(both_in_state, a * inputs + b, 0)[kept]
        matrix = sparse.csr_array((pairs.data[kept], (rows, sources)), (reached.sum(), inputs**2))
        return np.flatnonzero(reached), matrix

    def __call__(self, moment: Array, threads: Threads) -> Array:
        after = self._congruence(moment, threads)
        if self._gate_covariance_term:
            reached, matrix = self._gate_covariance_term
            after.ravel()[reached] += matrix @ moment.ravel()
        # Scaling the noise by the constant's entry keeps the map linear in X.
        if moment[0, 0] and self._noise_covariance.nnz:
            after[self._noise_covariance.coords] += moment[0, 0] * self._noise_covariance.data
        return after

    @cached_property
    def _adjoint_congruence(self) -> Congruence:
        return Congruence(sparse.csr_array(self.mean.conj().T))

    def adjoint(self, weighting: Array, threads: Threads) -> Array:
        """Give the weighting of the input's second moment that measures what `weighting` does of the output's.

        The noise is left out. It would only add to the entry of the constant, on which nothing else depends.
        """
        before = self._adjoint_congruence(weighting, threads)
        if self._gate_covariance_term:
            reached, matrix = self._gate_covariance_term
            before += (matrix.T @ weighting.ravel()[reached].conj()).conj().reshape(before.shape)
        return before
