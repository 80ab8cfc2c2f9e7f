"""Sampling probabilities that meet a rate and an MSE: the small-step design, adjusted by the exact theory.

A design's *speed* is (1 − its rate) / (1 − the target rate), so it meets the target at a speed of 1 or more. The
searches accept any design within a range of speeds, and keep all that they try, so SciPy's root finders do not fit
them.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from netsim.arrays import Array
from netsim.errors import InputError, OutOfReach
from netsim.sampling.probabilistic import Programme
from netsim.sampling.tangents import cheapest_for_rate
from netsim.theory import FaultyTheory, Steady
from netsim.theory.base import Worst
from netsim.theory.cycle import RATE_TOLERANCE

_MOST_SLACK = 0.1  # the share by which a design may beat the tighter of its targets
# Speeds a little above 1 are sought, so that a measured run meets the target too.
_AIMED_SPEED = 1.04
_SAFE_SPEED = 1.01
_SPEED_AND_SLACK_FOR_SPARES = 1.12, 0.07  # the cutting planes are costly then, and underrate a crash


class _Design(NamedTuple):
    """Sampling probabilities, with the speed and the steady-state MSE that the exact theory predicts for them.

    `speed` is (1 − rate) / (1 − target rate), so 1 or more meets the target.
    """

    floor: float  # the programme's bound on λ_min(H) that they came from
    probability: Array
    speed: float  # 0 if the error is unstable
    mse: float


class _Search:
    """A search for sampling probabilities that meet the targets `rate` and `mse`.

    `programme` proposes probabilities by the small-step approximation, and the exact `theory` judges them. Every design
    that has been judged is kept in `tried`.
    """

    def __init__(self, programme: Programme, theory: Callable[[Array], Steady], rate: float, mse: float) -> None:
        self.programme = programme
        self.target_rate = rate
        self.target_mse = mse
        self.tried: list[_Design] = []
        self._theory = theory
        self._solutions: dict[float, tuple[float, Array]] = {}  # by noise weight: the last floor, and its solution

    def evaluate(self, floor: float, probability: Array) -> _Design:
        """Return `probability` as a design, with its speed and MSE by the exact theory, and add it to `tried`.

        `floor` is only stored with the design, as a starting point for later searches.
        """
        theory = self._theory(probability)
        speed = (1 - theory.rate) / (1 - self.target_rate) if theory.stable else 0.0
        design = _Design(floor, probability, speed, theory.mse)
        self.tried.append(design)
        return design

    def _design_for(self, floor: float, noise_weight: float) -> _Design:
        """Return the design that `Programme.cheapest` gives for `floor` and `noise_weight`, judged by the exact theory.

        The solution is proportional to `floor` while no probability is at its maximum. In that case the last solution
        for this `noise_weight` is scaled, which saves a solve.
        """
        ceiling = self.programme.ceiling
        solved_floor, solution = self._solutions.get(noise_weight, (floor, ceiling))
        if not (solution * max(1.0, floor / solved_floor) <= 0.999 * ceiling).all():
            solved_floor = floor
            solution = self.programme.cheapest(floor, noise_weight)
            self._solutions[noise_weight] = (solved_floor, solution)
        return self.evaluate(floor, solution * (floor / solved_floor))

    def just_fast_enough(self, floor: float, noise_weight: float) -> _Design | None:
        """Find a design that converges just faster than the target rate. Returns None if none is fast enough.

        `floor` and `noise_weight` are passed to `Programme.cheapest`, and `floor` is only a first guess. The speed of
        convergence is nearly proportional to it, so a few corrections usually suffice. After twelve attempts, the last
        design that was fast enough is returned, however fast.
        """
        highest_floor = self.programme.highest_floor
        slow: _Design | None = None
        fast: _Design | None = None
        for attempt in range(12):
            design = self._design_for(min(floor, highest_floor), noise_weight)
            if design.speed >= 1:
                fast = design
            else:
                slow = design
            close_enough = _SAFE_SPEED <= design.speed <= 1 + 0.8 * _MOST_SLACK
            out_of_reach = design.speed < 1 and design.floor >= highest_floor
            if close_enough or out_of_reach:
                break
            exponent = 1 if slow and fast else 1 + attempt / 2  # ever larger corrections, until there is a bracket
            floor = design.floor * min(4.0, (_AIMED_SPEED / max(design.speed, 1e-3)) ** exponent)
            if slow and fast and not slow.floor < floor < fast.floor * 1.05:
                floor = (slow.floor + fast.floor) / 2
        return fast

    def meets(self, design: _Design) -> bool:
        """Test whether `design` meets both the target rate and the target MSE."""
        return design.speed >= 1 and design.mse <= self.target_mse

    def is_tight(self, design: _Design) -> bool:
        """Test whether `design` meets the targets for the rate and the MSE, one of them with at most 10% to spare."""
        little_slack = design.speed <= 1 + _MOST_SLACK or design.mse >= (1 - _MOST_SLACK) * self.target_mse
        return self.meets(design) and little_slack

    def cheapen(self, good: _Design, cheap: Array) -> _Design:
        """Return a design that meets both targets and lies as near to the probabilities `cheap` as bisection finds.

        It searches the straight line from the design `good`, which meets them, to `cheap`. It prefers to keep a margin
        of 1% on the speed and 2% on the MSE, and returns `good` itself if nothing nearer will do.
        """
        start = good.probability
        low, high = 0.0, 1.0
        for attempt in range(25):
            if attempt >= 4 and self.is_tight(good):
                break
            share = (low + high) / 2
            design = self.evaluate(good.floor, (1 - share) * start + share * cheap)
            has_margin = design.speed >= _SAFE_SPEED and design.mse <= 0.98 * self.target_mse
            if self.meets(design) and (has_margin or attempt >= 12):
                good = design
                low = share
            else:
                high = share
        return good


class _SearchUnderFaults(_Search):
    """A search for sampling probabilities that meet the targets under each of several sets of faults.

    `theories` takes the probabilities and returns a theory for each set, of which the worst counts. To meet the rate,
    it first tries `cheapest_for_rate`, and falls back on the search of the base class.
    """

    def __init__(
        self,
        programme: Programme,
        theories: Callable[[Array], Sequence[FaultyTheory]],
        rate: float,
        mse: float,
        spare: int,
    ) -> None:
        super().__init__(programme, lambda probability: Worst(theories(probability)), rate, mse)
        self._theories, self._spare = theories, spare

    def is_tight(self, design: _Design) -> bool:
        """With spares, what a design has in hand is for the crashes that are not among the theories."""
        return self.meets(design) if self._spare else super().is_tight(design)

    def just_fast_enough(self, floor: float, noise_weight: float) -> _Design | None:
        speed, slack = _SPEED_AND_SLACK_FOR_SPARES if self._spare else (_AIMED_SPEED, 0.025)
        probability = cheapest_for_rate(
            self._theories,
            rate=1 - speed * (1 - self.target_rate),
            slack=slack,
            cost=self.programme.cost(noise_weight),
            start=_even_probabilities(self.programme, floor),
            ceiling=self.programme.ceiling,
            spare=self._spare,
        )
        if probability is not None:
            design = self.evaluate(floor, probability)
            if design.speed >= 1:
                return design
        return super().just_fast_enough(floor, noise_weight)


def meet_targets(
    basis: Array,
    theory: Callable[[Array], Steady],
    step: float,
    target_rate: float,
    target_mse: float,
    noise_variance: Array | float,
    max_probability: Array | float = 1.0,
) -> Array:
    """Find sampling probabilities that meet a rate and an MSE by an exact theory, with few samples.

    It starts from the programme of `probabilistic_design`, and adjusts it until the tighter of the two targets is
    met with at most 10% to spare.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    theory : callable
        Takes the probabilities, and returns an object with `stable`, `rate` and `mse`, such as an `AtcTheory`.
    step : float
        Only places the first guess. Give the step of LMS, or for diffusion the step divided by the number of nodes.
    target_rate : float
        The factor by which the error's energy must shrink in a round, between 0 and 1. Lower is faster.
    target_mse : float
        The most that the steady-state MSE may be, summed over the nodes, in the signal's unit squared.
    noise_variance : float or ndarray of shape (nodes,)
        Each node's noise variance r_i, in the signal's unit squared.
    max_probability : float or ndarray of shape (nodes,)
        The most that each node's probability may be.

    Returns
    -------
    ndarray of shape (nodes,)
        Each node's probability of sampling in a round.

    Raises
    ------
    InputError
        If the targets cannot be met. The message says what can.

    References
    ----------
    Di Lorenzo, Banelli, Isufi, Barbarossa and Leus, "Adaptive graph signal processing: Algorithms and optimal
    sampling strategies".

    Examples
    --------
    >>> import numpy as np
    >>> from netsim.theory import LmsTheory
    >>> exact = lambda p: LmsTheory(np.eye(2), p, 0.01, 0.1)
    >>> 0.89 <= exact(meet_targets(np.eye(2), exact, 0.1, 0.9, 1.0, 0.01)).rate <= 0.9
    True
    """
    programme = Programme(basis, noise_variance, max_probability)
    return _run_search(_Search(programme, theory, target_rate, target_mse), step)


def meet_targets_under_faults(
    basis: Array,
    theories: Callable[[Array], Sequence[FaultyTheory]],
    step: float,
    target_rate: float,
    target_mse: float,
    noise_variance: Array | float,
    max_probability: Array | float = 1.0,
    spare: int = 0,
) -> Array:
    """Find sampling probabilities that meet a rate and an MSE under each of several sets of faults.

    `theories` takes the probabilities, and returns a `FaultyTheory` for each set. `spare` is that of
    `cheapest_for_rate`. The other parameters, the result and the errors are those of `meet_targets`.
    """
    programme = Programme(basis, noise_variance, max_probability)
    if any(abs(theory.rate - 1) < RATE_TOLERANCE for theory in theories(programme.ceiling)):
        raise InputError("No target can be met, as some nodes hear too few sensors to recover the signal.")
    return _run_search(_SearchUnderFaults(programme, theories, target_rate, target_mse, spare), step)


def _even_probabilities(programme: Programme, floor: float) -> Array:
    """Return the highest allowed probabilities p, all scaled by one factor so that λ_min(Uᴴ diag(p) U) = `floor`.

    The factor is at most 1, so a `floor` that is out of reach gives the highest probabilities themselves.
    """
    return programme.ceiling * min(1.0, floor / programme.highest_floor)


def _run_search(search: _Search, step: float) -> Array:
    """Return sampling probabilities that meet the search's target rate and target MSE, or raise `InputError`.

    It first finds the fewest samples that meet the rate. If their MSE is too high, it finds a design that meets both
    targets, and moves that back towards the first as far as it can. The step size `step` only places the first guess.
    """
    first_floor = _AIMED_SPEED * (1 - search.target_rate) / (2 * step)
    cheap = search.just_fast_enough(first_floor, noise_weight=0.0)
    if cheap is None:
        raise _what_can_be_reached(search)
    if search.is_tight(cheap):
        return cheap.probability
    if search.meets(cheap):
        return search.cheapen(cheap, 0 * cheap.probability).probability
    _try_lower_mse(search, cheap.floor)
    good = min(filter(search.meets, search.tried), key=lambda design: design.probability.sum(), default=None)
    if good is None:
        raise _what_can_be_reached(search)
    return search.cheapen(good, cheap.probability).probability


def _try_lower_mse(search: _Search, floor: float) -> None:
    """Evaluate designs that may have a lower MSE, which adds them to `search.tried`.

    The first favours the nodes with little noise, and meets the rate; `floor` is the first guess for
    `just_fast_enough`. If its MSE is still too high, it is blended with designs that sample more nodes, as those even
    out a network's errors.
    """
    programme = search.programme
    low_noise = search.just_fast_enough(floor, noise_weight=1.0)
    if low_noise is None or search.meets(low_noise):
        return
    wider_designs = (
        _even_probabilities(programme, floor),
        programme.cheapest(programme.highest_floor / 4, noise_weight=1.0),
        programme.ceiling,
    )
    for wider in wider_designs:
        for share in (0.5, 1.0):
            search.evaluate(low_noise.floor, (1 - share) * low_noise.probability + share * wider)


def _what_can_be_reached(search: _Search) -> InputError:
    """Make the error for a failed search, with the target missed, the best value found, and what to change."""
    fastest = max(design.speed for design in search.tried)
    if fastest == 0:
        return InputError(
            "Neither target can be met: the step is unstable for every design that was tried. Lower algorithm.step."
        )
    if fastest < 1:
        return OutOfReach(
            f"target_rate = {search.target_rate:g} cannot be met: the best rate found, sampling up to the maximum, "
            f"is {1 - fastest * (1 - search.target_rate):.6g}. Raise the target or the step, or add links."
        )
    lowest = min(design.mse for design in search.tried if design.speed >= 1)
    return InputError(
        f"target_mse = {search.target_mse:g} cannot be met: the lowest MSE found at this rate is {lowest:.4g}. "
        "Raise the target, or lower algorithm.step."
    )
