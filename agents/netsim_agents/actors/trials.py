"""The actor of a run that is split by trials. It runs the whole network for some of them, and has no links."""

import copy
from collections.abc import Sequence

from netsim.diffusion.centre import Centre
from netsim.diffusion.kernels.warming import Needs, warm_up
from netsim.diffusion.metrics.batch import Batch
from netsim.diffusion.sensing.repairs import Redesign
from netsim.diffusion.shard import Shard
from netsim.diffusion.snapshot import Snapshot
from netsim.diffusion.spec import ShardSpec
from netsim_agents.actors.node import LinkedActor


class TrialsActor(LinkedActor):
    """Runs some trials of a network, or of a centralised rule."""

    _learner: Shard | Centre

    def warm_up(self, needs: Needs) -> None:
        """Compile the kernels into this machine's cache."""
        warm_up(needs)

    def load(self, spec: ShardSpec, round_: int, snapshot: Snapshot | None) -> None:
        """Set up the trials of `spec`, in the state that `snapshot` saved after `round_`, or afresh."""
        with self.working():
            own_spec = copy.deepcopy(spec)  # Ray hands over read-only views, for which Numba would compile again
            self._learner = (Shard if spec.network else Centre)(own_spec, round_, snapshot)

    def redesign(self, redesigns: Sequence[Redesign]) -> None:
        """Take new probabilities and steps from the coordinator."""
        self._learner.redesign(redesigns)

    def advance(self, until: int, keep_state: bool, silence: float) -> tuple[Batch, Snapshot | None]:
        """Run one segment, as `NodeActor.advance` does. Without links, `silence` plays no part."""
        with self.working():
            self._learner.run_alone(until)
            batch = self._learner.collect()
            snapshot = self._learner.snapshot() if keep_state else None
            batch.printed = self.printed.take()
            return batch, snapshot
