"""Sampling sets built one node at a time, and random ones to compare them with."""

from collections.abc import Sequence

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError
from netsim.recovery import blue_mse, is_recoverable
from netsim.sampling.candidates import Candidates, Criterion

_RANDOM_DRAWS = 2000


def greedy_design(
    basis: Array,
    size: int,
    criterion: Criterion = "A",
    noise_variance: Array | float = 1.0,
    *,
    include: Sequence[int] = (),
    exclude: Sequence[int] = (),
    polish: bool = True,
) -> Array:
    """Choose a sampling set one node at a time, each time adding the node that improves the criterion most.

    This is Algorithm 1 of Di Lorenzo et al. Until the set has full rank, only nodes that raise it are considered.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    size : int
        The number of nodes to choose.
    criterion : {"A", "D", "E"}
        What to optimise, for the information matrix J = U_Sᴴ R_S⁻¹ U_S. "A" minimises Tr J⁻¹, which is the MSE of
        BLUE. "D" maximises log det J. "E" maximises the smallest singular value of U_S.
    noise_variance : float or ndarray of shape (nodes,)
        Each node's noise variance r_i, in the signal's unit squared.
    include : sequence of int
        Nodes that must be in the set.
    exclude : sequence of int
        Nodes that must not be in the set.
    polish : bool
        Whether to improve the set afterwards, by exchanging one node at a time.

    Returns
    -------
    ndarray of int
        The indices of the chosen nodes, in ascending order.

    Raises
    ------
    InputError
        If no set of this size can recover the signal.

    References
    ----------
    Di Lorenzo, Barbarossa and Banelli, "Sampling and Recovery of Graph Signals".

    Examples
    --------
    >>> greedy_design(np.array([[0.6], [0.8], [0.0]]), 1).tolist()
    [1]
    """
    candidates = Candidates(basis, criterion, noise_variance, include, exclude)
    candidates.require_size(size)
    chosen = candidates.grow(candidates.required, size)
    return candidates.finish(candidates.exchange(chosen) if polish else chosen)


def sparse_design(
    basis: Array,
    target_mse: float,
    noise_variance: Array | float = 1.0,
    *,
    include: Sequence[int] = (),
    exclude: Sequence[int] = (),
    polish: bool = True,
) -> Array:
    """Choose as few nodes as can be found whose BLUE MSE meets a target.

    The set grows greedily by the A-optimal criterion until it meets the target.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    target_mse : float
        The most that `blue_mse` may be, in the signal's unit squared.
    noise_variance : float or ndarray of shape (nodes,)
        Each node's noise variance r_i, in the signal's unit squared.
    include : sequence of int
        Nodes that must be in the set.
    exclude : sequence of int
        Nodes that must not be in the set.
    polish : bool
        Whether to go on to drop nodes, as long as exchanges bring the rest back within the target.

    Returns
    -------
    ndarray of int
        The indices of the chosen nodes, in ascending order.

    Raises
    ------
    InputError
        If even all the nodes that may be sampled miss the target.

    References
    ----------
    Di Lorenzo, Barbarossa and Banelli, "Sampling and Recovery of Graph Signals".

    Examples
    --------
    >>> len(sparse_design(np.full((4, 1), 0.5), target_mse=1.5))
    3
    """
    candidates = Candidates(basis, "A", noise_variance, include, exclude)

    def mse(nodes: Sequence[int]) -> float:
        return blue_mse(basis, np.array(nodes, int), noise_variance)

    best = blue_mse(basis, candidates.allowed, noise_variance)
    if best > target_mse:
        raise InputError(
            f"target_mse = {target_mse:g} cannot be met: sampling every node that may be gives {best:.4g}."
        )
    chosen = candidates.required
    while mse(chosen) > target_mse and len(chosen) < candidates.allowed.sum():
        chosen = candidates.grow(chosen, len(chosen) + 1)
    while polish and len(chosen) > max(basis.shape[1], len(candidates.required)):
        removable = [node for node in chosen if node not in include]
        subsets = ([node for node in chosen if node != removed] for removed in removable)
        fewer = candidates.exchange(min(subsets, key=mse))
        if mse(fewer) > target_mse:
            break
        chosen = fewer
    return candidates.finish(chosen)


def random_design(
    basis: Array,
    size: int,
    rng: np.random.Generator,
    *,
    include: Sequence[int] = (),
    exclude: Sequence[int] = (),
    require_recovery: bool = True,
) -> Array:
    """Draw a sampling set uniformly at random, as a baseline for the designed ones.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    size : int
        The number of nodes to choose.
    rng : numpy.random.Generator
        The source of the draws.
    include : sequence of int
        Nodes that must be in the set.
    exclude : sequence of int
        Nodes that must not be in the set.
    require_recovery : bool
        Whether to draw again while the set cannot recover the signal.

    Returns
    -------
    ndarray of int
        The indices of the chosen nodes, in ascending order.

    Raises
    ------
    InputError
        If no set of this size is allowed, or with `require_recovery` if none of 2,000 draws can recover the signal.

    Examples
    --------
    >>> random_design(np.eye(4)[:, :2], 2, np.random.default_rng(1)).tolist()
    [0, 1]
    """
    required = np.unique(np.array(include, int))
    others = np.setdiff1d(np.arange(len(basis)), np.union1d(required, np.array(exclude, int)))
    if require_recovery:
        Candidates(basis, "E", 1.0, include, exclude).require_size(size)
    if not len(required) <= size <= len(required) + len(others):
        raise InputError(f"The size must lie between {len(required)} and {len(required) + len(others)}, not {size}.")
    for _ in range(_RANDOM_DRAWS):
        chosen = np.union1d(required, rng.permutation(others)[: size - len(required)])
        if not require_recovery or is_recoverable(basis, chosen):
            return chosen
    raise InputError(f"None of {_RANDOM_DRAWS:,} random sets of {size} nodes could recover the signal. Ask for more.")
