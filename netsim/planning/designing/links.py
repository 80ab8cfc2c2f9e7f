"""The links of `network.add_links`, and how many would bring a target within reach."""

import contextlib
import math
from dataclasses import replace
from itertools import islice

import numpy as np

from netsim import limits
from netsim.arrays import Array, abs2
from netsim.blas import one_blas_thread
from netsim.compatibility import Feature, require_compatible
from netsim.errors import InputError, counted
from netsim.planning.designing.problem import DesignProblem, design_problem
from netsim.planning.designing.sampling import design
from netsim.planning.designing.steps import safe_step
from netsim.planning.inputs.preparing import prepare
from netsim.planning.inputs.setup import Setup
from netsim.planning.sharing import shared
from netsim.progress import Steps
from netsim.sampling.limited import Spacing
from netsim.sampling.links import LinkSearch
from netsim.scenario import Scenario

_MOST_SUGGESTED = 40  # links
_SUGGESTED_UP_TO = 400  # nodes
_SUGGESTIONS_TRIED = 3


def _mean_gain(problem: DesignProblem) -> Array:
    """Give each node's μp. Where those are yet to be designed, the nodes are taken to sample all that they may."""
    if problem.sampling.method == "probabilistic":
        probability, step = problem.probability, None if problem.step is None else problem.step * problem.step_shape
    else:
        chosen = design(problem)
        probability, step = chosen.probability, chosen.step
    if problem.sampling.is_joint and "steps" in problem.sampling.optimise:
        step = (1 / abs2(problem.basis).sum(axis=1).clip(1e-300)).clip(max=problem.max_step)
    elif step is None or not problem.traits.has_step:
        step = safe_step(problem, probability) * problem.step_shape
    return np.asarray(probability * step)


def _within_reach(setup: Setup) -> Array:
    """Give the mask of the pairs of nodes that `network.reach` allows to be linked."""
    graph, reach = setup.graph, setup.scenario.network.reach
    allowed = np.full((graph.nodes, graph.nodes), reach is None)
    if reach is not None:
        coordinates = graph.located()
        if coordinates is None and not graph.edges:
            raise InputError("network.reach needs the nodes' positions or a graph. Give graph.points.")
        spacing = Spacing.of(reach * (1 + 1e-6), coordinates, graph.geographic, graph.adjacency)
        for node in range(graph.nodes):
            allowed[node, spacing.too_near(node)] = True
    return allowed


def _search(scenario: Scenario) -> tuple[LinkSearch, int]:
    """Set up the search for links, which allows for no fault but measured loss. Also count the possible ones."""
    setup = prepare(scenario.model_copy(update={"faults": []}))
    network = setup.network
    assert network is not None
    require_compatible(setup.features | {"network.add_links": True, Feature.ONE_WAY_LINKS: network.graph.directed})
    limits.require_within(setup.graph.nodes, limits.DESIGNED_NODES, "network.add_links: the nodes")

    def matrix_with(pairs: Array) -> Array:
        linked = network.with_links(pairs, scenario.network.weight_rule)
        delivered = linked.availability * (1 if linked.delivery is None else linked.delivery)
        matrix = np.zeros((setup.graph.nodes,) * 2)
        matrix[linked.targets, linked.sources] = linked.weights[0] * delivered
        return np.linalg.matrix_power(matrix + np.diag(1 - matrix.sum(axis=1)), scenario.algorithm.exchanges)

    allowed = np.triu(_within_reach(setup), 1)
    allowed[network.sources, network.targets] = False
    if not (mean_gain := _mean_gain(design_problem(setup))).any():
        raise InputError("network.add_links: no node samples with a step above 0, so no link can speed anything up.")
    return LinkSearch(setup.basis, mean_gain, matrix_with, allowed), int(allowed.sum())


@shared
def links_to_add(scenario: Scenario) -> Array:
    """Choose the links of `network.add_links`, as pairs of nodes' indices, or raise `InputError` if too few can be."""
    count = scenario.network.add_links
    with one_blas_thread():
        search, possible = _search(scenario)
        if possible < count:
            advice = " within network.reach. Raise that, or add fewer" if scenario.network.reach else ""
            raise InputError(f"network.add_links: there is room for only {counted(possible, 'further link')}{advice}.")
        steps = Steps("Choosing the links")
        steps.restart(2 * count)
        pairs: list[tuple[int, int]] = []
        for pairs in islice(search.growing(), count):  # noqa: B007 (the last is wanted)
            steps.advance()
        pairs = search.exchanged(pairs, steps.advance)
    steps.finish()
    return np.array(pairs, np.int64)


def _can_be_designed(scenario: Scenario, count: int) -> bool:
    linked = scenario.model_copy(update={"network": scenario.network.model_copy(update={"add_links": count})})
    with contextlib.suppress(InputError):
        design(replace(design_problem(prepare(linked, links_to_add(linked))), only_feasibility=True))
        return True
    return False


def advice_on_links(setup: Setup) -> str:
    """Say how many added links would meet the targets that are out of reach, if that can be found out."""
    scenario = setup.scenario
    if not (setup.network and scenario.sampling.target_rate) or setup.graph.nodes > _SUGGESTED_UP_TO:
        return ""
    with one_blas_thread():
        try:
            search, possible = _search(scenario)
        except InputError:  # this network takes no links
            return ""
        most = min(_MOST_SUGGESTED, possible)
        enough = (
            len(pairs)
            for pairs in islice(search.growing(), most)
            if len(pairs) > scenario.network.add_links and search.speed(pairs) >= 1 - scenario.sampling.target_rate
        )
        count = next(enough, None)
    if count is None and scenario.sampling.is_joint and most > scenario.network.add_links:
        count = max(scenario.network.add_links + 1, most // 3)  # designed steps and weights can beat that estimate
    if count is None:
        return f" No set of up to {counted(most, 'added link')} was found that reaches the rate." if most else ""
    for _ in range(_SUGGESTIONS_TRIED):
        if _can_be_designed(scenario, count):
            return f" With network.add_links = {count}, the targets can be met."
        tried, count = count, min(possible, math.ceil(1.5 * count) + 1)
        if count == tried:
            break
    return f" Adding {counted(tried, 'link')} was tried, and did not meet the targets."
