"""Resolvents of a combination matrix W, and from them the slowest modes of diffusion's mean error.

The mean error is multiplied in each round by 𝓑 = 𝒲 (I − R diag(a) Rᴴ), where 𝒲 = W ⊗ I, a_j = μ_j p_j, and column j
of R holds u_j at node j. That is 𝒲 with a change of low rank. So by Woodbury's identity, (z − 𝓑)⁻¹ takes only the N × N
resolvent (z − W)⁻¹, and a system with one row for each sensor.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from netsim.arrays import Array, abs2

_SHIFT = 0.1  # how far beyond 1 the inverse iteration's shift lies, as a share of the usual speed
_RESIDUAL = 1e-4  # the eigenvalues' error is about its square
_MOST_ITERATIONS = 60


class Mixing:
    """A dense combination `matrix` W, with what is kept of it while a search leaves the weights alone."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        self.is_symmetric = bool(np.abs(matrix - matrix.T).max() < 1e-14)
        self._inverses: dict[float, Array] = {}

    @cached_property
    def eigenpairs(self) -> tuple[Array, Array]:
        """The eigenvalues and the orthonormal eigenvectors, if W is symmetric."""
        values, vectors = linalg.eigh(self.matrix, driver="evd")
        return values, np.ascontiguousarray(vectors)

    def inverse(self, shift: float) -> Array:
        """Give the resolvent (z − W)⁻¹ at z = `shift`."""
        if shift not in self._inverses:
            self._inverses = {shift: np.linalg.inv(shift * np.eye(len(self.matrix)) - self.matrix)}
        return self._inverses[shift]


class Resolvents:
    """The same `rows` and `columns` of the resolvents (z − W)⁻¹ of a `Mixing`, at several real `shifts` z."""

    def __init__(self, mixing: Mixing, shifts: Array, rows: Array, columns: Array) -> None:
        self._rows, self._columns = rows, columns
        self._identity = np.eye(len(mixing.matrix))
        self._factors = None
        if mixing.is_symmetric:
            values, self._vectors = mixing.eigenpairs
            self._inverted = 1 / (shifts[:, None, None] - values[:, None])
            self._whole_columns = self._inverted * self._vectors[columns].T  # in the basis of the eigenvectors
        else:
            self._factors = [linalg.lu_factor(z * self._identity - mixing.matrix) for z in shifts]
            self._whole_columns = np.array([linalg.lu_solve(lu, self._identity[:, columns]) for lu in self._factors])

    def blocks(self) -> Array:
        """Give them in the shape (shifts, rows, columns)."""
        if self._factors:
            return np.asarray(self._whole_columns[:, self._rows])
        return np.asarray(self._vectors[self._rows] @ self._whole_columns)

    def by_entry(self, by_blocks: Array) -> Array:
        """Turn a gradient by the `blocks` into that by each entry of W."""
        if self._factors:
            placed = self._identity[:, self._rows] @ by_blocks
            solved = np.array([linalg.lu_solve(*pair, trans=1) for pair in zip(self._factors, placed, strict=True)])
            return np.tensordot(solved, self._whole_columns, ((0, 2), (0, 2)))
        solved = self._inverted * (self._vectors[self._rows].T @ by_blocks)
        return np.asarray(self._vectors @ np.tensordot(solved, self._whole_columns, ((0, 2), (0, 2))) @ self._vectors.T)


class MeanModes(NamedTuple):
    """The slowest eigenvalues of 𝓑, the slowest first, with their eigenvectors.

    Attributes
    ----------
    right, left : ndarray of shape (nodes, bandwidth, modes)
        Scaled so that leftᴴ right = I.
    adapted : ndarray of shape (nodes, bandwidth, modes)
        `right` after the mean adapt step.
    subspaces : list of ndarray
        From which the search for a similar matrix's modes can start.
    """

    values: Array
    right: Array
    left: Array
    adapted: Array
    subspaces: list[Array]

    def by_weight(self, factors: Array) -> Array:
        """Differentiate Σ_k `factors`[k] |λ_k|² by each entry of W."""
        left = (self.left.conj() * (2 * factors * self.values.conj())).reshape(len(self.left), -1)
        return np.asarray((left @ self.adapted.reshape(len(left), -1).T).real)

    def by_mean_gain(self, factors: Array, rows: Array, nodes: Array, mixing: Mixing) -> Array:
        """Differentiate the same by a_j at these `nodes`, whose `rows` of the basis are given."""
        mixed = np.tensordot(mixing.matrix[:, nodes].T, self.left, 1)
        seen, moved = (np.einsum("jf,jfk->jk", rows, each) for each in (self.right[nodes], mixed))
        return np.asarray(-2 * ((moved.conj() * seen) @ (factors * self.values.conj())).real)


def _slow_subspace(
    inverse: Array, shift: float, basis: Array, sensors: Array, mean_gain: Array, subspace: Array, within: float
) -> tuple[Array, Array, int]:
    """Run inverse iteration on `subspace`, where `inverse` is the resolvent of W at `shift`.

    Returns the new subspace, the eigenvectors in it with the slowest first, and how many of those matter: the ones
    whose |λ|² is `within` so much of the largest.
    """
    nodes, bandwidth = basis.shape
    rows = basis[sensors]
    spread = shift * inverse[:, sensors]
    spread[sensors, np.arange(len(sensors))] -= 1  # it is now the columns of (z − W)⁻¹ W
    feedback = np.linalg.solve(
        np.eye(len(sensors)) + mean_gain[:, None] * spread[sensors] * (rows @ rows.conj().T), np.diag(mean_gain)
    )
    for _ in range(_MOST_ITERATIONS):
        solved = np.tensordot(inverse, subspace.reshape(nodes, bandwidth, -1), 1)
        corrections = feedback @ np.einsum("jf,jfk->jk", rows, solved[sensors])
        solved -= np.tensordot(spread, rows.conj()[:, :, None] * corrections[:, None, :], 1)
        solved = solved.reshape(subspace.shape)
        inverted, vectors = np.linalg.eig(subspace.conj().T @ solved)
        order = np.argsort(-np.abs(inverted), kind="stable")
        inverted, vectors = inverted[order], vectors[:, order]
        squares = abs2(shift - 1 / inverted)
        count = int(np.flatnonzero(squares >= squares[0] - within).max()) + 1
        better = solved @ vectors / inverted
        residual = np.linalg.norm(better[:, :count] - subspace @ vectors[:, :count], axis=0).max()
        subspace = linalg.qr(solved, mode="economic", check_finite=False)[0]
        if residual < _RESIDUAL:
            break
    return subspace, better, count


def mean_modes(
    mixing: Mixing, basis: Array, sensors: Array, mean_gain: Array, speed: float, start: list[Array] | None = None
) -> MeanModes:
    """Find the modes of the mean error that are about as slow as the slowest. Modes near −1 are not looked for.

    Parameters
    ----------
    sensors, mean_gain : ndarray of shape (sensors,)
        The nodes that sample, and their μ_j p_j.
    speed : float
        The usual size of 1 − the rate. The modes within so much of the slowest are returned.
    start : list of ndarray, optional
        `MeanModes.subspaces` of a similar network.
    """
    nodes, bandwidth = basis.shape
    shift = 1 + _SHIFT * speed
    inverse = mixing.inverse(shift)
    if start is None:
        drawn = np.random.default_rng(0).normal(size=(basis.size, min(basis.size, 2 * bandwidth + 4)))
        start = [np.linalg.qr(drawn)[0].astype(basis.dtype)] * 2

    def adapted(vectors: Array) -> Array:
        vectors = vectors.reshape(nodes, bandwidth, -1).copy()
        seen = np.einsum("jf,jfk->jk", basis[sensors], vectors[sensors])
        vectors[sensors] -= (mean_gain[:, None] * basis[sensors].conj())[:, :, None] * seen[:, None, :]
        return vectors

    subspace, right, count = _slow_subspace(inverse, shift, basis, sensors, mean_gain, start[0], speed)
    # With Wᵀ in place of W, an eigenvector becomes a left one of 𝓑 by the adapt step.
    other, mirrored, spare = subspace, right, count
    if not mixing.is_symmetric:
        other, mirrored, spare = _slow_subspace(inverse.T, shift, basis, sensors, mean_gain, start[1], 1.5 * speed)
    right = right[:, :count]
    unscaled = adapted(mirrored[:, : max(count, spare)]).reshape(basis.size, -1)
    left = (unscaled @ np.linalg.pinv(right.conj().T @ unscaled)).reshape(nodes, bandwidth, -1)
    after = adapted(right)
    mixed = np.tensordot(mixing.matrix, after.view(float), 1).view(after.dtype)
    values = np.einsum("ifk,ifk->k", left.conj(), mixed)
    return MeanModes(values, right.reshape(left.shape), left, after, [subspace, other])
