"""Warnings about keys that a scenario sets, but that cannot change its result."""

from collections.abc import Iterator

from netsim.scenario.graph_sections import GraphSection
from netsim.scenario.radio_section import RadioSection
from netsim.scenario.schema import Scenario

# Pairs of a dotted key and the words that complete "KEY has no effect ..."
_Reasons = Iterator[tuple[str, str]]


def unused_warnings(scenario: Scenario) -> list[str]:
    """Word a warning for each key that is set but has no effect.

    A key at its default counts as not set, because a saved scenario spells out every default.
    """
    changed = scenario.document(exclude_defaults=True)
    warnings = []
    for key, reason in dict(_keys_without_effect(scenario)).items():
        table, _, name = key.partition(".")
        if name in changed.get(table, ()):
            warnings.append(f"{key} has no effect {reason}.")
    return warnings


def _keys_without_effect(scenario: Scenario) -> _Reasons:
    """Yield (dotted key, reason) for each key that would have no effect in `scenario`, whether it is set or not.

    The reason completes "KEY has no effect ...". A key may come twice, with different reasons.
    """
    yield from _algorithm_keys(scenario)
    yield from _network_keys(scenario)
    yield from _signal_and_basis_keys(scenario)
    yield from _sampling_and_run_keys(scenario)
    if not scenario.algorithm.in_network:
        network_keys = [f"network.{key}" for key in type(scenario.network).model_fields]
        if scenario.network_gives_nodes:
            network_keys = [key for key in network_keys if key.partition(".")[2] not in GraphSection.model_fields]
        radio_keys = [f"radio.{key}" for key in RadioSection.model_fields]
        for key in ["algorithm.exchanges", "algorithm.trigger", *network_keys, *radio_keys]:
            yield key, f"with {scenario.algorithm.name}, which sends no messages"


def _algorithm_keys(scenario: Scenario) -> _Reasons:
    algorithm = scenario.algorithm
    if not algorithm.has_step:
        for key in ("algorithm.step", "algorithm.normalise"):
            yield key, f"with {algorithm.name}, which has no step"
    if not algorithm.forgets:
        yield "algorithm.forgetting", f"with {algorithm.name}"
    elif "forgetting" in algorithm.options:
        yield "algorithm.forgetting", "beside algorithm.options.forgetting"
    if algorithm.traits.multi_hop != "collect":
        yield "algorithm.sink", f"with {algorithm.name}, which has no sink"
    if algorithm.batch:
        yield "algorithm.start", f"with {algorithm.name}, which takes each round on its own"


def _network_keys(scenario: Scenario) -> _Reasons:
    network = scenario.network
    if not hasattr(network.build(), "trim"):
        yield "network.trim", "without the trimmed mean"
    if network.linear:
        yield "network.weights", "with a combination that names its own"
    if scenario.algorithm.traits.combination is not None:
        yield "network.combination", f"with {scenario.algorithm.name}, which has its own"
    if scenario.algorithm.traits.multi_hop:
        yield "network.reuse_last", f"with {scenario.algorithm.name}"
        if scenario.algorithm.traits.forwards_samples or not network.linear:
            yield "network.combination", f"with {scenario.algorithm.name}, which reads each message by itself"
    if len(network.switch or ()) < 2 and network.availability == 1:
        yield "network.period", "without switch or availability"
    yield "network.edge_kernel", "as links have no weights of their own"
    if network.edge_weight != "none":
        yield "network.edge_weight", "as links have no weights of their own"


def _signal_and_basis_keys(scenario: Scenario) -> _Reasons:
    signal = scenario.signal
    basis = scenario.basis
    if not signal.jump_every:
        yield "signal.jump", "without signal.jump_every"
    if signal.clusters is None:
        for key in ("signal.cluster_spread", "signal.cluster_targets"):
            yield key, "without signal.clusters"
    if not signal.file:
        yield "signal.ignore", "without a recording"
    if signal.noise_covariance:
        yield "signal.noise_variance", "beside signal.noise_covariance"
    if basis.prior:
        yield "signal.noise_variance", "with basis.prior, which learns it from the readings"
    if basis.learn or basis.file:
        yield "basis.shift", "on a basis that is not the graph's"


def _sampling_and_run_keys(scenario: Scenario) -> _Reasons:
    sampling = scenario.sampling
    has_auto_step = scenario.algorithm.has_step and scenario.algorithm.step == "auto"
    if sampling.name != "probabilistic" and not has_auto_step:
        yield "sampling.under_faults", 'without method = "probabilistic" or algorithm.step = "auto"'
    if sampling.spare > 0:
        yield "sampling.criterion", "with sampling.spare, which goes by the worst BLUE MSE"
    if scenario.radio is None or scenario.radio.battery is None:
        yield "report.useful_mse", "without radio.battery"
    if scenario.run.tick:
        yield "run.checkpoint_every", "in a live run, which keeps no checkpoints"
    if sampling.budget is None and sampling.name != "sparse":
        yield "sampling.cost", "on the choice without sampling.budget"
    if sampling.name == "all":
        yield "sampling.include", 'with method = "all"'
    for key in sampling.unused_keys():
        yield f"sampling.{key}", f'with method = "{sampling.name}"'
