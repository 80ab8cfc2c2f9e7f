"""What this process may use of its machine, under its CPU affinity and the limits of a container or a batch job."""

import contextlib
import ctypes
import math
import os
from collections.abc import Iterator
from pathlib import Path

_C_LIBRARY = ctypes.CDLL(None) if os.name == "posix" else None


def usable_cores(root: Path = Path("/")) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups("cpu", root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):  # "max" is no limit, and so is −1
                quota, period = (int(word) for name in names for word in (group / name).read_text().split())
                if quota > 0:
                    cores = min(cores, math.ceil(quota / period))
    return cores


def free_memory(root: Path = Path("/")) -> int:
    """In bytes. Cached files count as free, as the kernel gives them up."""
    import psutil

    free = psutil.virtual_memory().available
    for group in _control_groups("memory", root):
        for names, prefix in ((("max", "current"), ""), (("limit_in_bytes", "usage_in_bytes"), "total_")):
            with contextlib.suppress(OSError, ValueError):
                limit, used = (int((group / f"memory.{name}").read_text()) for name in names)
                free = min(free, max(0, limit - used + _cached_bytes(group, prefix)))
    return free


def _cached_bytes(group: Path, prefix: str) -> int:
    try:
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
    except OSError:
        return 0
    return sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))


def _control_groups(controller: str, root: Path) -> Iterator[Path]:
    """This process's cgroup, of version 1 or 2, and those above it. A container sees its own at the top."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, name in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            top, own = root / "sys/fs/cgroup" / (controllers and controller), Path(name.lstrip("/"))
            yield from (top / group for group in (own, *own.parents))


def return_free_memory() -> None:
    """glibc keeps what a process has freed, which adds up over hundreds of actors."""
    if trim := getattr(_C_LIBRARY, "malloc_trim", None):
        trim(0)
