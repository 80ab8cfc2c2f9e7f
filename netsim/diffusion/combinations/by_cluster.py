"""Runs a defence for multitask diffusion, in which a node's own cluster must count for more than the others."""

from netsim.arrays import Array
from netsim.diffusion.combinations.base import Combination
from netsim.diffusion.combinations.combiner import Combiner
from netsim.diffusion.messaging.wiring import Arrivals, Wiring
from netsim.diffusion.rules.base import Nodes
from netsim.diffusion.snapshot import Snapshot
from netsim.diffusion.spec import Coupling


class ClusterCombiner(Combiner):
    """Applies a combination D twice: s_i = (1 − μ_i η) D(the messages of i's cluster) + μ_i η D(all its messages).

    The pull is toward all the messages, and not those of the other clusters alone, of which a node often gets only one.
    A defence could then do nothing against a liar there.
    """

    def __init__(self, combination: Combination, wiring: Wiring, nodes: Nodes, coupling: Coupling) -> None:
        super().__init__(combination, wiring, nodes)
        self._within = Combiner(combination, wiring, nodes, coupling.within, "cluster-combination")
        self._pull = coupling.pull[:, None, None]

    def combine(self, own: Array, arrivals: Arrivals, estimate: Array, down: Array) -> Array:
        mixed = self._within.combine(own, arrivals, estimate, down)
        mixed += self._pull * (super().combine(own, arrivals, estimate, down) - mixed)
        return mixed

    def forget(self, wiped: Array) -> None:
        super().forget(wiped)
        self._within.forget(wiped)

    def snapshot(self) -> Snapshot:
        return super().snapshot() | self._within.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        super().restore(snapshot)
        self._within.restore(snapshot)
