"""The convolution of ATC's impulse responses K with the gradient noise's past variances g. See `atc.py`."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from netsim.arrays import Array

_SKETCH = 64  # random mixtures of the responses, from which their shapes over the lags are found
_OVERSAMPLING = 6
_NEGLIGIBLE = 1e-13  # of the size of a lag's responses
_MOST_CHANGE = 1e4  # of that size within a block of rounds, which multiplies the error of sharing shapes


def _shapes(responses: Array, mixtures: int = _SKETCH) -> tuple[Array, Array] | None:
    """Factorise `responses`, of shape (lags, entries), into a few shapes over the lags and each one's weights.

    Every response is a sum of the same decaying exponentials, so a few dozen shapes usually make them all, to within
    rounding. Each shape is scaled by its importance. Returns None if it takes nearly as many shapes as the `mixtures`
    from which they are found.
    """
    sketch = responses @ np.random.default_rng(0).normal(size=(responses.shape[1], mixtures))
    sizes = np.abs(sketch).max(axis=1, keepdims=True).clip(1e-290)
    if not np.isfinite(sizes).all():
        return None
    shapes, singular_values, _ = np.linalg.svd(sketch / sizes, full_matrices=False)
    rank = (singular_values > _NEGLIGIBLE * singular_values[0]).sum()
    if rank > mixtures - _OVERSAMPLING:
        return None
    shapes, importance = shapes[:, :rank], singular_values[:rank]
    return shapes * sizes * importance, (shapes / sizes / importance).T @ responses


def _changes_slowly(shapes: Array, rounds: int) -> bool:
    """Tell whether `shapes` keep their size over any `rounds` lags, so that no lag drowns in another's rounding."""
    sizes = sliding_window_view(np.abs(shapes).max(axis=1), rounds)
    return bool((sizes.max(axis=1) / _MOST_CHANGE <= sizes.min(axis=1)).all())


def convolution(responses: Array, rounds: int) -> Callable[[Array], Array]:
    """Make the function that adds up what the past contributes to each of the next few `rounds`.

    Parameters
    ----------
    responses : ndarray of shape (lags + rounds, inputs, outputs)
        K, from the longest lag to lag 0. It is not negative.

    Returns
    -------
    callable
        Takes g of the last `lags` rounds, the oldest first, and returns an array of shape (rounds, outputs).
    """
    reach, inputs, outputs = responses.shape
    lags = reach - rounds
    # In the i-th of the rounds, the past is i lags older.
    windows = [slice(rounds - i, rounds - i + lags) for i in range(rounds)]
    if min(inputs, lags) > _SKETCH / 2 and (found := _shapes(responses.reshape(reach, -1))):
        shapes, weights = found
        by_round = np.concatenate([shapes[window].T for window in windows])
        weights = weights.reshape(-1, outputs)
        # A delayed exponential is a multiple of itself, so the windows of all the rounds share a few shapes too.
        if _changes_slowly(shapes, rounds) and (common := _shapes(by_round.T, _SKETCH + rounds)):
            over_lags, by_window = (each.T for each in common)
            return lambda past: (by_window @ (over_lags @ past)).reshape(rounds, -1) @ weights
        return lambda past: (by_round @ past).reshape(rounds, -1) @ weights

    def directly(past: Array) -> Array:
        shifted = np.zeros((rounds, reach, inputs))
        for row, window in zip(shifted, windows, strict=True):
            row[window] = past
        return shifted.reshape(rounds, -1) @ responses.reshape(-1, outputs)

    return directly
