"""Getting the compiled kernels ready before the rounds need them. Importing this module does not import Numba."""

import contextlib
import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from netsim.diffusion.kernels import burst_for, kernels_for
from netsim.diffusion.kernels.lms import BurstSetup, Keys
from netsim.diffusion.kernels.plain import Incoming
from netsim.interpreter import python_calling

_ENOUGH_TRIALS = 32  # more use the same variants

# Told whenever a loop is about to be compiled, and whether the result can be kept on disk.
BEFORE_COMPILING: ContextVar[Callable[[bool], None]] = ContextVar("before compiling", default=lambda kept: None)


class Needs(NamedTuple):
    """All that decides which variants a run uses."""

    trials: int
    complex_: bool
    fused: bool
    lossy: bool


class _NotOnDisk(Exception):
    pass


@contextlib.contextmanager
def before_compiling(call: Callable[[bool], None]) -> Iterator[None]:
    token = BEFORE_COMPILING.set(call)
    try:
        yield
    finally:
        BEFORE_COMPILING.reset(token)


def warm_up(needs: Needs) -> None:
    """Runs the usual loops on two nodes."""
    kernels, kind, trials = kernels_for(1), complex if needs.complex_ else float, min(needs.trials, _ENOUGH_TRIALS)
    rows, estimate, ones = np.ones((2, 2), kind), np.ones((2, 2, trials), kind), np.ones(2)
    keys, mask, truths = np.ones((2, trials), np.uint64), np.ones((2, 2, trials), bool), np.ones((2, 2, 1), kind)
    links = Incoming(np.arange(3), np.array([1, 0]), ones / 2)
    if needs.fused:
        lms = BurstSetup(rows, ones, ones, ones, rows[0], rows[0], np.inf, False, True)
        burst = burst_for(1, lms, links, 0, Keys(keys, keys, keys, keys if needs.complex_ else None))
        burst.run(1, truths[:, :, 0], mask if needs.lossy else None, None)
    else:
        kernels.normal(keys[0], 0, 1)
        kernels.noisy(keys, 1, np.ones(truths.shape), ones)
        values = kernels.predict(rows, estimate)
        messages = kernels.correct(rows, estimate, kernels.error(mask[0], values, values, None))
        kernels.combine(messages, messages, messages[:0], links, mask[0] if needs.lossy else None)
        kernels.errors(kernels.measure(rows, estimate[None])[0], truths[:1])
    if needs.lossy or not needs.fused:
        kernels.chance(keys, 1, 2, ones)
        kernels.tally(mask, keys)


def _warm_up_as_told(needs: str) -> None:
    warm_up(Needs(*json.loads(needs)))


def warm_up_aside(needs: Needs) -> "subprocess.Popen[bytes] | None":
    """Loads what is on disk. If something is not, returns a process that is putting it there.

    A thread would not do: the compiler holds the GIL.
    """

    def give_up(kept: bool) -> None:
        raise _NotOnDisk(kept)

    try:
        with before_compiling(give_up):
            warm_up(needs)
    except _NotOnDisk as missing:
        if missing.args[0] and sys.executable:
            with contextlib.suppress(OSError):
                silent, command = subprocess.DEVNULL, python_calling(_warm_up_as_told, json.dumps(needs))
                return subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent)
    return None
