"""Draws and inner loops: in NumPy, compiled, and fused. Nothing outside this package knows of Numba."""

from netsim.diffusion.kernels.lms import Burst, BurstSetup, Keys, Measured
from netsim.diffusion.kernels.lone import LoneBurst
from netsim.diffusion.kernels.plain import FIRST_FACTOR, SECOND_FACTOR, STRIDE, Incoming, Kernels, scramble
from netsim.moved import renamed

__all__ = [
    "FIRST_FACTOR",
    "SECOND_FACTOR",
    "STRIDE",
    "BurstSetup",
    "Incoming",
    "Kernels",
    "Keys",
    "Lms",
    "Measured",
    "burst_for",
    "kernels_for",
    "scramble",
]

__getattr__ = renamed(__name__, {"Lms": "BurstSetup"})


def kernels_for(threads: int) -> Kernels:
    """NumPy's with 0 threads, and otherwise the compiled ones."""
    if not threads:
        return Kernels()
    from netsim.diffusion.kernels.compiled import CompiledKernels  # Numba weighs 100 MB, so only large shards load it

    return CompiledKernels(threads)


def burst_for(threads: int, lms: BurstSetup, links: Incoming, remote: int, keys: Keys) -> Burst:
    """With 0 threads, only for a shard of one node."""
    if not threads:
        return LoneBurst(lms, links, remote, keys)
    from netsim.diffusion.kernels.burst import CompiledBurst

    return CompiledBurst(lms, links, remote, keys, threads)
