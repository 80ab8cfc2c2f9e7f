"""Compiled products of a real sparse matrix with dense ones, for the theory under faults and the eigensolver.

A sparse matrix is given as the three arrays of its CSR form: `starts`, `columns` and `values`. As in `loops.py`, a loop
takes the range of its items first, so that threads can share it, and the number of threads never changes a sum.
"""

from typing import Any

import numpy as np

from netsim.arrays import Array, Sparse
from netsim.diffusion.kernels.compiling import compile_loop, inline
from netsim.diffusion.kernels.lanes import fill, load, store
from netsim.diffusion.kernels.loops import span

STRIP = 8  # dense rows or columns that are multiplied at a time: one cache line, and one or two SIMD vectors
_LANES = (0,) * STRIP


def csr_parts(matrix: Sparse) -> tuple[Array, Array, Array]:
    """Return the `starts`, `columns` and `values` of a CSR matrix, always in the same types, to be compiled once."""
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), np.array(matrix.data, float)


@inline
def _row_times(starts: Array, columns: Array, values: Array, row: Any, strip: Array) -> Any:
    """Multiply one `row` of the sparse matrix by `strip`, of shape (columns, `STRIP`), and return a SIMD vector."""
    product = fill(0.0, _LANES)
    for k in span(starts[row], starts[row + np.uint64(1)]):
        product += values[k] * load(strip, (columns[k], 0), _LANES)
    return product


@compile_loop
def congruence(begin: int, end: int, starts: Array, columns: Array, values: Array, moment: Array, out: Array) -> None:
    """Compute A X Aᵀ for the sparse matrix A and a symmetric X.

    Parameters
    ----------
    begin, end : int
        The range of the strips, each of `STRIP` rows of A. A strip gives those rows and columns of the result, from
        the diagonal on.
    starts, columns, values : ndarray
        A, of shape (outputs, inputs).
    moment : ndarray of shape (inputs, inputs)
        X.
    out : ndarray of shape (outputs, outputs)
    """
    inputs = len(moment)
    outputs = len(out)
    row_of_product = np.empty(inputs)
    transposed = np.zeros((inputs, STRIP))  # the strip's rows of A X
    result = np.empty((outputs, STRIP))
    for strip in range(begin, end):
        first = strip * STRIP
        width = min(STRIP, outputs - first)
        for lane in span(0, width):
            row = np.uint64(first) + lane
            row_of_product[:] = 0
            for k in span(starts[row], starts[row + np.uint64(1)]):
                weight = values[k]
                source = np.uint64(columns[k])
                for j in span(0, inputs):
                    row_of_product[j] += weight * moment[source, j]
            for j in span(0, inputs):
                transposed[j, lane] = row_of_product[j]
        for j in span(first, outputs):
            product = _row_times(starts, columns, values, j, transposed)
            store(result, (j, 0), product)
            if width == STRIP:
                store(out, (j, first), product)
        for lane in span(0, width):
            for j in span(first, outputs):
                out[np.uint64(first) + lane, j] = result[j, lane]


@compile_loop
def recur(begin: int, end: int, starts: Array, columns: Array, values: Array, latest: Array, earlier: Array) -> None:
    """Take one step of a three-term recurrence: replace `earlier` by A `latest` − `earlier`.

    Parameters
    ----------
    begin, end : int
        The range of the rows.
    starts, columns, values : ndarray
        A, which is square.
    latest, earlier : ndarray of shape (rows, STRIP)
    """
    for row in span(begin, end):
        store(earlier, (row, 0), _row_times(starts, columns, values, row, latest) - load(earlier, (row, 0), _LANES))
