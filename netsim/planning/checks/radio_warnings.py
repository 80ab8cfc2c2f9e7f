"""What a user should know of a plan's radio, and of the forwarding of samples, before it runs."""

import numpy as np

from netsim.arrays import Array, abs2
from netsim.diffusion.rules.information import RANK_TOLERANCES
from netsim.planning.inputs.setup import Setup
from netsim.planning.multi_hop import Paths
from netsim.planning.predicting.energy import PredictedEnergy
from netsim.planning.predicting.fault_free import Prediction
from netsim.planning.rule_noise import information_bits, noise_for_rule

_SIGNIFICANT_BITS = {16: 11, 32: 24, 64: 53}
_ROUNDING_MARGIN = 1000  # rounding errors add up over many rounds, so they matter well above their own size
_RANK_MARGIN = 10  # a node weighs near sensors more than far ones, so its own matrix is worse than the network's


def forwarding_warnings(setup: Setup, paths: Paths | None) -> list[str]:
    """Warn of the samples that `flood` or `collect` will never deliver, though no fault loses them."""
    if paths is None or setup.network is None:
        return []
    algorithm = setup.scenario.algorithm
    warnings = []
    if paths.horizon * algorithm.exchanges < paths.longest:
        warnings.append(
            f"Some samples need {paths.longest} hops, and are dropped after {paths.horizon * algorithm.exchanges}. "
            "Raise algorithm.options.horizon or algorithm.exchanges."
        )
    if len(setup.network.weights) > 1 or setup.network.availability < 1:
        warnings.append(
            f"{algorithm.name} forwards a sample once, and does not wait for a link that is absent then. On a network "
            "that changes, some samples never arrive, and are not counted as lost."
        )
    return warnings


def weak_direction_warnings(setup: Setup, probability: Array) -> list[str]:
    """Warn if a radio's rounding may hide part of the band from a rule that sends its information matrix.

    Parameters
    ----------
    probability : ndarray of shape (nodes,)
        Each node's probability of sampling in a round.
    """
    bits = information_bits(setup)
    if bits == 64 or setup.signal.spec.regressors or not setup.can_recover(np.flatnonzero(probability)):
        return []
    weights = probability / noise_for_rule(setup, probability)
    eigenvalues = np.linalg.eigvalsh((setup.basis.conj().T * weights) @ setup.basis)
    if eigenvalues[0] > _RANK_MARGIN * RANK_TOLERANCES[bits] * eigenvalues[-1]:
        return []
    return [
        f"The sensors observe part of the band so weakly that numbers of {bits} bits may not hold it, and "
        f"{setup.scenario.algorithm.name} may then never learn it. Raise radio.number_bits, or add sensors."
    ]


def radio_warnings(setup: Setup, energy: PredictedEnergy | None, theory: Prediction | None) -> list[str]:
    """Warn if the messages do not fit in a round, or if the theory leaves out something that the radio does."""
    radio = setup.radio
    if radio is None:
        return []
    warnings = []
    if energy and energy.airtime > setup.time.after(setup.rounds) / setup.rounds:
        warnings.append(
            f"The busiest node would send and receive for {energy.airtime:.3g} s in a round of "
            f"{radio.round_seconds:g} s, which no real radio can. Raise radio.round_seconds, or send less."
        )
    if theory and energy and energy.lifetime and energy.lifetime < setup.rounds:
        warnings.append(
            f"The first battery will be empty at about round {energy.lifetime:,}. The theory holds only until then."
        )
    rounding = float(abs2(setup.signal.coefficients).sum()) * 4.0 ** -_SIGNIFICANT_BITS[radio.number_bits]
    if theory and radio.number_bits < 64 and theory.mse < _ROUNDING_MARGIN * rounding:
        warnings.append(
            f"The theory leaves out the rounding to {radio.number_bits} bits, which may show in an MSE this small."
        )
    return warnings
