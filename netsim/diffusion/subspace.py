"""The nodes compute their own rows of the basis, by messages between neighbours on the processing graph.

The basis consists of the smoothest eigenvectors of the graph's shift operator, such as its Laplacian. The method is
orthogonal iteration with a Chebyshev filter. Multiplying by the shift takes one exchange. The few inner products are
summed up a spanning tree, its root solves a small eigenproblem, and the answer travels down again. A node is told its
own row of the shift and three numbers: the bandwidth, the tree's depth and a bound on the spectrum.

Like a shard, this does no I/O: `find_rows` is a generator that yields packets and is sent the neighbours' packets.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws
from netsim.diffusion.messaging.wiring import DistributedTask, Packet, Wiring

_ROOT = 0  # the node at the root of the spanning tree
_TOLERANCE = 1e-12  # on the norm of each eigenvector's residual, relative to the bound on the spectrum
_MOST_ITERATIONS = 300
_MOST_GAIN = 1e3  # of the filter at eigenvalue 0; more would make the columns nearly dependent
_MOST_DEGREE = 500
# The filter's cutoff, relative to the bound on the spectrum: its margin above the largest Ritz value, and its limit.
_CUTOFF_MARGIN = 1e-3
_HIGHEST_CUTOFF = 0.99


@dataclass(frozen=True)
class SubspaceSpec:
    """What one shard needs in order to compute its nodes' rows of the basis."""

    seed: int
    wiring: Wiring
    diagonal: Array  # of a symmetric shift whose smallest eigenvalues are the smoothest, and not below 0
    couplings: Array  # its other entries, one a link
    bandwidth: int
    columns: int  # a few more than the bandwidth, which speeds the iteration up
    depth: int  # of the spanning tree
    ceiling: float  # no eigenvalue is larger


class FoundRows(NamedTuple):
    """A shard's rows of the basis, the number of exchanges that they took, and whether the iteration converged."""

    rows: Array
    exchanges: int
    converged: bool


class _Network:
    """One shard's part in operations that span the whole graph, such as a sum over all the nodes.

    Each method is a generator that yields the packets to send, and is sent the neighbouring shards' packets. Unless a
    method says otherwise, its `values` have a row for each of this shard's nodes.
    """

    def __init__(self, spec: SubspaceSpec) -> None:
        self.spec = spec
        self.wiring = spec.wiring
        self.exchanges = 0
        self.level = np.where(spec.wiring.nodes == _ROOT, 0.0, np.inf)  # hops from the root
        # For each link: 1 if its sender is the receiver's parent (or child) in the tree, and otherwise 0.
        self.to_parent = self.to_child = np.zeros(len(spec.couplings))

    def send_to_neighbours(self, values: Array) -> DistributedTask[Array]:
        """Send each node's row of `values` to its neighbours, and return the row that arrives on each link."""
        self.exchanges += 1
        messages = np.ascontiguousarray(values[:, :, None], float)
        received = yield self.wiring.pack(Packet(messages))
        return (np.concatenate([messages, received.messages]) if received else messages)[self.wiring.slots, :, 0]

    def weighted_sum(self, values: Array, weights: Array) -> DistributedTask[Array]:
        """Return each node's weighted sum of its neighbours' rows of `values`, given one of `weights` for each link."""
        received = yield from self.send_to_neighbours(values)
        return np.add.reduceat(weights[:, None] * received, self.wiring.starts[:-1])

    def shift(self, values: Array) -> DistributedTask[Array]:
        """Return this shard's rows of S @ `values`, where S is the graph's shift operator. It takes one exchange."""
        from_neighbours = yield from self.weighted_sum(values, self.spec.couplings)
        shifted: Array = self.spec.diagonal[:, None] * values + from_neighbours
        return shifted

    def build_tree(self) -> DistributedTask[None]:
        """Build a spanning tree by flooding. A node's parent is its lowest-numbered neighbour nearer the root."""
        starts = self.wiring.starts[:-1]
        receivers = self.wiring.receivers
        senders = self.wiring.senders[self.wiring.slots]
        for _ in range(self.spec.depth + 1):
            levels = (yield from self.send_to_neighbours(self.level[:, None]))[:, 0]
            self.level = np.minimum(self.level, np.minimum.reduceat(levels, starts) + 1)
        parent = np.minimum.reduceat(np.where(levels < self.level[receivers], senders, np.inf), starts)
        self.to_parent = (senders == parent[receivers]).astype(float)
        senders_parent = (yield from self.send_to_neighbours(parent[:, None]))[:, 0]
        self.to_child = (senders_parent == self.wiring.nodes[receivers]).astype(float)

    def sum_at_root(self, values: Array) -> DistributedTask[Array]:
        """Sum the rows of `values` over all the network's nodes, by passing partial sums up the spanning tree.

        The shard that holds the tree's root gets the sum, as an array of one row. Any other gets an array of no rows.
        """
        total = values
        for _ in range(self.spec.depth):
            total = values + (yield from self.weighted_sum(total, self.to_child))
        return np.asarray(total[self.level == 0])

    def broadcast_from_root(self, values: Array) -> DistributedTask[Array]:
        """Pass a vector from the spanning tree's root down to every node, and return it in every shard.

        In the shard that holds the root, the vector is the one row of `values`. In any other, `values` has no rows.
        """
        known = np.zeros((len(self.level), values.shape[1]))
        known[self.level == 0] = values
        for _ in range(self.spec.depth):
            from_parent = yield from self.weighted_sum(known, self.to_parent)
            known = np.where(self.level[:, None] == 0, known, from_parent)
        answer: Array = known[0]
        return answer


def _rayleigh_ritz(sums: Array, columns: int) -> Array:
    """Estimate eigenpairs of the shift operator S within the span of the iterate X, which has `columns` columns.

    `sums` holds, flattened and end to end, XᵀX, XᵀSX and the last iteration's squared residual norms. The result is one
    flat vector too: the eigenvalue estimates (Ritz values), the matrix that turns X into the eigenvector estimates, and
    the residual norms, no longer squared.
    """
    gram, projected = sums[:-columns].reshape(2, columns, columns)
    scale = np.diag(gram) ** -0.5
    whiten = scale[:, None] * np.linalg.inv(np.linalg.cholesky(scale[:, None] * gram * scale)).T
    values, vectors = np.linalg.eigh(whiten.T @ projected @ whiten)
    return np.concatenate([values, (whiten @ vectors).ravel(), np.sqrt(sums[-columns:])])


def _chebyshev_filter(network: _Network, block: Array, cutoff: float) -> DistributedTask[Array]:
    """Damp the components of `block` whose eigenvalues are above `cutoff`, with a Chebyshev polynomial of the shift."""
    middle = (network.spec.ceiling + cutoff) / 2
    half_width = (network.spec.ceiling - cutoff) / 2
    log_gain_per_degree = np.arccosh(max(middle / half_width, 1 + 1e-12))
    degree = int(np.clip(np.arccosh(_MOST_GAIN) / log_gain_per_degree, 1, _MOST_DEGREE))
    shifted = yield from network.shift(block)
    previous = block
    current = (shifted - middle * block) / half_width
    for _ in range(degree - 1):
        shifted = yield from network.shift(current)
        previous, current = current, 2 * (shifted - middle * current) / half_width - previous
    filtered: Array = current
    return filtered


def _fix_axes(network: _Network, rows: Array) -> DistributedTask[Array]:
    """Return this shard's `rows` of the basis, rotated within the band to an orientation that the seed decides.

    The rotation brings the basis nearest to seeded random vectors (orthogonal Procrustes). Without it, an eigenvector's
    sign would depend on the last bits of a sum, and so on the placement.
    """
    width = rows.shape[1]
    probes = Draws(network.spec.seed, "probes", network.wiring.nodes, width, Kernels()).normal(0)
    at_root = yield from network.sum_at_root((rows[:, :, None] * probes[:, None, :]).reshape(len(rows), -1))
    left, _, right = np.linalg.svd(at_root.reshape(-1, width, width))
    rotation = yield from network.broadcast_from_root((left @ right).reshape(-1, width**2))
    oriented: Array = rows @ rotation.reshape(width, width)
    return oriented


def find_rows(spec: SubspaceSpec) -> DistributedTask[FoundRows]:
    """Compute a shard's rows of an orthonormal basis of the band, together with all the other shards.

    Returns
    -------
    generator
        Run it with `run_distributed`, which gives its `FoundRows`. The rows have the shape (nodes, bandwidth).
    """
    network = _Network(spec)
    columns = spec.columns
    yield from network.build_tree()
    block = Draws(spec.seed, "subspace", spec.wiring.nodes, columns, Kernels()).normal(0)
    residual = np.full_like(block, spec.ceiling)
    for _ in range(_MOST_ITERATIONS):
        shifted = yield from network.shift(block)
        products = [(block[:, :, None] * other[:, None, :]).reshape(len(block), -1) for other in (block, shifted)]
        at_root = yield from network.sum_at_root(np.concatenate([*products, residual**2], axis=1))
        answers = np.array([_rayleigh_ritz(sums, columns) for sums in at_root]).reshape(-1, columns * (columns + 2))
        answer = yield from network.broadcast_from_root(answers)
        values = answer[:columns]
        rotation = answer[columns:-columns].reshape(columns, columns)
        block = block @ rotation
        rows = block[:, : spec.bandwidth]
        residual_norms = answer[-columns:]
        converged = residual_norms[: spec.bandwidth].max() < _TOLERANCE * spec.ceiling
        if converged:
            break
        residual = shifted @ rotation - block * values
        cutoff = min(values[-1] + _CUTOFF_MARGIN * spec.ceiling, _HIGHEST_CUTOFF * spec.ceiling)
        block = yield from _chebyshev_filter(network, block, cutoff)
    rows = yield from _fix_axes(network, rows)
    return FoundRows(rows, network.exchanges, bool(converged))
