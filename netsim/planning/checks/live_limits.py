"""What a live run cannot be. All of it is refused before Ray starts."""

import copy
from dataclasses import replace

import numpy as np

from netsim import limits
from netsim.diffusion.contract import guarded
from netsim.diffusion.live.shard import LiveShard
from netsim.errors import InputError, counted
from netsim.planning.designing.problem import DesignProblem
from netsim.planning.designing.sampling import Design
from netsim.planning.inputs.setup import Setup
from netsim.planning.plan import Plan
from netsim.planning.shards import shard_specs
from netsim.presentation.advice import option
from netsim.scenario import Scenario

_ENVELOPE = 64  # bytes of a datagram around its arrays, at most


def require_live_options(scenario: Scenario, resume: bool) -> None:
    if scenario.run.actors == 0:
        raise InputError(
            f"run.tick makes a live run, which needs real processes, but it has 0 actors. "
            f"Try {option('actors', 'per-node')}. Only a replay, which has no tick, runs in this process."
        )
    if resume:
        raise InputError(
            f"run.tick makes a live run, which keeps no checkpoints, so {option('resume', True)} cannot go on with it."
        )


def require_fit_for_datagrams(setup: Setup, problem: DesignProblem) -> None:
    """Only the rule knows how wide its message is, so it is asked for one."""
    assert setup.network is not None
    nodes, trials = len(setup.basis), setup.scenario.run.trials
    draft = Plan(setup, problem, Design(np.ones(nodes), np.full(nodes, 0.1), None), None, None, [])
    (spec,) = shard_specs(draft, setup.basis, np.zeros(nodes, np.int64), [0])
    with guarded():
        shard = LiveShard(copy.deepcopy(replace(spec, trials=min(trials, 2))))
        sent, _ = shard.open_round()
    links = 0 if isinstance(sent.bits, int) else int(np.bincount(setup.network.sources).max(initial=0))
    each = shard.message_bytes // shard.spec.trials + 1 + 4 * links
    if (size := each * trials + _ENVELOPE) > limits.DATAGRAM_BYTES:
        most = (limits.DATAGRAM_BYTES - _ENVELOPE) // each
        raise InputError(
            f"run.tick: a message for {counted(trials, 'trial')} takes {size:,} bytes, but a datagram holds "
            f"{limits.DATAGRAM_BYTES:,}. "
            + (f"Run at most {counted(most, 'trial')} live, and more in a replay." if most else "Lower the bandwidth.")
        )
