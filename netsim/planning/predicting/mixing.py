"""How fast a rule with a step can learn at best, for plans that have no exact theory.

For small steps, the nodes' mean errors shrink by the factor I − A in a round, where A = L ⊗ I + diag(μ_i p_i u_i u_iᴴ)
and L = I − W. The least eigenvalue of A is at most that of its projection on any subspace (Rayleigh–Ritz). The span
of the network's smoothest vectors gives a cheap bound, whether the mixing or the sampling limits the rate.
"""

import contextlib
import math
import warnings

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.csgraph import laplacian, shortest_path
from scipy.sparse.linalg import lobpcg

from netsim.arrays import Array, Sparse, abs2
from netsim.errors import counted
from netsim.planning.designing.record import Design
from netsim.planning.inputs.graphs import Network
from netsim.planning.inputs.setup import Setup

_MOST_VECTORS = 16
_MOST_UNKNOWNS = 480  # vectors × bandwidth
_MOST_SENSORS = 4000
_DENSE_UP_TO = 400  # nodes
_SMOOTHING_WORK = 3e6  # nodes × iterations
_LEFT_WHEN_LEARNT = 0.003  # the share of the first error, 25 dB down, that may remain when the last quarter begins
_BEFORE_TAIL = 0.75  # the share of the rounds that come before the last quarter


def slow_learning_warnings(setup: Setup, design: Design, tail_from: int) -> list[str]:
    """Warn if the rounds are too few for the error to fall by 25 dB, even by an optimistic bound on the rate.

    This serves plans without an exact theory. There is no warning for a recording, or for a rule without a step.

    Parameters
    ----------
    tail_from : int
        The first round that counts toward the summary.
    """
    algorithm = setup.scenario.algorithm
    if (
        not algorithm.has_step
        or algorithm.start == "truth"
        or setup.recording
        or setup.signal.spec.regressors
        or not design.probability.any()
        or 2 * setup.basis.shape[1] > _MOST_UNKNOWNS
    ):
        return []
    rate, limited_by_mixing = fastest_decay(setup, design)
    if not rate > 1e-12:  # a set that cannot recover the signal has its own warning
        return []
    if math.exp(-2 * rate * tail_from) < _LEFT_WHEN_LEARNT:
        return []
    needed = math.log(1 / _LEFT_WHEN_LEARNT) / (2 * rate) / _BEFORE_TAIL
    if not algorithm.is_shipped and not (limited_by_mixing and needed > 10 * setup.rounds):
        return []  # a user's rule may learn faster than LMS, but it cannot do much about the network
    cause = (
        "the network mixes slowly. More links (network.hops), more algorithm.exchanges or more sensors would help"
        if limited_by_mixing
        else "the samples correct the estimates slowly. A larger step or more samples would help"
    )
    return [
        f"{counted(setup.rounds, 'round')} will be too few to learn the signal, as {cause}. There is no exact theory "
        f"here, but the slowest part of the error takes {float(f'{needed:.1g}'):,.0f} rounds or more to fall by 25 dB."
    ]


def fastest_decay(setup: Setup, design: Design) -> tuple[float, bool]:
    """Bound the speed of learning: the slowest mode of the mean error shrinks at best by the factor 1 − `rate` a round.

    Returns
    -------
    rate : float
    limited_by_mixing : bool
        Whether a network that averaged over all its nodes in every round would be more than twice as fast.
    """
    algorithm = setup.scenario.algorithm
    nodes = len(setup.basis)
    if algorithm.traits.normalised and setup.network is None:
        return 1.0, False
    sensors = np.flatnonzero(design.probability)
    gains = design.step[sensors] * design.probability[sensors]
    rows = setup.basis[sensors]
    if algorithm.traits.normalised:  # allow it any gain, so that only the mixing limits the rate
        gains = np.full(len(sensors), 1e6) / np.maximum(abs2(rows).sum(axis=1), 1e-300)
    fully_mixed_rate = float(np.linalg.eigvalsh((rows.conj().T * gains) @ rows)[0]) / (
        nodes if algorithm.diffuses else 1
    )
    if setup.network is None or not algorithm.diffuses:
        return fully_mixed_rate, False
    if len(sensors) > _MOST_SENSORS:
        some = np.random.default_rng(0).permutation(len(sensors))[:_MOST_SENSORS]
        gains = gains[some] * len(sensors) / _MOST_SENSORS
        sensors = sensors[some]
        rows = rows[some]
    count = min(nodes, _MOST_VECTORS, _MOST_UNKNOWNS // rows.shape[1])
    operator = _laplacian(setup.network, setup.network.availability)
    gaps, vectors = _smoothest_vectors(operator, setup.basis.real, count)
    gaps = 1 - np.clip(1 - gaps, 0, 1) ** algorithm.exchanges
    projected_rows = (vectors[sensors, :, None] * rows[:, None, :]).reshape(len(sensors), -1)
    reduced = (projected_rows.conj().T * gains) @ projected_rows + np.diag(np.repeat(gaps, rows.shape[1]))
    rate = min(fully_mixed_rate, float(np.linalg.eigvalsh(reduced)[0]))
    return rate, rate < fully_mixed_rate / 2


def _laplacian(network: Network, availability: float) -> Sparse:
    """Build I − W from the symmetrised weights, averaged over the graphs that the network switches among."""
    shape = (network.graph.nodes,) * 2
    weights = sparse.csr_array((availability * network.weights.mean(axis=0), (network.targets, network.sources)), shape)
    return sparse.csr_array(laplacian(abs(weights + weights.T) / 2))


def _smoothest_vectors(operator: Sparse, basis: Array, count: int) -> tuple[Array, Array]:
    """Return the `count` least eigenvalues of the network's Laplacian `operator`, and their eigenvectors as columns.

    Above 400 nodes they are approximations (Ritz pairs), for which the columns of `basis` are part of the first guess.
    """
    nodes = operator.shape[0]
    if nodes <= _DENSE_UP_TO:
        values, vectors = np.linalg.eigh(operator.toarray())
        return values[:count], vectors[:, :count]
    vectors = _first_guess(operator, basis, count)
    if iterations := min(30, int(_SMOOTHING_WORK // (nodes * count))):
        with warnings.catch_warnings(), contextlib.suppress(np.linalg.LinAlgError, ValueError):
            warnings.simplefilter("ignore")  # it need not converge: any orthonormal vectors give a bound
            vectors = np.linalg.qr(lobpcg(operator, vectors, largest=False, maxiter=iterations, tol=1e-12)[1])[0]
    values, rotation = np.linalg.eigh(vectors.T @ (operator @ vectors))
    return values, vectors @ rotation


def _first_guess(operator: Sparse, basis: Array, count: int) -> Array:
    """Find the `count` smoothest vectors among `basis` and cosines of the hop count from two nodes that are far apart.

    The span is built and orthonormalised in place, as at a million nodes each copy of it takes 200 MB.
    """
    links = abs(operator)
    given = basis[:, :count]
    orders = range(1, count // 2 + 1)
    span = np.ones((len(basis), 1 + given.shape[1] + 2 * len(orders)), order="F")
    span[:, 1 : 1 + given.shape[1]] = given
    free_columns = iter(span.T[1 + given.shape[1] :])
    far = 0
    for _ in range(2):
        far = int(shortest_path(links, unweighted=True, indices=far).argmax())
        hops = shortest_path(links, unweighted=True, indices=far)
        for order in orders:
            np.cos(np.pi * order * hops / hops.max(), out=next(free_columns))
    span = scipy.linalg.qr(span, overwrite_a=True, mode="economic", check_finite=False)[0]
    projected = np.array([span.T @ (operator @ column) for column in span.T])
    smoothest: Array = span @ np.linalg.eigh(projected)[1][:, :count]
    return smoothest
