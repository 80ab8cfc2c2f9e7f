"""The adaptive algorithms, by the names that scenarios give them. A class's fields are its `algorithm.options`.

    base.py               `Rule` and `CentralRule`: the protocols
    atc.py, cta.py        diffusion LMS; read `atc.py` first
    consensus_lms.py      consensus LMS, the usual baseline
    exact_diffusion.py    ATC with a bias correction
    robust.py             ATC on the sign-error and correntropy losses
    gossip.py             ATC with one partner a round
    multitask.py          ATC for clusters with related targets
    atc_rls.py            diffusion RLS
    central.py            centralised LMS, NLMS and RLS
    kalman.py             the centralised and the diffusion Kalman filter, with their model in `dynamics.py`
    consensus_kalman.py   the Kalman filter whose messages are only estimates
    forwarding.py         `flood` and `collect`, with the help of `late_samples.py` and `tree.py`
    multi_hop.py          `MultiHopRule`: the protocol of those three, which are told an `overview.py` of the network
    information.py        the least-squares solver of both RLS rules
    checked.py            `CheckedRule`, through which a shard calls any rule

The step size μ_i is applied in `AdaptThenCombine.send` (`atc.py`), as `nodes.correct(estimate, nodes.step * error)`.
`Shard.combine` (`shard.py`) then combines the messages, and the rule's `receive` gets the result. Faster
copies of ATC and CTA may run in their place: see `kernels/__init__.py`.

To add a rule, subclass `Rule` or `CentralRule`, and give it its scenario name in `RULES` below.
"""

from netsim.diffusion.contract import trust
from netsim.diffusion.rules.atc import AdaptThenCombine
from netsim.diffusion.rules.atc_rls import DiffusionRls
from netsim.diffusion.rules.base import CentralRule, Rule
from netsim.diffusion.rules.central import Lms, NormalisedLms, Rls
from netsim.diffusion.rules.consensus_kalman import ConsensusKalman
from netsim.diffusion.rules.consensus_lms import ConsensusLms
from netsim.diffusion.rules.cta import CombineThenAdapt
from netsim.diffusion.rules.exact_diffusion import ExactDiffusion
from netsim.diffusion.rules.forwarding import Collect, Flood, KalmanCollect, KalmanFlood
from netsim.diffusion.rules.gossip import Gossip
from netsim.diffusion.rules.kalman import DiffusionKalman, Kalman
from netsim.diffusion.rules.multitask import Multitask
from netsim.diffusion.rules.robust import Correntropy, SignError

RULES: dict[str, type[Rule] | type[CentralRule]] = {
    "atc": AdaptThenCombine,
    "cta": CombineThenAdapt,
    "consensus-lms": ConsensusLms,
    "exact-diffusion": ExactDiffusion,
    "sign-error": SignError,
    "correntropy": Correntropy,
    "gossip": Gossip,
    "multitask": Multitask,
    "atc-rls": DiffusionRls,
    "diffusion-kalman": DiffusionKalman,
    "consensus-kalman": ConsensusKalman,
    "flood": Flood,
    "collect": Collect,
    "lms": Lms,
    "nlms": NormalisedLms,
    "rls": Rls,
    "kalman": Kalman,
}
# The classes that these names stand for if the signal has a prior or a drift.
RULES_WITH_DYNAMICS: dict[str, type[Rule]] = {"flood": KalmanFlood, "collect": KalmanCollect}
trust(*RULES.values(), *RULES_WITH_DYNAMICS.values())
