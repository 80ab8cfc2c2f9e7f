"""Rounds that repeat for ever: their rate, their stability, and the second moment that they settle at.

With L the map of one cycle, that moment solves X = L(X), which a Krylov method does without stepping to it. L keeps
matrices positive, so it is stable exactly when X − L(X) = I has a positive definite solution. That stays true with any
positive definite matrix for I, so a rough solution proves it either way.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import linalg

from netsim.arrays import Array
from netsim.theory.base import Budget, TooCostly
from netsim.theory.rounds import Round

MARGIN = 1e-10  # a rate this near to 1 is 1
_SLOW_MODES = 128
_DENSE_UP_TO = 300
_FEWEST_CYCLES, _USUAL_CYCLES = 20, 80  # that the two solutions take


class Cycle:
    def __init__(self, rounds: Sequence[Round], live: Array, budget: Budget) -> None:
        """Only the entries that are `live` count. The others are constant, or nothing live depends on them."""
        self.rounds, self.live, self._budget = rounds, live, budget
        self._means = [stage.mean for each in rounds for stage in each.stages]
        self._kind = np.result_type(*{mean.dtype for mean in self._means})
        self.cost = sum(each.cost for each in rounds)
        self._carry_cost = sum(mean.nnz + mean.shape[0] for mean in self._means)

    def carry(self, vectors: Array, back: bool = False) -> Array:
        """The mean matrix times some columns; with `back`, its adjoint."""
        self._budget.spend(self._carry_cost * vectors.size / len(vectors) + 3e4 * len(self._means))
        for mean in reversed(self._means) if back else self._means:
            vectors = (mean.T @ vectors.conj()).conj() if back else mean @ vectors
        return np.asarray((vectors.T * self.live).T)

    def slow_space(self, count: int, back: bool = False, repeats: int = 6) -> Array:
        """Orthonormal columns that hold the slowest modes well, and the next ones roughly."""
        if self.live.sum() <= count:
            return np.eye(len(self.live))[:, self.live]
        axes = np.random.default_rng(0).normal(size=(len(self.live), count)) * self.live[:, None]
        for _ in range(repeats):
            self._budget.spend(axes.size * count / 2)
            for _ in range(max(1, 12 // len(self.rounds))):
                axes = self.carry(axes, back)
                axes /= np.abs(axes).max() or 1.0
            axes[self.live] = np.linalg.qr(axes[self.live])[0]
        return axes

    @cached_property
    def rate(self) -> float:
        size = len(self.live)
        if self.live.sum() <= _DENSE_UP_TO:
            values = np.linalg.eigvals(_finite(self.carry(np.eye(size)[:, self.live])[self.live]))
        else:

            def carried(vector: Array) -> Array:
                self._budget.spend(100 * size)
                return _finite(self.carry(vector * self.live))

            operator, first = linalg.LinearOperator((size, size), carried, dtype=self._kind), self.slow_space(1)[:, 0]
            values = linalg.eigs(operator, 4, v0=first, ncv=60, tol=1e-12, return_eigenvectors=False)
        return float(np.abs(values).max(initial=0) ** (2 / len(self.rounds)))

    def step(self, moment: Array) -> Array:
        self._budget.spend(self.cost)
        for each in self.rounds:
            moment = each(moment)
        moment[~self.live], moment[:, ~self.live] = 0, 0
        return moment

    @cached_property
    def _leap(self) -> Callable[[Array], Array]:
        """The preconditioner: within the slowest modes, it sums all later cycles of the mean matrix at once."""
        self._budget.require(_FEWEST_CYCLES * self.cost, _USUAL_CYCLES * self.cost)
        self._budget.spend(sum(each.building_cost for each in set(self.rounds)))
        axes = self.slow_space(_SLOW_MODES)
        powers = [axes.conj().T @ self.carry(axes)]
        if np.abs(np.linalg.eigvals(powers[0])).max(initial=0) >= 1 - MARGIN / 4:
            return lambda moment: moment
        while np.abs(powers[-1]).max(initial=0) > 1e-2:
            powers.append(powers[-1] @ powers[-1])

        def leap(moment: Array) -> Array:
            self._budget.spend(moment.size * (axes.shape[1] / 5 + 20) + 2e5)  # with the solver's own work
            first = axes.conj().T @ moment @ axes
            total = first = (first + first.conj().T) / 2  # the sum would magnify what rounding left of a skew part
            for each in powers:
                total = total + each @ total @ each.conj().T
            return np.asarray(moment + axes @ (total - first) @ axes.conj().T)

        return leap

    def _solve(self, source: Array, tolerance: float) -> Array:
        """X − L(X) = source, to this norm of the residual. Hermitian matrices are a real space."""
        source = np.ascontiguousarray(source, np.result_type(source, self._kind))

        def as_matrix(vector: Array) -> Array:
            return vector.view(source.dtype).reshape(source.shape)

        def remainder(vector: Array) -> Array:
            moment = self._leap(as_matrix(vector))
            return _finite(moment - self.step(moment)).ravel().view(float)

        wanted = source.ravel().view(float)
        operator = linalg.LinearOperator((len(wanted),) * 2, remainder, dtype=float)
        found = linalg.bicgstab(operator, wanted, rtol=0, atol=tolerance, maxiter=150)[0]
        if not np.linalg.norm(wanted - remainder(found)) <= 1.5 * tolerance + 1e-13 * np.linalg.norm(found):
            restart = int(np.clip(1e8 / len(wanted), 5, 200))  # slower, but it cannot break down
            found, failed = linalg.gmres(operator, wanted, rtol=0, atol=tolerance, restart=restart, maxiter=5)
            if failed:
                raise TooCostly("the step is too near the edge of stability to compute with")
        return self._leap(as_matrix(found))

    @cached_property
    def stable(self) -> bool:
        if self.rate > 1 - MARGIN:
            return False
        try:
            np.linalg.cholesky(self._solve(np.diag(self.live * 1.0), 0.6)[np.ix_(self.live, self.live)])
        except np.linalg.LinAlgError:
            return False
        return True

    def steady_moment(self) -> Array:
        """At the start of a cycle. The mean comes first, so that a large bias does not swamp the covariance."""
        size = len(self.live)
        mean, tolerance = np.eye(1, size, dtype=self._kind)[0], 1e-12 if size <= _DENSE_UP_TO else 1e-6
        if (push := self.carry(mean)).any():
            operator = linalg.LinearOperator((size, size), lambda x: x - self.carry(x * self.live), dtype=self._kind)
            mean += linalg.gmres(operator, push, rtol=1e-14, restart=300, maxiter=4)[0]
        moment = np.outer(mean, mean.conj())
        source = self.step(moment) - moment * np.outer(self.live, self.live)
        scale = float(np.linalg.norm(source))
        return moment + scale * self._solve(source / scale, tolerance) if scale else moment


def _finite(values: Array) -> Array:
    if not np.isfinite(values.sum()):
        raise TooCostly("the step is too large to compute with")
    return values
