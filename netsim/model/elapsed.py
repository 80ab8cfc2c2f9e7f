"""The time between new readings in a model's usual steps, with warnings of times that do not fit the model's."""

from netsim.readers.recordings.recorded import TimeKind
from netsim.readers.recordings.timeline import REPEATS_AFTER

_USUAL_WITHIN = 0.15  # a step this near to the usual one counts as that, as the months of a year do
_FAR_SHORTER = 0.02  # a step below this share of the usual one is warned of
_FAR_LONGER = 5.0  # and steps of over so many usual ones, if they are the rule and not a pause
_LONG_IN_A_ROW = 4


class ElapsedSteps:
    """Counts the usual steps from one reading to the next.

    Parameters
    ----------
    period : float or None
        The usual step of the training readings: in seconds, or in the unit of their plain numbers.
    kind : str or None
        Their kind of time, if it is known.
    warnings : dict of str to str
        Receives the warnings, each kind once.
    """

    def __init__(self, period: float | None, kind: TimeKind | None, warnings: dict[str, str]) -> None:
        self._period = period
        self._kind = kind
        self._warnings = warnings
        self._readings = 0
        self._long_in_a_row = 0

    def between(self, last: float | None, now: float | None, kind: TimeKind | None) -> float:
        """Count the steps between two times of this `kind`. It is 1 without times, or if they have not advanced."""
        self._readings += 1
        is_other_unit = bool(kind and self._kind) and (kind == "plain numbers") != (self._kind == "plain numbers")
        if is_other_unit and self._period:
            self._warnings["kind"] = (
                f"The times are {kind}, and those that the model was fitted with were {self._kind}. Unless the plain "
                "numbers are seconds, each reading counts as the next, as with row numbers, and a pause is not seen."
            )
        if last is None or now is None or self._period is None:
            return 1.0
        steps = ((now - last) % REPEATS_AFTER[kind] if kind in REPEATS_AFTER else now - last) / self._period
        if is_other_unit and not _FAR_SHORTER <= steps <= 1 / _FAR_SHORTER:
            return 1.0
        self._check(steps)
        return 1.0 if steps <= 0 or abs(steps - 1) <= _USUAL_WITHIN else steps

    def finish(self) -> None:
        """Warn if every step was far too long, although there were too few to tell that on the way."""
        if self._long_in_a_row >= self._readings - 1 > 0:
            self._warn_of_long_steps()

    def _check(self, steps: float) -> None:
        self._long_in_a_row = self._long_in_a_row + 1 if steps > _FAR_LONGER else 0
        if self._long_in_a_row >= _LONG_IN_A_ROW:
            self._warn_of_long_steps()
        elif steps < 0:
            self._warnings["backward"] = (
                "A reading is older than the one before it, or than the state. It counts as the next."
            )
        elif 0 < steps < _FAR_SHORTER:
            self._warnings["short"] = (
                f"Some readings are far less than the model's {self._usual} apart, and count as nearly "
                "simultaneous. If their times are row numbers, leave that column out with signal.ignore."
            )

    def _warn_of_long_steps(self) -> None:
        self._warnings["long"] = (
            f"The readings are far more than the model's {self._usual} apart, so the filter forgets between them. If "
            "their times are misread or in another unit, set signal.time_format, or signal.time_column = []."
        )

    @property
    def _usual(self) -> str:
        return f"usual step of {self._period:g}" if self._kind == "plain numbers" else f"{self._period:g} s"
