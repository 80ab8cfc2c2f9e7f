"""The entry to every design: it picks the one that `[sampling]` asks for, and words its errors."""

from netsim.blas import one_blas_thread
from netsim.errors import InputError, OutOfReach
from netsim.planning.designing.probabilities import (
    design_jointly,
    design_lifetime,
    design_probabilities,
    design_spare_probabilities,
)
from netsim.planning.designing.problem import DesignProblem, needs_theory
from netsim.planning.designing.record import Design
from netsim.planning.designing.repair import repaired
from netsim.planning.designing.sensor_sets import design_set
from netsim.planning.sharing import shared
from netsim.theory import NoTheory, TooCostly
from netsim.theory.base import OverBudget


@shared
def _repaired(problem: DesignProblem) -> Design:
    return repaired(problem, design)


def design(problem: DesignProblem) -> Design:
    """Choose the sampling by `sampling.method`, and the step if it is "auto".

    Raises
    ------
    InputError
        If the constraints or targets cannot be met, or `sampling.under_faults` cannot have its theory.
    """
    try:
        with one_blas_thread():  # so that the coordinator and `netsim plan` agree to the bit
            if problem.damage:
                return _repaired(problem)
            if problem.sampling.for_lifetime:
                return design_lifetime(problem)
            if problem.sampling.is_joint:
                return design_jointly(problem)
            if problem.sampling.method == "probabilistic":
                return (design_spare_probabilities if problem.sampling.spare else design_probabilities)(problem)
            return design_set(problem)
    except InputError as error:
        subject = "sampling under the faults" if problem.sampling.under_faults and problem.regimes else "sampling"
        kind = OutOfReach if isinstance(error, OutOfReach) else InputError
        raise kind(f"{subject}: {error}") from None
    except (NoTheory, TooCostly) as error:
        advice = " Raise run.theory_seconds." if isinstance(error, OverBudget) else ""
        raise InputError(f"{needs_theory(problem.sampling)}, but {error}.{advice}") from None
