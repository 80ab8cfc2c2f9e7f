"""What the report needs beyond the tables, so that it can be drawn from the result files alone."""

import numpy as np

from netsim.arrays import Array
from netsim.blas import one_blas_thread
from netsim.planning import Plan, Setup
from netsim.planning.predicting.expected_rmse import expected_rmse_by_size
from netsim.planning.shards import watched_nodes
from netsim.running.held_out import HeldOut

_MOST_EDGES = 400_000
_TRACES = 4  # the nodes whose recorded and estimated series are drawn


def _colouring(setup: Setup) -> tuple[Array, str]:
    """The values that colour the nodes on the map, and their name."""
    if setup.scenario.report.colour == "second-eigenvector" and setup.basis.shape[1] > 1:
        return setup.basis[:, 1], "second eigenvector"
    if setup.signal.clusters:
        return setup.signal.clusters.members + 1.0, "cluster"
    if regressors := setup.signal.spec.regressors:
        return regressors.deviation**2, "regressor variance"
    return (
        (setup.recording.values[0], "first reading") if setup.recording else (setup.signal.spec.readings[0], "signal")
    )


def map_drawing(setup: Setup, probability: Array) -> dict[str, Array]:
    """Gather, by name, the arrays for the map of the graph, on which each node samples with its `probability`."""
    colour, colour_name = _colouring(setup)
    drawing = {
        "probability": probability,
        "colour": colour.real,
        "colour_name": np.array(colour_name),
        "watched": watched_nodes(len(probability)),
    }
    if setup.graph.edges <= _MOST_EDGES or setup.graph.positions is None:  # without positions, a layout needs the edges
        drawing["edges"] = setup.graph.pairs().astype(np.int32)
    if setup.network and setup.network.graph.edges <= _MOST_EDGES:
        drawing["links"] = setup.network.graph.pairs().astype(np.int32)
    if setup.graph.positions is not None:
        drawing["positions"] = setup.graph.positions.astype(float)
    if setup.flows:
        drawing["edge_ends"] = setup.flows.ends.astype(np.int32)
        if setup.flows.graph.positions is not None:
            drawing["end_positions"] = setup.flows.graph.positions.astype(float)
    return drawing


def plan_drawing(plan: Plan) -> dict[str, Array]:
    """Gather, by name, the arrays that the report takes from the plan: the map and the fault-free theory's curve."""
    drawing = map_drawing(plan.setup, plan.probability)
    if plan.regression:
        baselines = {"alone_msd": plan.regression.alone, "centralised_msd": plan.regression.centralised}
        drawing |= {name: each.msd_curve for name, each in baselines.items() if each and each.msd_curve is not None}
    if plan.setup.faults and plan.fault_free:
        drawing["fault_free_mse"] = plan.fault_free.curve
    return drawing


def _traces(plan: Plan, recorded: Array, node_mse: Array) -> dict[str, Array]:
    """Pick up to four nodes whose series the report plots. Return their indices as "traced", and values as "recorded".

    They are unsampled nodes if there are any, spread evenly from the lowest `node_mse` to the highest.
    """
    scored = np.isfinite(node_mse)
    unsampled = scored & (plan.probability == 0)
    pool = np.flatnonzero(unsampled if unsampled.any() else scored)
    ranked = pool[np.argsort(node_mse[pool], kind="stable")]
    ranks = np.linspace(0, len(ranked) - 1, min(_TRACES, len(ranked))).round().astype(int)
    shown = ranked[np.unique(ranks)]
    return {"traced": shown, "recorded": recorded[:, shown]}


def recording_drawing(plan: Plan, recorded: Array, later: HeldOut, node_mse: Array) -> dict[str, Array]:
    """Gather, by name, the arrays for a recording's figures: series, error quantiles, and RMSE by number of sensors.

    Parameters
    ----------
    recorded : ndarray of shape (readings, nodes)
    later : HeldOut
        The errors after the training readings.
    node_mse : ndarray of shape (nodes,)
        Ranks the nodes if none has a held-out error.
    """
    drawing = _traces(plan, recorded, later.node_rmse if np.isfinite(later.node_rmse).any() else node_mse)
    if later.standardised is not None:
        drawing["error_quantiles"] = np.quantile(later.standardised, np.linspace(0, 1, 101), method="lower")
    if plan.expected:
        with one_blas_thread():
            sizes = expected_rmse_by_size(plan.setup, int(np.count_nonzero(plan.probability)))
            drawing["error_by_sensors"] = np.array([(size, each.rmse, each.mean_rmse) for size, each in sizes])
    return drawing
