"""Which code runs a shard's rounds. This is the only place that lets a faster copy stand in for a rule's own.

reference   the rule's `send` and `receive`, on the NumPy kernels of `diffusion/kernels/plain.py`
compiled    the same `send` and `receive`, on the Numba kernels of `diffusion/kernels/compiled.py`
fused       many rounds of ATC or CTA in one call (`diffusion/fusion.py`), without `send` and `receive`:
            compiled in `kernels/fused.py`, or in NumPy in `kernels/lone.py` for a shard of one node

All take the same samples and lose the same messages, and their estimates agree to rounding. The choice depends on the
scenario and the shard's size alone, never on what is compiled already, so that a placement repeats to the bit.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from netsim.compatibility import Effect, Feature, allows_fusion, matches
from netsim.diffusion.faults.base import uses
from netsim.diffusion.kernels.warming import Needs
from netsim.planning.inputs.setup import Setup

_WORTH_COMPILING = 3e7  # nodes × bandwidth × trials × rounds; loading Numba takes about a second
_OVERHEAD = 2000  # NumPy's fixed cost of a round, in the same unit
_PASS_STATE = 2**17  # the most numbers in the estimates of a pass's candidates, so that they stay in the cache
_PASS_WORK = 10**9  # and the most over all its rounds, as a pass keeps no checkpoint
_MOST_IN_A_PASS = 32


class Implementation(NamedTuple):
    """Which code runs one shard's rounds: whether Numba compiles it, and whether it runs many rounds in one call.

    With both flags false, it is the reference implementation.
    """

    compiled: bool = False
    fused: bool = False
    fused_whole: bool = False  # in the way that only a shard with every node can


def choose_implementation(setup: Setup, nodes: int, may_compile: bool = True) -> Implementation:
    """Choose the fastest implementation that `run.implementation` allows and that fits the scenario.

    Parameters
    ----------
    nodes : int
        The number of nodes in the shard.
    may_compile : bool
        False keeps the shard on NumPy, whatever its size.
    """
    run = setup.scenario.run
    if run.implementation == "reference" or setup.network is None:
        return Implementation()
    if setup.scenario.algorithm.traits.multi_hop:  # none of its work is in the kernels
        return Implementation()
    if run.tick:  # a live round cannot wait for a compiler, and ends at its tick
        return Implementation()
    compiled = may_compile and nodes > 1 and (run.implementation == "compiled" or worth_compiling(setup, nodes))
    return with_fusion(setup, nodes, compiled)


def with_fusion(setup: Setup, nodes: int, compiled: bool) -> Implementation:
    """Give the implementation of a shard of so many `nodes`, `compiled` or not, which is fused if it can be."""
    if (compiled or nodes == 1) and can_fuse(setup):
        return Implementation(compiled, fused=True)
    whole = compiled and nodes == len(setup.basis) and can_fuse(setup, in_one_shard=True)
    return Implementation(compiled, whole, whole)


def implementation_name(setup: Setup, shard_sizes: Iterable[int]) -> str:
    """Say what ran, for the summary: "reference" only if every shard ran that, and otherwise "fused" or "compiled"."""
    chosen = [choose_implementation(setup, size) for size in set(shard_sizes)]
    if any(each.fused for each in chosen):
        return "fused"
    return "compiled" if any(each.compiled for each in chosen) else "reference"


def kernel_needs(setup: Setup, nodes: int) -> Needs | None:
    """Describe the kernels that Numba must compile for a shard of `nodes` nodes, or return None if it needs none.

    This does not depend on the sampling design, so compiling can begin before the design is done.
    """
    chosen = choose_implementation(setup, nodes)
    if not chosen.compiled:
        return None
    lossy = (setup.network is not None and setup.network.availability < 1) or any(
        uses(spec.fault, "drop", "silence", "delay") for spec in setup.faults
    )
    lossy |= setup.clock_spec is not None
    late = chosen.fused and setup.longest_delay > 0
    is_complex = np.iscomplexobj(setup.signal.spec.readings)
    return Needs(setup.scenario.run.trials, is_complex, chosen.fused, lossy, chosen.fused_whole, late)


def can_fuse(setup: Setup, in_one_shard: bool = False) -> bool:
    """Say whether the fused implementation can run this scenario. `compatibility/table.py` lists what it allows."""
    return allows_fusion(setup.features | {Feature.SEVERAL_SHARDS: not in_one_shard})


def _numbers_in_state(setup: Setup, nodes: int) -> int:
    width = setup.basis.shape[1] ** (2 if setup.scenario.algorithm.traits.keeps_matrix else 1)
    return int(nodes * width * setup.scenario.run.trials)


def worth_compiling(setup: Setup, nodes: int, runs: int = 1) -> bool:
    """Tell whether so many `runs` of a shard of so many `nodes` repay the loading of compiled kernels."""
    work = (_numbers_in_state(setup, nodes) + _OVERHEAD) * setup.rounds * setup.scenario.algorithm.exchanges
    return bool(runs * work > _WORTH_COMPILING)


def candidates_in_a_pass(setup: Setup) -> int:
    """Say how many runs like this one should share a pass: see `diffusion/candidates.py`. With 1, none should.

    A fused run gains nothing by it, as it makes no calls in each round that could be shared.
    """
    if matches(Effect.OWN_PASS, setup.features) or choose_implementation(setup, len(setup.basis)).fused:
        return 1
    state = _numbers_in_state(setup, len(setup.basis))
    work = (state + _OVERHEAD) * setup.rounds * setup.scenario.algorithm.exchanges
    return max(1, min(_MOST_IN_A_PASS, _PASS_STATE // state, _PASS_WORK // work))
