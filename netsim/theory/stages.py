"""A random linear map, and what it does to a second moment.

A stage takes z to (A₀ + Σ_k g_k A_k) [z; ν]. The first entry of z is the constant 1, which carries every mean. ν is
fresh noise of unit variance. Each *gate* g_k is a product of independent draws that are 0 or 1. So, with X = E z zᴴ:

    X ← Ā X Āᴴ + Σ_kl Cov(g_k, g_l) A_k X A_lᴴ + the same for ν

Gates covary only where they share a draw, so the sum touches few entries of X.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from netsim.arrays import Array, Sparse

_ROWS = 64  # at a time, which keeps a transpose within the cache
_DENSE_FROM = 0.1  # of the entries


@dataclass(frozen=True)
class Gates:
    draws: Sparse  # (gates, draws): 1 where the gate needs the draw
    chance: Array  # of each draw

    @cached_property
    def _surprise(self) -> Array:
        return np.asarray(-np.log(np.where(self.chance > 0, self.chance, 1)))

    @cached_property
    def mean(self) -> Array:
        return np.asarray(np.exp(-(self.draws @ self._surprise)) * (self.draws @ (self.chance == 0) == 0))

    def covariance(self) -> Sparse:
        """E g h = E g · E h / the chances of the draws that they share."""
        shared = self.draws @ sparse.diags_array(self._surprise) @ self.draws.T
        return sparse.diags_array(self.mean) @ shared.expm1() @ sparse.diags_array(self.mean)

    def pairs(self, sizes: Array) -> float:
        """At most how many pairs of entries covary, if each gate has so many."""
        return float((((sizes * (self.mean > 0)) @ self.draws)[self._surprise > 0] ** 2).sum())


@dataclass(frozen=True)
class Gated:
    """Linear forms that are added to the output when their gates are open."""

    forms: Sparse
    targets: Array  # for each form, the entry of the output
    gate: Array
    gates: Gates


class Stage:
    def __init__(self, inputs: int, sure: Sparse, gated: Gated | None = None) -> None:
        """`sure` is A₀. Its columns past the `inputs` are ν's."""
        self.gated, whole, pairs = gated, sure, 0.0
        if gated:
            spread = (gated.gates.mean[gated.gate], (gated.targets, np.arange(len(gated.gate))))
            whole = sure + sparse.csr_array(spread, (sure.shape[0], len(gated.gate))) @ gated.forms
            pairs = gated.gates.pairs(np.bincount(gated.gate, np.diff(gated.forms.indptr), len(gated.gates.mean)))
        self.mean, self._fresh = whole[:, :inputs], whole[:, inputs:]
        outputs, kind = self.mean.shape[0], 3 if np.iscomplexobj(whole) else 1
        self._dense = self.mean.nnz > _DENSE_FROM * inputs * outputs or inputs <= _ROWS
        product = inputs * outputs / 10 if self._dense else self.mean.nnz
        self.cost = kind * (product * (inputs + outputs) + 5 * inputs * outputs + 2 * pairs) + 5e4
        self.building_cost = kind * 150 * pairs + 5e6

    @cached_property
    def _pieces(self) -> list[tuple[slice, Sparse]]:
        if self._dense:
            return [(slice(None), self.mean.toarray())]
        return [(slice(row, row + _ROWS), self.mean[row : row + _ROWS]) for row in range(0, self.mean.shape[0], _ROWS)]

    @cached_property
    def _noise(self) -> Sparse:
        return sparse.coo_array(self._fresh @ self._fresh.conj().T)

    @cached_property
    def _scatter(self) -> tuple[Array, Sparse] | None:
        """The entries of the output that the gates' variance reaches, and the map onto them from all of X."""
        if self.gated is None or not (covariance := self.gated.gates.covariance()).nnz:
            return None
        (outputs, inputs), forms = self.mean.shape, self.gated.forms.tocoo()
        width = forms.shape[1]
        entries, which = np.unique(self.gated.targets[forms.row] * np.int64(width) + forms.col, return_inverse=True)
        by_gate = sparse.csr_array(
            (forms.data, (self.gated.gate[forms.row], which)), (covariance.shape[0], len(entries))
        )
        pairs = sparse.coo_array(by_gate.T.tocsr() @ (covariance @ by_gate.conj()))
        into, out_of = np.divmod(entries, width)
        one, other = out_of[pairs.row], out_of[pairs.col]
        of_state = np.maximum(one, other) < inputs
        kept = of_state | (one == other)  # fresh noise meets only itself, and counts as the constant does
        places = (into[pairs.row] * outputs + into[pairs.col])[kept]
        reached = np.zeros(outputs**2, bool)
        reached[places] = True
        where = ((np.cumsum(reached) - 1)[places], ((one * inputs + other) * of_state)[kept])
        return np.flatnonzero(reached), sparse.csr_array((pairs.data[kept], where), (reached.sum(), inputs**2))

    def __call__(self, moment: Array) -> Array:
        after = np.empty((self.mean.shape[0],) * 2, np.result_type(moment, self.mean.dtype))
        whole = self._pieces[0][1] if self._dense else self.mean
        for rows, piece in self._pieces:
            after[:, rows] = whole @ (piece @ moment).conj().T
        if self._scatter:
            after.ravel()[self._scatter[0]] += self._scatter[1] @ moment.ravel()
        if moment[0, 0] and self._noise.nnz:
            after[self._noise.coords] += moment[0, 0] * self._noise.data
        return after
