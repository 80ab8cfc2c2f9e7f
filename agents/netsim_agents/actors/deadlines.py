"""How long the actors may take before they count as failed. A slow run must never be mistaken for a dead one."""

COMPILE_SECONDS = 120.0
_SLOW_BYTES_PER_SECOND = 5e6  # the speed assumed for sending state
_ACTORS_PER_SECOND = 20  # the limits grow by a second for this many actors
_BACKOFF = 1.5


class Deadlines:
    """The time limits of a run, in seconds, which grow with its size and after each failure.

    Parameters
    ----------
    patience : float
        The base limit, in seconds.
    """

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._scale = 1.0
        self._actor_seconds = 0.0
        self._transfer_seconds = 0.0
        self._compile_seconds = 0.0
        self._segment_seconds = 0.0

    def set_size(self, actors: int, state_bytes: int) -> None:
        """Lengthen the limits in proportion to the number of `actors`, and to the `state_bytes` to be sent to them."""
        self._actor_seconds = actors / _ACTORS_PER_SECOND
        self._transfer_seconds = state_bytes / _SLOW_BYTES_PER_SECOND

    def loaded(self, may_compile: bool) -> None:
        """Reset the limits for actors that are about to load their shards, at the start or after a failure.

        The time that earlier segments took is forgotten. With `may_compile`, `COMPILE_SECONDS` are added for compiling.
        """
        self._compile_seconds = COMPILE_SECONDS if may_compile else 0.0
        self._segment_seconds = 0.0

    def failed(self) -> None:
        """Lengthen the limits after a failure, in case the actors were only slow."""
        self._scale *= _BACKOFF

    def succeeded(self, expected_seconds: float) -> None:
        """Record that a segment has finished, which cancels the lengthening of the limits by `failed`.

        `expected_seconds` is the time that the segments already handed out should take, or 0 while the speed is not
        known. Once it is known, the limits allow for that time, and no longer for compiling.
        """
        self._scale = 1.0
        if expected_seconds:
            self._compile_seconds = 0.0
            self._segment_seconds = expected_seconds

    @property
    def connect_seconds(self) -> float:
        """The seconds allowed for all the actors to get their state and open their links."""
        return self._scale * self._patience + self._actor_seconds + self._transfer_seconds

    @property
    def silence(self) -> float:
        """The seconds for which a link may carry nothing before it counts as failed.

        It allows for a neighbour that is compiling, or sending a checkpoint.
        """
        return self.connect_seconds + self._compile_seconds + 2 * self._segment_seconds

    def for_segment(self, expected_seconds: float) -> float:
        """Return the time to wait for a segment that should take `expected_seconds`."""
        return self.silence + self._scale * self._patience / 2 + 5 * expected_seconds

    @property
    def ping_seconds(self) -> float:
        """The seconds allowed after a failure for the surviving actors to end their current call and answer a ping."""
        return self._scale * 5 + self._actor_seconds + 2 * self._segment_seconds
