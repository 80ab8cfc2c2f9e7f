"""Building a graph from the coordinates of its nodes, by joining those that are near each other."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from netsim import limits
from netsim.arrays import Array
from netsim.errors import InputError
from netsim.graphs.edges import ListedEdges, assemble, from_distances
from netsim.graphs.graph import Graph, Labels, from_pairs

EARTH_RADIUS_KM = 6371.0088
_ROUNDING = 1e-13  # of the largest coordinate: distances that are this close are equal


@dataclass(frozen=True)
class Points:
    """Labelled points, which `connect` joins into a graph.

    Parameters
    ----------
    coordinates : ndarray of shape (points, 2) or (points, 3)
        x, y and perhaps z; or longitude and latitude in degrees.
    geographic : bool
        Whether the coordinates are longitude and latitude.
    attributes : dict of str to ndarray of shape (points,)
        Other numbers that the file gives for each point.
    """

    labels: Labels
    coordinates: Array
    geographic: bool = False
    attributes: dict[str, Array] = field(default_factory=dict)


def unbroken_longitudes(longitude: Array) -> Array:
    """Shift longitudes by whole turns so that they span the least, as on both sides of Greenwich or the date line.

    They stay as they are unless that saves over a degree. Otherwise they run from −180 or from 0 if that will do.
    """
    known = np.sort(longitude[np.isfinite(longitude)] % 360)
    if not len(known):
        return longitude
    west = known[np.argmax(np.diff(known, prepend=known[-1] - 360))]  # the first beyond the widest gap
    turned = longitude % 360
    choices = [longitude, turned, np.where(turned >= 180, turned - 360, turned)]
    choices.append(np.where(turned >= west, turned - 360, turned))
    spans = np.nanmax(choices, axis=1) - np.nanmin(choices, axis=1)
    return np.asarray(choices[int(np.argmax(spans <= spans.min() + 1))])


def map_positions(degrees: Array) -> Array:
    """Project (longitude, latitude) rows onto an equirectangular map, true to scale at their mean latitude."""
    longitude, latitude = degrees.T
    return np.column_stack([unbroken_longitudes(longitude) * np.cos(np.radians(np.nanmean(latitude))), latitude])


def far_from_the_rest(positions: Array) -> Array:
    """Return a mask of the points that lie far from nearly all the others, as a placeholder such as (0, 0) does.

    The rest are those within five times the distance from the median point in which three quarters lie. A point is far
    if the nearest of the rest is further from it than any two of them could be from each other.
    """
    distances = np.linalg.norm(positions - np.median(positions, axis=0), axis=1)
    is_near = distances <= 5 * np.quantile(distances, 0.75, method="lower")
    radius = distances[is_near].max()
    if is_near.sum() < 3 or not radius:
        return np.zeros(len(positions), bool)
    return np.asarray(scipy.spatial.KDTree(positions[is_near]).query(positions)[0] > 2 * radius)


def pairs_within(points: Array, radius: float) -> Array:
    """Find the pairs of points that are at most `radius` apart, as indices of shape (pairs, 2)."""
    tree = scipy.spatial.KDTree(points)
    sample = points[:: max(1, len(points) // 100)]  # to refuse too many edges before they are listed
    estimate = tree.query_ball_point(sample, radius, return_length=True).mean() * len(points) / 2
    limits.require_within(estimate, limits.EDGES, f"edges within a radius of {radius:g}")
    return np.asarray(tree.query_pairs(radius, output_type="ndarray"), np.int64)


def _nearest_pairs(points: Array, neighbours: int, slack: float) -> Array:
    """List the index pairs (neighbour, point) that join each point to its `neighbours` nearest points.

    Points that tie with the farthest neighbour, to within the distance `slack`, are included, so that the points' order
    does not matter. The result also pairs each point with itself, and may repeat pairs.
    """
    if neighbours >= len(points):
        raise InputError(f"neighbours must be below the {len(points)} points")
    limits.require_within(len(points) * neighbours, limits.EDGES, "edges")
    tree = scipy.spatial.KDTree(points)
    reach = tree.query(points, [neighbours + 1])[0][:, 0] + slack
    counts = tree.query_ball_point(points, reach, return_length=True)
    limits.require_within(counts.sum(), limits.EDGES, "edges, with those between points that are equally near")
    tied = np.flatnonzero(counts > neighbours + 1)
    nearest = tree.query(points, neighbours + 1)[1]
    others = np.concatenate([nearest.ravel(), *tree.query_ball_point(points[tied], reach[tied])]).astype(np.int64)
    centres = np.append(np.repeat(np.arange(len(points)), neighbours + 1), np.repeat(tied, counts[tied]))
    return np.column_stack([others, centres])


def _on_unit_sphere(degrees: Array) -> Array:
    """Convert longitude and latitude to x, y and z."""
    longitude, latitude = np.radians(degrees).T
    from_axis = np.cos(latitude)
    return np.column_stack([from_axis * np.cos(longitude), from_axis * np.sin(longitude), np.sin(latitude)])


def in_space(coordinates: Array, geographic: bool) -> Array:
    """Give points as x, y and z: in their own unit, or on the globe in kilometres from the earth's centre."""
    if geographic:
        return EARTH_RADIUS_KM * _on_unit_sphere(coordinates[:, :2])
    return np.pad(np.asarray(coordinates, float), [(0, 0), (0, 3 - coordinates.shape[1])])


def connect(
    points: Points, neighbours: int | None, radius: float | None, directed: bool = False, kernel: str | None = None
) -> Graph:
    """Join each point to its nearest neighbours, or to all the points within a radius.

    Parameters
    ----------
    neighbours : int or None
        How many neighbours each point gets, if there is no radius. Ties add more.
    radius : float or None
        In the coordinates' unit, or in kilometres along the globe for geographic points.
    directed : bool
        Whether edges run only from the neighbours to the point. A radius always gives an undirected graph.
    kernel : {"gaussian", "inverse"}, optional
        How distances become weights. By default every weight is 1.
    """
    space = points.coordinates
    positions = points.coordinates[:, :2]
    if points.geographic:
        space = _on_unit_sphere(points.coordinates)
        positions = map_positions(points.coordinates)
        if radius:
            radius = 2 * np.sin(min(radius / EARTH_RADIUS_KM, np.pi) / 2)  # the chord under that arc
    slack = _ROUNDING * np.abs(space).max(initial=0)
    pairs = pairs_within(space, radius + slack) if radius else _nearest_pairs(space, neighbours or 0, slack)
    graph = from_pairs(points.labels, pairs, directed and not radius, positions)
    if kernel:
        pairs = graph.pairs()
        lengths = np.linalg.norm(space[pairs[:, 0]] - space[pairs[:, 1]], axis=1)
        if points.geographic:
            lengths = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(1, lengths / 2))  # the arc over each chord
        listed = ListedEdges(graph.labels, pairs, {"weight": lengths}, positions=positions)
        weighted = from_distances(listed, kernel, graph.directed, edge_weight=None, where="points", notes=[])
        graph = assemble(weighted, graph.directed, edge_weight=None, where="", notes=[])
    return replace(graph, attributes=points.attributes, coordinates=points.coordinates, geographic=points.geographic)
