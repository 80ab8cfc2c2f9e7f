"""Compiles or loads the kernels before the rounds need them. Importing this module does not import Numba."""

import contextlib
import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from netsim.diffusion.kernels import kernels_for
from netsim.diffusion.kernels.lms import BurstSetup, ByTrial, Keys
from netsim.diffusion.kernels.plain import Incoming
from netsim.interpreter import python_command

_ENOUGH_TRIALS = 32  # a run with more trials uses the same compiled variants

# A callback for whenever a loop is about to be compiled. Its argument says whether the result can be cached on disk.
BEFORE_COMPILING: ContextVar[Callable[[bool], None]] = ContextVar("before compiling", default=lambda kept: None)


class Needs(NamedTuple):
    """The properties of a run that decide which compiled variants of the loops it uses."""

    trials: int
    complex_: bool  # the basis is complex
    fused: bool  # it runs in bursts
    lossy: bool  # messages may be missed
    by_trial: bool = False  # its bursts take a `ByTrial`
    late: bool = False  # its bursts take the ages of messages


class _NotOnDisk(Exception):
    """Raised to stop the compilation of a loop that the disk cache lacks.

    Its one argument is True if the compiled loop could be saved to the cache.
    """


@contextlib.contextmanager
def before_compiling(call: Callable[[bool], None]) -> Iterator[None]:
    """Within the `with` block, have `call` called whenever Numba is about to compile a loop.

    Its argument says whether the compiled loop can be cached on disk.
    """
    token = BEFORE_COMPILING.set(call)
    try:
        yield
    finally:
        BEFORE_COMPILING.reset(token)


def warm_up(needs: Needs) -> None:
    """Compile, or load from the cache, the loops that a run with these `needs` usually calls.

    It does so by calling them on dummy data for two nodes.
    """
    kernels = kernels_for(1)
    dtype = complex if needs.complex_ else float
    trials = min(needs.trials, _ENOUGH_TRIALS)
    rows = np.ones((2, 2), dtype)
    estimate = np.ones((2, 2, trials), dtype)
    ones = np.ones(2)
    keys = np.ones((2, trials), np.uint64)
    mask = np.ones((2, 2, trials), bool)
    truths = np.ones((2, 2, 1), dtype)
    links = Incoming(np.arange(3), np.array([1, 0]), ones / 2)
    if needs.fused:
        from netsim.diffusion.kernels.burst import CompiledBurst

        lms = BurstSetup(rows, ones, ones, ones, rows[0], rows[0], np.inf, False, True)
        burst = CompiledBurst(lms, links, 0, Keys(keys, keys, keys, keys if needs.complex_ else None), 1, needs.late)
        missed = mask.view(np.int8) if needs.late else mask if needs.lossy else None
        burst.run(1, truths[:, :, 0], missed, None, ByTrial() if needs.by_trial else None)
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


def _warm_up_from_json(needs: str) -> None:
    warm_up(Needs(*json.loads(needs)))


def warm_up_in_subprocess(needs: Needs) -> "subprocess.Popen[bytes] | None":
    """Load the cached loops, and start a process to compile any that are missing.

    A thread would not do, as the compiler holds the GIL.

    Returns
    -------
    subprocess.Popen or None
        None if nothing is missing, if there is no cache to write to, or if no process can be started.
    """

    def give_up(kept: bool) -> None:
        raise _NotOnDisk(kept)

    try:
        with before_compiling(give_up):
            warm_up(needs)
    except _NotOnDisk as missing:
        can_be_cached = missing.args[0]
        if can_be_cached and sys.executable:
            with contextlib.suppress(OSError):
                silent = subprocess.DEVNULL
                command = python_command(_warm_up_from_json, json.dumps(needs))
                return subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent)
    return None
