"""Applies a scenario's traces in one shard."""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.base import FaultSpec
from netsim.diffusion.faults.trace import DOWN, HALTED, NOTHING, RESET, Trace
from netsim.diffusion.messaging.wiring import Wiring


class Traces:
    def __init__(self, traces: list[tuple[FaultSpec, Trace]], wiring: Wiring, trials: int) -> None:
        self._traces, self._wiring = traces, wiring
        self._prompt = np.zeros((len(wiring.links), trials), np.int64)

    def _states(self, spec: FaultSpec, trace: Trace, round_: int) -> Array:
        acts = spec.nodes & (spec.first <= round_ <= spec.last)
        return np.asarray(trace.states.at(round_, self._wiring.nodes) * acts)

    def marked(self, round_: int, state: int) -> Array | None:
        """The nodes that are `HALTED` or `RESET` in this round, if any are."""
        marks = np.any([self._states(*each, round_) & state for each in self._traces], axis=0)
        return np.asarray(marks) if marks.any() else None

    def carry(self, round_: int, delay: Array | None) -> tuple[Array, Array]:
        """Each link's whole lag, and whether it delivers nothing.

        A simulated `delay` holds a message at its receiver, after the real network has brought it. So it gives out what
        came that many rounds ago, unless the receiver has been reset since.
        """
        lag, lost = self._prompt if delay is None else delay, self._prompt.astype(bool)
        for spec, trace in self._traces:
            more = self._prompt
            for back in range(min(int(lag.max(initial=0)) + 1, round_)):
                then = round_ - back
                receiver = self._states(spec, trace, then)[self._wiring.receivers]
                lags = trace.lags.at(then, self._wiring.links) * (spec.links & (spec.first <= then <= spec.last))
                more = np.where(lag == back, np.where(receiver & (DOWN | HALTED), NOTHING, lags)[:, None], more)
                lost |= (lag > back) & (receiver & RESET).astype(bool)[:, None]
            lag, lost = lag + np.maximum(more, 0), lost | (more == NOTHING)
        return lag, lost
