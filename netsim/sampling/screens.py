"""Cheap guesses of what a crash or a cut does, from the mean recursion of ATC. They only say where to look first.

With D = blockdiag(μ_i p_i u_i u_iᴴ) and P = (I − D)^½, the mean error moves as under the symmetric S = P (W ⊗ I) P.
For a small network, the eigenvectors of S give the rate, and the error apart from the gradient noise. For a large one,
each part that still hangs together is taken to agree at once, and so to learn at the pace λ_min(Σ D_i) / its size.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from netsim.arrays import Array, abs2
from netsim.sampling.worst_sets import Case, Screen
from netsim.theory.system import NetworkLinks, System

_DENSE_UP_TO = 200  # nodes × bandwidth
_WORK = 3e10  # operations for all the screening: a few seconds
_MOST_NODES_FOR_CUTS = 300  # for the smallest cut, which takes a flow for each


class MeanRecursion:
    """A system's network without its faults, some of whose elements then fail with the probability `severity`.

    Parameters
    ----------
    probability, step : ndarray of shape (nodes,)
    pairs : ndarray of shape (links, 2), optional
        The ends of the links that are the elements. By default the nodes are.
    metric : str
        "rate", or an error. One whose name ends in "nmse" is divided by the signal's energy.
    first : int
        The round from which the error is averaged.
    """

    def __init__(
        self,
        system: System,
        probability: Array,
        step: Array,
        pairs: Array | None = None,
        severity: float = 1.0,
        metric: str = "rate",
        first: int = 1,
    ) -> None:
        self._system, self._probability, self._step = system, probability, step
        self._pairs, self._severity, self._metric = pairs, severity, metric
        self._rounds = first, system.rounds
        self._basis, self._nodes = system.basis, len(system.basis)
        links, no_links = system.links, np.zeros(0, int)
        self._ends = (links.targets, links.sources) if links else (no_links, no_links)
        self._weights = links.weights.mean(axis=0) * links.availability if links else np.zeros(0)

    def screen(self, cuts: Sequence[Case], is_modelled: bool = True) -> Screen:
        """Make the closest screen that is cheap. `is_modelled` says whether the rule and the fault are as assumed."""
        size = self._basis.size
        if self._system.links is None or size > _DENSE_UP_TO:
            is_close = is_modelled and self._system.links is None and self._metric == "rate"
            return Screen(self.by_parts, int(_WORK / (3e6 + 300 * size)), is_close, cuts)
        return Screen(
            self.whole, int(_WORK / (1e6 + size**3 * (4 if self._metric == "rate" else 16))), is_modelled, cuts
        )

    def _after(self, case: Case) -> tuple[Array, Array]:
        """Give each node's chance to be up under the `case`, and each link's mean weight."""
        up, kept = np.ones(self._nodes), np.ones(len(self._weights))
        targets, sources = self._ends
        if self._pairs is None:
            up[list(case)] = 1 - self._severity
        else:
            for one, other in self._pairs[list(case)]:
                kept[((sources == one) & (targets == other)) | ((sources == other) & (targets == one))] = (
                    1 - self._severity
                )
        return up, self._weights * kept * up[targets] * up[sources]

    def by_parts(self, cases: Sequence[Case]) -> list[float]:
        """Give minus the pace of the slowest part that is left."""
        harms = []
        for case in cases:
            up, weights = self._after(case)
            parts = np.zeros(self._nodes, int)
            if len(weights):
                ends = tuple(each[weights > 0] for each in self._ends)
                links = sparse.csr_array((weights[weights > 0], ends), (self._nodes,) * 2)
                parts = connected_components(links, directed=False)[1]
            rows = self._basis * np.sqrt(up * self._probability * self._step)[:, None]
            members = [(parts == part) & (up > 0) for part in np.unique(parts[up > 0])]
            paces = [np.linalg.eigvalsh(rows[each].conj().T @ rows[each])[0] / each.sum() for each in members]
            harms.append(-float(f"{min(paces, default=0):.9e}"))
        return harms

    def whole(self, cases: Sequence[Case]) -> list[float]:
        """Give the rate, or the working nodes' error over the rounds that are judged."""
        return [float(f"{self._harm(*self._after(case)):.9e}") for case in cases]  # so that rounding never decides

    def _harm(self, up: Array, weights: Array) -> float:
        system, working = self._system, up > 0
        mixing = np.zeros((self._nodes,) * 2)
        mixing[self._ends] = weights
        mixing = (mixing + mixing.T)[np.ix_(working, working)] / 2
        mixing += np.diag(1 - mixing.sum(axis=1))
        rows, step, probability = self._basis[working], self._step[working], (up * self._probability)[working]
        count, width = rows.shape
        if not count:
            return -np.inf
        norms = abs2(rows).sum(axis=1).clip(1e-300)
        shortening = (1 - np.sqrt((1 - step * probability * norms).clip(0))) / norms
        root = np.eye(width) - shortening[:, None, None] * rows.conj()[:, :, None] * rows[:, None, :]  # P's blocks
        moving = (mixing[:, None, :, None] * np.tensordot(root, root, (2, 1))).reshape(count * width, -1)  # S
        if self._metric == "rate":
            return float(np.abs(np.linalg.eigvalsh(moving)).max() ** 2)

        factors, modes = np.linalg.eigh(moving)
        modes = root @ modes.reshape(count, width, -1)  # P times each mode
        mixed = (mixing @ modes.reshape(count, -1)).reshape(modes.shape)
        seen = (rows[:, None, :] @ mixed)[
            :, 0
        ]  # each mode at each node's own value; by symmetry also its noise's way in
        noise = step**2 * probability * system.noise_variance[working]
        signal = np.nan_to_num(system.signal)
        offset = signal @ self._basis.conj() @ modes.sum(axis=0).conj()
        flat = modes.reshape(count * width, -1)
        start = np.outer(offset, offset.conj()) + flat.conj().T @ flat
        first, last = self._rounds
        decay = np.outer(factors, factors).clip(0, 1 - 1e-7)
        left = decay**first * (1 - decay ** (last - first + 1)) / ((1 - decay) * (last - first + 1))
        moment = start * left + (seen.conj().T * noise) @ seen * (1 - left) / (1 - decay)
        error = ((seen @ moment) * seen.conj()).real.sum() + noise @ (mixing**2 * abs2(rows @ rows.conj().T)).sum(
            axis=0
        )
        energy = abs2(signal[working]).sum()
        return float(error / energy if self._metric.endswith("nmse") and energy else error)


def small_cuts(links: NetworkLinks | None, pairs: Array | None, size: int) -> list[Case]:
    """List sets of at most `size` elements that split the network: round one node, bridges, and a smallest one."""
    if links is None or size == 1:
        return []
    import networkx as nx  # which every plan would otherwise wait for

    graph = nx.Graph(np.column_stack([links.sources, links.targets]).tolist())
    with_smallest = 1 < len(graph) <= _MOST_NODES_FOR_CUTS and nx.is_connected(graph)
    lonely = [node for node, degree in graph.degree if degree <= size]
    if pairs is None:
        cuts = [*(graph[node] for node in lonely), *([node] for node in nx.articulation_points(graph))]
        cuts += [nx.minimum_node_cut(graph)] if with_smallest else []
        return [tuple(sorted(cut)) for cut in cuts]
    number = {frozenset(pair): place for place, pair in enumerate(pairs.tolist())}
    cuts = [*(graph.edges(node) for node in lonely), *([bridge] for bridge in nx.bridges(graph))]
    cuts += [nx.minimum_edge_cut(graph)] if with_smallest else []
    known = ([number.get(frozenset(edge), -1) for edge in cut] for cut in cuts)
    return [tuple(sorted(cut)) for cut in known if -1 not in cut]
