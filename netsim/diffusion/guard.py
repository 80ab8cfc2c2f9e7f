"""Running rules and faults, which may be the user's own code."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from netsim.errors import NetsimError, RunError


@contextmanager
def guarded(*expected: type[Exception]) -> Iterator[None]:
    """Any other exception becomes a `RunError` that holds its traceback."""
    passed_on: tuple[type[Exception], ...] = (NetsimError, *expected)
    try:
        with np.errstate(all="ignore"):  # the driver notices divergence, and says so once
            yield
    except passed_on:
        raise
    except MemoryError:
        raise RunError("A machine ran out of memory. Lower the trials or the bandwidth, or add machines.") from None
    except Exception as error:
        raise RunError(f"The rule or a fault raised an exception.\n{traceback.format_exc()}") from error
