"""The ways in which a node can combine its own message with its neighbours'.

    base.py                 `Combination` and `Neighbourhood`: the protocol
    weighted.py             the default, s_i = Σ_j w_ij ψ_j
    trimming.py             the median and the trimmed mean
    geometric_median.py     the geometric median
    relative_variance.py    adaptive weights
    clipped_gossip.py       the weighted mean of pulls that are cut short
    combiner.py             `Combiner.combine` gathers each node's neighbourhood and calls the combination
    by_cluster.py           the same for multitask diffusion

The combine step is applied by `Shard.combine` (`shard.py`). It computes the default with `Kernels.combine`
(`kernels/plain.py`), and any other with the `Combiner`.

To add a combination, subclass `Combination`, write `combine`, and give it its scenario name in `COMBINATIONS` below.
"""

from netsim.diffusion.combinations.base import Combination
from netsim.diffusion.combinations.clipped_gossip import ClippedGossip
from netsim.diffusion.combinations.geometric_median import GeometricMedian
from netsim.diffusion.combinations.relative_variance import RelativeVariance
from netsim.diffusion.combinations.trimming import Median, TrimmedMean
from netsim.diffusion.combinations.weighted import WeightedMean
from netsim.diffusion.contract import trust

COMBINATIONS: dict[str, type[Combination]] = {
    "median": Median,
    "trimmed-mean": TrimmedMean,
    "geometric-median": GeometricMedian,
    "relative-variance": RelativeVariance,
    "clipped-gossip": ClippedGossip,
}
trust(*COMBINATIONS.values(), WeightedMean)
