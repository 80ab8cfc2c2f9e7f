"""The simulated faults, by the names that scenarios give them. A class's fields are its scenario keys.

    base.py        `Fault`, whose methods are the hooks that a fault may override, and `Scope`
    links.py       loss (`Loss.drop`), measured loss, partition, delay, link noise and quantisation
    nodes.py       crashes, sleep and Byzantine nodes
    sensors.py     outliers, α-stable noise and stuck sensors
    graph.py       the outage of edges of the processing graph
    trace.py       the replay of what a real network did
    moments.py     how a fault describes itself to the theory
    variation.py   a fault whose numbers differ between nodes or links
    injector.py    `Injector` calls the hooks in a shard

A message that `drop` marks is lost in `Channel._lose_or_delay` (`messaging/channel.py`).

To add a fault:

1. Subclass `Fault` as a frozen dataclass, and override the hooks that it needs. `Sleep` in `nodes.py` is a short model.
2. Give it its scenario name in `FAULTS` below. A class outside netsim needs no entry: see `docs/extending.md`.
3. Override `moments` if the exact theory can cover it.
"""

from netsim.diffusion.contract import trust
from netsim.diffusion.faults.base import Fault
from netsim.diffusion.faults.graph import Outage
from netsim.diffusion.faults.links import Delay, LinkNoise, Loss, MeasuredLoss, Partition, Quantise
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
    "outage": Outage,
}
trust(*FAULTS.values(), MeasuredLoss, Trace)
