"""The derivatives of the exact MSE and rate, by every probability, step and weight.

The steady moment solves X = L(X), and the MSE is ⟨Q, X⟩. With the solution P of the adjoint equation P = L*(P) + Q, the
MSE's derivative by any parameter is ⟨P, ∂L(X)⟩. So one further solve gives all of them. The rate's derivatives come in
the same way from the slowest mode of the mean error, and its left eigenvector.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from netsim.arrays import Array, Sparse, per_node
from netsim.errors import InputError
from netsim.theory.base import NoTheory
from netsim.theory.faulty import FaultyTheory
from netsim.theory.rounds import Round
from netsim.theory.stages import Stage
from netsim.theory.system import NetworkLinks, System

# A term of the theory is proportional to its step or weight, and vanishes with it. This stands in for 0, so that the
# term is still there to differentiate.
_NEXT_TO_NOTHING = 1e-40


class Gradient(NamedTuple):
    """The derivatives of one figure by each parameter of a design.

    Attributes
    ----------
    probability, step : ndarray of shape (nodes,)
        By each node's probability of sampling, and by its step size.
    weights : sparse array of shape (nodes, nodes)
        Entry (i, j) is by the weight that node i gives to its link from j, and so takes from its own message. For
        symmetric weights, add the transpose. In a switching network, the weight changes in every graph.

    Examples
    --------
    >>> Gradient(np.zeros(2), np.ones(2), sparse.csr_array((2, 2))).step.tolist()
    [1.0, 1.0]
    """

    probability: Array
    step: Array
    weights: Sparse


class Derivatives(NamedTuple):
    """The exact steady-state MSE and rate of a design, with their gradients.

    Attributes
    ----------
    mse, rate : float
        As `FaultyTheory` gives them. The MSE is that of the working nodes.
    mse_gradient, rate_gradient : Gradient
        Where several modes are the slowest, the rate has no gradient, and this is that of one of them.

    Examples
    --------
    >>> found = diffusion_derivatives(np.eye(1), np.eye(1), probability=1.0, noise_variance=3.0, step=0.5)
    >>> round(found.mse, 9), found.rate_gradient.step.round(9).tolist()  # μ r / (2 − μ), and (1 − μ)² by μ
    (1.0, [-1.0])
    """

    mse: float
    rate: float
    mse_gradient: Gradient
    rate_gradient: Gradient


def _of_moment(stage: Stage, moment: Array, adjoint: Array) -> tuple[Array, Array]:
    """Differentiate ⟨`adjoint`, `stage`(`moment`)⟩ by each gated term.

    Returns the derivative by the term's gate's mean, with the gates' covariance held fixed, and ⟨P, ·⟩ of the term's
    own part of that covariance.
    """
    gated = stage.gated
    assert gated is not None
    inputs = len(moment)
    on_state, on_noise = gated.forms[:, :inputs], gated.forms[:, inputs:]
    with_state = on_state.conj() @ moment.T  # E[z conj(term)], with a row for each term
    with_output = (stage.mean @ with_state.T).T + on_noise.conj() @ stage.noise_gain.T
    by_mean = 2 * np.einsum("to,to->t", adjoint[gated.targets], with_output).real

    terms = np.arange(len(gated.gate))
    of_gate = sparse.csr_array((np.ones(len(terms)), (terms, gated.gate)), (len(terms), len(gated.gates.mean)))
    pairs = sparse.coo_array(of_gate @ gated.gates.covariance() @ of_gate.T)
    entries = on_state[pairs.col].tocoo()
    products = np.asarray(on_noise[pairs.col].multiply(on_noise[pairs.row].conj()).sum(axis=1), with_output.dtype)
    np.add.at(products, entries.row, entries.data * with_state[pairs.row[entries.row], entries.col])
    by_pair = pairs.data * (adjoint[gated.targets[pairs.row], gated.targets[pairs.col]] * products).real
    return by_mean, np.bincount(pairs.row, by_pair, len(terms))


def _own_variance(stage: Stage, moment: Array, adjoint: Array) -> Array:
    """Give ⟨`adjoint`, ·⟩ of each gated term's second moment, which its own gate's variance multiplies."""
    gated = stage.gated
    assert gated is not None
    on_state, on_noise = gated.forms[:, : len(moment)], gated.forms[:, len(moment) :]
    second_moment = on_state.conj().multiply(on_state @ moment).sum(axis=1) + abs(on_noise).power(2).sum(axis=1)
    return np.asarray((adjoint[gated.targets, gated.targets] * second_moment).real)


class _Sum:
    """Adds up a gradient over the stages of a cycle, from the derivatives by their gated terms."""

    def __init__(self, theory: FaultyTheory, step: Array) -> None:
        self._links = theory.system.links
        self._step = step
        self._by_probability, self._by_step = np.zeros((2, len(step)))
        self._by_link = np.zeros(len(self._links.sources) if self._links else 0)

    def add(self, round_: Round, stage: Stage, by_mean: Array, covariance: Array, variance: Array | float) -> None:
        """Add a stage's part. The arrays are those of `_of_moment` and `_own_variance`, or 0 for the mean alone."""
        gated = stage.gated
        assert gated is not None
        chance = gated.gates.mean[gated.gate]
        by_log_size = chance * by_mean + 2 * covariance
        nodes = len(self._step)
        if stage is round_.sampling:
            self._by_probability += round_.probability_factor * (by_mean + (1 - 2 * chance) * variance)
            self._by_step += by_log_size / self._step
        else:  # the gates after the nodes' own are the links'
            by_gate = np.bincount(gated.gate, by_log_size, nodes + len(self._by_link))
            self._by_link += by_gate[nodes:] / round_.weights

    def gradient(self) -> Gradient:
        shape = (len(self._step),) * 2
        places = (self._links.targets, self._links.sources) if self._links else ([], [])
        return Gradient(self._by_probability, self._by_step, sparse.csr_array((self._by_link, places), shape))


def _stages(theory: FaultyTheory) -> Iterator[tuple[Round, Stage]]:
    return ((round_, stage) for round_ in theory.cycle.rounds for stage in round_.stages)


def _mse_gradient(theory: FaultyTheory, step: Array) -> Gradient:
    cycle = theory.cycle
    stages = list(_stages(theory))
    moments = [cycle.steady_moment]
    for _, stage in stages[:-1]:
        moments.append(stage(moments[-1], cycle.threads))
    weighting = theory.mse_weighting() / len(cycle.rounds)
    adjoint = cycle.steady_adjoint(weighting)
    total = _Sum(theory, step)
    for (round_, stage), moment in zip(stages[::-1], moments[::-1], strict=True):
        if stage is round_.stages[-1]:
            adjoint = adjoint + weighting
        if stage.gated and len(stage.gated.gate):
            variance = _own_variance(stage, moment, adjoint) if stage is round_.sampling else 0.0
            total.add(round_, stage, *_of_moment(stage, moment, adjoint), variance)
        adjoint = stage.adjoint(adjoint, cycle.threads)
    return total.gradient()


def _rate_gradient(theory: FaultyTheory, step: Array) -> Gradient:
    cycle = theory.cycle
    value, right, left = cycle.slowest_mode()
    stages = list(_stages(theory))
    vectors = [right]
    for _, stage in stages[:-1]:
        vectors.append(stage.mean @ vectors[-1])
    left = left.conj() * (2 * cycle.rate / len(cycle.rounds) / value if value else 0)
    total = _Sum(theory, step)
    for (round_, stage), vector in zip(stages[::-1], vectors[::-1], strict=True):
        if stage.gated and len(stage.gated.gate):
            by_mean = (left[stage.gated.targets] * (stage.gated.forms[:, : len(vector)] @ vector)).real
            total.add(round_, stage, by_mean, np.zeros(1), 0.0)
        left = stage.mean.T @ left
    return total.gradient()


def derivatives(system: System, probability: Array, step: Array, seconds: float = np.inf) -> Derivatives:
    """Differentiate the exact steady-state MSE and rate by every probability, step and weight.

    It costs about twice as much as the steady state alone, and covers all the faults that `FaultyTheory` does.

    Parameters
    ----------
    system : System
        ATC, CTA or centralised LMS, with its network, signal and faults.
    probability, step : ndarray of shape (nodes,)
        Each node's probability of sampling in a round, and its step size.
    seconds : float
        Roughly how long the computation may take.

    Returns
    -------
    Derivatives

    Raises
    ------
    NoTheory
        For another rule, for random regressors, or if the error has no steady state.
    TooCostly
        If the network is too large.

    Examples
    --------
    >>> system = System("lms", np.eye(1), signal=np.ones(1), noise_variance=np.full(1, 3.0), rounds=10)
    >>> derivatives(system, np.ones(1), np.ones(1)).mse_gradient.step.round(9).tolist()  # 2 r / (2 − μ)²
    [6.0]
    """
    if system.recursion not in ("atc", "cta", "lms") or system.regressors:
        raise NoTheory("the derivatives are for ATC, CTA and LMS on a basis")
    if system.links:
        weights = np.where(system.links.weights == 0, _NEXT_TO_NOTHING, system.links.weights)
        system = replace(system, links=replace(system.links, weights=weights))
    step = np.where(step == 0, _NEXT_TO_NOTHING, step)
    theory = FaultyTheory(system, probability, step, seconds)
    if not np.isfinite(theory.working_mse):
        raise NoTheory("the error has no steady state")
    return Derivatives(theory.working_mse, theory.rate, _mse_gradient(theory, step), _rate_gradient(theory, step))


def diffusion_derivatives(
    basis: Array,
    weights: Array | Sparse,
    probability: Array | float,
    noise_variance: Array | float,
    step: Array | float,
    *,
    loss: float = 0.0,
    drift: float = 0.0,
    rule: str = "atc",
) -> Derivatives:
    """Differentiate the exact MSE and rate of diffusion LMS, given as arrays. For other faults, see `derivatives`.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    weights : ndarray or sparse array of shape (nodes, nodes)
        The combination matrix W. Its entries off the diagonal are the links; a sparse array may list some with 0.
    probability, noise_variance, step : float or ndarray of shape (nodes,)
        Each node's p_i, r_i and μ_i.
    loss : float
        The probability that a message is lost.
    drift : float
        The standard deviation of each coefficient's random walk in a round.
    rule : {"atc", "cta"}
        Whether the nodes adapt before they combine, or after.

    Returns
    -------
    Derivatives

    Examples
    --------
    >>> basis, weights = np.array([[0.6], [0.8]]), np.array([[0.7, 0.3], [0.3, 0.7]])
    >>> found = diffusion_derivatives(basis, weights, 0.5, 0.01, 0.5, loss=0.2)
    >>> bool((found.rate_gradient.probability < 0).all())  # every further sample speeds up the learning
    True
    """
    if rule not in ("atc", "cta"):
        raise InputError(f'rule must be "atc" or "cta", not {rule!r}.')
    entries = sparse.coo_array(weights)
    between = entries.row != entries.col
    sources, targets = (each[between].astype(np.int64) for each in (entries.col, entries.row))
    p, r, mu = (per_node(value, len(basis)) for value in (probability, noise_variance, step))
    links = NetworkLinks(sources, targets, entries.data[between][None])
    system = System("atc" if rule == "atc" else "cta", basis, 0 * basis[:, 0], r, 1, "truth", links, drift=drift)
    return derivatives(system.with_loss(loss), p, mu)
