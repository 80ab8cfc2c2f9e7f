from dataclasses import dataclass

import numpy as np

import netsim


@dataclass
class Momentum(netsim.Rule):
    """ATC in which each node repeats a part of its last move."""

    momentum: float = 0.5

    def start(self, nodes: netsim.Nodes, estimate: np.ndarray) -> netsim.State:
        return {"estimate": estimate, "before": estimate}

    def send(self, nodes: netsim.Nodes, state: netsim.State, sample: netsim.Sample) -> np.ndarray:
        estimate = state["estimate"]
        error = nodes.error(sample, nodes.predict(estimate))
        return nodes.correct(estimate, nodes.step * error) + self.momentum * (estimate - state["before"])

    def receive(
        self, nodes: netsim.Nodes, state: netsim.State, sample: netsim.Sample, mixed: np.ndarray
    ) -> netsim.State:
        return {"estimate": mixed, "before": state["estimate"]}


@dataclass
class Cauchy(netsim.Rule):
    """ATC on the Cauchy loss, under which an error far beyond `width` moves the estimate very little."""

    width: float = 0.5

    def send(self, nodes: netsim.Nodes, state: netsim.State, sample: netsim.Sample) -> np.ndarray:
        estimate = state["estimate"]
        error = nodes.error(sample, nodes.predict(estimate))
        return nodes.correct(estimate, nodes.step * error / (1 + np.abs(error / self.width) ** 2))


@dataclass
class Miscalibration(netsim.Fault):
    """A sensor reads too high by a factor."""

    gain: float

    def misread(self, round_: int, nodes: netsim.Scope, values: np.ndarray) -> np.ndarray:
        return self.gain * values


@dataclass(frozen=True)
class Autoregressive(netsim.Process):
    """Coefficients of variance 1, each of which keeps the share `memory` of itself from one round to the next."""

    memory: float = 0.999

    def advance(self, nodes, state):
        before = state["coefficients"]
        fresh = nodes.common_draws.normal(nodes.round, width=before.shape[1])
        return {"coefficients": self.memory * before + (1 - self.memory**2) ** 0.5 * fresh}
