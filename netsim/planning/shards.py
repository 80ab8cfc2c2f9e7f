"""Cutting a plan into what each shard is told."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from netsim.arrays import Array, abs2
from netsim.basis.shifts import smoothness_operator, spectrum_bound
from netsim.diffusion.faults.base import FaultSpec
from netsim.diffusion.faults.trace import Trace
from netsim.diffusion.messaging.wiring import Wiring, wire
from netsim.diffusion.rules.dynamics import Dynamics
from netsim.diffusion.spec import AdaptiveSpec, MeterSpec, NetworkSpec, ShardSpec, SignalSpec
from netsim.diffusion.subspace import SubspaceSpec
from netsim.planning.implementation import choose_implementation
from netsim.planning.inputs.setup import Setup
from netsim.planning.plan import Plan
from netsim.planning.predicting.bands import bands_for
from netsim.recovery import is_recoverable
from netsim.recovery.batch import positive_variance

_MOST_PRECISE = 1e-7  # of the variance of a sensor that is needed, or an information matrix would round that one away
_MOST_FRAMES = 120
_MOST_WATCHED = 4000


def frame_every(rounds: int) -> int:
    """A power of two, so that a run that is given more rounds can keep some of the frames it has."""
    return 1 << int(rounds // _MOST_FRAMES).bit_length()


def watched_nodes(nodes: int) -> Array:
    """Those that the report draws one by one: all of them, or a fixed random part of a large graph."""
    return np.sort(np.random.default_rng(0).permutation(nodes)[:_MOST_WATCHED])


def _dynamics(setup: Setup) -> Dynamics | None:
    """A recording's prior, or a random walk from standard normal coefficients, or from as far out as given ones lie."""
    signal, width = setup.scenario.signal, setup.basis.shape[1]
    if setup.prior or not signal.drift:
        return setup.prior.dynamics(signal.hold) if setup.prior else None
    given = signal.given("coefficients", "values")
    variance = max(1.0, abs2(setup.signal.coefficients).max()) if given else 1.0
    return Dynamics(np.full(width, variance), np.ones(width), np.full(width, max(signal.drift**2, 1e-200)))


def _noise_variance(setup: Setup, probability: Array) -> Array:
    """Only ratios matter to most rules. A filter weighs the noise against the drift, so none must stay next to none."""
    variance, drift = setup.signal.noise_variance, setup.scenario.signal.drift
    if drift and setup.scenario.algorithm.traits.needs_prior:
        return np.maximum(variance, max(1e-8 * drift**2, 1e-12))
    variance, traits = positive_variance(variance), setup.scenario.algorithm.traits
    sensors = np.flatnonzero(probability)[np.argsort(variance[probability > 0], kind="stable")]
    if not traits.keeps_matrix or not len(sensors) or variance[sensors[0]] >= _MOST_PRECISE * variance[sensors[-1]]:
        return variance
    needed = bisect_left(range(1, len(sensors)), True, key=lambda count: is_recoverable(setup.basis, sensors[:count]))
    return np.asarray(np.maximum(variance, _MOST_PRECISE * variance[sensors[needed]]))


def _start(setup: Setup, rows: Array) -> Array | None:
    start = setup.scenario.algorithm.start
    if start == "truth":
        return np.asarray(rows.conj().T @ (setup.basis @ setup.signal.coefficients))
    at_the_mean = setup.prior is not None or setup.scenario.algorithm.traits.needs_prior
    return np.zeros(rows.shape[1]) if start == "zero" or at_the_mean else None


def _signal(setup: Setup, rows: Array) -> SignalSpec:
    """With the true coefficients, in the terms of rows that the nodes may have computed themselves."""
    if setup.recording:
        return setup.signal.spec
    rotation = rows.conj().T @ setup.basis if setup.scenario.basis.distributed else None
    return replace(setup.signal.spec, coefficients=rows.conj().T @ setup.signal.spec.readings[0], rotation=rotation)


def _whole(plan: Plan, rows: Array) -> ShardSpec:
    """One spec for all the nodes, without a network."""
    setup, scenario, nodes = plan.setup, plan.setup.scenario, len(rows)
    rule, adaptive = scenario.algorithm.build(), scenario.sampling.adaptive
    return ShardSpec(
        seed=scenario.seed,
        trials=scenario.run.trials,
        nodes=np.arange(nodes),
        rows=np.ascontiguousarray(rows, setup.signal.spec.readings.dtype),
        step=plan.design.step,
        probability=plan.probability,
        noise_variance=_noise_variance(setup, plan.probability),
        start=_start(setup, rows),
        clip=scenario.algorithm.clip,
        rule=rule,
        signal=_signal(setup, rows),
        adaptive=AdaptiveSpec(adaptive.floor, adaptive.hold) if adaptive else None,
        network=None,
        faults=tuple(setup.faults),
        meter=MeterSpec(
            plan.tail_from,
            frame_every(setup.rounds),
            np.isin(np.arange(nodes), watched_nodes(nodes)),
            scenario.run.measures,
        ),
        network_size=nodes,
        prior=_dynamics(setup),
        noise_covariance=None if scenario.algorithm.in_network else setup.signal.covariance,
    )


def centre_spec(plan: Plan) -> ShardSpec:
    """For a centralised rule."""
    return replace(_whole(plan, plan.basis), bands=plan.calibration.for_new_readings() if plan.calibration else None)


def _part_of(spec: FaultSpec, wiring: Wiring, links: Array) -> FaultSpec:
    fault = spec.fault.part(wiring.nodes, wiring.links) if isinstance(spec.fault, Trace) else spec.fault
    return replace(spec, fault=fault, nodes=spec.nodes[wiring.nodes], links=spec.links[links], lying=spec.lying[links])


def shard_specs(plan: Plan, rows: Array, owner: Array, threads: Sequence[int]) -> list[ShardSpec]:
    """`owner` is each node's shard, and `threads` the cores that each shard may use."""
    whole = _whole(plan, rows)
    if plan.calibration:
        whole = replace(whole, bands=bands_for(plan.setup, plan.calibration, uncalibrated_spec(plan)))
    return _cut(plan, whole, owner, threads)


def uncalibrated_spec(plan: Plan) -> ShardSpec:
    """For the whole network as one shard, where only its estimates are of interest."""
    return _cut(plan, _whole(plan, plan.basis), np.zeros(len(plan.labels), np.int64), [0])[0]


def _cut(plan: Plan, whole: ShardSpec, owner: Array, threads: Sequence[int]) -> list[ShardSpec]:
    network, section = plan.setup.network, plan.setup.scenario.network
    assert network is not None
    exchanges = plan.setup.scenario.algorithm.exchanges
    specs = []
    for (wiring, links), cores in zip(wire(network.sources, network.targets, owner), threads, strict=True):
        own, signal = wiring.nodes, whole.signal
        implementation = choose_implementation(plan.setup, len(own), may_compile=cores > 0)
        spec = replace(
            whole,
            nodes=own,
            rows=whole.rows[own],
            step=whole.step[own],
            probability=whole.probability[own],
            noise_variance=whole.noise_variance[own],
            signal=replace(
                signal,
                readings=np.ascontiguousarray(signal.readings[:, own]),
                noise=signal.noise[own],
                rows=None if signal.rows is None else signal.rows[own],
                mean=None if signal.mean is None else signal.mean[own],
                residual_variance=None if signal.residual_variance is None else signal.residual_variance[own],
            ),
            network=NetworkSpec(
                wiring=wiring,
                weights=np.ascontiguousarray(network.weights[:, links]),
                period=section.period,
                availability=section.availability,
                directed=network.graph.directed,
                combination=whole.rule.traits.combination or section.build(),
                trigger=plan.setup.scenario.algorithm.trigger,
                reuse_last=plan.setup.scenario.reuses_last_message,
                longest_delay=plan.setup.longest_delay,
                exchanges=exchanges,
            ),
            faults=tuple(_part_of(fault, wiring, links) for fault in whole.faults),
            meter=replace(whole.meter, watched=whole.meter.watched[own]),
            threads=cores if implementation.compiled else 0,
            fused=implementation.fused,
            bands=whole.bands and whole.bands.of(own),
        )
        specs.append(spec)
    return specs


def subspace_specs(setup: Setup, owner: Array) -> list[SubspaceSpec]:
    """For `basis.distributed`: each node's own row of the shift."""
    shift = smoothness_operator(setup.graph.adjacency, setup.scenario.basis.shift)[0]
    entries = sparse.csr_array(sparse.triu(shift, 1) + sparse.tril(shift, -1)).sorted_indices().tocoo()
    depth = int(shortest_path(setup.graph.adjacency, unweighted=True, indices=0).max())
    nodes, width = setup.basis.shape
    common = (width, min(nodes, width + 4), depth, spectrum_bound(shift))
    return [
        SubspaceSpec(setup.scenario.seed, wiring, shift.diagonal()[wiring.nodes], entries.data[links], *common)
        for wiring, links in wire(entries.col.astype(np.int64), entries.row.astype(np.int64), owner)
    ]
