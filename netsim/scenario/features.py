"""Which features of the table of combinations a scenario has, as far as its keys alone can tell."""

from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING

from netsim.compatibility import Feature as F
from netsim.compatibility import Features, Known
from netsim.diffusion.faults.graph import Outage
from netsim.scenario.clock_section import ClockSection
from netsim.scenario.fields import Section
from netsim.scenario.graph_sections import GraphSection, Matrix
from netsim.scenario.method_sections import AlgorithmSection
from netsim.scenario.radio_section import RadioSection

if TYPE_CHECKING:
    from netsim.scenario.schema import Scenario

_NAMES_OF_RADIO_FIGURES = ("energy", "alive", "busiest", "lifetime", "useful_rounds")


def features_of(scenario: "Scenario") -> Features:
    """Say which keys a scenario sets, and which other features follow from them."""
    keys: Known = dict(_keys(scenario))
    known = keys | rule_features(scenario.algorithm) | _of_settings(scenario, keys) | _of_outages(scenario)
    return Features(known, {"rule": scenario.algorithm.name, "method": scenario.sampling.name})


def _keys(section: Section, prefix: str = "") -> Iterator[tuple[str, bool]]:
    """Yield each dotted key of a scenario and of its tables, and whether it differs from its default.

    A key at its default counts as not set, because a saved scenario spells out every default.
    """
    for name, default in _defaults(type(section)):
        value = getattr(section, name)
        if not prefix and isinstance(value, Section):
            inner = dict(_keys(value, f"{name}."))
            yield name, default is None or any(inner.values())
            yield from inner.items()
        else:
            yield prefix + name, value != default


@cache
def _defaults(table: type[Section]) -> list[tuple[str, object]]:
    """List a table's keys with their defaults. Asking pydantic for them is slow, and each plan asks several times."""
    return [(name, field.default) for name, field in table.model_fields.items()]


def rule_features(algorithm: AlgorithmSection) -> Known:
    """Say which features the rule has by its class and its traits."""
    traits = algorithm.traits
    recursion = traits.recursion if algorithm.is_shipped else None  # a user's rule may have copied the traits
    return {
        F.IN_NETWORK: algorithm.in_network,
        F.DIFFUSES: algorithm.diffuses,
        F.BATCH: traits.batch,
        F.MULTI_HOP: traits.multi_hop,
        F.FORWARDS: traits.forwards_samples,
        F.HAS_SINK: traits.has_sink,
        F.HAS_STEP: traits.has_step,
        F.NORMALISED: traits.normalised,
        F.FORGETS: algorithm.forgets,
        F.FILTER: traits.needs_prior,
        F.NEEDS_FIXED_ROWS: algorithm.is_shipped and traits.needs_fixed_rows,
        F.COUPLES_CLUSTERS: traits.couples_clusters,
        F.OWN_COMBINATION: traits.combination is not None,
        F.ONE_PARTNER: traits.one_partner_a_round,
        F.NEEDS_EVERY_MESSAGE: traits.needs_every_message,
        F.STATES_WIDTH: traits.exact_theory or traits.message_width,
        F.EXACT_RULE: traits.exact_theory,
        F.COVERED_RULE: recursion or (traits.exact_theory and not traits.batch),
        F.INVERTS_SAMPLES: recursion in ("nlms", "rls"),
        F.FUSED_RULE: algorithm.is_shipped and traits.fuses_as,
    }


def _of_settings(scenario: "Scenario", keys: Known) -> Known:
    algorithm, sampling, network = scenario.algorithm, scenario.sampling, scenario.network
    run, radio = scenario.run, scenario.radio
    is_drawn = sampling.method == "random" and sampling.size != "bandwidth" and not sampling.has_limits
    sweeps_tick = "run.tick" in scenario.sweep or any(
        isinstance(each, dict) and "tick" in each for each in scenario.sweep.get("run", ())
    )
    source_keys = {f"network.{key}" for key in GraphSection.model_fields} if scenario.network_gives_nodes else ()
    taken_names = [name for name in run.measures if name in _NAMES_OF_RADIO_FIGURES]
    return {
        **({} if radio else {f"radio.{key}": False for key in RadioSection.model_fields}),
        **({} if scenario.clocks else {f"clocks.{key}": False for key in ClockSection.model_fields}),
        F.MEASURE_NAMED_AS_SECONDS: "simulated_seconds" in run.measures,
        F.AUTO_STEP: algorithm.step == "auto",
        F.NO_FORGETTING: algorithm.options.get("forgetting", algorithm.forgetting) == 1 if algorithm.is_shipped else 0,
        F.FORGETTING_IN_OPTIONS: "forgetting" in algorithm.options,
        F.FLOW: scenario.is_flow,
        F.DISTANCE_KERNEL: scenario.basis.kernel == "distance",
        F.SAMPLES_ALL: sampling.method == "all",
        F.SPARSE: sampling.method == "sparse",
        F.PROBABILISTIC: sampling.method == "probabilistic",
        F.DESIGNED: sampling.method not in ("all", "given", "random"),
        F.FOR_PRIOR: scenario.basis.prior and sampling.method == "greedy" and sampling.criterion == "A",
        F.SENSORS_KNOWN: sampling.method in ("all", "given") or sampling.include or is_drawn,
        F.LIMITED: sampling.has_limits,
        F.LIFETIME: sampling.for_lifetime,
        F.JOINT: sampling.is_joint,
        F.OPTIMISES_STEPS: sampling.is_joint and "steps" in sampling.optimise,
        F.OPTIMISES_WEIGHTS: sampling.is_joint and "weights" in sampling.optimise,
        F.LEAST_MSE: sampling.is_joint and sampling.objective == "mse",
        F.KEYS_OF_OTHER_METHODS: [f"sampling.{key}" for key in sampling.unused_keys()],
        F.KEYS_OF_MESSAGES: [
            key
            for key in Features(keys).keys_set()
            if key.startswith(("network.", "radio.")) and key not in source_keys
        ],
        F.OWN_NETWORK: network.has_own_source,
        F.SWITCHES: len(network.switch or ()) > 1,
        F.MATRIX: isinstance(network.combination, Matrix),
        F.DEFENCE: not network.linear,
        F.TRIMS: network.trims,
        F.LINK_WEIGHTS: ["network.edge_weight"] * (network.edge_weight not in (None, "none")),
        F.REUSES_LAST: scenario.reuses_last_message,
        F.SAMPLES_COST: radio and radio.figures()["sample_energy"],
        F.LIVE: run.tick or sweeps_tick,
        F.SPLIT_BY_TRIALS: run.split == "trials",
        F.USERS_CODE: not (algorithm.is_shipped and network.is_shipped) or scenario.signal.kind or run.measures,
        F.MEASURE_NAMED_AS_RADIO: taken_names and {"measure": taken_names[0]},
    }


def _of_outages(scenario: "Scenario") -> Known:
    """Give each feature of outages with the key of the first fault that has it."""
    found: Known = dict.fromkeys((F.OUTAGE, F.OUTAGE_ON_NODES, F.OUTAGE_WITH_UPDATE))
    for number, section in enumerate(scenario.faults):
        if isinstance(outage := section.fault, Outage):
            own = {
                F.OUTAGE: True,
                F.OUTAGE_ON_NODES: section.given("nodes", "links", "count"),
                F.OUTAGE_WITH_UPDATE: outage.update_after is not None,
            }
            found |= {name: {"key": f"faults.{number}"} for name, has in own.items() if has and not found[name]}
    return found
