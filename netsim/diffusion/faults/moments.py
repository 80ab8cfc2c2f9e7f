"""What a fault says of itself, so that the theory can cover it."""

from dataclasses import dataclass
from typing import NamedTuple


class Change(NamedTuple):
    """Each number v becomes gain · v + offset, plus noise of this variance that depends on nothing else."""

    gain: float = 1.0
    offset: float = 0.0
    variance: float = 0.0


_NONE = Change()


@dataclass(frozen=True)
class Moments:
    """What each hook does in every round of the fault's span. Draws are independent for each node, link and round."""

    silence: float = 0.0  # a probability, as is the next
    drop: float = 0.0
    delay: int = 0
    misread: Change = _NONE
    falsify: Change = _NONE
    distort: Change = _NONE

    def __post_init__(self) -> None:
        variances = (self.misread.variance, self.falsify.variance, self.distort.variance)
        if not (0 <= self.silence <= 1 and 0 <= self.drop <= 1 and self.delay >= 0 and min(variances) >= 0):
            raise ValueError("silence and drop must be between 0 and 1, and no delay or variance may be negative")
