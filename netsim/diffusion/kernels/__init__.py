"""Draws and inner loops: in NumPy, compiled, and fused. Nothing outside this package knows of Numba."""

from netsim.diffusion.kernels.plain import FIRST_FACTOR, SECOND_FACTOR, STRIDE, Incoming, Kernels, scramble

__all__ = ["FIRST_FACTOR", "SECOND_FACTOR", "STRIDE", "Incoming", "Kernels", "kernels_for", "scramble"]


def kernels_for(threads: int) -> Kernels:
    """NumPy's with 0 threads, and otherwise the compiled ones."""
    if not threads:
        return Kernels()
    from netsim.diffusion.kernels.compiled import CompiledKernels  # Numba weighs 100 MB, so only large shards load it

    return CompiledKernels(threads)
