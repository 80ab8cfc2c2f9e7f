"""Random draws as pure functions of (seed, purpose, node or link, trial, round)."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels.plain import STRIDE, Kernels, scramble
from netsim.errors import ProtocolError

_BLOCK = 2**14  # small shards draw many rounds in one call, about this many values


def _root(seed: int, purpose: str) -> int:
    return int.from_bytes(hashlib.blake2b(f"{seed}/{purpose}".encode(), digest_size=8).digest(), "little")


def generator(seed: int, purpose: str) -> np.random.Generator:
    """For choices that are made once, while planning."""
    return np.random.default_rng(_root(seed, purpose))


def link_ids(sources: Array, targets: Array) -> Array:
    """One number for each directed link. Sorting by it groups the links by their receiver."""
    ids: Array = (targets.astype(np.int64) << 32) | sources.astype(np.int64)
    return ids


def link_senders(ids: Array) -> Array:
    return ids & 0xFFFFFFFF


def link_receivers(ids: Array) -> Array:
    return ids >> 32


def pair_ids(ids: Array) -> Array:
    """One number for both directions of each link."""
    senders, receivers = link_senders(ids), link_receivers(ids)
    return link_ids(np.minimum(senders, receivers), np.maximum(senders, receivers))


def fold_rounds(sums: Array, first: int) -> int:
    """The part of the fingerprint for some rounds' sums of keys. Parts add up modulo 2⁶⁴, in any order."""
    factors = scramble(np.arange(first, first + len(sums), dtype=np.uint64) * STRIDE) | np.uint64(1)
    return int((sums * factors).sum(dtype=np.uint64))


class Draws:
    """The draws of one purpose for some nodes or links. Every result has a row for each and a column a trial.

    Asking twice in a round gives the same values. For independent ones, give each a `name`.
    """

    def __init__(self, seed: int, purpose: str, ids: Array, trials: int, kernels: Kernels) -> None:
        self.ids = ids
        self.trials = trials
        self.exchange = 0  # each exchange of a round has draws of its own
        self._seed, self._purpose, self._kernels = seed, purpose, kernels
        self._keys: dict[tuple[str, int], Array] = {}
        self._blocks: dict[Any, tuple[int, Array]] = {}

    def keys(self, name: str = "", width: int = 0) -> Array:
        """The 64-bit key of each stream, shaped (entities, trials), or (entities, width, trials)."""
        if (name, width) not in self._keys:
            root = np.uint64(_root(self._seed, f"{self._purpose}/{name}"))
            keys = scramble(root + self.ids.astype(np.uint64) * STRIDE)
            for size in (width, self.trials) if width else (self.trials,):
                keys = scramble(keys[..., None] + np.arange(size, dtype=np.uint64) * STRIDE)
            self._keys[name, width] = keys
        return self._keys[name, width]

    def uniform(self, round_: int, name: str = "", width: int = 0) -> Array:
        """Values in [0, 1)."""
        return self._flat_draw(self._kernels.uniform, round_, name, width)

    def normal(self, round_: int, name: str = "", width: int = 0, complex_: bool = False) -> Array:
        """Normal values of unit variance; circular when they are complex."""
        real = self._flat_draw(self._kernels.normal, round_, name, width)
        if not complex_:
            return real
        circular: Array = (real + 1j * self.normal(round_, f"{name}/imaginary", width)) * 0.5**0.5
        return circular

    def normal_like(self, round_: int, values: Array, name: str = "") -> Array:
        """Normal values with the shape and kind of some readings or messages."""
        return self.normal(round_, name, values.shape[1] if values.ndim == 3 else 0, np.iscomplexobj(values))

    def chance(self, round_: int, probability: Array | float, name: str = "") -> Array:
        """True with the given probability: one number, one for each row, or one for each row and trial."""
        if np.ndim(probability):
            return self.uniform(round_, name) < self._by_row(np.asarray(probability))
        probability = float(probability)
        name = self._in_exchange(name)
        slot = ("chance", name, probability)
        if self._stale(slot, round_):
            self._blocks = {key: block for key, block in self._blocks.items() if key[:2] != slot[:2]}
            keys, limits = self.keys(name), np.full(len(self.ids), probability)
            self._blocks[slot] = round_, self._kernels.chance(keys, round_, block_rounds(keys.size), limits)
        return self._cached(slot, round_)

    def _by_row(self, probability: Array) -> Array:
        column = probability[:, None] if probability.ndim == 1 else probability
        if column.ndim > 2 or len(column) not in (1, len(self.ids)) or column.shape[1] not in (1, self.trials):
            raise ProtocolError(
                f"chance takes one probability, or one for each of the {len(self.ids):,} nodes or links here, or those "
                f"by {self.trials:,} trials; not an array of the shape {probability.shape}."
            )
        return column

    def _flat_draw(self, draw: Callable[[Array, int, int], Array], round_: int, name: str, width: int) -> Array:
        name = self._in_exchange(name)
        slot = (draw.__name__, name, width)
        if self._stale(slot, round_):
            keys = self.keys(name, width)
            rounds = block_rounds(keys.size)
            self._blocks[slot] = round_, draw(keys.ravel(), round_, rounds).reshape(rounds, *keys.shape)
        return self._cached(slot, round_)

    def _in_exchange(self, name: str) -> str:
        return f"{name}/exchange {self.exchange}" if self.exchange else name

    def _stale(self, slot: Any, round_: int) -> bool:
        first, block = self._blocks.get(slot, (0, ()))
        return not first <= round_ < first + len(block)

    def _cached(self, slot: Any, round_: int) -> Array:
        first, block = self._blocks[slot]
        values: Array = block[round_ - first]
        return values


def block_rounds(values_a_round: int) -> int:
    return min(128, max(1, _BLOCK // max(1, values_a_round)))
