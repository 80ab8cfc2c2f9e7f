"""Keys that a scenario sets, but that cannot change its result."""

from netsim.scenario.schema import Scenario


def _idle(scenario: Scenario) -> dict[str, str]:
    """Each key that would have no effect here, and why."""
    algorithm, signal, network, method = scenario.algorithm, scenario.signal, scenario.network, scenario.sampling.name
    rule = f"with {algorithm.name}"
    cases = [
        (not algorithm.has_step, "algorithm.step algorithm.normalise", f"{rule}, which has no step"),
        (not algorithm.forgets, "algorithm.forgetting", rule),
        (
            algorithm.forgets and "forgetting" in algorithm.options,
            "algorithm.forgetting",
            "beside algorithm.options.forgetting",
        ),
        (algorithm.batch, "algorithm.start", f"{rule}, which takes each round on its own"),
        (not hasattr(network.build(), "trim"), "network.trim", "without the trimmed mean"),
        (network.linear, "network.weights", "with a combination that names its own"),
        (algorithm.traits.combination is not None, "network.combination", f"{rule}, which has its own"),
        (
            len(network.switch or ()) < 2 and network.availability == 1,
            "network.period",
            "without switch or availability",
        ),
        (
            True,
            "network.edge_kernel" + " network.edge_weight" * (network.edge_weight != "none"),
            "as links have no weights of their own",
        ),
        (not signal.jump_every, "signal.jump", "without signal.jump_every"),
        (not signal.file, "signal.ignore", "without a recording"),
        (bool(signal.noise_covariance), "signal.noise_variance", "beside signal.noise_covariance"),
        (scenario.basis.prior, "signal.noise_variance", "with basis.prior, which learns it from the readings"),
        (bool(scenario.basis.learn or scenario.basis.file), "basis.shift", "on a basis that is not the graph's"),
        (
            method != "probabilistic" and not (algorithm.has_step and algorithm.step == "auto"),
            "sampling.under_faults",
            'without method = "probabilistic" or algorithm.step = "auto"',
        ),
        (scenario.sampling.spare > 0, "sampling.criterion", "with sampling.spare, which goes by the worst BLUE MSE"),
        (bool(scenario.run.tick), "run.checkpoint_every", "in a live run, which keeps no checkpoints"),
        (method == "all", "sampling.include", 'with method = "all"'),
        (True, " ".join(f"sampling.{key}" for key in scenario.sampling.unused_keys()), f'with method = "{method}"'),
        (
            not algorithm.in_network,
            "algorithm.exchanges algorithm.trigger " + " ".join(f"network.{key}" for key in type(network).model_fields),
            f"{rule}, which sends no messages",
        ),
    ]
    return {key: why for applies, keys, why in cases if applies for key in keys.split()}


def unused_warnings(scenario: Scenario) -> list[str]:
    """A key at its default counts as not set, as a saved scenario has them all."""
    changed = scenario.document(exclude_defaults=True)
    return [
        f"{key} has no effect {why}."
        for key, why in _idle(scenario).items()
        if key.partition(".")[2] in changed.get(key.partition(".")[0], ())
    ]
