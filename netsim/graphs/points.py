"""Graphs from coordinates."""

from dataclasses import dataclass, field, replace

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.errors import InputError
from netsim.graphs.edges import ListedEdges, assemble, from_distances
from netsim.graphs.graph import Graph, Labels, from_pairs

EARTH_RADIUS_KM = 6371.0088
_ROUNDING = 1e-13  # of the largest coordinate: distances that are this close are equal


@dataclass(frozen=True)
class Points:
    labels: Labels
    coordinates: Array  # x, y and perhaps z; or longitude and latitude in degrees
    geographic: bool = False
    attributes: dict[str, Array] = field(default_factory=dict)


def map_positions(degrees: Array) -> Array:
    """Longitude and latitude as a flat map with true proportions at its middle."""
    longitude, latitude = degrees.T
    if np.nanmax(longitude % 360) - np.nanmin(longitude % 360) < np.nanmax(longitude) - np.nanmin(longitude) - 1:
        longitude = longitude % 360  # the points straddle the date line
    return np.column_stack([longitude * np.cos(np.radians(np.nanmean(latitude))), latitude])


def pairs_within(points: Array, radius: float) -> Array:
    from scipy.spatial import KDTree

    tree, probes = KDTree(points), points[:: max(1, len(points) // 100)]
    estimate = tree.query_ball_point(probes, radius, return_length=True).mean() * len(points) / 2
    limits.require_within(estimate, limits.EDGES, f"edges within a radius of {radius:g}")
    return np.asarray(tree.query_pairs(radius, output_type="ndarray"), np.int64)


def _nearest_pairs(points: Array, neighbours: int, slack: float) -> Array:
    """With every point that ties with the last of them, so that no order has to decide."""
    from scipy.spatial import KDTree

    if neighbours >= len(points):
        raise InputError(f"neighbours must be below the {len(points)} points")
    limits.require_within(len(points) * neighbours, limits.EDGES, "edges")
    tree = KDTree(points)
    reach = tree.query(points, [neighbours + 1])[0][:, 0] + slack
    counts = tree.query_ball_point(points, reach, return_length=True)
    limits.require_within(counts.sum(), limits.EDGES, "edges, with those between points that are equally near")
    tied, nearest = np.flatnonzero(counts > neighbours + 1), tree.query(points, neighbours + 1)[1]
    others = np.concatenate([nearest.ravel(), *tree.query_ball_point(points[tied], reach[tied])]).astype(np.int64)
    return np.column_stack(
        [others, np.append(np.repeat(np.arange(len(points)), neighbours + 1), np.repeat(tied, counts[tied]))]
    )


def connect(
    points: Points, neighbours: int | None, radius: float | None, directed: bool = False, kernel: str | None = None
) -> Graph:
    """Join each point to its nearest neighbours, or to all within a radius: in kilometres, on the globe."""
    space, positions = points.coordinates, points.coordinates[:, :2]
    if points.geographic:
        longitude, latitude = np.radians(points.coordinates).T
        ring = np.cos(latitude)
        space = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
        positions = map_positions(points.coordinates)
        radius = radius and 2 * np.sin(min(radius / EARTH_RADIUS_KM, np.pi) / 2)  # the chord under that arc
    slack = _ROUNDING * np.abs(space).max(initial=0)
    pairs = pairs_within(space, radius + slack) if radius else _nearest_pairs(space, neighbours or 0, slack)
    graph = from_pairs(points.labels, pairs, directed and not radius, positions)
    if kernel:
        pairs = graph.pairs()
        lengths = np.linalg.norm(space[pairs[:, 0]] - space[pairs[:, 1]], axis=1)
        lengths = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(1, lengths / 2)) if points.geographic else lengths
        listed = ListedEdges(graph.labels, pairs, {"weight": lengths}, positions=positions)
        graph = assemble(
            from_distances(listed, kernel, graph.directed, None, "points", []), graph.directed, None, "", []
        )
    return replace(graph, attributes=points.attributes)
