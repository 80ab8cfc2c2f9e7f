"""How a node combines its own message with its neighbours', by the names that scenarios give the ways."""

from netsim.diffusion.combinations.base import Combination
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
}
trust(*COMBINATIONS.values(), WeightedMean)
