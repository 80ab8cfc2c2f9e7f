"""A sampling design that is the user's own function."""

import inspect
import traceback

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.contract import broken
from netsim.diffusion.kernels.draws import generator
from netsim.errors import NetsimError, RunError
from netsim.planning.designing.problem import DesignProblem


def own_design(problem: DesignProblem, size: int) -> Array:
    """Call the user's design function, and check what it returns.

    The function is passed those of `basis`, `size`, `noise_variance`, `adjacency`, `rng`, `include` and `exclude` that
    its signature names, and the scenario's options.

    Parameters
    ----------
    size : int
        The number of sensors that is asked for.

    Returns
    -------
    ndarray of shape (nodes,)
        Each node's probability of sampling: the function's answer times `problem.probability`.

    Raises
    ------
    RunError
        If the function raises an exception that is not netsim's.
    """
    function = problem.sampling.method
    offered = {
        "basis": problem.basis.copy(),
        "size": size,
        "noise_variance": problem.noise_variance.copy(),
        "adjacency": problem.adjacency,
        "rng": generator(problem.seed, "sampling"),
        "include": problem.include,
        "exclude": problem.exclude,
    }
    signature = inspect.signature(function)
    arguments = {name: value for name, value in offered.items() if name in signature.parameters}
    try:
        call = signature.bind(**arguments | problem.sampling.options)
    except TypeError as error:
        raise broken(function, "", f"take its arguments from {', '.join(offered)} and options: {error}") from None
    try:
        found = np.asarray(function(*call.args, **call.kwargs))
    except NetsimError:
        raise
    except Exception as error:
        raise RunError(f"The sampling design raised an exception.\n{traceback.format_exc()}") from error
    return np.asarray(_checked_probabilities(problem, found) * problem.probability)


def _checked_probabilities(problem: DesignProblem, found: Array) -> Array:
    """Check `found`, the answer of the user's design function, and return it with one entry for each node.

    A mask or an array of probabilities is returned as it is, and node indices become a mask. Any other answer is an
    error, as is one that disregards `problem.include` or `problem.exclude`.
    """
    function = problem.sampling.method
    nodes = len(problem.basis)
    if found.ndim == 1 and found.dtype.kind in "iu" and np.isin(np.arange(nodes), found).sum() == len(found):
        found = np.isin(np.arange(nodes), found)
    if found.shape != (nodes,) or found.dtype.kind not in "bf" or not ((found >= 0) & (found <= 1)).all():
        raise broken(function, "", f"return distinct indices from 0 to {nodes - 1}, or {nodes} probabilities as floats")
    if found[problem.exclude].any() or not found[problem.include].all():
        raise broken(function, "", "sample the nodes in include, and none in exclude. Take both as arguments")
    return found
