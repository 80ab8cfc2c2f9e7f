"""A Kalman filter in the network whose gains are known beforehand, so that a message is only an estimate."""

from typing import NamedTuple

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.rules.base import Nodes, Sample, State, Traits, one_estimate
from netsim.diffusion.rules.kalman import with_residual
from netsim.diffusion.rules.multi_hop import Inbox, MultiHopRule

_REFRESH = 1.2  # the gains are computed again whenever the number of readings has grown by this factor
_CONVERGED = 1e-9  # the relative change of the covariance in a reading, below which the gains stay as they are


class _Gains(NamedTuple):
    """The matrices of one round, for a shard's nodes."""

    prior_information: Array  # (F, F): Ω⁻, the same at every node
    inverses: Array  # (exchanges + 1, nodes, F, F): the inverse of Ω_i before the first exchange, and after each
    variance: Array  # (nodes, 1): of u_iᴴ (ŝ − s) after the round


class _GainTable:
    """Computes the gains from the central filter's Riccati recursion, which needs no samples.

    They depend on the round alone, so checkpoints need not hold them.
    """

    def __init__(self, nodes: Nodes) -> None:
        assert nodes.prior and nodes.overview and nodes.overview.schedule
        self._own_rows = nodes.rows
        self.prior = nodes.prior
        self.schedule = nodes.overview.schedule
        self.sensors = sensors = nodes.overview.sensors
        # As in `Kalman`: the samples of one reading share their part outside the band.
        self.noise = sensors.noise_variance + (self.prior.hold - 1) * sensors.residual_variance
        self._covariance: Array = np.diag(self.prior.variance).astype(nodes.rows.dtype)
        self._readings = 0  # that `_covariance` has taken in
        self._converged = False
        self._by_phase: list[_Gains] = []  # for each round of a reading

    def at(self, round_: int) -> _Gains:
        """Return the gains of `round_`. The rounds must be asked for in ascending order."""
        reading = self.prior.reading(round_)
        covariances = None
        while not self._converged and reading >= (due := max(self._readings + 1, int(self._readings * _REFRESH))):
            while self._readings < due:
                covariances = self._take_in_reading()
        if covariances:
            self._by_phase = [self._gains(*pair) for pair in covariances]
        return self._by_phase[(round_ - 1) % self.prior.hold]

    def _take_in_reading(self) -> list[tuple[Array, Array]]:
        """Advance the recursion by one reading, and return the covariance before and after each of its rounds."""
        last = self._covariance
        _, covariance = self.prior.predict(np.zeros(len(last)), last)
        pairs = []
        for _ in range(self.prior.hold):
            pairs.append((covariance, covariance := self._updated(covariance)))
        self._covariance = covariance
        self._readings += 1
        self._converged = bool(np.abs(covariance - last).max() <= _CONVERGED * np.abs(covariance).max())
        return pairs

    def _updated(self, covariance: Array) -> Array:
        """Compute the mean covariance after an update with the gain for all sensors, of which only some report."""
        rows = self.sensors.rows
        reporting = self.schedule.reporting
        weighted = rows.conj().T / self.noise
        identity = np.eye(len(covariance))
        gain = np.linalg.solve(identity + covariance @ weighted @ rows, covariance) @ weighted
        kept = identity - (gain * reporting) @ rows
        at_sensors = ((rows @ covariance) * rows.conj()).sum(axis=1).real
        added = reporting * (self.noise + (1 - reporting) * at_sensors)
        return np.asarray(kept @ covariance @ kept.conj().T + (gain * added) @ gain.conj().T)

    def _gains(self, before: Array, after: Array) -> _Gains:
        own = self._own_rows
        rows = self.sensors.rows
        information = np.linalg.inv(before)
        inverses = np.array(
            [
                np.linalg.inv(information + (rows.conj().T * (shares[: len(own), None] / self.noise)) @ rows)
                for shares in self.schedule.shares
            ]
        )
        local, central = ((own[:, None] @ each @ own.conj()[:, :, None])[:, 0].real for each in (inverses[-1], after))
        return _Gains(information, inverses, np.maximum(local, central))

    def times_information(self, gains: _Gains, shares: Array, vectors: Array) -> Array:
        """Compute Ω v for each of `vectors` (rows, F, trials), where Ω has that row's `shares` (rows, sensors)."""
        rows = self.sensors.rows
        width, trials = vectors.shape[1:]
        if trials > width:  # then it pays to form each Ω
            outer = (rows.conj()[:, :, None] * rows[:, None]).reshape(len(rows), width**2)
            information = gains.prior_information + ((shares / self.noise) @ outer).reshape(-1, width, width)
            return np.asarray(information @ vectors)
        flat = np.moveaxis(vectors, 1, -1)  # so that each product is one call
        stacked = flat.reshape(-1, rows.shape[1])
        at_sensors = (stacked @ rows.T).reshape(*flat.shape[:2], len(rows)) * (shares / self.noise)[:, None]
        product = stacked @ gains.prior_information.T + at_sensors.reshape(len(stacked), len(rows)) @ rows.conj()
        return np.asarray(np.moveaxis(product.reshape(flat.shape), -1, 1))


class ConsensusKalman(MultiHopRule):
    """Information-weighted consensus, with every node's information matrix worked out before the run.

    With fixed sensors, node i's information after k exchanges is Ω_i = Ω⁻ + Σ_s a_is u_s u_sᴴ / r_s. Ω⁻ is that of the
    central filter's prediction, and the shares a_is follow from the weights alone. So only the estimates are sent:

        s_i ← A s_i                                      predict, once for each new reading
        s_i ← s_i + Ω_i⁻¹ a_ii d_i u_i (y_i − u_iᴴ s_i) / r_i    `send`
        s_i ← s_i + Ω_i⁻¹ Σ_j w_ij Ω_j (s_j − s_i)       `absorb`, in each exchange

    The shares tend to 1, and each node's estimate to the central filter's. A momentum β speeds that up: it multiplies
    the sum by β, and adds (1 − β) Ω_i (s_i' − s_i), with the Ω_i and the estimate s_i' from the exchange before.

    A missing sample counts as one that equals the prediction. A late message is used only in the first exchange of a
    round, so that further exchanges do not pile up old news.

    References
    ----------
    Kamal, Farrell and Roy-Chowdhury, "Information weighted consensus filters and their application in distributed
    camera networks". Muthukrishnan, Ghosh and Schultz, "First- and second-order diffusive methods for rapid, coarse,
    distributed load balancing".
    """

    traits = Traits(
        has_step=False, needs_prior=True, gives_variance=True, message_width=one_estimate, multi_hop="consensus"
    )

    def start(self, nodes: Nodes, estimate: Array) -> State:
        assert nodes.prior is not None
        variance = (abs2(nodes.rows) @ nodes.prior.variance)[:, None].repeat(estimate.shape[2], axis=1)
        # "running" goes on being predicted while the node is down, and "estimate" stays as it was.
        return {"estimate": estimate, "running": estimate.copy(), "previous": estimate.copy(), "variance": variance}

    def send(self, nodes: Nodes, state: State, sample: Sample) -> Array:
        table = _table(nodes)
        gains = table.at(nodes.round)
        elapsed = table.prior.reading(nodes.round) - table.prior.reading(nodes.round - 1)
        predicted = state["running"] * table.prior.memory[:, None] ** elapsed
        error = nodes.error(sample, nodes.predict(predicted))
        own_weight = (table.schedule.shares[0, : len(error)] / table.noise).sum(axis=1)  # a_ii / r_i, or 0
        gain = own_weight[:, None, None] * gains.inverses[0] @ nodes.rows.conj()[:, :, None]
        state["running"] = predicted + gain * error[:, None]
        return state["running"]

    def absorb(self, nodes: Nodes, state: State, inbox: Inbox) -> Array:
        table = _table(nodes)
        gains = table.at(nodes.round)
        schedule = table.schedule
        exchange = nodes.exchange
        estimate = state["running"]
        messages, usable = inbox.messages, inbox.arrived
        if inbox.lag is not None and exchange:
            usable = usable & (inbox.lag == 0)
        elif inbox.lag is not None:
            elapsed = table.prior.reading(nodes.round) - -(-(nodes.round - inbox.lag) // table.prior.hold)
            messages = messages * table.prior.memory[:, None] ** elapsed[:, None]
        if not usable.any():
            return estimate
        assert nodes.wiring is not None
        differences = np.where(usable[:, None], messages - estimate[nodes.incoming.rows], 0)  # s_j − s_i
        pulls = table.times_information(gains, schedule.shares[exchange, nodes.wiring.slots], differences)
        pull = np.add.reduceat(schedule.weights[:, None, None] * pulls, nodes.wiring.starts[:-1])
        if (momentum := schedule.momentum[exchange]) != 1:
            earlier_shares = schedule.shares[exchange - 1, : len(estimate)]
            back = table.times_information(gains, earlier_shares, state["previous"] - estimate)
            pull = momentum * pull + (1 - momentum) * back
        state["previous"] = estimate
        state["running"] = estimate + gains.inverses[exchange + 1] @ pull
        return state["running"]

    def receive(self, nodes: Nodes, state: State, sample: Sample, mixed: Array) -> State:
        estimate = mixed if nodes.down is None else np.where(nodes.down[:, None], state["estimate"], mixed)
        staleness = abs2(nodes.predict(np.ascontiguousarray(mixed - estimate)))
        return state | {"estimate": estimate, "variance": _table(nodes).at(nodes.round).variance + staleness}

    def error_variance(self, nodes: Nodes, state: State, taken: Array) -> Array:
        return with_residual(nodes, state["variance"], taken)


def _table(nodes: Nodes) -> _GainTable:
    if "gains" not in nodes.cache:
        nodes.cache["gains"] = _GainTable(nodes)
    table: _GainTable = nodes.cache["gains"]
    return table
