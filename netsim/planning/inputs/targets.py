"""What the nodes of a synthetic signal are to learn: its coefficients, each cluster's own, and any regressors."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from netsim.arrays import Array
from netsim.diffusion.kernels.draws import generator
from netsim.diffusion.spec import Regressors
from netsim.errors import InputError, some_of
from netsim.planning.inputs.values import NodeValueReader
from netsim.scenario.signal_sections import RegressorSection, SignalSection


class Clusters(NamedTuple):
    """The `names` of the clusters, the index of each node's in `members`, and their `targets` (clusters, bandwidth)."""

    names: list[str]
    members: Array
    targets: Array


def _as_numbers(parts: Array) -> Array:
    """Join the real and imaginary `parts` on the last axis. The result is real if none is imaginary."""
    return np.asarray(parts @ [1, 1j] if parts[..., 1].any() else parts[..., 0])


def _drawn(seed: int, purpose: str, width: int, is_complex: bool) -> Array:
    """Draw standard normal coefficients."""
    return _as_numbers(
        generator(seed, purpose).normal(size=(width, 2)) * (0.5**0.5 if is_complex else np.array([1, 0]))
    )


def _given(pairs: list[tuple[float, float]], width: int, key: str) -> Array:
    if len(pairs) != width:
        raise InputError(f"{key}: the bandwidth is {width}, but {len(pairs)} are given.")
    return _as_numbers(np.array(pairs))


def common_coefficients(section: SignalSection, basis: Array, seed: int) -> Array:
    """Return `signal.coefficients`, which by default are drawn from the standard normal distribution."""
    if section.coefficients is not None:
        return _given(section.coefficients, basis.shape[1], "signal.coefficients")
    return _drawn(seed, "coefficients", basis.shape[1], section.complex or np.iscomplexobj(basis))


def build_clusters(section: SignalSection, basis: Array, reader: NodeValueReader) -> Clusters | None:
    """Read `signal.clusters`, and give each its target: that in `cluster_targets`, or one near the common one."""
    if section.clusters is None:
        return None
    if isinstance(section.clusters, list):
        by_node = section.clusters
        if len(by_node) != len(basis):
            raise InputError(f"signal.clusters: there are {len(basis):,} nodes, but {len(by_node):,} are listed.")
    else:
        numbers = reader.any(section.clusters, "signal.clusters")
        if (numbers != np.rint(numbers.real)).any():
            raise InputError("signal.clusters: each node's cluster must be a whole number, or in a list a name.")
        by_node = [str(int(number.real)) for number in numbers.tolist()]
    names, members = np.unique(by_node, return_inverse=True)
    if unknown := sorted(set(section.cluster_targets) - set(by_node)):
        raise InputError(
            f"signal.cluster_targets: no node is in the cluster {unknown[0]!r}. They are {some_of(names.tolist())}."
        )
    common = common_coefficients(section, basis, reader.seed)
    is_complex = section.complex or np.iscomplexobj(common)
    targets = [
        _given(section.cluster_targets[name], len(common), f"signal.cluster_targets.{name}")
        if name in section.cluster_targets
        else common + section.cluster_spread * _drawn(reader.seed, f"cluster/{name}", len(common), is_complex)
        for name in names.tolist()
    ]
    return Clusters(names.tolist(), members, np.array(targets))


def build_regressors(section: RegressorSection, reader: NodeValueReader, normalised: bool) -> Regressors:
    """Describe the regressors, whose covariance at node k is R_ij = σ²_k ρ^|i−j|."""
    variance = reader.within(section.variance, "signal.regressors.variance")
    if not variance.any():
        raise InputError("signal.regressors.variance: it is 0 at every node, so there is nothing to learn from.")
    factor = np.linalg.cholesky(toeplitz(section.correlation ** np.arange(section.length)))
    return Regressors(np.sqrt(variance), factor, section.correlation, normalised)
