"""The keys that have no meaning for a kind of signal: regressors, clusters, the user's own, outages and flows."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from netsim.diffusion.faults.graph import Outage

if TYPE_CHECKING:
    from netsim.scenario.schema import Scenario

# Pairs of a message and whether it applies
_Conflicts = Iterator[tuple[str, object]]


def require_keys_suit_signal(scenario: "Scenario") -> None:
    """Raise `ValueError` for the first key that has no meaning for the scenario's signal."""
    for check in (_of_regressors, _of_clusters, _of_outages, _of_flows):
        for message, applies in check(scenario):
            if applies:
                raise ValueError(message)


def _of_regressors(scenario: "Scenario") -> _Conflicts:
    if scenario.signal.regressors is None:
        return
    algorithm, sampling = scenario.algorithm, scenario.sampling
    fixed_rows = "needs fixed rows, and signal.regressors draws new ones in each round"
    yield (
        'signal.regressors needs a [network] that gives the nodes, for example generator = "ring" with nodes = 20',
        scenario.graph is None and not scenario.network.has_own_source,
    )
    yield (
        f'sampling.method: "{sampling.name}" {fixed_rows}. Use "all", "given" or "random"',
        sampling.method not in ("all", "given", "random"),
    )
    yield f"sampling.spare {fixed_rows}", sampling.spare
    yield f"algorithm.normalise {fixed_rows}. Give each node its own step", algorithm.normalise
    yield f"algorithm.kind: {algorithm.name} {fixed_rows}", algorithm.is_shipped and algorithm.traits.needs_fixed_rows


def _of_clusters(scenario: "Scenario") -> _Conflicts:
    signal, algorithm = scenario.signal, scenario.algorithm
    couples = algorithm.traits.couples_clusters
    yield f"{algorithm.name} needs signal.clusters: each node's cluster", couples and signal.clusters is None
    yield (
        f"{algorithm.name} sets the weights of a weighted sum, so leave network.combination linear",
        (couples and not scenario.network.linear),
    )
    yield (
        f"the probabilistic design is for one target, and not for {algorithm.name}",
        (couples and scenario.sampling.method == "probabilistic"),
    )
    for key in signal.given("clusters", "kind"):
        yield f"basis.distributed does not go with signal.{key}", scenario.basis.distributed


def _of_outages(scenario: "Scenario") -> _Conflicts:
    for number, section in enumerate(scenario.faults):
        if isinstance(outage := section.build(), Outage):
            start = f"faults.{number}: an outage moves the band of the graph's own Fourier basis"
            for key in scenario.signal.given("regressors", "file", "values"):
                yield f"{start}, and the signal with it. That has no meaning with signal.{key}", True
            for key in ("learn", "file", "distributed"):
                yield f"{start}. That has no meaning with basis.{key}", getattr(scenario.basis, key)
            yield f'{start}, and is not simulated with graph.signal_on = "edges"', scenario.is_flow
            yield (
                f"faults.{number}: an outage takes edges, and not nodes, links or count",
                (section.given("nodes", "links", "count")),
            )
            yield (
                f"faults.{number}: {scenario.algorithm.name} cannot change its rows, so leave update_after out",
                (outage.update_after is not None and scenario.algorithm.traits.multi_hop),
            )


def _of_flows(scenario: "Scenario") -> _Conflicts:
    if not scenario.is_flow:
        return
    on_edges = 'does not apply with graph.signal_on = "edges"'
    yield f"basis.shift {on_edges}, whose shift is the edge Laplacian", scenario.basis.shift != "laplacian"
    yield f"basis.distributed {on_edges}", scenario.basis.distributed
    yield f"signal.regressors {on_edges}", scenario.signal.regressors
    yield f'basis.kernel = "distance" {on_edges}, as a flow has a direction', scenario.basis.kernel == "distance"
