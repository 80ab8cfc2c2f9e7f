"""The greedy search for a sampling set: the cost of a set, and the node that lowers it most.

With the information matrix J = Σ u_i u_iᴴ / r_i over the set, criterion A is the least Tr J⁻¹, D the greatest
log det J, and E the greatest σ_min(U_S).
"""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from netsim.arrays import Array, abs2, per_node
from netsim.errors import InputError
from netsim.recovery.batch import positive_variance
from netsim.recovery.conditions import is_recoverable

Criterion: TypeAlias = Literal["A", "D", "E"]
_TIE = 1e-9  # scores this close are equal, and the first node wins, so that rounding never decides
_EXCHANGE_PASSES = 50
_EXCHANGE_WORK = 3e8  # attempts × entries of the basis


class Candidates:
    """The nodes that a sampling set may be chosen from, and the search among them under one criterion.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    criterion : {"A", "D", "E"}
    noise : float or ndarray of shape (nodes,)
        Each node's noise variance. Criterion E ignores it.
    include, exclude : sequence of int
        Nodes that must be in the set, and nodes that must not.

    Attributes
    ----------
    rows : ndarray of shape (nodes, bandwidth)
        The basis, with each row divided by its noise's standard deviation unless the criterion is E.
    required : list of int
        The nodes of `include`, each once.
    allowed : ndarray of shape (nodes,), of bool
        The nodes that are not excluded.

    Raises
    ------
    InputError
        If the criterion is unknown, a node is both included and excluded, or the allowed nodes cannot recover the
        signal.
    """

    def __init__(
        self, basis: Array, criterion: Criterion, noise: Array | float, include: Sequence[int], exclude: Sequence[int]
    ) -> None:
        if criterion not in ("A", "D", "E"):
            raise InputError(f"The criterion must be A, D or E, not {criterion!r}.")
        self.basis = basis
        self.criterion = criterion
        variance = positive_variance(per_node(noise, len(basis)))
        self.rows = basis if criterion == "E" else basis / np.sqrt(variance)[:, None]
        self.required = list(dict.fromkeys(int(node) for node in include))
        self.allowed = ~np.isin(np.arange(len(basis)), exclude)
        if not self.allowed[self.required].all():
            raise InputError("A node cannot be both included in the sampling and excluded from it.")
        if not is_recoverable(basis, self.allowed):
            raise InputError("The nodes that may be sampled cannot recover the signal, even all together.")

    def require_size(self, size: int) -> None:
        """Raise `InputError` unless `size` allowed nodes, the required ones among them, can recover the signal."""
        rank = np.linalg.matrix_rank(self.basis[self.required], tol=1e-8) if self.required else 0
        least = len(self.required) + self.basis.shape[1] - rank
        most = int(self.allowed.sum())
        if not least <= size <= most:
            raise InputError(
                f"A set of {size} nodes is not possible: recovering a bandwidth of {self.basis.shape[1]} takes at "
                f"least {least}, and {most} may be sampled."
            )

    def cost(self, chosen: Sequence[int]) -> float:
        """Compute the cost of the sampling set `chosen`: lower is better, and infinite if it cannot recover the signal.

        With J the set's information matrix, the cost is log Tr J⁻¹ for criterion A, −log det J for D, and −log
        σ_min(U_S)² for E.
        """
        if not is_recoverable(self.basis, np.array(chosen, int)):
            return float("inf")
        eigenvalues = np.linalg.svd(self.rows[list(chosen)], compute_uv=False) ** 2
        if self.criterion == "A":
            return float(np.log((1 / eigenvalues).sum()))
        if self.criterion == "D":
            return float(-np.log(eigenvalues).sum())
        return float(-np.log(eigenvalues[-1]))

    @property
    def fewest(self) -> int:
        """The fewest sensors that can recover the signal."""
        return int(self.basis.shape[1])

    def best_additions(self, chosen: Sequence[int], masks: Sequence[Array]) -> list[int]:
        """Return the best node to add to `chosen` within each of `masks`, none of which is empty."""
        return [self.best_addition(chosen, mask) for mask in masks]

    def best_addition(self, chosen: Sequence[int], among: Array | bool = True) -> int:
        """Return the allowed node in the mask `among` whose addition to `chosen` improves the criterion most.

        Every node is scored at once, by a rank-one update of the information matrix J. While J is singular, only nodes
        that raise its rank are considered: a score from the pseudo-inverse alone would pick dependent rows.
        """
        bandwidth = self.rows.shape[1]
        padded = np.vstack([self.rows[list(chosen)], np.zeros((bandwidth, bandwidth))])
        _, singular_values, directions = np.linalg.svd(padded, full_matrices=False)
        eigenvalues = singular_values**2  # of J, the largest first
        energy = self.rows @ directions.conj().T
        # Of each node's row, along each eigenvector of J. On a large graph, a second such array would double the time.
        energy = abs2(energy) if np.iscomplexobj(energy) else np.square(energy, energy)
        rank = int((singular_values > 1e-9 * singular_values[0]).sum())
        eligible = self.allowed & among
        eligible[list(chosen)] = False
        if rank < bandwidth:  # the null space counts as one direction, with the eigenvalue 0
            null_energy = energy[:, rank:].sum(axis=1)
            eligible &= null_energy >= 1e-12 * null_energy[eligible].max()
            eigenvalues = np.append(eigenvalues[:rank], 0)
            energy = np.column_stack([energy[:, :rank], null_energy])
        if self.criterion == "E":
            nodes = np.flatnonzero(eligible)
            return int(nodes[_best_for_smallest_eigenvalue(eigenvalues[::-1], energy[nodes, ::-1])])

        denominator = 1 + energy[:, :rank] @ (1 / eigenvalues[:rank])  # Sherman–Morrison's 1 + uᴴ J⁺ u
        if self.criterion == "D":
            gain = energy[:, -1] if rank < bandwidth else denominator - 1
        elif rank < bandwidth:
            gain = energy[:, -1] / denominator
        else:
            gain = energy @ eigenvalues**-2.0 / denominator
        gain = np.where(eligible, gain, -np.inf)
        return int(np.argmax(eligible & (gain >= gain.max() * (1 - _TIE))))

    def grow(self, chosen: Sequence[int], size: int) -> list[int]:
        """Return a copy of `chosen`, extended to `size` nodes by adding the best node each time."""
        grown = list(chosen)
        while len(grown) < size:
            grown.append(self.best_addition(grown))
        return grown

    def exchange(self, chosen: Sequence[int]) -> list[int]:
        """Return a copy of the set `chosen`, improved by swapping one node at a time for the best replacement.

        Required nodes stay. It stops when no node's swap lowers the cost, or after a limited number of attempts.
        """
        best = list(chosen)
        cost = self.cost(chosen)
        attempts = int(min(_EXCHANGE_PASSES * len(best), max(len(best), _EXCHANGE_WORK / self.rows.size)))
        since_gain = 0
        for attempt in range(attempts):
            place = attempt % len(best)
            since_gain += 1
            if best[place] not in self.required:
                rest = best[:place] + best[place + 1 :]
                swapped = [*rest[:place], self.best_addition(rest), *rest[place:]]
                swapped_cost = cost if swapped == best else self.cost(swapped)
                if swapped_cost < cost - _TIE:
                    best = swapped
                    cost = swapped_cost
                    since_gain = 0
            if since_gain >= len(best):
                break
        return best

    def finish(self, chosen: Sequence[int]) -> Array:
        """Return a set as a sorted array, or raise `InputError` if it cannot recover the signal."""
        if not is_recoverable(self.basis, np.array(chosen, int)):
            raise InputError("The chosen nodes cannot recover the signal. Ask for more nodes, or leave polish on.")
        return np.sort(chosen)


def _best_for_smallest_eigenvalue(eigenvalues: Array, energy: Array) -> int:
    """Find which candidate u raises the smallest eigenvalue of J + u uᴴ most, and return its row number in `energy`.

    `eigenvalues` are the λ_k of J, in ascending order. Each row z of `energy` holds one candidate's squared components
    along J's eigenvectors. Its new smallest eigenvalue is the first root x of 1 + Σ z_k / (λ_k − x) = 0. Only the
    candidate with the largest root matters, so one bisection serves all, where SciPy's root finders would solve for
    each.
    """
    contenders = np.arange(len(energy))
    low = eigenvalues[0]
    high = min(eigenvalues[0] + energy[:, 0].max(), eigenvalues[1] if len(eigenvalues) > 1 else np.inf)
    while len(contenders) > 1 and high - low > _TIE * high:
        middle = (low + high) / 2
        root_is_above = 1 + energy[contenders] @ (1 / (eigenvalues - middle)) < 0
        if root_is_above.any():
            contenders = contenders[root_is_above]
            low = middle
        else:
            high = middle
    return int(contenders[0])
