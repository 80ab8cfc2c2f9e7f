"""How long the actors may take before they count as failed. A slow run must never be mistaken for a dead one."""

COMPILE_SECONDS = 120.0
_SLOW_NETWORK = 5e6  # bytes a second


class Deadlines:
    def __init__(self, patience: float) -> None:
        self._patience, self._leniency = patience, 1.0
        self._crowd = self._moving = self._first_round = self._segment = 0.0

    def size_up(self, actors: int, state_bytes: int) -> None:
        self._crowd, self._moving = actors / 20, state_bytes / _SLOW_NETWORK

    def loaded(self, may_compile: bool) -> None:
        self._first_round, self._segment = COMPILE_SECONDS * may_compile, 0.0

    def failed(self) -> None:
        self._leniency *= 1.5

    def succeeded(self, expected_seconds: float) -> None:
        """`expected_seconds` is for the segments in flight, and 0 while the speed is not known."""
        self._leniency = 1.0
        if expected_seconds:
            self._first_round, self._segment = 0.0, expected_seconds

    @property
    def meeting(self) -> float:
        """For all the actors to get their state and open their links."""
        return self._leniency * self._patience + self._crowd + self._moving

    @property
    def silence(self) -> float:
        """On a link. A neighbour may be compiling its kernels, or handing over a checkpoint."""
        return self.meeting + self._first_round + 2 * self._segment

    def for_segment(self, expected_seconds: float) -> float:
        return self.silence + self._leniency * self._patience / 2 + 5 * expected_seconds

    @property
    def roll_call(self) -> float:
        """For the survivors of a failure to finish what they are doing, and answer."""
        return self._leniency * 5 + self._crowd + 2 * self._segment
