"""A limit on the theory's work. It is counted and never timed, so that a plan repeats."""

from netsim.theory.base import TooCostly

_OPERATIONS_A_SECOND = 2e9  # multiplications in a sparse product, on one core


class OverBudget(TooCostly):
    def __init__(self, seconds: float) -> None:
        super().__init__(f"it needs about {seconds:,.0f} s")
        self.seconds = seconds


class Budget:
    def __init__(self, seconds: float) -> None:
        self._limit, self._spent = seconds * _OPERATIONS_A_SECOND, 0.0

    def require(self, operations: float, likely: float = 0.0) -> None:
        """Refuses work that cannot be finished. `likely` is what it will take in all, if that may be more."""
        if self._spent + operations > self._limit:
            raise OverBudget((self._spent + max(operations, likely)) / _OPERATIONS_A_SECOND)

    def spend(self, operations: float) -> None:
        self.require(operations, likely=self._spent)  # work of unknown length is, on average, half done
        self._spent += operations
