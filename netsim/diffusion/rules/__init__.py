"""The adaptive algorithms, by the names that scenarios give them."""

from netsim.diffusion.contract import trust
from netsim.diffusion.rules.atc import AdaptThenCombine
from netsim.diffusion.rules.atc_rls import DiffusionRls
from netsim.diffusion.rules.base import CentralRule, Rule
from netsim.diffusion.rules.central import Lms, NormalisedLms, Rls
from netsim.diffusion.rules.cta import CombineThenAdapt
from netsim.diffusion.rules.exact_diffusion import ExactDiffusion
from netsim.diffusion.rules.gossip import Gossip
from netsim.diffusion.rules.kalman import DiffusionKalman, Kalman
from netsim.diffusion.rules.robust import Correntropy, SignError

RULES: dict[str, type[Rule] | type[CentralRule]] = {
    "atc": AdaptThenCombine,
    "cta": CombineThenAdapt,
    "exact-diffusion": ExactDiffusion,
    "sign-error": SignError,
    "correntropy": Correntropy,
    "gossip": Gossip,
    "atc-rls": DiffusionRls,
    "diffusion-kalman": DiffusionKalman,
    "lms": Lms,
    "nlms": NormalisedLms,
    "rls": Rls,
    "kalman": Kalman,
}
trust(*RULES.values())
