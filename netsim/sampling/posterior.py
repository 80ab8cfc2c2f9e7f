"""Sampling sets for a signal with a prior, whose coefficients are independent with known variances."""

from collections.abc import Sequence

import numpy as np

from netsim.arrays import Array, abs2, per_node
from netsim.errors import InputError

_TIE = 1e-9  # gains this close are equal, and the first node wins, so that rounding never decides
_EXCHANGE_WORK = 3e9  # multiplications


def posterior_design(
    basis: Array,
    variance: Array,
    size: int,
    noise_variance: Array | float = 1.0,
    reporting: Array | float = 1.0,
    *,
    include: Sequence[int] = (),
    exclude: Sequence[int] = (),
    polish: bool = True,
) -> Array:
    """Choose the sensors that leave the least posterior variance, for a signal whose coefficients have a prior.

    The covariance starts as P = diag(variance). A sensor that reports with the probability p_i takes p_i P u_i u_iᴴ
    P / (u_iᴴ P u_i + r_i) away from it. Sensors are added greedily to make Tr P least.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    variance : ndarray of shape (bandwidth,)
        The prior variance of each coefficient. The coefficients are independent.
    size : int
        The number of nodes to choose. It may be below the bandwidth.
    noise_variance : float or ndarray of shape (nodes,)
        Each node's noise variance r_i, in the signal's unit squared.
    reporting : float or ndarray of shape (nodes,)
        The probability p_i that a sensor at each node has a value.
    include : sequence of int
        Nodes that must be in the set.
    exclude : sequence of int
        Nodes that must not be in the set.
    polish : bool
        Whether to improve the set afterwards, by exchanging one node at a time.

    Returns
    -------
    ndarray of int
        The indices of the chosen nodes, in ascending order.

    References
    ----------
    Chamon and Ribeiro, "Greedy sampling of graph signals".

    Examples
    --------
    >>> posterior_design(np.eye(2), np.array([4.0, 3.0]), 1, reporting=np.array([0.5, 1.0])).tolist()
    [1]
    """
    search = _Search(basis, variance, per_node(noise_variance, len(basis)), per_node(reporting, len(basis)), exclude)
    required = list(dict.fromkeys(int(node) for node in include))
    least, most = max(1, len(required)), int(search.allowed.sum())
    if not search.allowed[required].all():
        raise InputError("A node cannot be both included in the sampling and excluded from it.")
    if not least <= size <= most:
        raise InputError(
            f"A set of {size} nodes is not possible: it takes at least {least}, and {most} may be sampled."
        )
    chosen = search.grow(required, size)
    return np.sort(search.exchange(chosen, len(required)) if polish else chosen)


class _Search:
    def __init__(self, basis: Array, variance: Array, noise: Array, reporting: Array, exclude: Sequence[int]) -> None:
        self._basis, self._variance, self._noise, self._reporting = basis, variance, noise, reporting
        self.allowed = ~np.isin(np.arange(len(basis)), exclude)

    def _posterior(self, chosen: Sequence[int]) -> Array:
        """The surest sensors come first, so that the result does not depend on the order of `chosen`."""
        covariance = np.diag(self._variance).astype(self._basis.dtype)
        for node in sorted(chosen, key=lambda node: (-self._reporting[node], node)):
            seen = self._basis[node] @ covariance
            covariance -= np.outer(seen.conj(), seen * self._weight(node, seen))
        return covariance

    def _weight(self, nodes: int | slice, seen: Array) -> Array:
        """`seen` is u_iᴴ P."""
        spread = (seen * self._basis[nodes].conj()).sum(axis=-1).real + self._noise[nodes]
        weight: Array = self._reporting[nodes] / np.maximum(spread, 1e-12 * self._variance.max())
        return weight

    def grow(self, chosen: Sequence[int], size: int) -> list[int]:
        grown, seen = list(chosen), self._basis @ self._posterior(chosen)
        while len(grown) < size:
            weights = self._weight(slice(None), seen)
            gains = np.where(self.allowed, weights * abs2(seen).sum(axis=1), -1)
            gains[grown] = -1
            node = int(np.argmax(gains >= gains.max() * (1 - _TIE)))
            seen = seen - np.outer(self._basis @ seen[node].conj(), seen[node] * weights[node])
            grown.append(node)
        return grown

    def exchange(self, chosen: list[int], fixed: int) -> list[int]:
        """Swap one node at a time for the best there is, while that helps. The first `fixed` stay."""
        best, cost, free = chosen, self._posterior(chosen).trace().real, len(chosen) - fixed
        work = (len(self._basis) + 10 * len(chosen)) * len(self._variance) ** 2 + 1e5 * len(chosen)
        since_gain = 0
        for _ in range(int(min(10 * free, _EXCHANGE_WORK / work))):
            out, rest = best[fixed], best[:fixed] + best[fixed + 1 :]
            swapped = self.grow(rest, len(best))
            best, since_gain = [*rest, out], since_gain + 1
            if swapped[-1] != out and (lower := self._posterior(swapped).trace().real) < cost * (1 - _TIE):
                best, cost, since_gain = swapped, lower, 0
            if since_gain >= free:
                break
        return best
