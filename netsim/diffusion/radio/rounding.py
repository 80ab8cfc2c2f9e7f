"""Rounding the numbers in messages to a radio's width, and noticing those that it cannot hold."""

import numpy as np

from netsim.arrays import Array

_FLOATS: dict[int, type[np.floating]] = {32: np.float32, 16: np.float16}
_FEWEST_STEPS = 32  # a number of fewer times the smallest one keeps at most 5 bits
_NEGLIGIBLE = 1e-14  # a number of at most this share of its message's largest is itself mere rounding
MORE_BITS = "Raise radio.number_bits"  # the advice in every warning of rounding
_FEWEST_COUNTED = 20  # exchanges, and numbers from one node, before their sizes are judged


class Rounding:
    """Rounds the messages of so many `nodes` to floating-point numbers of so many `bits`."""

    def __init__(self, bits: int, nodes: int) -> None:
        self._bits = bits
        self._overflowed = False
        self._exchanges = 0
        self._counted = np.zeros(nodes, np.int64)
        self._too_small = np.zeros(nodes, np.int64)

    def rounded(self, messages: Array) -> Array:
        """Round each real number in `messages`, of shape (nodes, width, trials), to the nearest that can be sent."""
        if self._bits not in _FLOATS:
            return messages
        narrow = np.finfo(_FLOATS[self._bits])
        largest = float(narrow.max)
        parts = np.ascontiguousarray(messages).view(float)
        sizes = np.abs(parts)
        self._overflowed |= bool((sizes > largest).any())
        matters = sizes > _NEGLIGIBLE * np.fmax.reduce(sizes, axis=1, keepdims=True, initial=0)
        self._exchanges += 1
        self._counted += matters.sum(axis=(1, 2))
        self._too_small += (matters & (sizes < _FEWEST_STEPS * float(narrow.smallest_subnormal))).sum(axis=(1, 2))
        return np.asarray(parts.clip(-largest, largest).astype(narrow.dtype).astype(float).view(messages.dtype))

    @property
    def warnings(self) -> list[str]:
        """Say so if a number was too large, or if most of a node's numbers so far were too small."""
        if self._bits not in _FLOATS:
            return []
        narrow = np.finfo(_FLOATS[self._bits])
        warnings = []
        if self._overflowed:
            warnings.append(
                f"Some messages held numbers past ±{float(narrow.max):.3g}, the most that {self._bits} bits hold, "
                f"and were cut back to that. {MORE_BITS}."
            )
        is_judged = np.minimum(self._counted, self._exchanges) >= _FEWEST_COUNTED
        if (is_judged & (2 * self._too_small > self._counted)).any():
            small = _FEWEST_STEPS * float(narrow.smallest_subnormal)
            warnings.append(
                f"Most numbers in some nodes' messages were below {small:.2g}, which {self._bits} bits round to 0 or "
                f"to a digit or so. {MORE_BITS}, or change the signal's unit."
            )
        return warnings
