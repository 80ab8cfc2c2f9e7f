"""Kalman filters for x = m + U s + e: one on the coordinator, and one at each node of the network.

Their algebra has the matrices' axes last, as NumPy wants them. Their state has the trial last, as netsim does.
"""

from functools import cache

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.metrics.bands import BandCalibration
from netsim.diffusion.rules.base import CentralRule, Nodes, Rule, Sample, State, Traits
from netsim.diffusion.rules.dynamics import Dynamics

_TRAITS = Traits(has_step=False, keeps_matrix=True, needs_prior=True, gives_variance=True)


class Kalman(CentralRule):
    """s ← A s  and  P ← A P A + Q                                 predict
    P ← (P⁻¹ + Uᴴ D R⁻¹ U)⁻¹  and  s ← s + P Uᴴ D R⁻¹ (y − U s)   update
    """

    traits = _TRAITS

    def start(self, nodes: Nodes, estimate: Array) -> State:
        covariance = np.diag(_prior(nodes).variance).astype(estimate.dtype)
        return {"estimate": estimate, "covariance": np.tile(covariance, (estimate.shape[1], 1, 1))}

    def update(self, nodes: Nodes, state: State, sample: Sample) -> State:
        prior, rows, sensors = _prior(nodes), nodes.rows, sample.taken.any(axis=1)
        elapsed = prior.reading(nodes.round) - prior.reading(nodes.round - 1)
        estimate, covariance = prior.predict(state["estimate"].T, state["covariance"], elapsed)
        weights = sample.taken / _sample_variance(nodes)
        information = (rows[sensors].conj().T * weights[sensors].T[:, None]) @ rows[sensors]
        covariance = np.linalg.solve(np.eye(rows.shape[1]) + covariance @ information, covariance)
        evidence = (weights * nodes.error(sample, rows @ estimate.T)).T @ rows.conj()
        return {"estimate": (estimate + _times(covariance, evidence)).T, "covariance": covariance}

    def error_variance(self, nodes: Nodes, state: State, taken: Array) -> Array:
        in_band = ((nodes.rows @ state["covariance"]) * nodes.rows.conj()).sum(axis=2).real.T
        return _with_residual(nodes, in_band, taken)


class DiffusionKalman(Rule):
    """Each node predicts with its own s_i and P_i, and neighbours average what they then know:

    J_i = P_i⁻¹     + N d_i u_i u_iᴴ / r_i
    h_i = P_i⁻¹ s_i + N d_i u_i y_i / r_i
    P_i = (Σ_j w_ij J_j)⁻¹  and  s_i = P_i Σ_j w_ij h_j

    The factor N makes the average of the samples' terms their sum, so that with enough exchanges every node has the
    central filter. A message is h and half of J, which is F (F + 3) / 2 numbers.
    """

    traits = _TRAITS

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
        rows, (upper, right, _) = nodes.rows[:, None], _upper_half(nodes.rows.shape[1])
        predicted = (rows * estimate).sum(axis=2)
        value = predicted + nodes.error(sample, predicted)  # y_i, unless the error was clipped
        weighted = (nodes.network_size * sample.taken / _sample_variance(nodes))[:, :, None] * rows.conj()
        known = nodes.kernels.invert(covariance)
        information = known[..., upper, right] + weighted[..., upper] * rows[..., right]
        evidence = _times(known, estimate) + weighted * value[:, :, None]
        return np.concatenate([evidence, information], axis=2).swapaxes(1, 2)

    def receive(self, nodes: Nodes, state: State, sample: Sample, mixed: Array) -> State:
        evidence, information = np.split(mixed.swapaxes(1, 2), [nodes.rows.shape[1]], axis=2)
        covariance = nodes.kernels.invert(_hermitian(information, nodes.rows.shape[1]))
        return {
            "estimate": np.moveaxis(_times(covariance, evidence), 1, -1),
            "covariance": np.moveaxis(covariance, 1, -1),
            "reading": np.full_like(state["reading"], _prior(nodes).reading(nodes.round)),
        }

    def error_variance(self, nodes: Nodes, state: State, taken: Array) -> Array:
        """A node that is down holds on to its estimate, while the signal moves on."""
        estimate, covariance = self._predict(nodes, state)
        rows = nodes.rows[:, None]
        lag = (rows * estimate).sum(axis=2) - nodes.predict(state["estimate"])
        return _with_residual(nodes, (rows * _times(covariance, rows.conj())).sum(axis=2).real + abs2(lag), taken)

    def _predict(self, nodes: Nodes, state: State) -> tuple[Array, Array]:
        estimate, covariance = (np.moveaxis(state[name], -1, 1) for name in ("estimate", "covariance"))
        elapsed = _prior(nodes).reading(nodes.round) - state["reading"]
        return _prior(nodes).predict(estimate, covariance, elapsed) if elapsed.any() else (estimate, covariance)


def _prior(nodes: Nodes) -> Dynamics:
    assert nodes.prior is not None
    return nodes.prior


def _sample_variance(nodes: Nodes) -> Array:
    """The samples of one held reading share its residual, so together they count as one."""
    return nodes.noise_variance + (_prior(nodes).hold - 1) * nodes.residual_variance


def _with_residual(nodes: Nodes, in_band: Array, taken: Array) -> Array:
    """The variance of x̂_i − x_i, from that of u_iᴴ (ŝ − s). A node's own sample pulls x̂_i toward its residual."""
    prior = _prior(nodes)
    bands = nodes.bands or BandCalibration(nodes.residual_variance, prior.inflation, prior.inflation)
    pull = np.minimum(1, in_band * prior.hold / _sample_variance(nodes))
    return bands.variance(in_band, nodes.residual_variance, pull, taken)


def _times(matrices: Array, vectors: Array) -> Array:
    product: Array = (matrices @ vectors[..., None])[..., 0]
    return product


@cache
def _upper_half(width: int) -> tuple[Array, Array, Array]:
    """Its entries' rows and columns, and for each entry of the whole matrix its place among them."""
    upper, right = np.triu_indices(width)
    places = np.empty((width, width), np.int64)
    places[upper, right] = places[right, upper] = np.arange(len(upper))
    return upper, right, places


def _hermitian(half: Array, width: int) -> Array:
    whole = half.take(_upper_half(width)[2], axis=-1)
    return np.where(np.tri(width, k=-1, dtype=bool), whole.conj(), whole) if np.iscomplexobj(half) else whole
