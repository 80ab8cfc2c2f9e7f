"""What the report needs beyond the tables, so that it can be drawn from the result files alone."""

import numpy as np
from threadpoolctl import threadpool_limits

from netsim.arrays import Array
from netsim.planning import Plan
from netsim.planning.predicting.expected_rmse import expected_rmse_by_size
from netsim.planning.shards import watched_nodes
from netsim.running.held_out import HeldOut

_MOST_EDGES = 400_000
_TRACES = 4


def plan_drawing(plan: Plan) -> dict[str, Array]:
    setup, nodes = plan.setup, len(plan.labels)
    second = setup.scenario.report.colour == "second-eigenvector" and plan.basis.shape[1] > 1
    drawing = {
        "probability": plan.probability,
        "colour": (plan.basis[:, 1] if second else setup.signal.spec.readings[0]).real,
        "colour_name": np.array("second eigenvector" if second else "first reading" if setup.recording else "signal"),
        "watched": watched_nodes(nodes),
    }
    graphs = {"edges": setup.graph} | ({"links": setup.network.graph} if setup.network else {})
    for name, graph in graphs.items():
        if graph.edges <= _MOST_EDGES or (name == "edges" and graph.positions is None):
            drawing[name] = graph.pairs().astype(np.int32)
    if setup.graph.positions is not None:
        drawing["positions"] = setup.graph.positions.astype(float)
    if setup.faults and plan.fault_free:
        drawing["fault_free_mse"] = plan.fault_free.curve
    return drawing


def _traces(plan: Plan, recorded: Array, node_mse: Array) -> dict[str, Array]:
    """A few nodes that were not sampled, from the best to the worst, so that the choice cannot flatter."""
    scored = np.isfinite(node_mse)
    unsampled = scored & (plan.probability == 0)
    pool = np.flatnonzero(unsampled if unsampled.any() else scored)
    ranked = pool[np.argsort(node_mse[pool], kind="stable")]
    shown = ranked[np.unique(np.linspace(0, len(ranked) - 1, min(_TRACES, len(ranked))).round().astype(int))]
    return {"traced": shown, "recorded": recorded[:, shown]}


def recording_drawing(plan: Plan, recorded: Array, later: HeldOut, node_mse: Array) -> dict[str, Array]:
    drawing = _traces(plan, recorded, later.node_rmse if np.isfinite(later.node_rmse).any() else node_mse)
    if later.standardised is not None:
        drawing["error_quantiles"] = np.quantile(later.standardised, np.linspace(0, 1, 101), method="lower")
    if plan.expected:
        with threadpool_limits(1):
            sizes = expected_rmse_by_size(plan.setup, int(np.count_nonzero(plan.probability)))
            drawing["error_by_sensors"] = np.array([(size, each.rmse, each.mean_rmse) for size, each in sizes])
    return drawing
