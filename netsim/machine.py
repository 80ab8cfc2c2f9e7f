"""The cores and memory that this process may use, under its CPU affinity and a container's or batch job's limits."""

import contextlib
import ctypes
import math
import os
from collections.abc import Iterator
from contextvars import ContextVar
from functools import cache
from pathlib import Path

_C_LIBRARY = ctypes.CDLL(None) if os.name == "posix" else None
_CORE_LIMIT: ContextVar[int | None] = ContextVar("core limit", default=None)
# The files of a control group (cgroup), first for version 2 and then for version 1.
_CPU_QUOTA_FILES = (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
_MEMORY_FILES = (  # the limit, the usage, and the prefix of the keys in memory.stat
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


@contextlib.contextmanager
def limited_cores(cores: int | None) -> Iterator[None]:
    """Within the `with` block, let `usable_cores` count at most `cores`, as other tasks have the rest."""
    token = _CORE_LIMIT.set(cores)
    try:
        yield
    finally:
        _CORE_LIMIT.reset(token)


def usable_cores(root: Path = Path("/")) -> int:
    """Count the cores that this process may use. `root` is the folder that holds `proc` and `sys`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups("cpu", root):
        for names in _CPU_QUOTA_FILES:
            with contextlib.suppress(OSError, ValueError):  # "max" is no limit, and so is −1
                quota, period = (int(word) for name in names for word in (group / name).read_text().split())
                if quota > 0:
                    cores = min(cores, math.ceil(quota / period))
    return min(cores, _CORE_LIMIT.get() or cores)


def free_memory(root: Path = Path("/")) -> int:
    """Measure the memory that this process may still take, in bytes.

    Cached files count as free, as the kernel gives them up. `root` is the folder under which cgroups are looked up.
    """
    import psutil

    free = psutil.virtual_memory().available
    for group in _control_groups("memory", root):
        for limit_file, usage_file, prefix in _MEMORY_FILES:
            with contextlib.suppress(OSError, ValueError):
                limit = int((group / limit_file).read_text())
                used = int((group / usage_file).read_text())
                free = min(free, max(0, limit - used + _cached_bytes(group, prefix)))
    return free


def whole_computer() -> tuple[str, int, int] | None:
    """Describe the computer that this process runs on, past any container: an id, its cores and its free bytes.

    The id is Linux's of this boot. Elsewhere, the result is None.
    """
    import psutil

    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return None
    return boot, os.cpu_count() or 1, psutil.virtual_memory().available


def _cached_bytes(group: Path, prefix: str) -> int:
    try:
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
    except OSError:
        return 0
    return sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))


@cache
def _control_groups(controller: str, root: Path) -> list[Path]:
    """List the folders of the Linux control groups (cgroups) that may limit this process: its own, then each parent.

    `controller` is "cpu" or "memory", and `root` is the folder that holds `proc` and `sys`. Inside a container only the
    topmost folder may exist, and it has the limits. Without cgroups, the list is empty. It is looked up once, as a
    process stays in its groups; their limits are read each time.
    """
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    folders = []
    for _, controllers, name in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            top = root / "sys/fs/cgroup"
            if controllers:  # version 1 has a hierarchy for each controller
                top /= controller
            own = Path(name.lstrip("/"))
            folders += [top / group for group in (own, *own.parents)]
    return [folder for folder in folders if os.access(folder, os.X_OK)]


def return_free_memory() -> None:
    """Return freed memory to the system. glibc would keep it, which adds up over hundreds of actors."""
    if trim := getattr(_C_LIBRARY, "malloc_trim", None):
        trim(0)
