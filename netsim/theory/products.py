"""Products with a large Hermitian moment, which take nearly all the time of the theory under faults.

Each computes one triangle and mirrors it, in blocks that threads share. The blocks depend on the sizes alone, so the
number of threads never changes a sum.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from netsim.arrays import Array, Sparse
from netsim.diffusion.kernels.threads import Threads

_BLOCK_ROWS = 64  # multiplied at a time, which keeps a transpose within the cache
_DENSE_FROM = 0.1  # the share of nonzero entries above which a dense product is faster
_COMPILED_FROM = 600  # rows; for fewer, loading Numba would cost more than it saves
_DENSE_BLOCK_ROWS = 128


class Congruence:
    """The map X ↦ A X Aᴴ on Hermitian matrices, for the sparse `matrix` A.

    Attributes
    ----------
    is_dense : bool
        Whether A is so small or so full that it is multiplied as a dense matrix.
    """

    def __init__(self, matrix: Sparse) -> None:
        self._matrix = matrix
        outputs, inputs = matrix.shape
        self.is_dense = matrix.nnz > _DENSE_FROM * inputs * outputs or inputs <= _BLOCK_ROWS

    @cached_property
    def _row_blocks(self) -> list[tuple[slice, Sparse]]:
        if self.is_dense:
            return [(slice(None), self._matrix.toarray())]
        blocks = [slice(row, row + _BLOCK_ROWS) for row in range(0, self._matrix.shape[0], _BLOCK_ROWS)]
        return [(rows, self._matrix[rows]) for rows in blocks]

    def __call__(self, moment: Array, threads: Threads) -> Array:
        outputs = self._matrix.shape[0]
        after = np.empty((outputs, outputs), np.result_type(moment, self._matrix.dtype))
        if outputs >= _COMPILED_FROM and after.dtype == float and not self.is_dense:
            from netsim.diffusion.kernels.products import STRIP, congruence, csr_parts  # here, as it loads Numba

            arguments = (*csr_parts(self._matrix), np.ascontiguousarray(moment), after)
            threads.share(-(-outputs // STRIP), 4 * after.size, congruence, *arguments)
            return after
        whole = self._row_blocks[0][1] if self.is_dense else self._matrix
        for rows, block in self._row_blocks:
            after[:, rows] = whole @ (block @ moment).conj().T
        return after


def _for_each_block(size: int, threads: Threads, work: Callable[[slice], None]) -> None:
    """Call `work` with each block of the rows of a matrix of this `size`, the last and longest of a triangle first."""
    blocks = [slice(row, min(size, row + _DENSE_BLOCK_ROWS)) for row in range(0, size, _DENSE_BLOCK_ROWS)][::-1]

    def loop(begin: int, end: int) -> None:
        with np.errstate(all="ignore"):  # an overflow is found in the result, and a thread has its own settings
            for rows in blocks[begin:end]:
                work(rows)

    threads.share(len(blocks), 4 * size**2 if size >= _COMPILED_FROM else 0, loop)


def restrict(moment: Array, subspace: Array, threads: Threads) -> Array:
    """Compute Qᴴ X Q for the Hermitian `moment` X and the columns Q of `subspace`. It is exactly Hermitian."""
    lower_part = np.empty(subspace.shape, np.result_type(moment, subspace))  # L Q, where X = L + Lᴴ

    def multiply(rows: slice) -> None:
        left = slice(rows.start)
        lower_part[rows] = moment[rows, left] @ subspace[left] + moment[rows, rows] @ subspace[rows] / 2

    _for_each_block(len(moment), threads, multiply)
    half = subspace.conj().T @ lower_part
    return np.asarray(half + half.conj().T)


def add_within(moment: Array, subspace: Array, change: Array, threads: Threads) -> Array:
    """Compute X + Q C Qᴴ for the Hermitian `moment` X and `change` C, and the columns Q of `subspace`."""
    after = np.empty(moment.shape, np.result_type(moment, subspace, change))
    conjugate = subspace.conj()

    def add(rows: slice) -> None:
        left, to_diagonal = slice(rows.start), slice(rows.stop)
        block = subspace[rows] @ change @ conjugate[to_diagonal].T
        np.add(moment[rows, to_diagonal], block, after[rows, to_diagonal])
        np.add(moment[left, rows], block[:, left].conj().T, after[left, rows])

    _for_each_block(len(moment), threads, add)
    return after
