"""The smallest eigenpairs of a graph that is too well connected to factorise, by Chebyshev-filtered subspace iteration.

Each *pass* multiplies a block of vectors by a Chebyshev polynomial of the matrix, which stays within ±1 from the
block's largest Ritz value to the top of the spectrum, and grows fast below. A Rayleigh–Ritz step then separates the
vectors. Unlike Lanczos, a block finds all the copies of a repeated eigenvalue at once, and nearly all its work is
sparse products, which the cores share.

References
----------
Zhou, Saad, Tiago and Chelikowsky, "Self-consistent-field calculations using Chebyshev-filtered subspace iteration".
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from netsim.arrays import Array, Sparse
from netsim.basis.eigenspaces import clusters
from netsim.diffusion.kernels.lanes import aligned_zeros
from netsim.diffusion.kernels.products import STRIP, csr_parts, recur
from netsim.diffusion.kernels.threads import Threads
from netsim.machine import usable_cores
from netsim.progress import Steps

_SPARE_VECTORS = 16  # at least. The further the block reaches beyond the band, the fewer products it needs.
_MOST_GROWTH = 1e14  # of the lowest eigenvector in one pass; more would drown the others in its rounding errors
_HIGHEST_DEGREE = 2000
_MOST_PASSES = 200
_ANGLE = 1e-9  # the error allowed in an eigenvector: its residual over the gap to the next eigenvalue
_SMALLEST_RESIDUAL = 1e-14  # that rounding errors allow
_SETTLED = 0.02  # the block has found the bottom of the spectrum once a pass lowers its top by less than this share
_LEAST_GAP = 1e-4  # between the band and the block's top, as a share of that top
_STEPS_BETWEEN_REPORTS = 25


class _RitzPairs(NamedTuple):
    """The best estimates of eigenpairs within a subspace, in ascending order, with the norm of each one's residual."""

    values: Array
    vectors: Array
    residuals: Array


def _rayleigh_ritz(matrix: Sparse, block: Array) -> _RitzPairs:
    orthonormal = np.ascontiguousarray(scipy.linalg.qr(block, mode="economic", check_finite=False)[0])
    images = matrix @ orthonormal
    values, rotation = np.linalg.eigh(orthonormal.T @ images)
    vectors = orthonormal @ rotation
    errors = images @ rotation
    errors -= vectors * values
    return _RitzPairs(values, vectors, np.sqrt(np.einsum("ij,ij->j", errors, errors)))


def _top_of_spectrum(matrix: Sparse) -> float:
    """Bound the largest eigenvalue from above. Gershgorin's bound, 1, may be twice as high, and would cost 40% more."""
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    (largest,) = scipy.sparse.linalg.eigsh(matrix, 1, which="LA", v0=start, tol=1e-3, return_eigenvectors=False)
    return min(1.0, 1.02 * float(largest))


def _filtered(matrix: Sparse, block: Array, damped: tuple[float, float], degree: int, steps: Steps) -> Array:
    """Multiply `block` by the Chebyshev polynomial of this `degree` that is within ±1 on the interval `damped`.

    Each strip of columns takes many steps in a row, so that it stays in the processor's cache.
    """
    nodes, width = block.shape
    low, high = damped
    doubled = sparse.csr_array((matrix - (low + high) / 2 * sparse.eye_array(nodes)) * (4 / (high - low)))
    parts = csr_parts(doubled)
    strips = width // STRIP
    # T_{k+1} = 2x T_k − T_{k−1}, starting from T_0 = 1 and T_{−1} = x. Even terms are in one buffer, odd in the other.
    terms = aligned_zeros((strips, 2, nodes, STRIP), block)
    for buffer, term in enumerate((block, doubled @ block / 2)):
        terms[:, buffer] = term.reshape(nodes, strips, STRIP).swapaxes(0, 1)
    # Threads share the strips, and with more cores than strips, also each strip's rows.
    cores = usable_cores()
    across_strips = Threads(cores)
    across_rows = [Threads(max(1, cores // strips)) for _ in range(strips)]

    def take_steps(begin: int, end: int, degrees: range) -> None:
        for strip in range(begin, end):
            for k in degrees:
                latest, earlier = terms[strip, k % 2], terms[strip, 1 - k % 2]
                across_rows[strip].share(nodes, doubled.nnz, recur, *parts, latest, earlier)

    for first in range(0, degree, _STEPS_BETWEEN_REPORTS):
        degrees = range(degree)[first : first + _STEPS_BETWEEN_REPORTS]
        across_strips.share(strips, doubled.nnz * width, take_steps, degrees)
        steps.advance(len(degrees))
    return terms[:, degree % 2].swapaxes(0, 1).reshape(nodes, width)


def _excess(pairs: _RitzPairs, groups: list[slice]) -> Array:
    """Compute the factor by which each residual must still shrink, for the eigenvalues in `groups` and the next one.

    That next one need only be accurate enough to show that it is not another copy of the last.
    """
    values = pairs.values
    stop = groups[-1].stop
    allowed = np.empty(stop + 1)
    for group in groups:
        gap_below = values[group.start] - values[group.start - 1] if group.start else np.inf
        allowed[group] = _ANGLE * min(gap_below, values[group.stop] - values[group.stop - 1])
    allowed[stop] = 0.01 * (values[stop] - values[stop - 1])
    return np.asarray(pairs.residuals[: stop + 1] / np.maximum(allowed, _SMALLEST_RESIDUAL))


def filtered_eigenpairs(matrix: Sparse, count: int, steps: Steps, most_products: float) -> tuple[Array, Array] | None:
    """Find the smallest eigenpairs of a real symmetric matrix whose spectrum lies in [0, 1].

    Parameters
    ----------
    matrix : sparse array of shape (nodes, nodes)
    count : int
        How many are needed. More are returned if the last one is repeated.
    steps : Steps
        Counts the products of the matrix with the block.
    most_products : float
        It gives up if it expects to need more products of the matrix with a vector than this.

    Returns
    -------
    (values, vectors) or None
        None if it gives up, as it also does if the last eigenvalue has more copies than the block has room for.
    """
    nodes = matrix.shape[0]
    width = STRIP * math.ceil((count + max(_SPARE_VECTORS, count // 2)) / STRIP)
    if 2 * width > nodes:
        return None
    top = _top_of_spectrum(matrix)
    pairs = _rayleigh_ritz(matrix, np.random.default_rng(0).normal(size=(nodes, width)))
    last_cut = np.inf
    for _ in range(_MOST_PASSES):
        cut = float(pairs.values[-1])
        groups = [group for group in clusters(pairs.values, 1.0) if group.start < count]
        stop = groups[-1].stop
        if stop == width or cut >= top:
            return None
        excess = _excess(pairs, groups)
        if excess.max() <= 1:
            return pairs.values[:stop], pairs.vectors[:, :stop]

        # The logarithm of the factor by which each product magnifies an eigenvalue of 0, and those that are sought
        growth = np.arccosh(1 + 2 * (cut - np.append(0, pairs.values[: stop + 1])).clip(1e-15) / (top - cut))
        degree = min(_HIGHEST_DEGREE, math.log(_MOST_GROWTH) / growth[0])
        if cut > (1 - _SETTLED) * last_cut or degree == _HIGHEST_DEGREE:
            if cut - pairs.values[stop - 1] < _LEAST_GAP * cut:
                return None
            left = float((np.log(10 * excess.clip(0.1)) / growth[1:]).max())
            steps.expected = steps.done + left
            degree = min(degree, left)
        if width * (steps.expected or steps.done) > most_products:
            return None
        last_cut = cut
        pairs = _rayleigh_ritz(matrix, _filtered(matrix, pairs.vectors, (cut, top), math.ceil(degree), steps))
    return None
