"""Eigenpairs of a shift that is not Hermitian."""

import numpy as np
from scipy.sparse import linalg

from netsim.arrays import Array, Sparse
from netsim.basis.eigen import DENSE_UP_TO, canonical, clusters
from netsim.basis.shifts import spectrum_bound
from netsim.errors import InputError

_DEFECTIVE = (
    "The directed graph's shift lacks independent eigenvectors in this band, as happens when edges form chains "
    "without cycles. Use directed = false, or another band."
)


def smoothest_eigenpairs(operator: Sparse, count: int, is_adjacency: bool) -> tuple[Array, Array]:
    """In order of distance from 0, or for the adjacency from its spectral radius; of a conjugate pair, the one with
    the positive imaginary part first. The vectors are not orthogonal."""
    nodes, scale = operator.shape[0], spectrum_bound(operator)
    operator = operator / scale
    if nodes <= DENSE_UP_TO or count > nodes / 4:
        values, vectors = np.linalg.eig(operator.toarray())
        origin = np.abs(values).max() if is_adjacency else 0.0
    else:
        start = np.random.default_rng(0).random(nodes) + 0j
        try:
            near = 1 + 1e-6 if is_adjacency else -1e-6
            origin = abs(linalg.eigs(operator.astype(complex), 1, sigma=near, v0=start)[0][0]) if is_adjacency else 0.0
            near = origin + 1e-6 if is_adjacency else near
            values, vectors = linalg.eigs(
                operator.astype(complex), min(nodes - 2, 2 * count + 10), sigma=near, v0=start
            )
        except (linalg.ArpackError, RuntimeError) as error:
            raise InputError(f"The sparse eigensolver failed on this directed graph: {error}") from error
    distance = np.abs(values - origin)
    order = np.argsort(distance)
    for tied in clusters(distance[order], 100.0):
        order[tied] = order[tied][np.argsort(-values[order[tied]].imag.round(11), kind="stable")]
    values, vectors = values[order], vectors[:, order]
    groups = [group for group in clusters(values, 100.0) if group.start < count]
    if np.linalg.cond(vectors[:, : groups[-1].stop]) > 1e7:
        raise InputError(_DEFECTIVE)
    spaces = [canonical(np.linalg.qr(vectors[:, group])[0]) for group in groups]
    return values[: groups[-1].stop] * scale, np.hstack(spaces)
