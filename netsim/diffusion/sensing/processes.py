"""netsim's own signals: given readings, and a random walk from them."""

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.contract import trust
from netsim.diffusion.kernels.draws import Draws
from netsim.diffusion.rules.base import State
from netsim.diffusion.sensing.process import Process, SignalNodes, Truth


class Readings(Process):
    """A signal that is known beforehand: a recording, or one reading that lasts for ever."""

    def start(self, nodes: SignalNodes) -> State:
        return {}

    def truth(self, nodes: SignalNodes, state: State) -> Truth:
        signal = nodes.signal
        assert signal is not None
        if signal.rows_change:
            return Truth(nodes.coefficients)
        if signal.recorded:
            return Truth(None, signal.readings[max(nodes.round - 1, 0) // signal.hold, :, None])
        return Truth(nodes.coefficients, signal.readings[0, :, None])


class RandomWalk(Process):
    """A signal whose coefficients drift, and may jump every so many rounds.

    Its state is how far each value has "moved". The coefficients follow from the seed alone, so after a restore they
    are found by taking all the steps again.
    """

    def start(self, nodes: SignalNodes) -> State:
        return {"moved": np.zeros((len(nodes.ids), nodes.trials), nodes.rows.dtype)}

    def advance(self, nodes: SignalNodes, state: State) -> State:
        assert nodes.signal is not None and nodes.signal.rows is not None
        step, _ = self._walk(nodes)
        return {"moved": state["moved"] + nodes.signal.rows @ step}

    def truth(self, nodes: SignalNodes, state: State) -> Truth:
        signal = nodes.signal
        assert signal is not None
        _, coefficients = self._walk(nodes)
        return Truth(coefficients, None if signal.rows_change else signal.readings[0, :, None] + state["moved"])

    def _walk(self, nodes: SignalNodes) -> tuple[Array, Array]:
        """Return the present round's step (bandwidth, trials) in the true basis, and the coefficients after it."""
        signal = nodes.signal
        assert signal is not None
        if "draws" not in nodes.cache:
            nodes.cache["draws"] = Draws(
                nodes.seed, "signal", np.arange(nodes.rows.shape[1]), nodes.trials, nodes.kernels, nodes.first_trial
            )
            nodes.cache["walk"] = 0, np.empty(0), nodes.coefficients.repeat(nodes.trials, axis=2)
        draws = nodes.cache["draws"]
        reached, step, coefficients = nodes.cache["walk"]
        for round_ in range(reached + 1, nodes.round + 1):
            is_complex = np.iscomplexobj(nodes.rows)
            step = signal.drift * draws.normal(round_, "drift", complex_=is_complex)
            if signal.jump_every and round_ > 1 and (round_ - 1) % signal.jump_every == 0:
                step += signal.jump * draws.normal(round_, "jump", complex_=is_complex)
            coefficients = coefficients + (step if signal.rotation is None else signal.rotation @ step)
        nodes.cache["walk"] = nodes.round, step, coefficients
        return step, coefficients


trust(Readings, RandomWalk)
