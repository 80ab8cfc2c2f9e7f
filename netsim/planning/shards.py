"""Cutting a plan into one `ShardSpec` for each shard, which holds all that the shard needs to run its nodes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from netsim.arrays import Array, abs2
from netsim.basis.shifts import smoothness_operator, spectrum_bound
from netsim.diffusion.faults.base import FaultSpec
from netsim.diffusion.faults.links import MeasuredLoss
from netsim.diffusion.faults.trace import Trace
from netsim.diffusion.messaging.wiring import Wiring, wire
from netsim.diffusion.rules.dynamics import Dynamics
from netsim.diffusion.rules.overview import Overview, SensorTable
from netsim.diffusion.sensing.repairs import Redesign
from netsim.diffusion.spec import AdaptiveSpec, Coupling, Decay, MeterSpec, NetworkSpec, ShardSpec, SignalSpec
from netsim.diffusion.subspace import SubspaceSpec
from netsim.planning.implementation import choose_implementation
from netsim.planning.inputs.graphs import Network
from netsim.planning.inputs.setup import Setup
from netsim.planning.plan import Plan
from netsim.planning.predicting.bands import bands_for
from netsim.planning.rule_noise import noise_for_rule

_MOST_FRAMES = 120
_MOST_WATCHED = 4000
_EXTRA_COLUMNS = 4  # beyond the bandwidth, which speed up the subspace iteration


def frame_every(rounds: int) -> int:
    """Choose the number of rounds between the frames of the report's animation.

    It is a power of two, so that a run that is resumed with more rounds can keep some of the frames that it has.
    """
    return 1 << int(rounds // _MOST_FRAMES).bit_length()


def watched_nodes(nodes: int) -> Array:
    """Choose which of `nodes` nodes the report draws, as sorted indices: all of them, or a fixed random 4,000."""
    return np.sort(np.random.default_rng(0).permutation(nodes)[:_MOST_WATCHED])


def _dynamics(setup: Setup) -> Dynamics | None:
    """Build a Kalman filter's state-space model of the coefficients, or return None without a prior or a drift.

    It comes from the learnt prior if there is one, and is otherwise a random walk with steps of `signal.drift`. The
    walk starts with a variance of 1, or with the largest squared coefficient of a given signal if that is more.
    """
    signal = setup.scenario.signal
    if setup.prior:
        return setup.prior.dynamics(signal.hold)
    if not signal.drift:
        return None
    width = setup.basis.shape[1]
    given = signal.given("coefficients", "values")
    variance = max(1.0, abs2(setup.signal.coefficients).max()) if given else 1.0
    return Dynamics(np.full(width, variance), np.ones(width), np.full(width, max(signal.drift**2, 1e-200)))


def _start(setup: Setup, rows: Array) -> Array | None:
    """Return the coefficients that every node starts from, in the basis `rows`, or None for a random start.

    With a prior or a Kalman filter, a random start is replaced by zeros, which stand for the prior's mean.
    """
    start = setup.scenario.algorithm.start
    if start == "truth" and setup.signal.spec.coefficients is not None:
        return setup.signal.spec.coefficients
    if start == "truth":
        return np.asarray(rows.conj().T @ (setup.basis @ setup.signal.coefficients))
    at_the_mean = setup.prior is not None or setup.scenario.algorithm.traits.needs_prior
    return np.zeros(rows.shape[1]) if start == "zero" or at_the_mean else None


def _signal(setup: Setup, rows: Array) -> SignalSpec:
    """Build the `SignalSpec`, with the true coefficients expressed in the basis that the nodes use (`rows`)."""
    if setup.recording or setup.signal.spec.coefficients is not None:
        return setup.signal.spec
    rotation = rows.conj().T @ setup.basis if setup.scenario.basis.distributed else None
    return replace(setup.signal.spec, coefficients=rows.conj().T @ setup.signal.spec.readings[0], rotation=rotation)


def _traced_redesigns(plan: Plan) -> tuple[Redesign, ...]:
    """Give the designs that a replayed live run's repairs led to, unless the scenario makes repairs of its own."""
    traces = [spec.fault for spec in plan.setup.faults if isinstance(spec.fault, Trace)]
    rows = sorted(row for trace in traces for row in trace.repairs)
    probability, step = plan.probability.copy(), plan.design.step.copy()
    redesigns = []
    for first, together in groupby(() if plan.setup.scenario.sampling.repair else rows, key=lambda row: row.first):
        for row in together:
            probability[row.node], step[row.node] = row.probability, step[row.node] if np.isnan(row.step) else row.step
        redesigns.append(Redesign(first, probability[:, None].copy(), step[:, None].copy()))
    return tuple(redesigns)


def _whole_spec(plan: Plan, rows: Array) -> ShardSpec:
    """Build one `ShardSpec` for all the nodes, with the basis `rows`. Its network and error bands are left unset."""
    setup = plan.setup
    scenario = setup.scenario
    nodes = len(rows)
    rule = scenario.algorithm.build()
    adaptive = scenario.sampling.adaptive
    return ShardSpec(
        seed=scenario.seed,
        trials=scenario.run.trials,
        first_trial=scenario.run.first_trial,
        nodes=np.arange(nodes),
        rows=np.ascontiguousarray(rows, setup.signal.spec.readings.dtype),
        step=plan.design.step,
        probability=plan.probability,
        noise_variance=noise_for_rule(setup, plan.probability),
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
            setup.subsets,
        ),
        network_size=nodes,
        counts_downtime=scenario.sampling.repair is not None,
        redesigns=_traced_redesigns(plan),
        decay=Decay(**dict(scenario.algorithm.decay)) if scenario.algorithm.decay else None,
        clocks=setup.clock_spec,
        prior=_dynamics(setup),
        noise_covariance=None if scenario.algorithm.in_network else setup.signal.covariance,
    )


def centre_spec(plan: Plan) -> ShardSpec:
    """Build the spec for a centralised rule, which sees all the nodes and has no network."""
    whole = _whole_spec(plan, plan.basis)
    return replace(whole, bands=plan.with_drift(plan.calibration.for_new_readings()) if plan.calibration else None)


def _fault_part(spec: FaultSpec, wiring: Wiring, links: Array, outgoing: Array | None) -> FaultSpec:
    """Restrict a fault to one shard's nodes, and to the network's `links` into it and `outgoing` links out of it."""
    fault = spec.fault
    if isinstance(fault, Trace):
        fault = fault.part(wiring.nodes, wiring.links)
    elif isinstance(fault, MeasuredLoss):
        fault = fault.part(links)
    return replace(
        spec,
        fault=fault,
        nodes=spec.nodes[wiring.nodes],
        links=spec.links[links],
        lying=spec.lying[links],
        outgoing=None if outgoing is None else spec.links[outgoing],
        variation=spec.variation.part(wiring.nodes, links, outgoing) if spec.variation else None,
    )


def _overview(plan: Plan, whole: ShardSpec) -> Overview | None:
    """Gather what a multi-hop rule knows of the whole network. `whole` is the spec of all the nodes."""
    if not whole.rule.traits.multi_hop:
        return None
    ids = np.flatnonzero(whole.probability)
    residual = whole.signal.residual_variance
    sensors = SensorTable(
        ids=ids,
        rows=whole.rows[ids],
        step=whole.step[ids],
        noise_variance=whole.noise_variance[ids],
        residual_variance=np.zeros(len(ids)) if residual is None else residual[ids],
    )
    if plan.paths:
        return Overview(sensors, plan.paths.horizon, plan.paths.routes)
    return Overview(sensors, schedule=plan.consensus)


def _overview_part(overview: Overview | None, wiring: Wiring, links: Array) -> Overview | None:
    """Restrict an overview's schedule of consensus to one shard's senders and `links`."""
    if overview is None or (schedule := overview.schedule) is None:
        return overview
    part = replace(schedule, shares=schedule.shares[:, wiring.senders], weights=schedule.weights[links])
    return replace(overview, schedule=part)


def _shard_hops(network: Network, owner: Array) -> int:
    """Count the exchanges in which news gets from any shard to any other, given each node's shard in `owner`."""
    ends = (owner[network.sources], owner[network.targets])
    links = sparse.csr_array((np.ones(len(network.sources)), ends), (int(owner.max()) + 1,) * 2)
    return int(shortest_path(links, unweighted=True).max())


def shard_specs(plan: Plan, rows: Array, owner: Array, threads: Sequence[int]) -> list[ShardSpec]:
    """Build the spec of each shard of a network.

    Parameters
    ----------
    rows : ndarray of shape (nodes, bandwidth)
        The basis: the plan's, or with `basis.distributed` the one that the nodes computed.
    owner : ndarray of int, of shape (nodes,)
        The number of each node's shard.
    threads : sequence of int
        The cores that each shard may use for compiled kernels. With 0, it compiles nothing.
    """
    whole = _whole_spec(plan, rows)
    if plan.calibration:
        whole = replace(whole, bands=plan.with_drift(bands_for(plan.setup, plan.calibration, uncalibrated_spec(plan))))
    return _cut(plan, whole, owner, threads)


def uncalibrated_spec(plan: Plan) -> ShardSpec:
    """Build a `ShardSpec` for the whole network as one shard, without compiled kernels or calibrated error bands.

    It is what the calibration of those bands runs on.
    """
    return _cut(plan, _whole_spec(plan, plan.basis), np.zeros(len(plan.labels), np.int64), [0])[0]


def _signal_part(signal: SignalSpec, own: Array) -> SignalSpec:
    """Restrict the signal to one shard's nodes."""
    return replace(
        signal,
        readings=np.ascontiguousarray(signal.readings[:, own]),
        noise=signal.noise[own],
        rows=None if signal.rows is None else signal.rows[own],
        mean=None if signal.mean is None else signal.mean[own],
        residual_variance=None if signal.residual_variance is None else signal.residual_variance[own],
        coefficients=_coefficients_part(signal.coefficients, own),
        readout=signal.readout.at(own),
        regressors=signal.regressors and signal.regressors._replace(deviation=signal.regressors.deviation[own]),
        bands=tuple(band._replace(true_rows=band.true_rows[own], rows=band.rows[own]) for band in signal.bands),
        outside_band=None if signal.outside_band is None else signal.outside_band[own],
        cluster=None if signal.cluster is None else signal.cluster[own],
    )


def _coefficients_part(coefficients: Array | None, own: Array) -> Array | None:
    """Restrict coefficients to one shard's nodes, if they have a row for each node."""
    return coefficients[own] if coefficients is not None and coefficients.ndim == 2 else coefficients


def _cut(plan: Plan, whole: ShardSpec, owner: Array, threads: Sequence[int]) -> list[ShardSpec]:
    """Cut `whole`, the spec of all the nodes, into one for each shard, with that shard's links and implementation.

    `owner` gives each node's shard, and `threads` the cores that each shard may use for compiled kernels.
    """
    setup = plan.setup
    scenario = setup.scenario
    network = setup.network
    assert network is not None
    overview = _overview(plan, whole)
    shard_hops = _shard_hops(network, owner) if overview and overview.routes else 0
    specs = []
    for (wiring, links), cores in zip(wire(network.sources, network.targets, owner), threads, strict=True):
        own = wiring.nodes
        outgoing = np.searchsorted(network.ids, wiring.outgoing) if setup.radio else None
        implementation = choose_implementation(setup, len(own), may_compile=cores > 0)
        spec = replace(
            whole,
            nodes=own,
            rows=whole.rows[own],
            step=whole.step[own],
            probability=whole.probability[own],
            noise_variance=whole.noise_variance[own],
            start=_coefficients_part(whole.start, own),
            signal=_signal_part(whole.signal, own),
            network=NetworkSpec(
                wiring=wiring,
                weights=np.ascontiguousarray(network.weights[:, links]),
                period=scenario.network.period,
                availability=network.availability,
                directed=network.graph.directed,
                combination=whole.rule.traits.combination or scenario.network.build(),
                trigger=scenario.algorithm.trigger,
                reuse_last=scenario.reuses_last_message,
                longest_delay=setup.longest_delay,
                exchanges=scenario.algorithm.exchanges,
                radio=replace(setup.radio, battery=setup.radio.battery[own]) if setup.radio else None,
                outgoing_weights=None if outgoing is None else network.weights[:, outgoing],
                shard_hops=shard_hops,
                coupling=network.coupling and Coupling(network.coupling.within[links], network.coupling.pull[own]),
            ),
            faults=tuple(_fault_part(fault, wiring, links, outgoing) for fault in whole.faults),
            meter=whole.meter.at(own),
            clocks=whole.clocks.part(own, links) if whole.clocks else None,
            redesigns=tuple(each.part(own) for each in whole.redesigns),
            threads=cores if implementation.compiled else 0,
            fused=implementation.fused,
            fused_whole=implementation.fused_whole,
            bands=whole.bands.of(own) if whole.bands else None,
            overview=_overview_part(overview, wiring, links),
        )
        specs.append(spec)
    return specs


def subspace_specs(setup: Setup, owner: Array) -> list[SubspaceSpec]:
    """Build what each shard needs to compute its rows of the basis, for `basis.distributed`.

    Parameters
    ----------
    owner : ndarray of int, of shape (nodes,)
        The number of each node's shard.

    Returns
    -------
    list of SubspaceSpec
        Each holds its own nodes' rows of the shift operator.
    """
    shift = smoothness_operator(setup.graph.adjacency, setup.scenario.basis.shift)[0]
    entries = sparse.csr_array(sparse.triu(shift, 1) + sparse.tril(shift, -1)).sorted_indices().tocoo()
    depth = int(shortest_path(setup.graph.adjacency, unweighted=True, indices=0).max())
    nodes, width = setup.basis.shape
    ceiling = spectrum_bound(shift)
    return [
        SubspaceSpec(
            seed=setup.scenario.seed,
            wiring=wiring,
            diagonal=shift.diagonal()[wiring.nodes],
            couplings=entries.data[links],
            bandwidth=width,
            columns=min(nodes, width + _EXTRA_COLUMNS),
            depth=depth,
            ceiling=ceiling,
        )
        for wiring, links in wire(entries.col.astype(np.int64), entries.row.astype(np.int64), owner)
    ]
