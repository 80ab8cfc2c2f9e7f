"""Combination that ignores extreme values: the trimmed mean, and the median as its limit."""

import numpy as np

from netsim.arrays import Array


class TrimmedMean:
    def __init__(self, starts: Array, trim: int) -> None:
        self._trim = trim
        degrees = np.diff(starts)
        groups = [np.flatnonzero(degrees == degree) for degree in np.unique(degrees)]
        self._groups = [(nodes, starts[nodes] + np.arange(degrees[nodes[0]])[:, None]) for nodes in groups]

    def __call__(self, own: Array, received: Array, missed: Array | None) -> Array:
        """`received` has a row a link. A node's own message stands in for one that it missed."""
        if np.iscomplexobj(own):
            return self(own.real, received.real, missed) + 1j * self(own.imag, received.imag, missed)
        mixed = np.empty_like(own)
        for nodes, links in self._groups:
            others = (
                received[links] if missed is None else np.where(missed[links][:, :, None], own[nodes], received[links])
            )
            values = np.sort(np.concatenate([own[nodes][None], others]), axis=0)
            cut = min(self._trim, (len(values) - 1) // 2)
            mixed[nodes] = values[cut : len(values) - cut].mean(axis=0)
        return mixed
