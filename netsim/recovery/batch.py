"""Recovering a band signal from the samples of one reading."""

import numpy as np

from netsim.arrays import Array, abs2, per_node
from netsim.errors import InputError, RunError
from netsim.recovery.conditions import SINGULAR_BELOW, NodeSet, indices, is_recoverable

_NOISELESS_UP_TO = 1e-140  # a variance that counts as 0


def covariance_factor(covariance: Array) -> Array:
    """Compute the lower Cholesky factor of a noise covariance.

    Raises
    ------
    InputError
        If the matrix is not square, Hermitian and positive definite.
    """
    if covariance.ndim != 2 or len(covariance) != covariance.shape[1]:
        raise InputError(f"A noise covariance must be square, not of shape {covariance.shape}.")
    if np.abs(covariance - covariance.conj().T).max() > 1e-9 * np.abs(covariance).max():
        raise InputError("The noise covariance is not symmetric.")
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        lowest = np.linalg.eigvalsh(covariance)[0]
        raise InputError(
            f"The noise covariance is not positive definite: it has the eigenvalue {lowest:.3g}."
        ) from None


def positive_variance(noise_variance: Array) -> Array:
    """Return a copy of `noise_variance` in which the zeros are replaced, so that it is safe to divide by.

    A noiseless node gets a millionth of the least variance of the others. If no node has noise, all get 1.
    """
    noisy = noise_variance > _NOISELESS_UP_TO
    substitute = 1e-6 * noise_variance[noisy].min() if noisy.any() else 1.0
    return np.where(noisy, noise_variance, substitute)


def estimator(basis: Array, sampled: NodeSet, noise: Array | float = 1.0) -> Array:
    """Build the matrix that turns samples into coefficients by weighted least squares.

    The parameters are those of `blue`. If many coefficients fit equally well, it gives those of least norm.

    Returns
    -------
    ndarray of shape (bandwidth, samples)
    """
    chosen = indices(sampled)
    if np.ndim(noise) == 2:
        whiten = np.linalg.inv(covariance_factor(np.asarray(noise)[np.ix_(chosen, chosen)]))
        return np.linalg.pinv(whiten @ basis[chosen], rtol=1e-4 * SINGULAR_BELOW) @ whiten
    scale = positive_variance(per_node(noise, len(basis)))[chosen] ** -0.5
    return np.linalg.pinv(scale[:, None] * basis[chosen], rtol=1e-4 * SINGULAR_BELOW) * scale


def noise_gain(recover: Array, sampled: NodeSet, noise: Array) -> float:
    """Compute the MSE that the samples' noise causes in a linear estimate.

    Parameters
    ----------
    recover : ndarray of shape (bandwidth, samples)
        The matrix that turns samples into coefficients, as `estimator` gives it.
    sampled : sequence
        The sampling set: the indices of its nodes, or a probability or a flag for every node.
    noise : ndarray of shape (nodes,) or (nodes, nodes)
        Every node's noise variance, or their covariance.
    """
    chosen = indices(sampled)
    if noise.ndim == 2:
        return float(((recover @ noise[np.ix_(chosen, chosen)]) * recover.conj()).sum().real)
    return float(abs2(recover).sum(axis=0) @ noise[chosen])


def least_squares(basis: Array, sampled: NodeSet, values: Array) -> Array:
    """Recover a band signal from samples by least squares: x̂ = U (U_S)⁺ y.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    sampled : sequence
        The sampling set S: the indices of its nodes, or a probability or a flag for every node.
    values : ndarray of shape (samples,) or (samples, signals)
        The samples y, with a row for each sampled node in the order of `sampled`.

    Returns
    -------
    ndarray of shape (nodes,) or (nodes, signals)
        The estimate x̂ at every node.

    Raises
    ------
    InputError
        If the samples cannot recover the signal. See `is_recoverable`.

    References
    ----------
    Di Lorenzo, Barbarossa and Banelli, "Sampling and Recovery of Graph Signals".

    Examples
    --------
    >>> least_squares(np.full((4, 1), 0.5), [0, 1], np.array([1.0, 3.0])).round(9).tolist()
    [2.0, 2.0, 2.0, 2.0]
    """
    return blue(basis, sampled, values, 1.0)


def blue(basis: Array, sampled: NodeSet, values: Array, noise: Array | float) -> Array:
    """Recover a band signal by the best linear unbiased estimate: x̂ = U (U_Sᴴ R_S⁻¹ U_S)⁻¹ U_Sᴴ R_S⁻¹ y.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    sampled : sequence
        The sampling set S: the indices of its nodes, or a probability or a flag for every node.
    values : ndarray of shape (samples,) or (samples, signals)
        The samples y, with a row for each sampled node in the order of `sampled`.
    noise : float or ndarray
        One noise variance, a variance for each node, or the nodes' covariance of shape (nodes, nodes). It is in the
        signal's unit squared.

    Returns
    -------
    ndarray of shape (nodes,) or (nodes, signals)
        The estimate x̂ at every node.

    Raises
    ------
    InputError
        If the samples cannot recover the signal. See `is_recoverable`.

    References
    ----------
    Kay, "Fundamentals of statistical signal processing".

    Di Lorenzo, Barbarossa and Banelli, "Sampling and Recovery of Graph Signals".

    Examples
    --------
    >>> blue(np.full((4, 1), 0.5), [0, 1], np.array([0.0, 4.0]), np.array([1.0, 3.0, 1.0, 1.0])).round(9).tolist()
    [1.0, 1.0, 1.0, 1.0]
    """
    if len(values) != len(indices(sampled)):
        raise InputError(f"There are {len(values)} values for {len(indices(sampled))} sampled nodes.")
    if not is_recoverable(basis, sampled):
        raise InputError("These samples cannot recover the signal: their rows of the basis are not of full rank.")
    return np.asarray(basis @ (estimator(basis, sampled, noise) @ values))


def blue_mse(basis: Array, sampled: NodeSet, noise: Array | float = 1.0) -> float:
    """Compute the MSE that `blue` makes with these sensors: Tr[(U_Sᴴ R_S⁻¹ U_S)⁻¹]. This is the A-optimal criterion.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    sampled : sequence
        The sampling set S: the indices of its nodes, or a probability or a flag for every node.
    noise : float or ndarray
        One noise variance, a variance for each node, or the nodes' covariance of shape (nodes, nodes). It is in the
        signal's unit squared.

    Returns
    -------
    float
        Summed over the nodes, in the signal's unit squared. Infinite if the set cannot recover the signal.

    References
    ----------
    Di Lorenzo, Barbarossa and Banelli, "Sampling and Recovery of Graph Signals".

    Examples
    --------
    >>> round(blue_mse(np.full((4, 1), 0.5), [0, 1]), 9)
    2.0
    """
    if not is_recoverable(basis, sampled):
        return float("inf")
    noise_array = np.asarray(noise) if np.ndim(noise) == 2 else per_node(noise, len(basis))
    return noise_gain(estimator(basis, sampled, noise), sampled, noise_array)


def l1_coefficients(rows: Array, values: Array) -> Array:
    """Find the coefficients s with the least ‖values − rows @ s‖₁.

    The solvers' tolerances are absolute, so a solution for large values is refined by solving again for its residual,
    at the residual's own scale.

    Parameters
    ----------
    rows : ndarray of shape (samples, bandwidth)
        The sampled rows of the basis.
    values : ndarray of shape (samples,)

    Returns
    -------
    ndarray of shape (bandwidth,)

    Raises
    ------
    RunError
        If the solver fails.
    """
    samples, bandwidth = rows.shape
    first_scale = float(np.median(np.abs(values)) or np.abs(values).max() or 1.0)
    scale = first_scale
    coefficients = _l1_at_scale(rows, values, scale)
    while samples > bandwidth:
        residual = values - rows @ coefficients
        typical = float(np.median(np.sort(np.abs(residual))[bandwidth:]))  # a solution fits that many exactly
        if not 1e-14 * first_scale < typical < 1e-3 * scale:
            break
        scale = typical
        limit = 1e6 * typical  # an outlier's size does not change the solution, so it can be clipped
        clipped = residual * (limit / np.maximum(np.abs(residual), limit))
        coefficients = coefficients + _l1_at_scale(rows, clipped, scale)
    return coefficients


def _l1_at_scale(rows: Array, values: Array, scale: float) -> Array:
    """Return the coefficients s that minimise ‖`values` − `rows` @ s‖₁, by one call of a solver.

    The solver sees `values` / `scale`, as its tolerances are absolute, and its answer is scaled back. Raises `RunError`
    if it fails.
    """
    if np.iscomplexobj(rows) or np.iscomplexobj(values):
        return _complex_l1(rows, values / scale) * scale
    from scipy.optimize import linprog

    # The dual programme has F constraints in place of N, and its multipliers are the coefficients.
    solution = linprog(-values / scale, A_eq=rows.T, b_eq=np.zeros(rows.shape[1]), bounds=(-1, 1))
    if not solution.success:
        raise RunError(f"The solver failed on an ℓ1 recovery: {solution.message}")
    return np.asarray(-solution.eqlin.marginals * scale)


def _complex_l1(rows: Array, values: Array) -> Array:
    """Minimise Σ t_i with |values_i − (rows @ s)_i| ≤ t_i: a second-order cone programme in (Re s, Im s, t)."""
    import clarabel
    from scipy import sparse

    samples, bandwidth = rows.shape
    # Clarabel keeps b − A x within the cones. Each sample has one, of (t_i, its residual's real and imaginary part).
    by_coefficient = np.zeros((samples, 3, 2 * bandwidth))
    by_coefficient[:, 1] = np.hstack([rows.real, -rows.imag])
    by_coefficient[:, 2] = np.hstack([rows.imag, rows.real])
    by_bound = sparse.kron(sparse.eye_array(samples), [[-1.0], [0.0], [0.0]])
    matrix = sparse.hstack([sparse.csc_array(by_coefficient.reshape(3 * samples, -1)), by_bound], format="csc")
    offsets = np.column_stack([np.zeros(samples), values.real, values.imag]).ravel()
    cost = np.append(np.zeros(2 * bandwidth), np.ones(samples))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1  # the number of threads would change the last bits
    no_quadratic_cost = sparse.csc_array((len(cost), len(cost)))
    cones = [clarabel.SecondOrderConeT(3)] * samples
    found = clarabel.DefaultSolver(no_quadratic_cost, cost, matrix, offsets, cones, settings).solve()
    if str(found.status) not in ("Solved", "AlmostSolved"):
        raise RunError(f"The solver failed on an ℓ1 recovery: its status is {found.status}.")
    real, imaginary = np.reshape(found.x[: 2 * bandwidth], (2, bandwidth))
    return np.asarray(real + 1j * imaginary)


def l1_recovery(basis: Array, values: Array) -> Array:
    """Recover a band signal from a value at every node, of which a few may be wrong by any amount.

    The estimate is the band signal x̂ with the least ‖y − x̂‖₁. `l1_bound` says how many wrong values it is sure to
    ignore.

    Parameters
    ----------
    basis : ndarray of shape (nodes, bandwidth)
        The band's basis U, with orthonormal columns.
    values : ndarray of shape (nodes,)
        The values y.

    Returns
    -------
    ndarray of shape (nodes,)

    References
    ----------
    Tsitsvero, Barbarossa and Di Lorenzo, "Signals on graphs: Uncertainty principle and sampling".

    Examples
    --------
    >>> l1_recovery(np.full((4, 1), 0.5), np.array([1.0, 1.0, 99.0, 1.0])).round(9).tolist()
    [1.0, 1.0, 1.0, 1.0]
    """
    return np.asarray(basis @ l1_coefficients(basis, values))
