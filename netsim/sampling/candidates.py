"""The choice of a set of nodes under a criterion: what a set is worth, and which node adds most to it.

With J = Σ u_i u_iᴴ / r_i over the set, A is the least Tr J⁻¹, D the greatest log det J, and E the greatest σ_min(U_S).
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


class Candidates:
    def __init__(
        self, basis: Array, criterion: Criterion, noise: Array | float, include: Sequence[int], exclude: Sequence[int]
    ) -> None:
        if criterion not in ("A", "D", "E"):
            raise InputError(f"The criterion must be A, D or E, not {criterion!r}.")
        self.basis, self.criterion = basis, criterion
        variance = positive_variance(per_node(noise, len(basis)))
        self.rows = basis if criterion == "E" else basis / np.sqrt(variance)[:, None]
        self.required = list(dict.fromkeys(int(node) for node in include))
        self.allowed = ~np.isin(np.arange(len(basis)), exclude)
        if not self.allowed[self.required].all():
            raise InputError("A node cannot be both included in the sampling and excluded from it.")
        if not is_recoverable(basis, self.allowed):
            raise InputError("The nodes that may be sampled cannot recover the signal, even all together.")

    def require_size(self, size: int) -> None:
        rank = np.linalg.matrix_rank(self.basis[self.required], tol=1e-8) if self.required else 0
        least, most = len(self.required) + self.basis.shape[1] - rank, int(self.allowed.sum())
        if not least <= size <= most:
            raise InputError(
                f"A set of {size} nodes is not possible: recovering a bandwidth of {self.basis.shape[1]} takes at "
                f"least {least}, and {most} may be sampled."
            )

    def cost(self, chosen: Sequence[int]) -> float:
        """The logarithm of something to make small; infinite for a singular set."""
        if not is_recoverable(self.basis, np.array(chosen, int)):
            return float("inf")
        values = np.linalg.svd(self.rows[list(chosen)], compute_uv=False) ** 2
        costs = {"A": np.log((1 / values).sum()), "D": -np.log(values).sum(), "E": -np.log(values[-1])}
        return float(costs[self.criterion])

    def best_addition(self, chosen: Sequence[int]) -> int:
        """A node that raises the rank comes first; the chapter's pseudo-inverse alone would pick dependent rows.
        Every node is scored at once, by the rank-one update of J."""
        width = self.rows.shape[1]
        _, sizes, axes = np.linalg.svd(
            np.vstack([self.rows[list(chosen)], np.zeros((width, width))]), full_matrices=False
        )
        values, along = sizes**2, abs2(self.rows @ axes.conj().T)
        rank = int((sizes > 1e-9 * sizes[0]).sum())
        free = self.allowed.copy()
        free[list(chosen)] = False
        if rank < width:
            outside = along[:, rank:].sum(axis=1)
            free &= outside > 1e-12 * outside[free].max()
            values, along = np.append(values[:rank], 0), np.column_stack([along[:, :rank], outside])
        nodes = np.flatnonzero(free)
        if self.criterion == "E":
            return int(nodes[_raises_smallest_most(values[::-1], along[nodes, ::-1])])
        leverage = 1 + along[:, :rank] @ (1 / values[:rank])
        if rank < width:
            gain = along[:, -1] / leverage if self.criterion == "A" else along[:, -1]
        else:
            gain = along @ values**-2.0 / leverage if self.criterion == "A" else leverage - 1
        return int(nodes[np.argmax(gain[nodes] >= gain[nodes].max() * (1 - _TIE))])

    def grow(self, chosen: Sequence[int], size: int) -> list[int]:
        grown = list(chosen)
        while len(grown) < size:
            grown.append(self.best_addition(grown))
        return grown

    def exchange(self, chosen: Sequence[int]) -> list[int]:
        """Swap one node at a time for the best there is, while that helps, within a bound on the work."""
        best, cost = list(chosen), self.cost(chosen)
        tries = int(min(50 * len(best), max(len(best), 3e8 / self.rows.size)))
        since_gain = 0
        for attempt in range(tries):
            place = attempt % len(best)
            since_gain += 1
            if best[place] not in self.required:
                rest = best[:place] + best[place + 1 :]
                swapped = [*rest[:place], self.best_addition(rest), *rest[place:]]
                if swapped != best and (swapped_cost := self.cost(swapped)) < cost - _TIE:
                    best, cost, since_gain = swapped, swapped_cost, 0
            if since_gain >= len(best):
                break
        return best

    def finish(self, chosen: Sequence[int]) -> Array:
        if not is_recoverable(self.basis, np.array(chosen, int)):
            raise InputError("The chosen nodes cannot recover the signal. Ask for more nodes, or leave polish on.")
        return np.sort(chosen)


def _raises_smallest_most(values: Array, along: Array) -> int:
    """The smallest eigenvalue after a rank-one update is the first root of 1 + Σ z_k / (λ_k − x). Bisect on x for all
    nodes together, dropping those whose root lies below it."""
    alive = np.arange(len(along))
    low, high = values[0], min(values[0] + along[:, 0].max(), values[1] if len(values) > 1 else np.inf)
    while len(alive) > 1 and high - low > _TIE * high:
        middle = (low + high) / 2
        above = 1 + along[alive] @ (1 / (values - middle)) < 0
        alive, low, high = (alive[above], middle, high) if above.any() else (alive, low, middle)
    return int(alive[0])
