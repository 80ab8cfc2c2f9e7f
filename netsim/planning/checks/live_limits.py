"""The limits on a live run, which are checked before Ray starts."""

import copy
from dataclasses import replace

import numpy as np

from netsim import limits
from netsim.diffusion.contract import guarded
from netsim.diffusion.live.shard import LiveShard
from netsim.errors import InputError, counted
from netsim.planning.designing.problem import DesignProblem
from netsim.planning.designing.record import Design
from netsim.planning.inputs.setup import Setup
from netsim.planning.plan import Plan
from netsim.planning.shards import shard_specs
from netsim.presentation.advice import option
from netsim.scenario import Scenario

_ENVELOPE = 64  # bytes of a datagram around its arrays, at most


def require_live_options(scenario: Scenario, resume: bool) -> None:
    """Raise `InputError` if a live run is asked to run without actors, or to resume from a checkpoint."""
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
    """Raise `InputError` if a node's message, with all its trials, would not fit in one UDP datagram of a live run.

    Only the rule knows the size of its message. So a throwaway shard, with made-up probabilities and steps, produces
    one message to be measured.
    """
    assert setup.network is not None
    nodes = len(setup.basis)
    trials = setup.scenario.run.trials
    draft = Plan(setup, problem, Design(np.ones(nodes), np.full(nodes, 0.1), None), None, None, [])
    (spec,) = shard_specs(draft, setup.basis, np.zeros(nodes, np.int64), [0])
    with guarded():
        shard = LiveShard(copy.deepcopy(replace(spec, trials=min(trials, 2))))
        sent, _ = shard.open_round()
    # A rule that sends a different number of bits on each link also sends those numbers.
    links = 0 if isinstance(sent.bits, int) else int(np.bincount(setup.network.sources).max(initial=0))
    bytes_per_trial = shard.message_bytes // shard.spec.trials + 1 + 4 * links
    size = bytes_per_trial * trials + _ENVELOPE
    if size > limits.DATAGRAM_BYTES:
        most = (limits.DATAGRAM_BYTES - _ENVELOPE) // bytes_per_trial
        advice = f"Run at most {counted(most, 'trial')} live, and more in a replay." if most else "Lower the bandwidth."
        raise InputError(
            f"run.tick: a message for {counted(trials, 'trial')} takes {size:,} bytes, but a datagram holds "
            f"{limits.DATAGRAM_BYTES:,}. {advice}"
        )
