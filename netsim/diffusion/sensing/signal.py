"""The true signal at a shard's nodes: runs its `Process`, and says which rows multiply the coefficients in a round."""

from bisect import bisect_right

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.contract import StateWatch, broken, spread_over
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.kernels.draws import Draws
from netsim.diffusion.rules.base import State, predict_by_trial
from netsim.diffusion.sensing.process import SignalNodes, Truth
from netsim.diffusion.snapshot import Snapshot, from_snapshot, to_snapshot
from netsim.diffusion.spec import Band, ShardSpec


class TrueSignal:
    """Moves the signal from round to round."""

    def __init__(self, spec: ShardSpec, kernels: Kernels) -> None:
        signal = spec.signal
        self._spec = spec
        self._process = signal.process
        self.watch = StateWatch(signal.process, "the state, and take random values from nodes.draws")
        self._regressor_draws = Draws(spec.seed, "regressors", spec.nodes, spec.trials, kernels, spec.first_trial)
        self._regressors: tuple[int, Array] = -1, np.empty(0)
        self._bands = [Band(0, spec.rows, spec.rows, None)]
        for band in signal.bands:
            true_rows, rows = (np.ascontiguousarray(each, spec.rows.dtype) for each in (band.true_rows, band.rows))
            self._bands.append(band._replace(true_rows=true_rows, rows=rows))
        given = np.empty(0) if signal.coefficients is None else signal.coefficients
        coefficients = np.atleast_2d(given)[:, :, None]
        rows = self._true_rows(0)
        self._nodes = SignalNodes(
            spec.nodes, spec.trials, rows, coefficients, 0, spec.seed, kernels, signal, first_trial=spec.first_trial
        )
        self._state = self._checked("start", self._process.start(self._nodes))
        self._truth: Truth | None = None

    def _band(self, round_: int) -> Band:
        return self._bands[bisect_right(self._bands, round_, key=lambda band: band.first) - 1]

    def _true_rows(self, round_: int) -> Array:
        return self.rows(round_) if self._spec.signal.regressors else self._band(round_).true_rows[:, :, None]

    def rows(self, round_: int) -> Array:
        """Return the rows that the nodes use: (nodes, bandwidth), or as regressors (nodes, bandwidth, trials)."""
        regressors = self._spec.signal.regressors
        if regressors is None:
            return self._band(round_).rows
        if self._regressors[0] != round_:
            is_complex = np.iscomplexobj(self._spec.rows)
            white = self._regressor_draws.normal(round_, width=len(regressors.factor), complex_=is_complex)
            self._regressors = round_, regressors.deviation[:, None, None] * (regressors.factor @ white)
        return self._regressors[1]

    def scoring_rows(self, round_: int) -> Array:
        """Return the rows with which the estimates of a round are scored.

        With regressors they are the next round's, which no node has adapted to. The error is then the a priori one,
        whose mean square is the excess MSE.
        """
        return self.rows(round_ + 1 if self._spec.signal.regressors else round_)

    def _go_to(self, round_: int) -> None:
        self._nodes.round = round_
        if self._spec.signal.rows_change:
            self._nodes.rows = self._true_rows(round_)
        self._truth = None

    def move(self, round_: int) -> None:
        """Advance to `round_`. Call this once for each round, in order."""
        if not self._spec.signal.is_known_ahead:
            self._go_to(round_)
            self._state = self._checked("advance", self._process.advance(self._nodes, self._state))
            if self.watch.active:
                self.watch.after("advance")

    def _truth_in(self, round_: int) -> Truth:
        if self._spec.signal.recorded and round_ != self._nodes.round:  # `move` leaves a recording alone
            self._go_to(round_)
        if self._truth is None:
            truth = self._process.truth(self._nodes, self._state)
            coefficients, values = self._checked_truth(truth) if self.watch.active else truth
            if values is None:
                assert coefficients is not None
                values = self._nodes.predict(coefficients)
                if (outside := self._spec.signal.outside_band) is not None:
                    values = values + outside[:, None]
            self._truth = Truth(coefficients, values)
        return self._truth

    def observed(self, round_: int) -> Array:
        """Return what the nodes observe before noise, of shape (nodes, 1) or (nodes, trials), with NaN in a gap."""
        return np.asarray(self._truth_in(round_).values)

    def values(self, round_: int) -> Array:
        """Return the true x_i that the estimates are scored against, in the shape of `observed`."""
        coefficients = self._truth_in(round_).coefficients
        if self._spec.signal.regressors and coefficients is not None:
            return predict_by_trial(self.scoring_rows(round_), coefficients)
        return self.observed(round_)

    def coefficients(self, round_: int) -> Array | None:
        """Return the true coefficients in the basis that the nodes use, as `Truth` has them."""
        coefficients = self._truth_in(round_).coefficients
        rotation = self._band(round_).rotation if self._spec.signal.bands else None
        return coefficients if rotation is None else rotation @ coefficients

    def _checked(self, method: str, state: State) -> State:
        """Return a user's `state` with a row for each node and a column for each trial, or raise `ProtocolError`."""
        if not self.watch.active:
            return state
        if not isinstance(state, dict):
            raise broken(self._process, method, "return the state, a dict of arrays")
        nodes, trials = len(self._spec.nodes), self._spec.trials
        axes = "(nodes, ..., trials)"
        return {
            name: spread_over(
                self._process, method, f"give as {name!r}", values, (nodes, *np.shape(values)[1:-1], trials), axes
            ).copy()
            for name, values in state.items()
        }

    def _checked_truth(self, truth: Truth) -> Truth:
        """Return a user's `truth` in its full shapes and the run's dtype, or raise `ProtocolError`."""
        if not isinstance(truth, Truth) or truth.coefficients is None:
            raise broken(self._process, "truth", "return a netsim.Truth with the coefficients")
        rows = self._spec.rows
        if any(np.iscomplexobj(each) for each in truth if each is not None) and not np.iscomplexobj(rows):
            raise broken(self._process, "truth", "give real numbers, unless signal.complex = true")

        def spread(name: str, shape: tuple[int, ...], axes: str) -> Array:
            full = spread_over(self._process, "truth", f"give as {name}", getattr(truth, name), shape, axes)
            if not np.isfinite(full).all():
                raise broken(self._process, "truth", f"give finite {name}, and in round {self._nodes.round:,} does not")
            return np.array(full, rows.dtype, order="C")

        trials = self._spec.trials
        coefficients = spread("coefficients", (*rows.shape, trials), "(nodes, bandwidth, trials)")
        values = None if truth.values is None else spread("values", (len(rows), trials), "(nodes, trials)")
        return Truth(coefficients, values)

    def snapshot(self) -> Snapshot:
        """Return the process's state for a checkpoint."""
        return to_snapshot("node/signal", self._spec.nodes, self._state)

    def restore(self, snapshot: Snapshot, round_: int) -> None:
        """Take the state after `round_` from a checkpoint."""
        self._state = from_snapshot("node/signal", snapshot)
        self._go_to(round_)
