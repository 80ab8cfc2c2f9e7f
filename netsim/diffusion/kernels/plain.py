"""The reference inner loops, in NumPy. `compiled.py` has the same ones for large shards."""

from typing import NamedTuple

import numpy as np

from netsim.arrays import Array, abs2

# The constants of the SplitMix64 generator.
STRIDE = np.uint64(0x9E3779B97F4A7C15)
FIRST_FACTOR = np.uint64(0xBF58476D1CE4E5B9)
SECOND_FACTOR = np.uint64(0x94D049BB133111EB)


def scramble(bits: Array) -> Array:
    """Hash 64-bit words with SplitMix64's finaliser: a bijection in which each input bit affects every output bit."""
    bits = (bits ^ (bits >> 30)) * FIRST_FACTOR
    bits = (bits ^ (bits >> 27)) * SECOND_FACTOR
    scrambled: Array = bits ^ (bits >> 31)
    return scrambled


class Incoming(NamedTuple):
    """The links into a shard's nodes, with their weights, laid out as a CSR matrix with a row for each receiver.

    Node i receives over the links from `starts[i]` up to, but not including, `starts[i + 1]`.
    """

    starts: Array
    slots: Array  # each link's sender, counted through the shard's own nodes and then its remote neighbours
    weights: Array  # w_ij. A node's own weight w_ii is not stored: it is 1 minus the sum of its links'.


class Kernels:
    """The array operations of a round: random draws, the steps of diffusion LMS, and measurements.

    A draw is a hash of a stream's 64-bit key and the round. An *entity* is a node or a link.
    """

    chances_at_once = 0  # how many values `chance` should be asked for, if more than a small block pays

    def uniform(self, keys: Array, first: int, rounds: int) -> Array:
        """Draw a uniform value in [0, 1) for each of the flat array `keys`, in each of `rounds` rounds from `first`.

        The result has the shape (rounds, keys). The same key and round always give the same value.
        """
        values: Array = (self._bits(keys, first, rounds) >> 11) * 2.0**-53
        return values

    def chance(self, keys: Array, first: int, rounds: int, probability: Array) -> Array:
        """Draw booleans that are true with each node's or link's `probability`, for `rounds` rounds from `first`.

        Parameters
        ----------
        keys : ndarray of uint64, of shape (entities, trials)
        first, rounds : int
            The first round, and the number of rounds.
        probability : ndarray of shape (entities,)

        Returns
        -------
        ndarray of bool, of shape (rounds, entities, trials)
        """
        return self.uniform(keys.ravel(), first, rounds).reshape(rounds, *keys.shape) < probability[:, None]

    def normal(self, keys: Array, first: int, rounds: int) -> Array:
        """Draw standard normal values by Box–Muller, shaped as for `uniform`."""
        bits = self._bits(keys, first, rounds)
        # The high 40 bits give the radius, and the low 24 the angle.
        radius = np.sqrt(-2 * np.log(((bits >> 24) + 0.5) * 2.0**-40))
        values: Array = radius * np.sin(np.pi * (((bits & 0xFFFFFF) + 0.5) * 2.0**-24 - 0.5))
        return values

    def noisy(self, keys: Array, first: int, clean: Array, spread: Array) -> Array:
        """Add Gaussian noise to real values: clean + spread · `normal`.

        Parameters
        ----------
        keys : ndarray of uint64, of shape (entities, trials)
        first : int
            The first round.
        clean : ndarray of shape (rounds, entities, 1)
        spread : ndarray of shape (entities,)
            The noise's standard deviation.

        Returns
        -------
        ndarray of shape (rounds, entities, trials)
        """
        noise = self.normal(keys.ravel(), first, len(clean)).reshape(len(clean), *keys.shape)
        values: Array = clean + spread[:, None] * noise
        return values

    def rounded_up(self, keys: Array, round_: int, low: Array, high: Array, dtype: type) -> Array:
        """Draw values that are uniform from each link's `low` to its `high`, and round them up to integers of `dtype`.

        `keys` and the result have the shape (links, trials).
        """
        draws = self.uniform(keys.ravel(), round_, 1).reshape(keys.shape)
        return np.asarray(np.ceil(low[:, None] + (high - low)[:, None] * draws), dtype)

    def advance_clocks(self, keys: Array, due: Array, now: Array, jitter: Array) -> Array:
        """Mark the nodes whose next act is `due` by `now`, and draw intervals until the one after it lies ahead.

        Parameters
        ----------
        keys : ndarray of uint64, of shape (nodes, trials)
            Of each clock's last interval. It is moved on in place.
        due : ndarray of shape (nodes, trials)
            When each node acts next, in its own periods. It is moved on in place.
        now, jitter : ndarray of shape (nodes,)
            The time in each node's periods. An interval is uniform within 1 ± `jitter`.

        Returns
        -------
        ndarray of bool, of shape (nodes, trials)
        """
        acts = is_due = due <= now[:, None]
        while is_due.any():
            keys += is_due * STRIDE
            draws = self.uniform(keys.ravel(), 0, 1).reshape(keys.shape) if jitter.any() else 0.5
            due += is_due * (1 + jitter[:, None] * (2 * draws - 1))
            is_due = due <= now[:, None]
        return np.asarray(acts)

    def _bits(self, keys: Array, first: int, rounds: int) -> Array:
        return scramble(keys + np.arange(first, first + rounds, dtype=np.uint64)[:, None] * STRIDE)

    def predict(self, rows: Array, estimate: Array) -> Array:
        """Compute x̂_i = u_iᴴ s_i, of shape (nodes, trials).

        `rows` holds the u_iᴴ as (nodes, bandwidth), and `estimate` the s_i as (nodes, bandwidth, trials).
        """
        values: Array = (rows[:, None, :] @ estimate)[:, 0]
        return values

    def error(self, taken: Array, value: Array, predicted: Array, clip: float | None) -> Array:
        """Compute d_i (y_i − x̂_i), with its magnitude limited to `clip`. All arrays are (nodes, trials)."""
        error: Array = (value - predicted) * taken
        return error if clip is None else error * (clip / np.maximum(np.abs(error), clip))

    def correct(self, rows: Array, estimate: Array, gain: Array) -> Array:
        """Compute s_i + u_i gain_i, in the shape of `estimate`.

        `rows` holds the u_iᴴ as (nodes, bandwidth), `estimate` the s_i as (nodes, bandwidth, trials), and `gain` is
        (nodes, trials).
        """
        corrected: Array = estimate + rows.conj()[:, :, None] * gain[:, None, :]
        return corrected

    def combine(self, own: Array, local: Array, remote: Array, links: Incoming, missed: Array | None) -> Array:
        """Apply the combine step: s_i = Σ_j w_ij ψ_j.

        A node's own weight w_ii is 1 minus the weights of the messages that arrive. So the weight of a missed message
        goes to the node itself.

        Parameters
        ----------
        own : ndarray of shape (nodes, width, trials)
            ψ_i, as each node computed it.
        local, remote : ndarray of shape (senders, width, trials)
            ψ_j, as this shard's nodes and the other shards' sent it. `links.slots` indexes the two, end to end.
        missed : ndarray of bool, of shape (links, trials), or None
            The links that deliver nothing.

        Returns
        -------
        ndarray of shape (nodes, width, trials)
        """
        if len(own) == 1 and missed is None and len(local) == 1:
            # A node actor's usual round, in few calls: s_i = ψ_i + Σ_{j≠i} w_ij (ψ_j − ψ_i).
            differences = remote.take(links.slots - 1, 0).reshape(-1, own.size) - own.ravel()
            alone: Array = own + links.weights.dot(differences).reshape(own.shape)
            return alone
        if not len(links.slots):
            return own
        weights = links.weights[:, None] if missed is None else links.weights[:, None] * ~missed  # w_ij
        weighted = (np.concatenate([local, remote]) if len(remote) else local)[links.slots]  # ψ_j, for each link
        weighted *= weights[:, None, :]  # w_ij ψ_j
        own_weight = 1 - np.add.reduceat(weights, links.starts[:-1])  # w_ii
        # s_i = w_ii ψ_i + Σ_{j≠i} w_ij ψ_j
        mixed: Array = own_weight[:, None, :] * own + np.add.reduceat(weighted, links.starts[:-1])
        return mixed

    def trimmed_mean(
        self, own: Array, local: Array, remote: Array, links: Incoming, missed: Array | None, trim: int
    ) -> Array | None:
        """Give None: in NumPy, nothing is quicker than `TrimmedMean` itself. `CompiledKernels` has a loop for it."""
        return None

    def pick(self, history: Array, senders: Array, columns: Array) -> Array:
        """Take one past message for each link and trial, as an array of shape (links, width, trials).

        Parameters
        ----------
        history : ndarray of shape (senders, depth, width, trials)
        senders : ndarray of int, of shape (links,)
        columns : ndarray of int, of shape (links, trials)
            Each message's index along the depth.
        """
        picked = history[senders[:, None], columns, :, np.arange(columns.shape[1])]
        return np.ascontiguousarray(picked.transpose(0, 2, 1))

    def invert(self, matrices: Array) -> Array:
        """Invert a stack of positive definite matrices. A singular one, which a false message can make, gives NaN."""
        try:
            return np.linalg.inv(matrices)
        except np.linalg.LinAlgError:
            singular = np.linalg.slogdet(matrices).sign[..., None, None] == 0
            return np.where(singular, np.nan, np.linalg.inv(np.where(singular, np.eye(matrices.shape[-1]), matrices)))

    def measure(self, rows: Array, estimates: Array) -> tuple[Array, Array, Array]:
        """Compute the nodes' values, and how far their estimates agree, for some rounds.

        Parameters
        ----------
        rows : ndarray of shape (nodes, bandwidth)
        estimates : ndarray of shape (rounds, nodes, bandwidth, trials)

        Returns
        -------
        values : ndarray of shape (rounds, nodes, trials)
            x̂_i = u_iᴴ s_i.
        mean : ndarray of shape (rounds, bandwidth, trials)
            The mean of s_i over the nodes.
        scatter : ndarray of shape (rounds, trials)
            Σ_i ‖s_i − mean‖².
        """
        mean = estimates.mean(axis=1)
        scatter = abs2(estimates - mean[:, None]).sum(axis=(1, 2))
        return (rows[:, None, :] @ estimates)[:, :, 0], mean, scatter

    def survey(self, rows: Array, estimates: Array) -> tuple[Array, Array, Array]:
        """Return the three results of `measure`, but with the last, Σ_i ‖s_i − mean‖², summed over the trials.

        It is kept for code that was written against an earlier release.
        """
        values, mean, scatter = self.measure(rows, estimates)
        return values, mean, scatter.sum(axis=1)

    def errors(self, values: Array, truth: Array) -> tuple[Array, Array]:
        """Return the squared errors |x̂_i − x_i|² summed in two ways: over the trials, and over the nodes.

        Parameters
        ----------
        values : ndarray of shape (rounds, nodes, trials)
        truth : ndarray of shape (rounds, nodes, 1) or (rounds, nodes, trials)
            NaN marks a gap, which has no error.

        Returns
        -------
        by_node : ndarray of shape (rounds, nodes)
        by_trial : ndarray of shape (rounds, trials)
        """
        squared = np.where(np.isnan(truth), 0.0, abs2(values - truth))
        return squared.sum(axis=2), squared.sum(axis=1)

    def tally(self, happened: Array, keys: Array) -> tuple[Array, Array]:
        """Count events, such as samples or losses, and sum their keys for the fingerprint.

        Parameters
        ----------
        happened : ndarray of bool, of shape (rounds, entities, trials)
        keys : ndarray of uint64, of shape (entities, trials)

        Returns
        -------
        counts : ndarray of shape (entities,)
        sums : ndarray of uint64, of shape (rounds,)
            The sum of the events' keys, modulo 2⁶⁴.
        """
        return happened.sum(axis=(0, 2)), (happened * keys).sum(axis=(1, 2), dtype=np.uint64)
