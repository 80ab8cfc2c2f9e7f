"""Learning a prior from each node's own training readings (its history) where it has them, and by kernels elsewhere.

1. A node with a history has its own mean. Those nodes have their own covariance, shrunk toward a kernel's.
2. Elsewhere the mean is kriged from those means, and each reading's departure from those nodes' departures. The two
   have kernels of their own, as the means often vary more from place to place, with the height or a coast.
3. With under ten readings there are no histories, and one kernel describes the values themselves.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from netsim import limits
from netsim.arrays import Array
from netsim.errors import InputError, counted
from netsim.priors.moments import lag_one_correlation
from netsim.priors.prior import Prior
from netsim.priors.spatial.field import Field, MeanField
from netsim.priors.spatial.fitting import Family, calibrated, contrast_moments, fit_kernel, fit_trend
from netsim.priors.spatial.history import History, node_means
from netsim.priors.spatial.kernels import Kernel, Sites
from netsim.priors.spatial.kriging import Kriging
from netsim.priors.validation import FEWEST_READINGS, thinned

FEWEST_SENSORS = 3
_TWINS_WITHIN = 0.1  # in the sensors' spread over the root of their number, which is about their usual spacing
_MOST_LEARNT = 6000  # readings
_MOST_FILLING_WORK = 1e10  # multiplications to fill the gaps once, past which fewer readings are learnt from
_MOST_CANDIDATES = 500  # landmarks at which the design may put a sensor, and which have no history
_LEAST_BANDWIDTH_CAP = 400  # directions that are kept for the observed nodes, or one for each sensor if that is more
_LEVEL_VARIANCE = 25  # without histories: of a reading's unknown level, in the kernel's variances
_NOISE = 1e-4  # at a landmark, as a share of the variance that the other landmarks leave there
_MEMORY_SHARE = 0.8  # the measured memory makes a filter overconfident, as the coefficients are not independent


@dataclass(frozen=True)
class KernelPrior:
    """A prior over all the nodes, with what it was made from.

    Attributes
    ----------
    field : Field
        Gives the prior at further places.
    sites : Sites
        All the nodes.
    landmarks : ndarray of int
        The nodes at which the prior has no residual to speak of: first those with a history.
    observed : ndarray of int
        The nodes that the kernels were fitted to: those with a history, or if there are none, those with a value.
    twin_of : ndarray of int, of shape (observed,)
        For each of those, the index of the first that stands at about the same place, which is usually its own.
    training : ndarray of shape (readings, observed)
        Their readings.
    share : float
        The kernel's share in the covariance of the nodes with a history.
    """

    prior: Prior
    field: Field
    sites: Sites
    landmarks: Array
    observed: Array
    twin_of: Array
    training: Array
    history: History | None
    share: float

    @property
    def is_apart(self) -> Array:
        """The mask of the `observed` nodes that stand for their place. A twin would make leaving one out too easy."""
        return np.asarray(self.twin_of == np.arange(len(self.observed)))

    @property
    def has_history(self) -> Array:
        """The mask of the nodes that have a history."""
        return np.isin(np.arange(len(self.sites)), self.observed if self.history else ())


def learn_kernel_prior(
    training: Array, sites: Sites, families: Sequence[Family], candidates: Array, present: Array, sensors: int
) -> KernelPrior:
    """Learn a prior from training readings, of which some nodes may have none.

    Parameters
    ----------
    training : ndarray of shape (readings, nodes)
        NaN in a gap.
    sites : Sites
        The nodes.
    families : sequence of Family
        The kernels to try, the simplest first.
    candidates : ndarray of int
        The nodes that are or may become sensors.
    present : ndarray of int
        Those that surely are.
    sensors : int
        How many there will be.

    Raises
    ------
    InputError
        If under three nodes have a value, or all the values are the same.
    """
    observed, has_histories = _observed_nodes(training)
    if not (np.fmax.reduce(training, axis=1) > np.fmin.reduce(training, axis=1)).any():
        raise InputError("in no training reading do two sensors differ, so there is nothing to fit a kernel to.")
    indices = _learnt_readings(training[:, observed])
    readings = training[np.ix_(indices, observed)]
    known = sites[observed]
    means = node_means(readings)
    twin_of = _twins(sites, observed)
    apart = np.unique(twin_of)
    trend = fit_trend(families[0], known[apart], means[apart])
    values = means - known.attributes @ trend
    whole_kernel = _fitted_apart(families, known, twin_of, readings - known.attributes @ trend)

    some_candidates = _spread_out(np.setdiff1d(candidates, observed), _MOST_CANDIDATES)
    further = np.setdiff1d(np.union1d(present, some_candidates), observed)
    landmarks = np.concatenate([observed, further])
    limits.require_within(len(landmarks), limits.KERNEL_NODES, "sensors and nodes with a history")
    if has_histories:
        kernel = _fitted_apart(families, known, twin_of, readings - means)
        history = History(readings, kernel.among(known))
        share = history.best_share(sensors)
        means, covariance = history.moments(share)
        values = means - known.attributes @ trend
        mean_kernel, _ = calibrated(whole_kernel, known[apart], contrast_moments(known, values[None, apart]))
        mean_kernel = _with_twins_nugget(mean_kernel, twin_of, values[None])
        mean_field = MeanField(trend, mean_kernel, known, values)
        factor = _with_further(_square_root(covariance), Kriging(kernel, known), mean_field, sites[further])
        mean = np.concatenate([means, mean_field.at(sites[further])[0]])
    else:
        kernel, history, share = whole_kernel, None, 1.0
        mean_field = MeanField(trend, kernel, known[:0], values[:0], 0.0 if sites.are_edges else float(values.mean()))
        level_variance = 0 if sites.are_edges else _LEVEL_VARIANCE * kernel.variance_at(known)
        factor = _square_root(kernel.among(sites[landmarks]) + level_variance)
        mean = mean_field.at(sites[landmarks])[0]

    field = Field(mean_field, kernel, sites[landmarks], factor, factor[:, :0])
    most = max(_LEAST_BANDWIDTH_CAP, sensors) + len(further)
    prior, field = _over_all_nodes(field, sites, landmarks, mean, most)
    if history:
        coefficients = _coefficients(field.rows[: len(observed)], prior.variance, history.filled - means)
        prior = replace(prior, memory=_MEMORY_SHARE * lag_one_correlation(coefficients, np.diff(indices) == 1).clip(0))
    return KernelPrior(prior, field, sites, landmarks, observed, twin_of, readings, history, share)


def _twins(sites: Sites, observed: Array) -> Array:
    """Find `KernelPrior.twin_of`. Twins are far nearer than sensors usually are, or other nodes are to a sensor."""
    twin_of = np.arange(len(observed))
    if not sites.positions.size:
        return twin_of
    tree = scipy.spatial.KDTree(sites.positions[observed])
    within = _TWINS_WITHIN / np.sqrt(len(observed))
    if len(others := np.setdiff1d(np.arange(len(sites)), observed)):
        within = min(within, np.quantile(tree.query(sites.positions[others])[0], 0.25) / 2)
    for first, second in sorted(tree.query_pairs(within)):
        twin_of[second] = min(twin_of[second], twin_of[first])
    return twin_of if len(set(twin_of.tolist())) >= FEWEST_SENSORS else np.arange(len(observed))


def _with_twins_nugget(kernel: Kernel, twin_of: Array, readings: Array) -> Kernel:
    """Raise the kernel's nugget to what the differences between twins show, if that is more."""
    differences = (readings - readings[:, twin_of])[:, twin_of != np.arange(len(twin_of))]
    if np.isnan(differences).all():
        return kernel
    return replace(kernel, nugget=max(kernel.nugget, float(np.nanmean(differences**2)) / 2))


def _fitted_apart(families: Sequence[Family], known: Sites, twin_of: Array, readings: Array) -> Kernel:
    """Fit a kernel to one node at each place."""
    apart = np.unique(twin_of)
    return _with_twins_nugget(fit_kernel(families, known[apart], readings[:, apart]), twin_of, readings)


def _observed_nodes(training: Array) -> tuple[Array, bool]:
    """Find the nodes to fit the kernels to, and whether they have histories: ten values or more, and some that vary."""
    counts = (~np.isnan(training)).sum(axis=0)
    with_history = np.flatnonzero(counts >= FEWEST_READINGS)
    if len(with_history) >= FEWEST_SENSORS:
        departures = training[:, with_history] - np.nanmean(training[:, with_history], axis=0)
        if np.nanmax(np.abs(departures)) > 1e-13 * np.nanmax(np.abs(training)):
            return with_history, True
    observed = np.flatnonzero(counts)
    if len(observed) < FEWEST_SENSORS:
        raise InputError(
            f"a kernel needs at least three sensors with a training reading, to leave one out and estimate it from the "
            f"others. There {'is' if len(observed) == 1 else 'are'} {counted(len(observed), 'such node')}."
        )
    if np.nanmax(training) == np.nanmin(training):
        raise InputError(f"every training value is {np.nanmax(training):g}, so there is nothing to fit a kernel to.")
    return observed, False


def _learnt_readings(readings: Array) -> Array:
    """Return the indices of the readings that have a value, thinned if they are many or have many gaps to fill."""
    gaps = np.isnan(readings).sum(axis=1)
    indices = np.flatnonzero(gaps < readings.shape[1])
    work = np.mean(gaps[indices].astype(float) ** 3) + 1
    kept = thinned(indices, int(np.clip(_MOST_FILLING_WORK / work, 500, _MOST_LEARNT)))
    unseen = np.isnan(readings[kept]).all(axis=0)  # a short history may lie wholly in what was thinned out
    return np.union1d(kept, np.flatnonzero(~np.isnan(readings[:, unseen]).all(axis=1)))


def _spread_out(nodes: Array, most: int) -> Array:
    """Keep at most `most` of `nodes`, drawn evenly at random with a fixed seed."""
    return np.sort(np.random.default_rng(0).permutation(nodes)[:most])


def _square_root(covariance: Array) -> Array:
    """Return Z with Z Zᵀ = `covariance`, which may be singular to rounding."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(values.clip(0)))


def _with_further(factor: Array, kriging: Kriging, mean_field: MeanField, further: Sites) -> Array:
    """Extend the square root `factor` of the histories' covariance to `further` landmarks, which have no history."""
    if not len(further):
        return factor
    unknown = kriging.error_covariance(further) + mean_field.kriging.error_covariance(further)
    zeros = np.zeros((len(factor), len(further)))
    return np.block([[factor, zeros], [kriging.weights(further)[0] @ factor, _square_root(unknown)]])


def _over_all_nodes(field: Field, sites: Sites, landmarks: Array, mean: Array, most: int) -> tuple[Prior, Field]:
    """Make the prior of all the nodes, without memory, from a `field` whose coefficients have a variance of 1.

    `mean` is that of the `landmarks`. The basis is rotated to be orthonormal over all the nodes, and cut to `most`
    directions. Returns the prior, and the field in that basis.
    """
    limits.require_within(len(sites) * len(landmarks), limits.KERNEL_ENTRIES, "nodes × sensors")
    others = np.setdiff1d(np.arange(len(sites)), landmarks)
    all_means, residual = np.empty((2, len(sites)))
    factor = np.empty((len(sites), field.rows.shape[1]))
    all_means[others], factor[others], residual[others] = field.at(sites[others])
    all_means[landmarks], factor[landmarks] = mean, field.rows
    left_by_others = 1 / np.diag(Kriging(field.kernel, field.landmarks).precision)
    residual[landmarks] = _NOISE * np.minimum(left_by_others, (field.rows**2).sum(axis=1))

    variance, rotation = (each[..., ::-1] for each in np.linalg.eigh(factor.T @ factor))
    width = min(most, int((variance > 1e-14 * variance[0]).sum()))
    if width < len(variance):
        residual += ((factor @ rotation[:, width:]) ** 2).sum(axis=1)
    basis = factor @ (rotation[:, :width] / np.sqrt(variance[:width]))
    prior = Prior(all_means, basis, np.array(variance[:width]), np.zeros(width), residual)
    return prior, replace(field, rows=basis[landmarks], dropped=field.rows @ rotation[:, width:])


def _coefficients(rows: Array, variance: Array, departures: Array) -> Array:
    """Estimate the coefficients of each of `departures` (readings, nodes), at nodes that have these basis `rows`."""
    scaled = rows * np.sqrt(variance)
    return np.asarray(np.linalg.lstsq(scaled, departures.T, rcond=1e-7)[0].T)
