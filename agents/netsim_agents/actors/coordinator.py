"""The coordinator actor. It designs the sampling, hands out the probabilities, gathers the metrics, and runs the
centralised algorithms. All that it holds can be given to a successor, so its death loses nothing."""

from typing import TYPE_CHECKING

from netsim.arrays import Array
from netsim.diffusion import snapshot
from netsim.diffusion.centre import Centre
from netsim.diffusion.metrics import batch
from netsim.diffusion.metrics.batch import Batch
from netsim.diffusion.snapshot import Snapshot
from netsim.diffusion.spec import ShardSpec
from netsim.machine import return_free_memory
from netsim_agents.actors.worker import Worker

if TYPE_CHECKING:
    from netsim.planning import Design, DesignProblem


class Coordinator(Worker):
    _probability: Array
    _centre: Centre

    def design(self, problem: "DesignProblem") -> "Design":
        from netsim.planning import design  # a successor, which designs nothing, starts sooner without SciPy

        with self.printed.listening():
            chosen = design(problem)
        self._probability = chosen.probability
        return_free_memory()
        return chosen

    def inherit(self, probability: Array) -> None:
        self._probability = probability

    def probability_of(self, nodes: Array) -> Array:
        own: Array = self._probability[nodes]
        return own

    def gather(self, *parts: tuple[Batch, Snapshot | None]) -> tuple[Batch, Snapshot | None]:
        states = [state for _, state in parts if state is not None]
        whole = batch.merge([each for each, _ in parts])
        whole.printed = self.printed.take() + [line for each, _ in parts for line in each.printed]
        return whole, snapshot.merge(states) if states else None

    def load(self, spec: ShardSpec, round_: int, state: Snapshot | None) -> None:
        with self.working():
            self._centre = Centre(spec, round_, state)

    def advance(self, until: int, keep_state: bool) -> tuple[Batch, Snapshot | None]:
        with self.working():
            self._centre.run_alone(until)
            return self.gather((self._centre.collect(), self._centre.snapshot() if keep_state else None))
