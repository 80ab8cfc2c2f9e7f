"""Cheap guesses of what a crash or a cut does, from the mean recursion of ATC. They only say where to look first.

With D = blockdiag(μ_i p_i u_i u_iᴴ) and P = (I − D)^½, the mean error moves as under the symmetric S = P (W ⊗ I) P.
For a small network, the eigenvectors of S give the rate, and the error apart from the gradient noise. For a large one,
each part that still hangs together is taken to agree at once, and so to learn at the pace λ_min(Σ D_i) / its size.
"""

from collections.abc import Sequence

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from netsim.arrays import Array, abs2
from netsim.diffusion.faults.base import Fault, moments_of
from netsim.planning import Plan
from netsim.sampling.worst_sets import Case, Screen

_DENSE_UP_TO = 200  # nodes × bandwidth
_WORK = 3e10  # operations for all the screening: a few seconds
_MOST_NODES_FOR_CUTS = 300  # for the smallest cut, which takes a flow for each


class _MeanRecursion:
    """A plan's network, some of whose elements fail with the probability `severity`.

    The elements are the nodes, or else the links between the ends in `pairs`, of shape (links, 2).
    """

    def __init__(self, plan: Plan, pairs: Array | None, severity: float, metric: str, first: int) -> None:
        setup = plan.setup
        self._plan, self._pairs, self._severity, self._metric = plan, pairs, severity, metric
        self._rounds = first, setup.rounds
        self._basis, self._nodes = plan.basis, len(plan.basis)
        network, no_links = setup.network, np.zeros(0, int)
        self._ends = (network.targets, network.sources) if network else (no_links, no_links)
        self._weights = network.weights.mean(axis=0) * network.availability if network else np.zeros(0)
        if network and network.delivery is not None:
            self._weights = self._weights * network.delivery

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
            rows = self._basis * np.sqrt(up * self._plan.probability * self._plan.design.step)[:, None]
            members = [(parts == part) & (up > 0) for part in np.unique(parts[up > 0])]
            paces = [np.linalg.eigvalsh(rows[each].conj().T @ rows[each])[0] / each.sum() for each in members]
            harms.append(-float(f"{min(paces, default=0):.9e}"))
        return harms

    def whole(self, cases: Sequence[Case]) -> list[float]:
        """Give the rate, or the working nodes' error over the rounds that are judged."""
        return [float(f"{self._harm(*self._after(case)):.9e}") for case in cases]  # so that rounding never decides

    def _harm(self, up: Array, weights: Array) -> float:
        plan, working = self._plan, up > 0
        mixing = np.zeros((self._nodes,) * 2)
        mixing[self._ends] = weights
        mixing = (mixing + mixing.T)[np.ix_(working, working)] / 2
        mixing += np.diag(1 - mixing.sum(axis=1))
        rows, step, probability = self._basis[working], plan.design.step[working], (up * plan.probability)[working]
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
        noise = step**2 * probability * plan.setup.signal.noise_variance[working]
        offset = plan.setup.signal.coefficients @ modes.sum(axis=0).conj()
        flat = modes.reshape(count * width, -1)
        start = np.outer(offset, offset.conj()) + flat.conj().T @ flat
        first, last = self._rounds
        decay = np.outer(factors, factors).clip(0, 1 - 1e-7)
        left = decay**first * (1 - decay ** (last - first + 1)) / ((1 - decay) * (last - first + 1))
        moment = start * left + (seen.conj().T * noise) @ seen * (1 - left) / (1 - decay)
        error = ((seen @ moment) * seen.conj()).real.sum() + noise @ (mixing**2 * abs2(rows @ rows.conj().T)).sum(
            axis=0
        )
        energy = abs2(np.nan_to_num(plan.setup.signal.spec.readings[0][working])).sum()
        return float(error / energy if self._metric.endswith("nmse") and energy else error)


def _small_cuts(plan: Plan, pairs: Array | None, size: int) -> list[Case]:
    """List sets of at most `size` elements that split the network: round one node, bridges, and a smallest one."""
    if plan.setup.network is None:
        return []
    graph = nx.Graph(plan.setup.network.graph.pairs().tolist())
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


def screen_for(plan: Plan, fault: Fault, pairs: Array | None, size: int, metric: str, first: int) -> Screen:
    """Make the screen for a `fault` on `size` nodes, or on so many of the links `pairs`.

    A fault that does not take nodes down or lose messages is screened as if it did, which is a poor guess. The error is
    judged from the round `first`.
    """
    moments = moments_of(fault)
    severity = 0.0 if isinstance(moments, str) else float(np.max(moments.silence if pairs is None else moments.drop))
    model = _MeanRecursion(plan, pairs, severity or 1.0, metric, first)
    cuts = _small_cuts(plan, pairs, size) if size > 1 else []
    setup = plan.setup
    if plan.basis.size > _DENSE_UP_TO or setup.network is None:
        cost = 3e6 + 300 * plan.basis.size
        return Screen(
            model.by_parts, int(_WORK / cost), bool(severity) and setup.network is None and metric == "rate", cuts
        )
    cost = 1e6 + plan.basis.size**3 * (4 if metric == "rate" else 16)
    is_modelled = setup.scenario.algorithm.traits.stable_as_lms or setup.scenario.algorithm.traits.exact_theory
    is_close = bool(
        severity and is_modelled and setup.scenario.network.linear and plan.basis.any() and not setup.recording
    )
    return Screen(model.whole, int(_WORK / cost), is_close, cuts)
