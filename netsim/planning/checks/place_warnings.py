"""Warnings about the places of a recording: a sensor far from the others, and a few values that dominate."""

import numpy as np

from netsim.errors import some_of
from netsim.graphs.points import far_from_the_rest, in_space
from netsim.planning.inputs.setup import Setup
from netsim.priors.spatial.errors import KernelErrors

_NARROWEST = 0.6  # the bands' width as a share of what the RMSE would make it, below which there is a warning
_MOST_OF_THE_ERROR = 0.75


def place_warnings(setup: Setup, errors: KernelErrors | None) -> list[str]:
    """Warn of stations that stand far from all the others, and of a kernel's `errors` that a few values dominate."""
    return _far_station_warnings(setup) + (_hot_spot_warnings(setup, errors) if errors else [])


def _far_station_warnings(setup: Setup) -> list[str]:
    graph = setup.graph
    coordinates = graph.located() if setup.kernel and setup.kernel.frame else graph.coordinates
    if setup.recording is None or coordinates is None:
        return []
    stations = np.flatnonzero(~np.isnan(setup.recording.values).all(axis=0))
    far = stations[far_from_the_rest(in_space(coordinates[stations], graph.geographic))]
    if not len(far):
        return []
    shown = [f"{graph.labels[node]} at ({coordinates[node, 0]:g}, {coordinates[node, 1]:g})" for node in far]
    return [
        f"{some_of(shown, 4)} {'lies' if len(far) == 1 else 'lie'} far from all the other nodes with readings. If that "
        "is a placeholder or a slip, correct the coordinates: a wrong place spoils the estimates at the others."
    ]


def _hot_spot_warnings(setup: Setup, errors: KernelErrors) -> list[str]:
    assert setup.recording is not None
    if errors.band_over_rmse >= _NARROWEST:
        return []
    worst = np.argsort(-errors.left_out_by_node, kind="stable")
    worst = worst[: np.searchsorted(np.cumsum(errors.left_out_by_node[worst]), _MOST_OF_THE_ERROR) + 1]
    may_take_log = setup.scenario.signal.transform is None and np.nanmin(setup.recording.values.real) > 0
    return [
        f"A few values dominate, at {some_of(setup.graph.labels.at(worst), 4)}. They make up most of the error to "
        f"expect, while the 90% bands fit the other places, and are {errors.band_over_rmse:.2g} times as wide as that "
        "error suggests. Near such a peak, trust neither."
        + (' For values that span decades, try signal.transform = "log".' if may_take_log else "")
    ]
