"""Kalman filters: one on the coordinator, and one at each node of the network.

The signal is x = m + U s + e: a mean, a part within the band, and a residual outside it. `Dynamics` models s.
The algebra has the matrices' axes last, as NumPy wants them, while the diffusion filter's state has the trial last.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.metrics.bands import BandCalibration
from netsim.diffusion.rules.base import CentralRule, Nodes, Rule, Sample, State, Traits
from netsim.diffusion.rules.dynamics import Dynamics

_TRAITS = Traits(has_step=False, keeps_matrix=True, needs_prior=True, gives_variance=True)


def _information_width(bandwidth: int) -> int:
    return bandwidth * (bandwidth + 3) // 2


class Kalman(CentralRule):
    """The centralised Kalman filter.

        s ← A s                          predict, once for each new reading
        P ← A P A + Q
        P ← (P⁻¹ + Uᴴ D R⁻¹ U)⁻¹         update
        s ← s + P Uᴴ D R⁻¹ (y − U s)

    A and Q come from `nodes.prior`. The diagonal matrices D and R mark the nodes that took a sample, and hold the
    samples' variances.
    """

    traits = _TRAITS
    trial_first = ("covariance",)

    def start(self, nodes: Nodes, estimate: Array) -> State:
        covariance = np.diag(_prior(nodes).variance).astype(estimate.dtype)
        return {"estimate": estimate, "covariance": np.tile(covariance, (estimate.shape[1], 1, 1))}

    def update(self, nodes: Nodes, state: State, sample: Sample) -> State:
        prior = _prior(nodes)
        rows = nodes.rows
        sensors = sample.taken.any(axis=1)
        elapsed = prior.reading(nodes.round) - prior.reading(nodes.round - 1)
        estimate, covariance = prior.predict(state["estimate"].T, state["covariance"], elapsed)
        weights = sample.taken / _sample_variance(nodes)
        information = (rows[sensors].conj().T * weights[sensors].T[:, None]) @ rows[sensors]
        covariance = np.linalg.solve(np.eye(rows.shape[1]) + covariance @ information, covariance)
        evidence = (weights * nodes.error(sample, rows @ estimate.T)).T @ rows.conj()
        return {"estimate": (estimate + _matvec(covariance, evidence)).T, "covariance": covariance}

    def error_variance(self, nodes: Nodes, state: State, taken: Array) -> Array:
        in_band = ((nodes.rows @ state["covariance"]) * nodes.rows.conj()).sum(axis=2).real.T
        return with_residual(nodes, in_band, taken)


class DiffusionKalman(Rule):
    """A Kalman filter at each node. Each predicts with its own s_i and P_i, and neighbours average their information.

        J_i = P_i⁻¹     + N d_i u_i u_iᴴ / r_i
        h_i = P_i⁻¹ s_i + N d_i u_i y_i / r_i
        P_i = (Σ_j w_ij J_j)⁻¹
        s_i = P_i Σ_j w_ij h_j

    The factor N makes the average of the samples' terms their sum, so that with enough exchanges every node has the
    central filter. A message is h and the upper triangle of J: F (F + 3) / 2 numbers for the bandwidth F.
    """

    traits = replace(_TRAITS, message_width=_information_width)

    def start(self, nodes: Nodes, estimate: Array) -> State:
        count, _, trials = estimate.shape
        covariance = np.diag(_prior(nodes).variance).astype(estimate.dtype)[:, :, None]
        return {
            "estimate": estimate,
            "covariance": np.tile(covariance, (count, 1, 1, trials)),
            "reading": np.zeros((count, trials), np.int64),  # the last that it took in: a node may have been down since
        }

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Array:
        estimate, covariance = self._predict(nodes, state)
        rows = nodes.rows[:, None]
        upper_rows, upper_columns, _ = _upper_triangle(nodes.rows.shape[1])
        predicted = (rows * estimate).sum(axis=2)
        value = predicted + nodes.error(sample, predicted)  # y_i, unless the error was clipped
        weighted = (nodes.network_size * sample.taken / _sample_variance(nodes))[:, :, None] * rows.conj()
        prior_information = nodes.kernels.invert(covariance)
        sample_information = weighted[..., upper_rows] * rows[..., upper_columns]
        information = prior_information[..., upper_rows, upper_columns] + sample_information  # J_i
        evidence = _matvec(prior_information, estimate) + weighted * value[:, :, None]  # h_i
        return np.concatenate([evidence, information], axis=2).swapaxes(1, 2)

    def receive(self, nodes: Nodes, state: State, sample: Sample, mixed: Array) -> State:
        evidence, information = np.split(mixed.swapaxes(1, 2), [nodes.rows.shape[1]], axis=2)
        covariance = nodes.kernels.invert(_hermitian(information, nodes.rows.shape[1]))
        return {
            "estimate": np.moveaxis(_matvec(covariance, evidence), 1, -1),
            "covariance": np.moveaxis(covariance, 1, -1),
            "reading": np.full_like(state["reading"], _prior(nodes).reading(nodes.round)),
        }

    def error_variance(self, nodes: Nodes, state: State, taken: Array) -> Array:
        """Give each node's error variance. It grows at a node that is down, as the signal moves on without it."""
        estimate, covariance = self._predict(nodes, state)
        rows = nodes.rows[:, None]
        staleness = (rows * estimate).sum(axis=2) - nodes.predict(state["estimate"])
        in_band = (rows * _matvec(covariance, rows.conj())).sum(axis=2).real + abs2(staleness)
        return with_residual(nodes, in_band, taken)

    def _predict(self, nodes: Nodes, state: State) -> tuple[Array, Array]:
        """Return each node's estimate s_i and covariance P_i, advanced by the Kalman prediction to the present reading.

        Their shapes are (nodes, trials, bandwidth) and (nodes, trials, bandwidth, bandwidth). `state` is not changed.
        """
        estimate, covariance = (np.moveaxis(state[name], -1, 1) for name in ("estimate", "covariance"))
        elapsed = _prior(nodes).reading(nodes.round) - state["reading"]
        return _prior(nodes).predict(estimate, covariance, elapsed) if elapsed.any() else (estimate, covariance)


def _prior(nodes: Nodes) -> Dynamics:
    assert nodes.prior is not None
    return nodes.prior


def _sample_variance(nodes: Nodes) -> Array:
    """Return the variance of each node's sample as the Kalman filter assumes it, of shape (nodes, 1).

    It is the noise plus the signal outside the band. When a reading lasts for `hold` rounds, all its samples share the
    same part outside the band. That part's variance is therefore multiplied by `hold`, so that the filter does not take
    the repeats for independent evidence.
    """
    return nodes.noise_variance + (_prior(nodes).hold - 1) * nodes.residual_variance


def with_residual(nodes: Nodes, in_band: Array, taken: Array) -> Array:
    """Return the variance of each node's whole error x̂_i − x_i, by allowing for the signal outside the band.

    `in_band` is the filter's own variance, of u_iᴴ (ŝ − s). `taken` marks the nodes that took a sample: a sample
    contains the node's part outside the band, and so corrects some of that error. All have the shape (nodes, trials).
    """
    prior = _prior(nodes)
    bands = nodes.bands or BandCalibration(nodes.residual_variance, prior.inflation, prior.inflation)
    pull = np.minimum(1, in_band * prior.hold / _sample_variance(nodes))
    variance = bands.variance(in_band, nodes.residual_variance, pull, taken)
    return variance * bands.widening_in(prior.reading(nodes.round)) + bands.unexplained


def _matvec(matrices: Array, vectors: Array) -> Array:
    product: Array = (matrices @ vectors[..., None])[..., 0]
    return product


@cache
def _upper_triangle(width: int) -> tuple[Array, Array, Array]:
    """Return the indices that pack a symmetric `width` × `width` matrix into its upper triangle, and unpack it.

    The first two arrays are the rows and columns of the triangle's entries. The third, of shape (width, width), gives
    the position in the packed triangle of each entry or its mirror image.
    """
    upper_rows, upper_columns = np.triu_indices(width)
    places = np.empty((width, width), np.int64)
    places[upper_rows, upper_columns] = places[upper_columns, upper_rows] = np.arange(len(upper_rows))
    return upper_rows, upper_columns, places


def _hermitian(half: Array, width: int) -> Array:
    """Rebuild Hermitian matrices from their upper triangles, which lie along the last axis."""
    whole = half.take(_upper_triangle(width)[2], axis=-1)
    return np.where(np.tri(width, k=-1, dtype=bool), whole.conj(), whole) if np.iscomplexobj(half) else whole
