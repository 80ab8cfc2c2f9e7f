"""The random draws and the inner loops: in NumPy, compiled, and fused. Nothing outside this package knows of Numba.

Read `plain.py` first. Its `Kernels` is the reference arithmetic of a round:

    Kernels.predict    x̂_i = u_iᴴ s_i
    Kernels.error      e_i = d_i (y_i − x̂_i)
    Kernels.correct    ψ_i = s_i + u_i gain_i, where the rule gives gain_i = μ_i e_i (`rules/atc.py`)
    Kernels.combine    s_i = Σ_j w_ij ψ_j

The rest computes the same numbers faster, to rounding. A *burst* is many rounds of ATC or CTA in one call, in place of
the rule, so each kind of burst applies the step μ_i itself.

    compiled.py, loops.py    `Kernels` for a large shard, compiled by Numba
    lms.py                   the inputs and outputs of a burst
    lone.py                  bursts for one node, in NumPy; the step is applied in `LoneBurst.run`
    burst.py, fused.py       compiled bursts for a large shard; the step is applied in `fused.passes`

Beside them, `draws.py` has the seeded random draws, `lanes.py` the SIMD vector type, `threads.py` the thread pool,
`compiling.py` the compiler's options, `disk_cache.py` its cache, and `warming.py` the compilation ahead of a run.
`products.py` has two loops for the theory and the eigensolver.
"""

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
    """Return the NumPy kernels for 0 threads, and otherwise the compiled ones with that many."""
    if not threads:
        return Kernels()
    from netsim.diffusion.kernels.compiled import CompiledKernels  # Numba takes 100 MB, so only large shards load it

    return CompiledKernels(threads)


def burst_for(threads: int, lms: BurstSetup, links: Incoming, remote: int, keys: Keys) -> Burst:
    """Make the fused kernel for a shard: a `Burst`, which runs many rounds of ATC or CTA in one call.

    Parameters
    ----------
    threads : int
        For the compiled kernel. 0 gives the NumPy one, which is only for a shard of one node.
    remote : int
        The number of nodes in other shards that send to this one.
    """
    if not threads:
        return LoneBurst(lms, links, remote, keys)
    from netsim.diffusion.kernels.burst import CompiledBurst

    return CompiledBurst(lms, links, remote, keys, threads)
