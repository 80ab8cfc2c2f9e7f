"""One place that gets every node's sample and runs a centralised rule, on the same draws as the network would."""

import numpy as np

from netsim.diffusion.learner import CENTRE_ID, Learner
from netsim.diffusion.metrics.recovery import Unrecoverable
from netsim.diffusion.snapshot import Snapshot, from_snapshot, to_snapshot
from netsim.diffusion.spec import ShardSpec


class Centre(Learner):
    """A fusion centre that runs a `CentralRule`.

    Parameters
    ----------
    spec : ShardSpec
        The data of all the nodes, without a network.
    round_ : int
        The last round that has been run.
    snapshot : Snapshot, optional
        The state after that round. Without it, the run begins.
    """

    def __init__(self, spec: ShardSpec, round_: int = 0, snapshot: Snapshot | None = None) -> None:
        super().__init__(spec, round_, snapshot)
        self._unrecoverable = Unrecoverable(spec, snapshot) if spec.rule.traits.batch else None
        if snapshot is None:
            self.state = self._rule.start(self._first_estimates(CENTRE_ID)[0])
            self.measure()
        else:
            self.state = {name: values[0] for name, values in from_snapshot("centre", snapshot).items()}

    def run_alone(self, until: int) -> None:
        """Run the rounds after the present one, up to and including the round `until`."""
        while self.round < until:
            self._run_round()

    def _run_round(self) -> None:
        self._move_to(self.round + 1)
        self._find_down_and_idle()
        self.sample = sample = self._sensors.sample(self.round, self._inactive)
        if self._sensors.adaptive:
            self._sensors.adaptive.observe(self.round, sample, self._nodes.predict(self.state["estimate"]))
        self.state = self._rule.update(self.state, sample)
        self.measure(sample.taken)
        if self._unrecoverable and not np.isnan(self._signal.values(self.round)).all():
            self._unrecoverable.count(sample.taken)

    def snapshot(self) -> Snapshot:
        """Give all the state that later rounds depend on, for a checkpoint."""
        state = {name: np.asarray(values)[None] for name, values in self.state.items()}
        counts = self._unrecoverable.snapshot() if self._unrecoverable else {}
        return super().snapshot() | counts | to_snapshot("centre", CENTRE_ID, state)
