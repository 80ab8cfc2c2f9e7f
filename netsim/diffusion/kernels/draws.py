"""Random draws as pure functions of (seed, purpose, node or link, trial, round)."""

import hashlib
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels.plain import STRIDE, Kernels, scramble
from netsim.errors import ProtocolError

# The number that the first of some trials has in the whole run. A tuple has one for each of several equal groups.
FirstTrial: TypeAlias = int | tuple[int, ...]

_VALUES_PER_BLOCK = 2**14  # small shards draw many rounds in one call, about this many values
_MOST_BLOCK_ROUNDS = 128
_MOST_LASTING_ROUNDS = 16  # in a large block of chances, which then takes twice the memory of its keys


def _root_key(seed: int, purpose: str) -> int:
    return int.from_bytes(hashlib.blake2b(f"{seed}/{purpose}".encode(), digest_size=8).digest(), "little")


def generator(seed: int, purpose: str) -> np.random.Generator:
    """Return a NumPy generator seeded by `seed` and `purpose`, for choices that are made once, while planning."""
    return np.random.default_rng(_root_key(seed, purpose))


def link_ids(sources: Array, targets: Array) -> Array:
    """Give each directed link an id: its target in the high 32 bits, and its source in the low.

    Sorting by it groups the links by their receiver.
    """
    ids: Array = (targets.astype(np.int64) << 32) | sources.astype(np.int64)
    return ids


def link_senders(ids: Array) -> Array:
    """Return the node that each of these links comes from."""
    return ids & 0xFFFFFFFF


def link_receivers(ids: Array) -> Array:
    """Return the node that each of these links leads to."""
    return ids >> 32


def pair_ids(ids: Array) -> Array:
    """Map link ids to ids that are the same for both directions of a link."""
    senders = link_senders(ids)
    receivers = link_receivers(ids)
    return link_ids(np.minimum(senders, receivers), np.maximum(senders, receivers))


def fold_rounds(sums: Array, first: int) -> int:
    """Return what some consecutive rounds contribute to the run's fingerprint, as a 64-bit integer.

    `sums` has an entry for each round from the round `first`: the sum of the 64-bit keys of its samples or lost
    messages. Each is multiplied by a hash of its round, and the products are added. The contributions of different
    rounds and shards can then be added modulo 2⁶⁴, in any order.
    """
    factors = scramble(np.arange(first, first + len(sums), dtype=np.uint64) * STRIDE) | np.uint64(1)
    return int((sums * factors).sum(dtype=np.uint64))


class Draws:
    """Seeded random draws for some nodes or links, which are the same on every placement.

    Every result has a row for each node or link, and the trial as its last axis. The same call twice in a round gives
    the same values. For independent values, give each call a different `name`.

    Parameters
    ----------
    seed : int
    purpose : str
        Draws with different purposes are independent.
    ids : ndarray of int
        The nodes or links, by their ids in the whole network.
    trials : int
    kernels : Kernels
    first_trial : int or tuple of int
        The number of the first of these trials in the whole run. With several, the trials fall into as many groups.
    """

    def __init__(
        self, seed: int, purpose: str, ids: Array, trials: int, kernels: Kernels, first_trial: FirstTrial = 0
    ) -> None:
        firsts = np.array(first_trial, np.uint64).reshape(-1, 1)
        self._trial_numbers = (firsts + np.arange(trials // len(firsts), dtype=np.uint64)).ravel()
        self.ids = ids
        self.trials = trials
        self.exchange = 0  # each exchange of a round has draws of its own
        self.transmission = ""  # and so, with a radio, has each further frame of a message and each retry
        self._seed = seed
        self._purpose = purpose
        self._kernels = kernels
        self._keys: dict[tuple[str, int], Array] = {}
        self._blocks: dict[Any, tuple[int, Array]] = {}

    def keys(self, name: str = "", width: int = 0) -> Array:
        """Return the 64-bit keys of the draws called `name`, one for each node or link and trial.

        A draw is a hash of its key and the round. The shape is (ids, trials), or (ids, width, trials) if `width` is
        above 0.
        """
        if (name, width) not in self._keys:
            root = np.uint64(_root_key(self._seed, f"{self._purpose}/{name}"))
            keys = scramble(root + self.ids.astype(np.uint64) * STRIDE)
            if width:
                keys = scramble(keys[:, None] + np.arange(width, dtype=np.uint64) * STRIDE)
            keys = scramble(keys[..., None] + self._trial_numbers * STRIDE)
            self._keys[name, width] = keys
        return self._keys[name, width]

    def uniform(self, round_: int, name: str = "", width: int = 0) -> Array:
        """Draw uniform values in [0, 1).

        Parameters
        ----------
        round_ : int
        name : str
            Draws with different names are independent.
        width : int
            If it is above 0, the result has a middle axis of this length.

        Returns
        -------
        ndarray of shape (ids, trials) or (ids, width, trials)
        """
        return self._flat_draw(self._kernels.uniform, round_, name, width)

    def normal(self, round_: int, name: str = "", width: int = 0, complex_: bool = False) -> Array:
        """Draw standard normal values, with the parameters of `uniform`. With `complex_` they are circular."""
        real = self._flat_draw(self._kernels.normal, round_, name, width)
        if not complex_:
            return real
        circular: Array = (real + 1j * self.normal(round_, f"{name}/imaginary", width)) * 0.5**0.5
        return circular

    def normal_like(self, round_: int, values: Array, name: str = "") -> Array:
        """Draw standard normal values in the shape of `values`, and complex ones if `values` is complex.

        `values` holds samples, as (ids, trials), or messages, as (ids, width, trials).
        """
        return self.normal(round_, name, values.shape[1] if values.ndim == 3 else 0, np.iscomplexobj(values))

    def chance(self, round_: int, probability: Array | float, name: str = "") -> Array:
        """Draw values that are true with the given probability.

        Parameters
        ----------
        round_ : int
        probability : float, or ndarray of shape (ids,) or (ids, trials)
        name : str
            Draws with different names are independent.

        Returns
        -------
        ndarray of bool, of shape (ids, trials)

        Raises
        ------
        ProtocolError
            If the probabilities have another shape.
        """
        if np.ndim(probability):
            return self.uniform(round_, name) < self._by_row(np.asarray(probability))
        probability = float(probability)
        name = self._in_exchange(name)
        cache_key = ("chance", name, probability)
        if self._stale(cache_key, round_):
            keys = self.keys(name)
            rounds = block_rounds(keys.size)
            if cache_key in self._blocks:  # the probability has lasted, so more rounds are unlikely to be wasted
                rounds = max(rounds, min(_MOST_LASTING_ROUNDS, self._kernels.chances_at_once // max(1, keys.size)))
            # Drop the block of any other probability, or one that changes each round would fill the cache.
            self._blocks = {key: block for key, block in self._blocks.items() if key[:2] != cache_key[:2]}
            limits = np.full(len(self.ids), probability)
            self._blocks[cache_key] = round_, self._kernels.chance(keys, round_, rounds, limits)
        return self._cached(cache_key, round_)

    def _by_row(self, probability: Array) -> Array:
        """Check an array of probabilities, and shape it to broadcast against (ids, trials)."""
        column = probability[:, None] if probability.ndim == 1 else probability
        if column.ndim > 2 or len(column) not in (1, len(self.ids)) or column.shape[1] not in (1, self.trials):
            raise ProtocolError(
                f"chance takes one probability, or one for each of the {len(self.ids):,} nodes or links here, or those "
                f"by {self.trials:,} trials; not an array of the shape {probability.shape}."
            )
        return column

    def _flat_draw(self, draw: Callable[[Array, int, int], Array], round_: int, name: str, width: int) -> Array:
        """Return the random values called `name` for `round_`, of shape (ids, trials) or (ids, width, trials).

        `draw` is `Kernels.uniform` or `Kernels.normal`. It is called for many rounds at once, and the result is cached,
        so that most rounds only look their values up.
        """
        name = self._in_exchange(name)
        cache_key = (draw.__name__, name, width)
        if self._stale(cache_key, round_):
            keys = self.keys(name, width)
            rounds = block_rounds(keys.size)
            self._blocks[cache_key] = round_, draw(keys.ravel(), round_, rounds).reshape(rounds, *keys.shape)
        return self._cached(cache_key, round_)

    def _in_exchange(self, name: str) -> str:
        return (f"{name}/exchange {self.exchange}" if self.exchange else name) + self.transmission

    def _stale(self, cache_key: Any, round_: int) -> bool:
        first, block = self._blocks.get(cache_key, (0, ()))
        return not first <= round_ < first + len(block)

    def _cached(self, cache_key: Any, round_: int) -> Array:
        first, block = self._blocks[cache_key]
        values: Array = block[round_ - first]
        return values


def block_rounds(values_a_round: int) -> int:
    """Return how many rounds of random values to draw ahead in one call, if each round needs `values_a_round`.

    It is from 1 to 128: enough to spread the cost of the call, without taking much memory.
    """
    return min(_MOST_BLOCK_ROUNDS, max(1, _VALUES_PER_BLOCK // max(1, values_a_round)))
