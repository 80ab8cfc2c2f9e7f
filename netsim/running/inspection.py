"""Repeating one trial of a stored run alone, to show what each node sampled, missed and believed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.diffusion.centre import Centre
from netsim.diffusion.contract import guarded
from netsim.diffusion.shard import Shard
from netsim.errors import InputError
from netsim.planning import Plan, design, make_plan
from netsim.planning.repairs import Repairs
from netsim.planning.shards import centre_spec, shard_specs
from netsim.results import Result, load
from netsim.results.safe_files import inside
from netsim.results.trace import REPLAY
from netsim.running.local import LocalEngine
from netsim.scenario import load_scenario

_ROUNDS_BETWEEN_COLLECTIONS = 1000  # of the metrics, which nobody reads


def _require_between(name: str, value: object, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"The run has no {name} {value}. Choose from {least:,} to {most:,}.")


def _learner_of(plan: Plan, trial: int) -> Shard | Centre:
    """Make the learner that runs one `trial` of the whole network, round by round."""
    if plan.setup.network is None:
        return Centre(replace(centre_spec(plan), trials=1, first_trial=trial))
    engine = LocalEngine()
    rows = engine.find_rows(plan).rows if plan.setup.scenario.basis.distributed else plan.basis
    (spec,) = shard_specs(plan, rows, engine.place(plan).owner, [0])
    return Shard(replace(spec, trials=1, first_trial=trial, fused=False))


def _lost_from(plan: Plan, learner: Shard | Centre, nodes: Array) -> list[str]:
    """Name, for each of `nodes`, the neighbours whose message did not come in some exchange of the last round."""
    network = plan.setup.network
    if network is None or not isinstance(learner, Shard):
        return [""] * len(nodes)
    links = np.flatnonzero(learner.missed_links()[:, 0])
    senders: dict[int, list[str]] = {}
    for receiver, label in zip(network.targets[links].tolist(), plan.labels.at(network.sources[links]), strict=True):
        senders.setdefault(receiver, []).append(label)
    return [";".join(senders.get(node, ())) for node in nodes.tolist()]


def _rounds_of(plan: Plan, trial: int, nodes: Array, first: int, until: int) -> Iterator[dict[str, Any]]:
    """Run a `trial` up to the round `until`, and yield the columns of the `nodes` for each round from `first`."""
    learner, signal, labels = _learner_of(plan, trial), plan.setup.signal.spec, plan.labels.at(nodes)
    repairs = Repairs(plan, trials=1) if plan.setup.scenario.sampling.repair else None
    for round_ in range(1, until + 1):
        learner.run_alone(round_)
        if round_ >= first:
            taken, departure = (each[:, 0] for each in (learner.sample.taken, learner.sample.value))
            sample = signal.readout.in_recorded_unit(departure + (0 if signal.mean is None else signal.mean))
            estimate, truth = learner.last_values()
            yield {
                "round": np.full(len(nodes), round_),
                "node": labels,
                "down": np.zeros(len(nodes), bool) if learner.down is None else learner.down[nodes, 0],
                "sampled": taken[nodes],
                "sample": np.where(taken, sample, np.nan)[nodes],
                "estimate": estimate[nodes],
                "truth": truth[nodes],
                "lost_from": _lost_from(plan, learner, nodes),
            }
        if round_ % (repairs.every if repairs else _ROUNDS_BETWEEN_COLLECTIONS) == 0:
            rounds_down = learner.collect().rounds_down
            if repairs and rounds_down:
                learner.redesign(repairs.decide(round_, rounds_down.values >= repairs.every, design))


def inspect_trial(
    folder: Path, trial: int, node: str | int | Sequence[str | int] | None, first: int | None, until: int | None
) -> dict[str, Any]:
    """Give the columns of `netsim.inspect`, which describes the parameters."""
    result = load(folder)
    if not isinstance(result, Result):
        raise InputError(
            f"{folder} holds no single run. Inspect one of a sweep's points/, or run a search's worst.toml."
        )
    plan = make_plan(load_scenario(inside(folder, REPLAY if "live" in result.summary else "scenario.toml")))
    run, rounds = plan.setup.scenario.run, result.summary["rounds"]
    first, until = first or 1, rounds if until is None else until
    _require_between("trial", trial, run.first_trial, run.first_trial + run.trials - 1)
    _require_between("round", first, 1, rounds)
    _require_between("round", until, first, rounds)
    named = [] if node is None else np.array(node, object, ndmin=1).tolist()
    nodes = plan.labels.places(list(map(str, named)), "node") if named else np.arange(len(plan.labels))
    limits.require_within(
        len(nodes) * (until - first + 1), limits.INSPECTED_ROWS, "rows, for the rounds × nodes that are asked for"
    )
    with guarded():
        by_round = list(_rounds_of(plan, int(trial), nodes, first, until))
    return {
        name: [cell for each in by_round for cell in each[name]]
        if isinstance(column, list)
        else np.concatenate([each[name] for each in by_round])
        for name, column in by_round[0].items()
    }
