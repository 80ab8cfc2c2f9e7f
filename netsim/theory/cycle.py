"""The rate, stability and steady state of a cycle of rounds that repeats for ever.

Let X = E z zᴴ be the second moment of the state z, which holds the nodes' errors, and let L be the linear map that
takes X through one cycle. The steady state solves X = L(X). A Krylov method solves that directly, without running the
cycles.

L keeps matrices positive, so it is stable exactly when X − L(X) = I has a positive definite solution. Any positive
definite matrix may stand in for I, so even a rough solution decides stability.

Random sampling and losses make these generalised Lyapunov equations, which SciPy's Lyapunov solvers do not cover.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import linalg

from netsim.arrays import Array, Sparse
from netsim.diffusion.kernels.threads import Threads
from netsim.theory.base import Budget, TooCostly
from netsim.theory.products import add_within, restrict
from netsim.theory.rounds import Round

RATE_TOLERANCE = 1e-10  # a rate this near to 1 counts as 1
_PRECONDITIONED_MODES = 128
_DENSE_UP_TO = 300
# How often L is applied in solving for both the stability and the steady state
_FEWEST_APPLICATIONS = 20
_USUAL_APPLICATIONS = 80
_STABILITY_RESIDUAL = 0.6  # I plus a residual whose norm is below 1 is still positive definite


class Cycle:
    """A sequence of rounds that repeats for ever, with its convergence rate, stability and steady state.

    A network that switches between graphs repeats after it has used each of them. The faults are the same throughout.

    Parameters
    ----------
    rounds : sequence of Round
        In order. A fixed network has one.
    active : ndarray of shape (state size,), of bool
        The entries of the state that are analysed. The others are constant, or no active entry depends on them.
    budget : Budget
        All the work is charged to it, so any method may raise `OverBudget`.

    Attributes
    ----------
    cost : float
        The estimated operations of taking a second moment through the cycle.
    """

    def __init__(self, rounds: Sequence[Round], active: Array, budget: Budget, threads: Threads) -> None:
        self.threads = threads
        self.rounds = rounds
        self.cost = sum(round_.cost for round_ in rounds)
        self._active = active
        self._budget = budget
        self._means = [stage.mean for round_ in rounds for stage in round_.stages]
        self._dtype = np.result_type(*{mean.dtype for mean in self._means})
        self._slow_parts: dict[bool, tuple[Array, Array]] = {}  # a subspace and the mean in it, also for the adjoint
        self._cost_per_vector = sum(mean.nnz + mean.shape[0] for mean in self._means)

    def apply_mean(self, vectors: Array, adjoint: bool = False) -> Array:
        """Multiply `vectors` by the cycle's mean transition matrix, or with `adjoint` by its conjugate transpose.

        `vectors` is one state vector, or has one in each column. The entries that are not `active` are 0 in the result.
        """
        self._budget.spend(self._cost_per_vector * vectors.size / len(vectors) + 3e4 * len(self._means))
        for mean in self._adjoint_means if adjoint else self._means:
            vectors = mean @ vectors
        return np.asarray((vectors.T * self._active).T)

    @cached_property
    def _adjoint_means(self) -> list[Sparse]:
        return [mean.conj().T for mean in reversed(self._means)]

    def slow_subspace(self, dimension: int, adjoint: bool = False, iterations: int = 6) -> Array:
        """Approximate the subspace of the mean matrix's slowest modes, by subspace iteration.

        Parameters
        ----------
        dimension : int
            The number of modes. The slowest are held well, and the last ones roughly.
        adjoint : bool
            Whether to find the left subspace in place of the right one.
        iterations : int
            How many times to orthonormalise. About a dozen rounds are applied before each.

        Returns
        -------
        ndarray of shape (state size, dimension)
            Orthonormal columns. There are fewer if fewer entries are active.
        """
        active = self._active
        if active.sum() <= dimension:
            return np.eye(len(active))[:, active]
        subspace = np.random.default_rng(0).normal(size=(len(active), dimension)) * active[:, None]
        for _ in range(iterations):
            self._budget.spend(subspace.size * dimension / 2)
            for _ in range(max(1, 12 // len(self.rounds))):
                subspace = self.apply_mean(subspace, adjoint)
                subspace /= np.abs(subspace).max() or 1.0
            subspace[active] = np.linalg.qr(subspace[active])[0]
        return subspace

    @cached_property
    def rate(self) -> float:
        """The factor by which the mean error's energy shrinks in one round, in the long run.

        It is the spectral radius of the cycle's mean transition matrix, to the power 2 / (rounds in the cycle).
        """
        return float(np.abs(self._slowest(with_vectors=False)[0]).max(initial=0) ** (2 / len(self.rounds)))

    def _slowest(self, with_vectors: bool, adjoint: bool = False) -> tuple[Array, Array]:
        """Find at least the largest eigenvalue of the mean matrix or its `adjoint`, and the eigenvectors if asked."""
        active = self._active
        size = len(active)
        if active.sum() <= _DENSE_UP_TO:
            embedding = np.eye(size)[:, active]
            matrix = _require_finite(self.apply_mean(embedding, adjoint)[active])
            if not with_vectors:
                return np.linalg.eigvals(matrix), np.empty(0)
            values, vectors = np.linalg.eig(matrix)
            return values, embedding @ vectors

        def multiply(vector: Array) -> Array:
            self._budget.spend(100 * size)  # the eigensolver's own work
            return _require_finite(self.apply_mean(vector * active, adjoint))

        operator = linalg.LinearOperator((size, size), multiply, dtype=self._dtype)
        start = self.slow_subspace(1, adjoint)[:, 0]
        found = linalg.eigs(operator, 4, v0=start, ncv=60, tol=1e-12, return_eigenvectors=with_vectors)
        return found if with_vectors else (found, np.empty(0))

    def slowest_mode(self) -> tuple[complex, Array, Array]:
        """Give the mean matrix's largest eigenvalue, and its right and left eigenvectors with leftᴴ right = 1."""
        values, vectors = self._slowest(with_vectors=True)
        value, right = values[np.abs(values).argmax()], vectors[:, np.abs(values).argmax()]
        values, vectors = self._slowest(with_vectors=True, adjoint=True)
        distances = np.abs(values.conj() - value)
        twins = vectors[:, distances <= distances.min() + RATE_TOLERANCE]
        left = twins @ (twins.conj().T @ right)
        return complex(value), right, left / np.vdot(right, left)

    @cached_property
    def stable(self) -> bool:
        """Whether the mean-square error settles at a finite value. Only the state's `active` entries are considered."""
        return self.decays_faster_than(1.0)

    def decays_faster_than(self, rate: float) -> bool:
        """Test whether the mean-square error, without noise, shrinks by more than the factor `rate` in a round."""
        if self.rate > rate - RATE_TOLERANCE:
            return False
        self.require_budget()  # before the solver takes its memory
        try:
            source = np.diag(self._active.astype(float))
            solution = self._solve(source, _STABILITY_RESIDUAL, discount=rate ** len(self.rounds))
            np.linalg.cholesky(solution[np.ix_(self._active, self._active)])
        except np.linalg.LinAlgError:
            return False
        return True

    @cached_property
    def steady_moment(self) -> Array:
        """The state's second moment at the start of a cycle, in the steady state.

        The mean is solved for first, so that a large bias does not swamp the covariance.
        """
        active = self._active
        mean = np.eye(1, len(active), dtype=self._dtype)[0]
        mean += self._summed_mean(self.apply_mean(mean))  # what the constant 1 adds in each cycle
        moment: Array = np.outer(mean, mean.conj())
        return moment + self._summed_moment(self._advance(moment) - moment * np.outer(active, active))

    def steady_adjoint(self, weighting: Array) -> Array:
        """Solve for the weighting of the moment at a cycle's start that measures all its later effect.

        `weighting` measures the moment after each round. The result has rows for the active entries and the constant.
        """

        def cycle_back(later: Array) -> Array:
            for round_ in reversed(self.rounds):
                later = round_.adjoint(later + weighting, self.threads)
            return later

        active = self._active
        total = self._summed_moment(cycle_back(0 * weighting) * np.outer(active, active), adjoint=True)
        with_constant = self._summed_mean(cycle_back(total)[:, 0] * active, adjoint=True)
        total[:, 0], total[0] = with_constant, with_constant.conj()
        return total

    def _summed_mean(self, forcing: Array, adjoint: bool = False) -> Array:
        """Add up what is left of the vector `forcing` after each number of cycles."""
        if not forcing.any():
            return forcing
        operator = linalg.LinearOperator(
            (len(forcing),) * 2, lambda x: x - self.apply_mean(x * self._active, adjoint), dtype=self._dtype
        )
        return np.asarray(linalg.gmres(operator, forcing, rtol=1e-14, restart=300, maxiter=4)[0])

    def _summed_moment(self, source: Array, adjoint: bool = False) -> Array:
        """Do the same for the matrix `source`."""
        scale = float(np.linalg.norm(source))
        tolerance = 1e-12 if len(source) <= _DENSE_UP_TO else 1e-6
        return scale * self._solve(source / scale, tolerance, adjoint) if scale else source

    def _advance(self, moment: Array, adjoint: bool = False) -> Array:
        """Return the state's second moment one cycle after `moment`, with its inactive rows and columns zeroed."""
        self._budget.spend(self.cost)
        for round_ in self.rounds[::-1] if adjoint else self.rounds:
            moment = (round_.adjoint if adjoint else round_)(moment, self.threads)
        moment[~self._active] = 0
        moment[:, ~self._active] = 0
        return moment

    def require_budget(self) -> None:
        """Raise `OverBudget` if what is left of the budget cannot be enough for the stability and the steady state."""
        self._budget.require(_FEWEST_APPLICATIONS * self.cost, _USUAL_APPLICATIONS * self.cost)

    def _preconditioner(self, adjoint: bool, discount: float) -> Callable[[Array], Array]:
        """Make a function that takes a matrix S to a rough solution X of the equation of `_solve`, to speed that up.

        Within the slowest modes of the cycle's mean matrix Ā it gives Σ_k Āᵏ S Āᵏᴴ, and it leaves the rest of S as it
        is. If those modes do not decay, it returns S unchanged.
        """
        if adjoint not in self._slow_parts:
            self._budget.spend(sum(round_.building_cost for round_ in set(self.rounds)))
            subspace = self.slow_subspace(_PRECONDITIONED_MODES, adjoint)
            self._slow_parts[adjoint] = subspace, subspace.conj().T @ self.apply_mean(subspace, adjoint)
        subspace, transition = self._slow_parts[adjoint]
        powers = [transition / discount**0.5]
        if np.abs(np.linalg.eigvals(powers[0])).max(initial=0) >= 1 - RATE_TOLERANCE / 4:
            return lambda moment: moment
        # Smith's doubling reuses these powers in every call, where SciPy's Lyapunov solver would factorise anew.
        while np.abs(powers[-1]).max(initial=0) > 1e-2:
            powers.append(powers[-1] @ powers[-1])

        def precondition(moment: Array) -> Array:
            self._budget.spend(moment.size * (subspace.shape[1] / 5 + 20) + 2e5)  # with the solver's own work
            reduced = restrict(moment, subspace, self.threads)
            total = reduced
            for power in powers:
                total = total + power @ total @ power.conj().T
            return add_within(moment, subspace, total - reduced, self.threads)

        return precondition

    def _solve(self, source: Array, tolerance: float, adjoint: bool = False, discount: float = 1.0) -> Array:
        """Return the matrix X with X − L(X) / `discount` = `source`, where L is `_advance`.

        The iteration stops when the residual's norm is about `tolerance`, and raises `TooCostly` if it cannot get
        there. Hermitian matrices form a real vector space, so the solver sees them as real vectors.
        """
        source = np.ascontiguousarray(source, np.result_type(source, self._dtype))
        precondition = self._preconditioner(adjoint, discount)

        def as_matrix(vector: Array) -> Array:
            return vector.view(source.dtype).reshape(source.shape)

        def left_side(vector: Array) -> Array:
            moment = precondition(as_matrix(vector))
            advanced = self._advance(moment, adjoint)
            advanced /= discount
            return _require_finite(moment - advanced).ravel().view(float)

        right_side = source.ravel().view(float)
        size = len(right_side)
        operator = linalg.LinearOperator((size, size), left_side, dtype=float)
        solution = linalg.bicgstab(operator, right_side, rtol=0, atol=tolerance, maxiter=150)[0]
        residual = np.linalg.norm(right_side - left_side(solution))
        if not residual <= 1.5 * tolerance + 1e-13 * np.linalg.norm(solution):
            # GMRES is slower than BiCGSTAB, but cannot break down.
            restart = int(np.clip(1e8 / size, 5, 200))
            solution, failed = linalg.gmres(operator, right_side, rtol=0, atol=tolerance, restart=restart, maxiter=5)
            if failed:
                raise TooCostly("the step is too near the edge of stability to compute with")
        return precondition(as_matrix(solution))


def _require_finite(values: Array) -> Array:
    if not np.isfinite(values.sum()):
        raise TooCostly("the step is too large to compute with")
    return values
