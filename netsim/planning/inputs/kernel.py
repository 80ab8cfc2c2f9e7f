"""The prior of a scenario with `basis.kernel`: its places, the kernels to try, and the directions for its rule."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.csgraph import laplacian

from netsim import limits
from netsim.arrays import Array
from netsim.compatibility import Feature, Features, require_compatible
from netsim.errors import InputError, counted, some_of
from netsim.graphs import Graph
from netsim.graphs.flows import Flows
from netsim.graphs.points import far_from_the_rest
from netsim.planning.inputs.basis_cache import cached_fourier_basis
from netsim.planning.inputs.values import NodeValueReader
from netsim.planning.sharing import shared
from netsim.priors import Prior
from netsim.priors.spatial.fitting import DISTANCE_FAMILIES, Family, flow_families, graph_families
from netsim.priors.spatial.kernels import DistanceCorrelation, Frame, Sites
from netsim.priors.spatial.learning import KernelPrior, learn_kernel_prior
from netsim.scenario import Scenario

_WHOLE_SPECTRUM_UP_TO = 2000  # nodes
_FREQUENCIES = 256  # of a larger graph
_MOST_ATTRIBUTES = 20  # that are tried for the mean
_NETWORK_BANDWIDTH = 128  # the most directions for a rule that mixes estimates
_NETWORK_LOSS = 0.02  # the variance that they may leave out, as a share of the least that the sensors could leave


@dataclass(frozen=True)
class PlacedKernel:
    """A kernel prior, with what ties its places to the scenario's.

    Attributes
    ----------
    frame : Frame or None
        None if the nodes have no coordinates.
    attributes : dict of str to float
        The name of each column of `Sites.attributes`, with the mean that was taken off it.
    sensors : int
        How many sensors there are to be.
    attribute_variance : ndarray of shape (nodes,)
        Of the mean of a node that lacks an attribute which explains it.
    """

    fit: KernelPrior
    frame: Frame | None
    attributes: dict[str, float]
    sensors: int
    attribute_variance: Array

    @property
    def reaches_coordinates(self) -> bool:
        """Whether the kernels need nothing of a place but its coordinates, so that they reach beyond the graph."""
        kernels = (self.fit.field.kernel, self.fit.field.mean.kernel)
        return all(isinstance(term, DistanceCorrelation) for kernel in kernels for _, term in kernel.terms)

    def summary(self) -> dict[str, Any]:
        """Describe the kernel, as `KernelSummary` does."""
        fit = self.fit
        terms = [term for _, term in fit.field.kernel.terms]
        by_distance = [term for term in terms if isinstance(term, DistanceCorrelation)]
        over = ["distance"] * bool(by_distance) + ["graph"] * (len(by_distance) < len(terms))
        trend = zip(self.attributes, fit.field.mean.trend.tolist(), strict=True)
        return {
            "over": over,
            "length": by_distance[0].length * self.frame.unit if by_distance and self.frame else None,
            "exponent": by_distance[0].exponent if by_distance else None,
            "anisotropy": by_distance[0].anisotropy if by_distance else None,
            "trend": {name: coefficient for name, coefficient in trend if coefficient},
            "histories": int(fit.has_history.sum()),
            "share": fit.share,
        }


def _spectrum(graph: Graph) -> tuple[Array, Array]:
    """Compute the Laplacian's eigenvalues and eigenvectors, with the weights scaled to a mean degree of 1."""
    weights = sparse.csr_array(abs(graph.adjacency + graph.adjacency.T))
    weights /= weights.sum() / graph.nodes
    if graph.nodes <= _WHOLE_SPECTRUM_UP_TO:
        values, vectors = np.linalg.eigh(laplacian(weights).toarray())
        return values.clip(0), vectors
    band = cached_fourier_basis(weights, _FREQUENCIES)
    return band.eigenvalues.clip(0), band.vectors


def _varying(attributes: dict[str, Array], graph: Graph, observed: Array) -> dict[str, Array]:
    """Keep the first of the `attributes` that differ among the `observed` nodes, all of which must have them."""
    for name, values in attributes.items():
        if len(lacking := observed[np.isnan(values[observed])]):
            raise InputError(
                f"basis.trend names {name!r}, which every node with readings needs, and "
                f"{some_of(graph.labels.at(lacking))} has none."
            )
    varying = [name for name, values in attributes.items() if len(set(values[observed].tolist())) > 1]
    return {name: attributes[name] for name in varying[:_MOST_ATTRIBUTES]}


def unknown_attribute_variance(attributes: Array, trend: Array, known: Array) -> Array:
    """Give the variance that each place's mean has because some of its `attributes` (places, attributes) are NaN.

    Such an attribute is taken to vary as it does among the `known` places, which have them all. `trend` has the
    coefficients.
    """
    lacking = np.isnan(attributes) * trend
    centred = known - known.mean(axis=0)
    return np.asarray(((lacking @ (centred.T @ centred)) * lacking).sum(axis=1) / (len(known) - 1))


def _families(kind: str | None, is_of_points: bool, graph: Graph) -> tuple[list[Family], Array]:
    """List the kernels that `basis.kernel` asks for. Return them, and the graph's eigenvectors if any needs them."""
    has_coordinates = graph.located() is not None
    if kind == "distance" and not has_coordinates:
        raise InputError('"distance" needs coordinates for every node. Give graph.points, or set kernel = "graph".')
    if not graph.edges and (kind == "graph" or not has_coordinates):
        raise InputError("there are neither coordinates nor edges to fit it over. Give graph.points or graph.file.")
    families = list(DISTANCE_FAMILIES) if has_coordinates and kind != "graph" else []
    edges_say_more = graph.edges > 0 and not is_of_points  # than the coordinates do
    if kind == "graph" or (kind == "auto" and edges_say_more):
        eigenvalues, vectors = _spectrum(graph)
        return [*families, *graph_families(eigenvalues)], vectors
    return families, np.zeros((graph.nodes, 0))


def _flow_families(flows: Flows) -> tuple[list[Family], Array]:
    """List the kernels for a flow. Return them, and the eigenvectors of its Laplacian."""
    limits.require_within(len(flows.ends), limits.FLOW_EDGES, "edges of a flow")
    eigenvalues, vectors = np.linalg.eigh(flows.laplacian.toarray())
    return list(flow_families(eigenvalues.clip(0))), vectors


def train_kernel(
    scenario: Scenario,
    training: Array,
    attributes: dict[str, Array],
    reader: NodeValueReader,
    candidates: Array,
    present: Array,
    sensors: int,
) -> PlacedKernel:
    """Learn the prior of a scenario with `basis.kernel`.

    Parameters
    ----------
    training : ndarray of shape (readings, nodes)
        NaN in a gap, and at the nodes that must not be learnt from.
    attributes : dict of str to ndarray of shape (nodes,)
        Those that may explain the mean, with NaN where a node has none.
    reader : NodeValueReader
        Holds the graph. Its notes receive a warning of nodes that lie far outside the sensors.
    candidates : ndarray of int
        The nodes that are or may become sensors.
    present : ndarray of int
        Those that surely are.
    sensors : int
        How many there will be.

    Raises
    ------
    InputError
        If the scenario lacks what the kernel needs, or under three nodes have a reading.
    """
    is_of_points = bool(scenario.graph and scenario.graph.points)
    where = (reader.graph, reader.flows, is_of_points)
    return _train_kernel(
        scenario.basis.kernel, training, attributes, *where, candidates, present, sensors, reader.notes
    )


@shared
def _train_kernel(
    kind: str | None,
    training: Array,
    attributes: dict[str, Array],
    graph: Graph,
    flows: Flows | None,
    is_of_points: bool,
    candidates: Array,
    present: Array,
    sensors: int,
    notes: list[str],
) -> PlacedKernel:
    observed = np.flatnonzero(~np.isnan(training).all(axis=0))
    try:
        require_compatible(Features({"basis.kernel": True, Feature.COMPLEX: np.iscomplexobj(training)}))
        families, spectra = _flow_families(flows) if flows else _families(kind, is_of_points, graph)
        coordinates = None if flows else graph.located()
        frame = None
        positions = np.zeros((graph.nodes, 0))
        if coordinates is not None and len(observed):
            frame = Frame.about(coordinates[observed], graph.geographic)
            positions = frame.positions(coordinates)
        attributes = _varying(attributes, graph, observed)
        centres = {name: float(values[observed].mean()) for name, values in attributes.items()}
        columns = np.array([attributes[name] - centre for name, centre in centres.items()]).reshape(-1, graph.nodes).T
        sites = Sites(positions, spectra, np.nan_to_num(columns), are_edges=flows is not None)
        fit = learn_kernel_prior(training, sites, families, candidates, present, sensors)
    except InputError as error:
        raise InputError(f"basis.kernel: {error}") from None
    if frame and len(far := far_outside(positions, positions[fit.observed])):
        notes.append(f"basis.kernel: {far_warning(graph.labels.at(far))}")
    unknown = unknown_attribute_variance(columns, fit.field.mean.trend, columns[observed])
    if len(lacking := np.flatnonzero(unknown)):
        notes.append(
            f"basis.trend: {some_of(graph.labels.at(lacking))} lacks an attribute that explains the mean. The sensors' "
            "mean stands in, and the error bands there are wider for it."
        )
    return PlacedKernel(fit, frame, centres, sensors, unknown)


def far_outside(positions: Array, known: Array) -> Array:
    """Find which `positions` are further from every one of `known` than any of those is from their centre.

    One of `known` that is itself far from the rest does not count toward that radius.
    """
    rest = known[~far_from_the_rest(known)]
    radius = np.linalg.norm(rest - rest.mean(axis=0), axis=1).max()
    return np.flatnonzero(scipy.spatial.KDTree(known).query(positions)[0] > radius)


def far_warning(labels: list[str]) -> str:
    """Word the warning that the places with these `labels` lie far outside the sensors."""
    return (
        f"{counted(len(labels), 'place')} ({some_of(labels)}) {'lies' if len(labels) == 1 else 'lie'} far outside the "
        "sensors, where an estimate is little more than a guess. Check the coordinates and their unit."
    )


def prior_for_rule(scenario: Scenario, kernel: PlacedKernel) -> Prior:
    """Keep the leading directions of a kernel prior that the scenario's rule should work with.

    A central filter takes them all. A rule that mixes estimates sends them, and so leaves out those that add little to
    the error, and takes at most 128. A rule that is no filter also needs sensors to spare, and takes half as many.
    """
    algorithm = scenario.algorithm
    prior, sensors = kernel.fit.prior, kernel.sensors
    width = len(prior.variance)
    if isinstance(scenario.basis.bandwidth, int):
        if scenario.basis.bandwidth > width:
            raise InputError(f"basis.bandwidth: with this kernel and these sensors, it can be at most {width}.")
        return prior.narrowed(scenario.basis.bandwidth)
    if algorithm.diffuses:
        least_left = prior.residual_variance.sum() + prior.variance[sensors:].sum()
        negligible = int(np.searchsorted(np.cumsum(prior.variance[::-1]), _NETWORK_LOSS * least_left))
        width = int(np.clip(width - negligible, 1, _NETWORK_BANDWIDTH))
    if not algorithm.traits.needs_prior:
        width = min(width, max(1, sensors // 2))
    elif scenario.sampling.method in ("convex", "sparse") or scenario.sampling.criterion != "A":
        width = min(width, sensors)  # these designs must recover the band
    return prior if width == len(prior.variance) else prior.narrowed(width)
