"""Places, and covariance kernels between them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from netsim.arrays import Array
from netsim.graphs.points import EARTH_RADIUS_KM, in_space


@dataclass(frozen=True)
class Frame:
    """Turns coordinates into east, north and up about the sensors' centre, in units of the sensors' spread.

    Points on the globe stay on a sphere in space, so that a kernel of their distance is valid over any extent.

    Attributes
    ----------
    origin : ndarray of shape (3,)
    axes : ndarray of shape (3, 3)
        East, north and up, as columns.
    unit : float
        In the coordinates' unit, or in kilometres on the globe.
    """

    geographic: bool
    origin: Array
    axes: Array
    unit: float

    @classmethod
    def about(cls, coordinates: Array, geographic: bool) -> "Frame":
        """Make the frame for sensors at `coordinates`, of shape (sensors, 2 or 3)."""
        points = in_space(coordinates, geographic)
        origin = points.mean(axis=0)
        axes = np.eye(3)
        if geographic:
            longitude = np.arctan2(origin[1], origin[0])
            is_worldwide = np.linalg.norm(origin) < EARTH_RADIUS_KM / 2  # north is then along the poles' axis
            latitude = 0.0 if is_worldwide else np.arctan2(origin[2], np.hypot(*origin[:2]))
            east = np.array([-np.sin(longitude), np.cos(longitude), 0])
            up = np.cos(latitude) * np.array([east[1], -east[0], 0]) + [0, 0, np.sin(latitude)]
            axes = np.column_stack([east, np.cross(up, east), up])
        return cls(geographic, origin, axes, float(np.sqrt(points.var(axis=0).sum())) or 1.0)

    def positions(self, coordinates: Array) -> Array:
        """Convert `coordinates` to positions in this frame, of shape (places, 3)."""
        return np.asarray((in_space(coordinates, self.geographic) - self.origin) @ self.axes / self.unit)


@dataclass(frozen=True)
class Sites:
    """Some places, as the kernels see them. Indexing gives a part of them.

    Attributes
    ----------
    positions : ndarray of shape (places, 3)
        In a `Frame`. It has no columns if the places have no coordinates.
    spectra : ndarray of shape (places, frequencies)
        Their rows of the graph's Fourier basis. It has no columns unless a kernel over the graph is wanted.
    attributes : ndarray of shape (places, attributes)
        Numbers that may explain the mean, such as the elevation.
    are_edges : bool
        Whether the values are flows. Their signs depend on the edges' directions, so they share no level.
    """

    positions: Array
    spectra: Array
    attributes: Array
    are_edges: bool = False

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, which: Array | slice) -> "Sites":
        return Sites(self.positions[which], self.spectra[which], self.attributes[which], self.are_edges)


class Correlation(ABC):
    """A correlation function. Between a place and itself it is 1, or for a flow 1 on average."""

    def at(self, sites: Sites) -> Array | float:
        """Give its value between each of `sites` and itself."""
        return 1.0

    @abstractmethod
    def between(self, some: Sites, others: Sites) -> Array:
        """Compute the correlation of each of `some` with each of `others`."""


@dataclass(frozen=True)
class DistanceCorrelation(Correlation):
    """A correlation that falls with the distance d, which may count for more in one direction.

    Attributes
    ----------
    shape : {"power", "matern"}
        exp(−d^`exponent`), or Matérn's (1 + d + d² / 3) exp(−d) for a field that is twice differentiable.
    length : float
        The distance that counts as d = 1, in the frame's unit.
    exponent : float
        Above 0 and at most 2. The larger it is, the smoother the field.
    stretch, shear : float
        The anisotropy. With both at 0, all directions are alike.
    """

    shape: Literal["power", "matern"]
    length: float
    exponent: float = 1.0
    stretch: float = 0.0
    shear: float = 0.0

    @property
    def _metric(self) -> Array:
        east = np.exp(self.stretch)
        # Up is scaled as east is, since on the globe a parallel of latitude curves into it.
        return np.asarray(np.array([[east, 0, 0], [self.shear, 1 / east, 0], [0, 0, east]]) / self.length)

    @property
    def anisotropy(self) -> float:
        """How many times as far the correlation reaches in one direction as in the one across it."""
        return float(np.linalg.cond(self._metric[:2, :2]))

    def between(self, some: Sites, others: Sites) -> Array:
        """Compute the correlation of each of `some` with each of `others`."""
        distance = scipy.spatial.distance.cdist(some.positions @ self._metric, others.positions @ self._metric)
        if self.shape == "matern":
            return np.asarray((1 + distance + distance**2 / 3) * np.exp(-distance))
        return np.asarray(np.exp(-(distance**self.exponent)))


@dataclass(frozen=True)
class GraphCorrelation(Correlation):
    """Matérn's kernel on a graph, (κ + L)^−ν for the Laplacian L, scaled to 1 on its diagonal.

    Attributes
    ----------
    eigenvalues : ndarray of shape (frequencies,)
        Those of L that go with `Sites.spectra`.
    kappa, nu : float
        The smaller κ, the further the correlation reaches. The larger ν, the smoother the signal.

    References
    ----------
    Borovitskiy, Azangulov, Terenin, Mostowsky, Deisenroth and Durrande, "Matérn Gaussian processes on graphs".
    """

    eigenvalues: Array
    kappa: float
    nu: float

    def _factor(self, sites: Sites) -> Array:
        rows = sites.spectra * (1 + self.eigenvalues / self.kappa) ** (-self.nu / 2)
        return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300))

    def between(self, some: Sites, others: Sites) -> Array:
        """Compute the correlation of each of `some` with each of `others`."""
        return np.asarray(self._factor(some) @ self._factor(others).T)


@dataclass(frozen=True)
class FlowCorrelation(Correlation):
    """A kernel for flows: `cycles` on the null space of the edge Laplacian L, and (κ + L)⁻¹ on the rest.

    It is not scaled edge by edge, as that would break the balance of the flows at a node.

    Attributes
    ----------
    eigenvalues : ndarray of shape (edges,)
        Those of L that go with `Sites.spectra`.

    References
    ----------
    Yang, Borovitskiy and Isufi, "Hodge-compositional edge Gaussian processes".
    """

    eigenvalues: Array
    kappa: float
    cycles: float

    @property
    def _variances(self) -> Array:
        variances = np.where(self.eigenvalues < 1e-9, self.cycles, 1 / (self.kappa + self.eigenvalues))
        return np.asarray(variances / variances.mean())

    def at(self, sites: Sites) -> Array:
        """Give its value between each of `sites` and itself."""
        return np.asarray(sites.spectra**2 @ self._variances)

    def between(self, some: Sites, others: Sites) -> Array:
        """Compute the covariance of each of `some` with each of `others`."""
        scaled = some.spectra * np.sqrt(self._variances)
        return np.asarray(scaled @ (scaled if others is some else others.spectra * np.sqrt(self._variances)).T)


@dataclass(frozen=True)
class Kernel:
    """A covariance: a sum of correlations, each with its variance, and a *nugget* that no two places share."""

    terms: tuple[tuple[float, Correlation], ...]
    nugget: float

    def variance_at(self, sites: Sites) -> Array | float:
        """Give the variance at each of `sites`."""
        return sum(variance * correlation.at(sites) for variance, correlation in self.terms) + self.nugget

    def between(self, some: Sites, others: Sites) -> Array:
        """Compute the covariance of each of `some` with each of `others`, which are all different places."""
        return np.asarray(sum(variance * correlation.between(some, others) for variance, correlation in self.terms))

    def among(self, sites: Sites) -> Array:
        """Compute the covariance matrix of `sites`."""
        return np.asarray(self.between(sites, sites) + self.nugget * np.eye(len(sites)))

    def times(self, factor: float) -> "Kernel":
        """Return the kernel with every variance multiplied by `factor`."""
        return Kernel(tuple((factor * variance, each) for variance, each in self.terms), factor * self.nugget)
