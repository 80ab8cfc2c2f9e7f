"""The simulated faults, by the names that scenarios give them. A class's fields are its keys."""

from netsim.diffusion.contract import trust
from netsim.diffusion.faults.base import Fault
from netsim.diffusion.faults.links import Delay, LinkNoise, Loss, Partition, Quantise
from netsim.diffusion.faults.nodes import Byzantine, Crash, Sleep
from netsim.diffusion.faults.sensors import Outliers, StableNoise, Stuck
from netsim.diffusion.faults.trace import Trace

FAULTS: dict[str, type[Fault]] = {
    "loss": Loss,
    "delay": Delay,
    "partition": Partition,
    "crash": Crash,
    "sleep": Sleep,
    "link-noise": LinkNoise,
    "quantise": Quantise,
    "outliers": Outliers,
    "stable-noise": StableNoise,
    "stuck": Stuck,
    "byzantine": Byzantine,
}
trust(*FAULTS.values(), Trace)
