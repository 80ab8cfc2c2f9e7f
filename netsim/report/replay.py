"""The data behind the report's slider."""

import base64
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from netsim.arrays import decibels
from netsim.report.maps import Map
from netsim.results import Result

_LEVELS = 255  # a byte for each node and frame, with one value left for "unknown"


def replay_data(result: Result, chart: Map) -> dict[str, Any] | None:
    drawing, watched = result.drawing, result.drawing["watched"]
    errors = decibels(drawing["frames"].astype(float))
    known = np.isfinite(errors)
    if len(errors) < 2 or not known.any():
        return None
    low, high = np.percentile(errors[known], 1), errors[known].max()
    scaled = np.clip((np.where(known, errors, low) - low) / max(high - low, 1e-9), 0, 1)
    levels = np.where(known, np.round(scaled * (_LEVELS - 1)), _LEVELS).astype(np.uint8)
    positions = chart.positions[watched] - chart.positions[watched].min(axis=0)
    edges = drawing.get("edges", np.zeros((0, 2), int))
    return {
        "labels": [result.nodes.node[place][:80] for place in watched],
        "positions": (positions / (positions.max() or 1)).round(4).tolist(),
        "edges": edges.tolist() if len(watched) == chart.nodes and len(edges) < 20_000 else [],
        "rounds": drawing["frame_rounds"].tolist(),
        "mse": [f"{value:.1f}" for value in decibels(result.curves.mse[drawing["frame_rounds"]])],
        "levels": base64.b64encode(levels.tobytes()).decode(),
        "low": float(low),
        "high": float(high),
        "colours": [to_hex(colour) for colour in colormaps["magma_r"](np.linspace(0.03, 1, _LEVELS))],
        "faults": [
            {key: fault[key] for key in ("kind", "from", "until")}
            | {"nodes": [] if marked.all() else np.flatnonzero(marked).tolist()}
            for fault, marked in zip(result.summary["faults"], drawing.get("fault_nodes", ()), strict=True)
        ],
    }
