"""The nodes compute their own rows of the basis, by messages between neighbours on the processing graph.

The method is orthogonal iteration with a Chebyshev filter. Multiplying by the shift takes one exchange. The few inner
products are summed up a spanning tree, its root solves a small eigenproblem, and the answer travels down again. A node
is told its own row of the shift and three numbers: the bandwidth, the tree's depth and a bound on the spectrum.

Like a shard, this does no I/O: `find_rows` is a generator that yields packets and is sent the neighbours' packets.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws
from netsim.diffusion.messaging.wiring import Packet, Wiring

Outcome = TypeVar("Outcome")
Conversation: TypeAlias = Generator[dict[int, Packet], Packet | None, Outcome]

_ROOT = 0
_TOLERANCE = 1e-12
_MOST_ITERATIONS = 300


@dataclass(frozen=True)
class SubspaceSpec:
    seed: int
    wiring: Wiring
    diagonal: Array  # of a symmetric shift whose smallest eigenvalues are the smoothest, and not below 0
    couplings: Array  # its other entries, one a link
    bandwidth: int
    columns: int  # a few more than the bandwidth, which speeds the iteration up
    depth: int
    ceiling: float  # no eigenvalue is larger


class FoundRows(NamedTuple):
    rows: Array
    exchanges: int
    converged: bool


class _Neighbourhood:
    def __init__(self, spec: SubspaceSpec) -> None:
        self.spec, self.wiring = spec, spec.wiring
        self.exchanges = 0
        self.level = np.where(spec.wiring.nodes == _ROOT, 0.0, np.inf)
        self.to_parent = self.to_child = np.zeros(len(spec.couplings))

    def tell(self, values: Array) -> Conversation[Array]:
        """Each node sends its row of `values`. What comes back has a row for each link."""
        self.exchanges += 1
        messages = np.ascontiguousarray(values[:, :, None], float)
        received = yield self.wiring.pack(Packet(messages))
        return (np.concatenate([messages, received.messages]) if received else messages)[self.wiring.slots, :, 0]

    def gather(self, values: Array, weights: Array) -> Conversation[Array]:
        received = yield from self.tell(values)
        return np.add.reduceat(weights[:, None] * received, self.wiring.starts[:-1])

    def shift(self, values: Array) -> Conversation[Array]:
        shifted: Array = self.spec.diagonal[:, None] * values + (yield from self.gather(values, self.spec.couplings))
        return shifted

    def grow_tree(self) -> Conversation[None]:
        """Flood the distance from the root. A node's parent is its lowest-numbered neighbour that is nearer."""
        starts, receivers = self.wiring.starts[:-1], self.wiring.receivers
        senders = self.wiring.senders[self.wiring.slots]
        for _ in range(self.spec.depth + 1):
            levels = (yield from self.tell(self.level[:, None]))[:, 0]
            self.level = np.minimum(self.level, np.minimum.reduceat(levels, starts) + 1)
        parent = np.minimum.reduceat(np.where(levels < self.level[receivers], senders, np.inf), starts)
        self.to_parent = (senders == parent[receivers]).astype(float)
        self.to_child = ((yield from self.tell(parent[:, None]))[:, 0] == self.wiring.nodes[receivers]).astype(float)

    def sum_at_root(self, values: Array) -> Conversation[Array]:
        total = values
        for _ in range(self.spec.depth):
            total = values + (yield from self.gather(total, self.to_child))
        return np.asarray(total[self.level == 0])

    def spread_from_root(self, values: Array) -> Conversation[Array]:
        known = np.zeros((len(self.level), values.shape[1]))
        known[self.level == 0] = values
        for _ in range(self.spec.depth):
            known = np.where(self.level[:, None] == 0, known, (yield from self.gather(known, self.to_parent)))
        answer: Array = known[0]
        return answer


def _rayleigh_ritz(sums: Array, columns: int) -> Array:
    """At the root: the Ritz values, the matrix that turns the iterate into Ritz vectors, and the old residuals."""
    gram, projected = sums[:-columns].reshape(2, columns, columns)
    scale = np.diag(gram) ** -0.5
    whiten = scale[:, None] * np.linalg.inv(np.linalg.cholesky(scale[:, None] * gram * scale)).T
    values, vectors = np.linalg.eigh(whiten.T @ projected @ whiten)
    return np.concatenate([values, (whiten @ vectors).ravel(), np.sqrt(sums[-columns:])])


def _filter(net: _Neighbourhood, block: Array, cut: float) -> Conversation[Array]:
    """Damp the eigenvalues above `cut`, with a degree that keeps the columns well apart."""
    middle, half = (net.spec.ceiling + cut) / 2, (net.spec.ceiling - cut) / 2
    degree = int(np.clip(np.arccosh(1e3) / np.arccosh(max(middle / half, 1 + 1e-12)), 1, 500))
    before, now = block, ((yield from net.shift(block)) - middle * block) / half
    for _ in range(degree - 1):
        before, now = now, 2 * ((yield from net.shift(now)) - middle * now) / half - before
    filtered: Array = now
    return filtered


def _oriented(net: _Neighbourhood, rows: Array) -> Conversation[Array]:
    """An eigenvector's sign hangs on the last bits of a sum, and so on the placement. Seeded probes fix the axes."""
    width = rows.shape[1]
    probes = Draws(net.spec.seed, "probes", net.wiring.nodes, width, Kernels()).normal(0)
    at_root = yield from net.sum_at_root((rows[:, :, None] * probes[:, None, :]).reshape(len(rows), -1))
    left, _, right = np.linalg.svd(at_root.reshape(-1, width, width))
    oriented: Array = rows @ (yield from net.spread_from_root((left @ right).reshape(-1, width**2))).reshape(
        width, width
    )
    return oriented


def find_rows(spec: SubspaceSpec) -> Conversation[FoundRows]:
    net, columns = _Neighbourhood(spec), spec.columns
    yield from net.grow_tree()
    block = Draws(spec.seed, "subspace", spec.wiring.nodes, columns, Kernels()).normal(0)
    residual = np.full_like(block, spec.ceiling)
    for _ in range(_MOST_ITERATIONS):
        shifted = yield from net.shift(block)
        products = [(block[:, :, None] * other[:, None, :]).reshape(len(block), -1) for other in (block, shifted)]
        at_root = yield from net.sum_at_root(np.concatenate([*products, residual**2], axis=1))
        answers = np.array([_rayleigh_ritz(sums, columns) for sums in at_root]).reshape(-1, columns * (columns + 2))
        answer = yield from net.spread_from_root(answers)
        values, rotation = answer[:columns], answer[columns:-columns].reshape(columns, columns)
        block = block @ rotation
        rows, converged = (
            block[:, : spec.bandwidth],
            answer[-columns:][: spec.bandwidth].max() < _TOLERANCE * spec.ceiling,
        )
        if converged:
            break
        residual = shifted @ rotation - block * values
        block = yield from _filter(net, block, min(values[-1] + 1e-3 * spec.ceiling, 0.99 * spec.ceiling))
    rows = yield from _oriented(net, rows)
    return FoundRows(rows, net.exchanges, bool(converged))


def converse(conversation: Conversation[Outcome], exchange: Callable[[dict[int, Packet]], Packet | None]) -> Outcome:
    """Run a conversation to its end, over whatever carries the packets."""
    try:
        packets = next(conversation)
        while True:
            packets = conversation.send(exchange(packets))
    except StopIteration as end:
        outcome: Outcome = end.value
        return outcome
