"""What a design has chosen, and what is known of how well it does."""

from dataclasses import dataclass, field
from typing import NamedTuple

from netsim.arrays import Array
from netsim.sampling.posterior import PosteriorFigures
from netsim.sampling.spare import WorstCase


class Margins(NamedTuple):
    """How far reality may differ from what a design assumed. `DesignSummary` describes the fields."""

    loss_within_targets: float
    loss_while_stable: float
    noise_factor: float | None
    margins_exact: bool


class Searched(NamedTuple):
    """What the joint search knows of the design that it found. `DesignSummary` describes the fields."""

    mse: float
    rate: float
    exact: bool
    chapter_samples: float | None
    margins: Margins


class Spared(NamedTuple):
    """What the probabilistic design with `sampling.spare` knows. `SpareSummary` describes the fields."""

    worst_nodes: list[int]
    worst_rate: float
    worst_mse: float
    exact: bool
    samples_without: float


@dataclass(frozen=True)
class Design:
    """The sampling probabilities and steps that were chosen, as `design` returns them.

    Attributes
    ----------
    probability : ndarray of shape (nodes,)
        Each node's probability of sampling in a round. It is 0 at a node without a sensor.
    step : ndarray of shape (nodes,)
        Each node's step, after any normalisation.
    chosen_step : float or None
        The value that `algorithm.step = "auto"` came to. None if the step was given.
    bound : float or None
        A lower bound on the BLUE MSE of any set of this size, from the convex relaxation.
    worst_case : WorstCase or None
        With `sampling.spare`, the failure of so many sensors that raises the MSE most.
    talk_probability : float or None
        For the design for lifetime: the probability that two neighbours talk in a round.
    lifetime_share : float or None
        For the same: the least share of the best possible lifetime that it reaches, if that can be bounded.
    posterior : PosteriorFigures or None
        For a design for a prior: the variance that it leaves, and the least that any allowed set could.
    weights : ndarray of shape (links,), or None
        Each link's weight, if those were designed.
    searched : Searched or None
        The joint search's MSE, rate and margins. None for other designs.
    spared : Spared or None
        The same as `worst_case`, for the probabilistic design.
    """

    probability: Array
    step: Array
    chosen_step: float | None
    bound: float | None = None
    warnings: list[str] = field(default_factory=list)
    worst_case: WorstCase | None = None
    talk_probability: float | None = None
    lifetime_share: float | None = None
    posterior: PosteriorFigures | None = None
    weights: Array | None = None
    searched: Searched | None = None
    spared: Spared | None = None
