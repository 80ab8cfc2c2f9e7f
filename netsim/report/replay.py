"""The data for the report's replay, an animated map of the nodes' errors that `templates/replay.js` draws."""

import base64
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from netsim.arrays import decibels
from netsim.report.maps import Map
from netsim.results import Result

_LEVELS = 255  # a byte for each node and frame, with one value left for "unknown"
_MOST_EDGES = 20_000
_LONGEST_LABEL = 80


def replay_data(result: Result, graph_map: Map) -> dict[str, Any] | None:
    """Return the data for the report's animated map of the nodes' errors, in a form that can be written as JSON.

    The errors, of shape (frames, nodes shown), are quantised in decibels to one byte each and encoded as base64.

    Returns
    -------
    dict or None
        None if there are fewer than two frames, or no finite error.
    """
    drawing = result.drawing
    watched = drawing["watched"]
    errors = decibels(drawing["frames"].astype(float))
    known = np.isfinite(errors)
    if len(errors) < 2 or not known.any():
        return None
    low = np.percentile(errors[known], 1)
    high = errors[known].max()
    scaled = np.clip((np.where(known, errors, low) - low) / max(high - low, 1e-9), 0, 1)
    levels = np.where(known, np.round(scaled * (_LEVELS - 1)), _LEVELS).astype(np.uint8)
    positions = graph_map.positions[watched] - graph_map.positions[watched].min(axis=0)
    edges = drawing.get("edges", np.zeros((0, 2), int))
    return {
        "labels": [result.nodes.node[place][:_LONGEST_LABEL] for place in watched],
        "positions": (positions / (positions.max() or 1)).round(4).tolist(),
        "edges": edges.tolist() if len(watched) == graph_map.nodes and len(edges) < _MOST_EDGES else [],
        "rounds": drawing["frame_rounds"].tolist(),
        "mse": [f"{value:.1f}" for value in decibels(result.curves.mse[drawing["frame_rounds"]])],
        "levels": base64.b64encode(levels.tobytes()).decode(),
        "low": float(low),
        "high": float(high),
        "colours": [to_hex(colour) for colour in colormaps["magma_r"](np.linspace(0.03, 1, _LEVELS))],
        "faults": _faults(result),
    }


def _faults(result: Result) -> list[dict[str, Any]]:
    """List each fault's kind, its first and last rounds, and the nodes to circle for it on the animated map.

    Those are the nodes that the fault affects, or none if it affects them all.
    """
    faults = []
    for fault, marked in zip(result.summary["faults"], result.drawing.get("fault_nodes", ()), strict=True):
        nodes = [] if marked.all() else np.flatnonzero(marked).tolist()
        faults.append({"kind": fault["kind"], "from": fault["from"], "until": fault["until"], "nodes": nodes})
    return faults
