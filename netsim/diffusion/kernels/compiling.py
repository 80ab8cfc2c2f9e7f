"""Compiles loops with Numba, and has them cached on disk."""

import contextlib
import os
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from numba.extending import register_jitable

from netsim.diffusion.kernels.disk_cache import attach_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN marks a gap and infinity a diverged run, so the compiler may not assume either away.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_OPTIONS["no_cfunc_wrapper"] = True  # no C code calls a loop, and its entry point would unpack every argument


@cache
def has_avx512() -> bool:
    """Tell whether loops are compiled for AVX-512: by this processor's features, or those in NUMBA_CPU_FEATURES."""
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if features is None and "NUMBA_CPU_NAME" not in os.environ:
        with contextlib.suppress(RuntimeError):  # LLVM cannot tell on every system
            features = llvmlite.binding.get_host_cpu_features().flatten()
    return "+avx512f" in (features or "")


def compile_loop(function: Function) -> Function:
    """Decorate a loop to be compiled on first use, and cached. It runs without the GIL, so threads can share it."""
    loop = numba.njit(**_OPTIONS)(function)
    if not attach_cache(loop):
        with contextlib.suppress(RuntimeError, OSError):  # without a folder to write in, every run compiles
            loop = numba.njit(cache=True, **_OPTIONS)(function)
    return cast(Function, loop)


def inline(function: Function) -> Function:
    """Decorate a helper `function` so that Numba compiles it into each loop that calls it.

    The helper has no disk cache of its own, so a loop's machine code does not depend on what was cached earlier. Unlike
    `numba.njit`, this compiles no entry point for calls from Python, which nothing needs and is slow to compile.
    """
    return cast(Function, register_jitable(forceinline=True, error_model="numpy", fastmath={"contract"})(function))
