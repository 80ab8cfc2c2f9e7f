"""The places at which a model estimates: its own nodes, points that the user gives, or a grid."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from netsim import limits
from netsim.arrays import Array
from netsim.diffusion.metrics.bands import BandCalibration
from netsim.errors import InputError, some_of
from netsim.graphs.graph import Labels
from netsim.graphs.points import Points, unbroken_longitudes
from netsim.model.contents import Contents, PlaceTerms, SpatialTerms
from netsim.planning.inputs.kernel import far_outside, far_warning, unknown_attribute_variance
from netsim.priors.spatial.kernels import Sites
from netsim.readers import arrays
from netsim.readers.objects import as_file, points_file
from netsim.readers.points import read_points
from netsim.readers.source import InputFile, Source
from netsim.readers.tables.names import find_named
from netsim.scenario.fields import Reading

_SAME_PLACE = 1e-9  # a point this near to a node, in the sensors' spread, is that node


@dataclass(frozen=True)
class Places:
    """Where a model is to estimate.

    Attributes
    ----------
    sensor : ndarray of int, of shape (places,)
        Which of the model's sensors stands at each, or −1.
    coordinates : ndarray of shape (places, 2 or 3), or None
    grid_shape : pair of int, or None
        The rows and columns, if the places are a grid that is listed row by row.
    constant : ndarray of shape (places,), or None
        The value at each place that is a constant node, with NaN at the others.
    """

    labels: list[str]
    terms: PlaceTerms
    sensor: Array
    coordinates: Array | None
    grid_shape: tuple[int, int] | None = None
    constant: Array | None = None


def input_file(value: Any, what: str) -> InputFile:
    """Turn a path, or an object such as a frame or an array, into a file. `what` names it in an error."""
    if isinstance(value, str | PathLike):
        return InputFile.at(str(value))
    try:
        return as_file(value)
    except ValueError as error:
        raise InputError(f"{what}: {error}.") from None


def _sites(reach: SpatialTerms, coordinates: Array, attributes: Array) -> Sites:
    return Sites(reach.frame.positions(coordinates), np.zeros((len(coordinates), 0)), attributes)


def own_nodes(contents: Contents) -> Places:
    """Make the places that are the model's own nodes."""
    terms = contents.nodes
    if reach := contents.reach:
        assert contents.coordinates is not None
        rows = reach.field.at(_sites(reach, contents.coordinates, reach.node_attributes)).rows
        rows[reach.landmarks] = reach.field.rows
        terms = replace(terms, rows=rows)
    sensor = np.full(len(contents.labels), -1)
    sensor[contents.sensors] = np.arange(len(contents.sensors))
    return Places(contents.labels, terms, sensor, contents.coordinates, constant=contents.constant)


def _require_reach(contents: Contents) -> SpatialTerms:
    if contents.reach is None:
        raise InputError(
            "This model estimates only at its own nodes. To reach other places, fit it with graph.points and "
            'basis.kernel = "distance" or "auto".'
        )
    return contents.reach


def given_points(contents: Contents, at: Any, notes: list[str]) -> Places:
    """Make the places of `at`: a table of points, an array of coordinates, or a mapping of points or columns."""
    reach = _require_reach(contents)
    assert contents.coordinates is not None
    if isinstance(at, list | tuple | np.ndarray):
        at = np.atleast_2d(at)
    fitted = contents.points_layout
    axes = [(fitted.detected | fitted.given).get(key) for key in ("x_column", "y_column")]
    file = points_file(at, *axes) if isinstance(at, Mapping) else input_file(at, "at")
    source = Reading(**fitted.keys_for(Source(file, notes), Labels()).keys).source(file, notes)
    points = read_points(source, contents.geographic or None)
    if points.geographic and not contents.geographic:
        raise source.error("these are longitudes and latitudes, and the model's nodes have plane coordinates x and y.")
    if contents.geographic and source.suffix in arrays.SUFFIXES and (np.abs(points.coordinates[:, 1]) > 90).any():
        raise source.error("the model is on the globe, so give each point as longitude and then latitude.")
    if points.coordinates.shape[1] < contents.coordinates.shape[1]:
        raise source.error("the model's nodes have a height z, so these points need one too.")
    points = replace(points, coordinates=points.coordinates[:, : contents.coordinates.shape[1]])
    places = _at_points(contents, reach, points, notes)
    positions = reach.frame.positions(points.coordinates)
    if len(far := far_outside(positions, reach.frame.positions(contents.coordinates[contents.sensors]))):
        source.note(far_warning(points.labels.at(far)))
    return places


def grid(contents: Contents, columns: int, notes: list[str]) -> Places:
    """Make a grid over the model's nodes, with `columns` points along its longer side. Each is labelled "x y"."""
    reach = _require_reach(contents)
    assert contents.coordinates is not None
    if not isinstance(columns, int | np.integer) or columns < 2:
        raise InputError(f"A grid needs a whole number of at least 2 points along its longer side, not {columns!r}.")
    nodes = contents.coordinates.copy()
    if contents.geographic:
        nodes[:, 0] = unbroken_longitudes(nodes[:, 0])
    low, high = nodes[:, :2].min(axis=0), nodes[:, :2].max(axis=0)
    extent = (high - low) * [np.cos(np.radians(nodes[:, 1].mean())) if contents.geographic else 1, 1]
    counts = np.rint(1 + (columns - 1) * extent / (extent.max() or 1)).astype(int).tolist()
    limits.require_within(
        counts[0] * counts[1] * len(contents.variance), limits.KERNEL_ENTRIES, "grid points × sensors"
    )
    x, y = np.meshgrid(*(np.linspace(*each) for each in zip(low, high, counts, strict=True)))
    coordinates = np.column_stack([x.ravel(), y.ravel(), np.tile(nodes[:, 2:].mean(axis=0), (x.size, 1))])
    labels = Labels(f"{x:.10g} {y:.10g}" for x, y in coordinates[:, :2].tolist())
    places = _at_points(contents, reach, Points(labels, coordinates, contents.geographic), notes)
    return replace(places, grid_shape=(counts[1], counts[0]))


def _at_points(contents: Contents, reach: SpatialTerms, points: Points, notes: list[str]) -> Places:
    """Find the prior at `points`. One that lies on a landmark is that node, with its history and any sensor."""
    count = len(points.labels)
    limits.require_within(count * len(contents.variance), limits.KERNEL_ENTRIES, "places × sensors")
    attributes = np.full((count, len(reach.attributes)), np.nan)
    given = list(points.attributes)
    for column, (name, centre) in enumerate(reach.attributes.items()):
        if (found := find_named(given, name)) is not None:
            attributes[:, column] = points.attributes[given[found]] - centre
        elif contents.coordinates is not None:  # `basis.trend` may have named a coordinate
            known = reach.field.landmarks.attributes[:, [column]] + centre
            for axis in np.flatnonzero(np.isclose(contents.coordinates[reach.landmarks], known).all(axis=0))[:1]:
                attributes[:, column] = points.coordinates[:, axis] - centre
    unexplained = unknown_attribute_variance(attributes, reach.field.mean.trend, reach.field.landmarks.attributes)
    sites = _sites(reach, points.coordinates, np.nan_to_num(attributes))
    mean, rows, residual = reach.field.at(sites)
    scale = np.full((count, 1), reach.band_scale)
    is_new = np.ones((count, 1), bool)
    sensor = np.full(count, -1)

    distance, landmark = KDTree(reach.field.landmarks.positions).query(sites.positions)
    on = np.flatnonzero(distance <= _SAME_PLACE)
    nodes = reach.landmarks[landmark[on]]
    own = contents.nodes
    mean[on], rows[on], residual[on] = own.mean[nodes], reach.field.rows[landmark[on]], own.residual[nodes]
    own_bands = own.bands.of(nodes)
    scale[on], is_new[on] = own_bands.unsampled, own_bands.is_new
    sensor[on] = np.where(np.isin(nodes, contents.sensors), np.searchsorted(contents.sensors, nodes), -1)
    unexplained[on] = np.ravel(own_bands.unexplained)
    attributes[on] = 0  # they have a mean of their own
    notes += _attribute_warnings(reach, points.labels, attributes)
    bands = BandCalibration(residual[:, None], scale, scale, is_new=is_new, unexplained=unexplained[:, None])
    terms = PlaceTerms(mean, rows, residual, bands)
    return Places(list(points.labels), terms, sensor, points.coordinates, constant=_constant_at(contents, reach, sites))


def _attribute_warnings(reach: SpatialTerms, labels: Labels, attributes: Array) -> list[str]:
    """Warn of the places whose centred `attributes` are unknown, or far outside the sensors' range."""
    warnings = []
    for column in np.flatnonzero(reach.field.mean.trend).tolist():
        name, centre = list(reach.attributes.items())[column]
        known = reach.field.landmarks.attributes[:, column]
        if np.isnan(attributes[:, column]).any():
            warnings.append(
                f"The mean follows {name!r}, which some places lack. It is taken as {centre:.4g} there, and their "
                f"error bands allow for its spread of {known.std(ddof=1):.3g} among the sensors."
            )
        if len(beyond := np.flatnonzero(np.abs(attributes[:, column] - known.mean()) > 1.5 * np.ptp(known))):
            warnings.append(
                f"The mean follows {name!r}, which at {some_of(labels.at(beyond))} is far outside the sensors' "
                "range. The error bands do not allow for that."
            )
    return warnings


def _constant_at(contents: Contents, reach: SpatialTerms, sites: Sites) -> Array | None:
    """Give the value at each of `sites` that lies on a constant node, with NaN at the others."""
    if contents.constant is None or contents.coordinates is None:
        return None
    nodes = np.flatnonzero(~np.isnan(contents.constant))
    distance, nearest = KDTree(reach.frame.positions(contents.coordinates[nodes])).query(sites.positions)
    return np.where(distance <= _SAME_PLACE, contents.constant[nodes[nearest]], np.nan)
