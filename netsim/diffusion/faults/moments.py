"""Describes a fault by its probabilities, means and variances, so that the theory can cover it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array


class Change(NamedTuple):
    """What a fault does to each number v: it becomes gain · v + offset, plus noise.

    Parameters
    ----------
    gain, offset : float
        The factor on v, and the number that is added.
    variance : float
        Of the noise, which must be independent of everything else.

    Examples
    --------
    >>> Change(gain=0.0, offset=1.5)  # a sensor that is stuck at 1.5
    Change(gain=0.0, offset=1.5, variance=0.0)
    """

    gain: float | Array = 1.0
    offset: float | Array = 0.0
    variance: float | Array = 0.0


_UNCHANGED = Change()


@dataclass(frozen=True)
class Moments:
    """What a fault's hooks do in every round that it lasts, as its `moments` method tells the theory.

    Its random draws must be independent for each node, link and round. A fault gives plain numbers. Where those
    differ between nodes or links, netsim gathers them into arrays.

    Parameters
    ----------
    silence : float
        The probability that a node is down.
    drop : float
        The probability that a message is lost, or with a radio a frame.
    delay : int
        The rounds by which every message is late.
    misread, falsify, distort : Change
        What becomes of the samples, of the messages that a node sends, and of those that a link carries.

    Examples
    --------
    >>> Moments(drop=0.2, distort=Change(variance=1e-4)).drop
    0.2
    """

    silence: float | Array = 0.0
    drop: float | Array = 0.0
    delay: int | Array = 0
    misread: Change = _UNCHANGED
    falsify: Change = _UNCHANGED
    distort: Change = _UNCHANGED

    def __post_init__(self) -> None:
        chances = np.append(self.drop, self.silence)
        sizes = np.hstack([self.delay, *(each.variance for each in self.changes)])
        if not (((chances >= 0) & (chances <= 1)).all() and (sizes >= 0).all()):
            raise ValueError("silence and drop must be between 0 and 1, and no delay or variance may be negative")

    @property
    def changes(self) -> tuple[Change, Change, Change]:
        """`misread`, `falsify` and `distort`."""
        return self.misread, self.falsify, self.distort
