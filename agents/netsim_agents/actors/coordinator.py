"""The coordinator actor, which does the work of a run that belongs to no single node."""

import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from netsim.arrays import Array
from netsim.diffusion import snapshot, trials
from netsim.diffusion.centre import Centre
from netsim.diffusion.metrics import batch
from netsim.diffusion.metrics.batch import Batch
from netsim.diffusion.sensing.repairs import Redesign
from netsim.diffusion.snapshot import Snapshot
from netsim.diffusion.spec import ShardSpec
from netsim.machine import return_free_memory
from netsim.progress import watching_steps
from netsim_agents.actors.streaming import streamed
from netsim_agents.actors.worker import Worker

if TYPE_CHECKING:
    from netsim.planning import Design, DesignProblem

_SECONDS_BETWEEN_REPORTS = 0.5


class Coordinator(Worker):
    """The actor that designs the sampling, hands out the probabilities, gathers metrics and runs centralised rules.

    All that it holds can be given to a replacement, so its death loses nothing.
    """

    _probability: Array
    _centre: Centre

    def design(self, problem: "DesignProblem") -> "Design":
        """Solve the sampling design, and keep its probabilities for `probability_of`."""
        from netsim.planning import design  # a replacement, which designs nothing, starts sooner without SciPy

        with self.printed.listening():
            chosen = design(problem)
        self._probability = chosen.probability
        return_free_memory()
        return chosen

    def design_with_progress(self, problem: "DesignProblem") -> Iterator[Any]:
        """Yield the arguments of `netsim.progress.report` about twice a second, and at last the result of `design`."""
        told_at = 0.0

        def work(tell: Callable[[Any], None]) -> "Design":
            def listen(name: str, share: float, seconds_left: float | None) -> None:
                nonlocal told_at
                if share == 1 or time.monotonic() - told_at > _SECONDS_BETWEEN_REPORTS:
                    told_at = time.monotonic()
                    tell((name, share, seconds_left))

            with watching_steps(listen):
                return self.design(problem)

        yield from streamed(work)

    def set_probability(self, probability: Array) -> None:
        """Take the sampling probabilities, of shape (nodes,), from a design that was solved elsewhere."""
        self._probability = probability

    def probability_of(self, nodes: Array) -> Array:
        """Return the sampling probabilities of the nodes with these indices."""
        own: Array = self._probability[nodes]
        return own

    def hold(self, redesigns: Sequence[Redesign]) -> None:
        """Keep the designs of some repairs for `redesigns_of`."""
        self._redesigns = redesigns

    def redesigns_of(self, nodes: Array | slice, trials: range | None) -> list[Redesign]:
        """Return the part of those designs for some nodes, and for some trials or all."""
        return [each.part(nodes, trials) for each in self._redesigns]

    def redesign(self, redesigns: Sequence[Redesign]) -> None:
        """Give a centralised rule new designs."""
        self._centre.redesign(redesigns)

    def gather(self, *parts: tuple[Batch, Snapshot | None]) -> tuple[Batch, Snapshot | None]:
        """Merge `parts`, which are each shard's (metrics, snapshot or None) for one segment, into one such pair.

        The merged metrics also carry the lines that the user's code printed, on the shards and here.
        """
        states = [state for _, state in parts if state is not None]
        batches = [each for each, _ in parts]
        return self._with_printed(batch.merge(batches), batches), snapshot.merge(states) if states else None

    def gather_trials(
        self, axes: dict[str, int], *parts: tuple[Batch, Snapshot | None]
    ) -> tuple[Batch, Snapshot | None]:
        """Do as `gather` does, for `parts` that each have all the nodes and some of the trials.

        `axes` is from `trials.trial_axes`.
        """
        states = [state for _, state in parts if state is not None]
        batches = [each for each, _ in parts]
        with self.working():
            state = trials.join_snapshots(states, [each.error.shape[1] for each in batches], axes) if states else None
        return self._with_printed(trials.join_batches(batches), batches), state

    def gather_live(self, pickled_request: bytes) -> bytes:
        """Answer a live run's `Request` with a `Gathered`.

        Both are pickled by hand, as Ray would keep their arrays in its object store for as long as any is in use.
        """
        from netsim.planning import design
        from netsim.running.live_run.gathering import Gatherer

        with self.working():
            request = pickle.loads(pickled_request)
            if request.assignment:  # a repair is designed in a thread, so that the measuring goes on
                thread = ThreadPoolExecutor(1, "netsim-repair")
                self._gatherer = Gatherer(request.assignment, lambda problem: thread.submit(design, problem))
            gathered = self._gatherer.answer(request)
        return pickle.dumps(gathered._replace(printed=self.printed.take()))

    def _with_printed(self, whole: Batch, parts: list[Batch]) -> Batch:
        whole.printed = self.printed.take() + [line for each in parts for line in each.printed]
        return whole

    def load(self, spec: ShardSpec, round_: int, state: Snapshot | None) -> None:
        """Set up a centralised rule at round `round_`, from a checkpoint's state if there is one."""
        with self.working():
            self._centre = Centre(spec, round_, state)

    def advance(self, until: int, keep_state: bool) -> tuple[Batch, Snapshot | None]:
        """Run the centralised rule to round `until`. Return the metrics, and a snapshot if `keep_state`."""
        with self.working():
            self._centre.run_alone(until)
            return self.gather((self._centre.collect(), self._centre.snapshot() if keep_state else None))
