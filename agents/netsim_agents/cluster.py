"""The machines of the cluster: which of them answer, what they have, and whether the head is still there."""

import contextlib
import re
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from netsim.errors import ClusterLost, InputError
from netsim.machine import free_memory
from netsim.scenario.own_code import users_modules
from netsim.version import __version__
from netsim_agents.placement import Machine
from netsim_agents.starting.reaching import probe, within

Value = TypeVar("Value")

_PROBE_SECONDS = 15.0
_INSTALL_SECONDS = 600.0  # for a runtime_env, as Ray allows
_HEAD_SECONDS = 40.0  # Ray ends its driver without a word after 60


def pinned_to(machine_id: str) -> dict[str, Any]:
    strategy = NodeAffinitySchedulingStrategy(machine_id, soft=False)
    return {"num_cpus": 0, "scheduling_strategy": strategy, "enable_task_events": False}


@contextlib.contextmanager
def shipping(classes: Sequence[Any]) -> Iterator[None]:
    """Send the code of the user's classes along with them, so that no machine needs to have it."""
    modules = users_modules(classes)
    for module in modules:
        ray.cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            ray.cloudpickle.unregister_pickle_by_value(module)


def _make_probe() -> Any:
    wanted = __version__

    def probe() -> tuple[str, int, bool]:  # nested, so that it travels whole to a machine that lacks netsim
        """What is wrong with netsim there, the free memory, and whether this worker was forked."""
        forked = "netsim_agents.starting.fork_server" in sys.modules
        try:
            if (installed := import_module("netsim.version").__version__) != wanted:
                return f"has netsim {installed}", 0, forked
            import_module("netsim_agents.actors.node")
        except ImportError as error:
            return f"does not have netsim installed ({type(error).__name__}: {error})", 0, forked
        return "", import_module("netsim.machine").free_memory(), forked

    return ray.remote(probe)


def in_rays_words(error: BaseException) -> str:
    """Without its colours, and only the end of a long log."""
    return "\n".join(re.sub(r"\x1b\[\d+m", "", str(error)).strip().splitlines()[-30:])


class Cluster:
    def __init__(self, private: bool, warn: Callable[[str], None] = lambda message: None) -> None:
        context = ray.get_runtime_context()
        self._private, self._head, self._warn = private, str(context.gcs_address), cache(warn)
        self._head_seen, self._left_out = time.monotonic(), list[str]()
        self._first_probe_seconds = _INSTALL_SECONDS if context.runtime_env else _PROBE_SECONDS

    def cores(self) -> int:
        return int(self.ask_head(ray.cluster_resources).get("CPU", 0))

    def require_head(self) -> None:
        """Cheap enough to call in every wait."""
        if time.monotonic() - self._head_seen < 1:
            return
        try:
            probe(self._head, 2.0)
            self._head_seen = time.monotonic()
        except OSError as error:
            if isinstance(error, ConnectionRefusedError) or time.monotonic() - self._head_seen > _HEAD_SECONDS:
                raise ClusterLost(f"The cluster's head at {self._head} is gone.") from None

    def ask_head(self, call: Callable[[], Value]) -> Value:
        self.require_head()
        try:
            return within(_HEAD_SECONDS, call)
        except TimeoutError:
            raise ClusterLost(f"The cluster's head at {self._head} does not answer.") from None

    def wait(self, refs: Sequence[Any], seconds: float, count: int | None = None) -> list[Any]:
        """Those that are ready, once `count` of them are (by default all) or the time is up."""
        deadline, count = time.monotonic() + seconds, len(refs) if count is None else count
        while refs:
            ready: list[Any] = ray.wait(list(refs), num_returns=count, timeout=min(0.5, seconds), fetch_local=False)[0]
            self.require_head()
            if len(ready) >= count or time.monotonic() >= deadline:
                return ready
        return []

    def working_machines(self) -> list[Machine]:
        if machines := self.machines():
            return machines
        reasons = "\n".join(self._left_out) or "Add one with `netsim cluster join`."
        raise InputError(f"No machine of the cluster has cores to offer and answers. {reasons}")

    def machines(self, known_good: Sequence[Machine] = ()) -> list[Machine]:
        """Those with cores that answer now. One without this version of netsim is refused."""
        alive = [node for node in self.ask_head(ray.nodes) if node["Alive"] and node["Resources"].get("CPU")]
        good = {machine.id: (machine.free_bytes, machine.forks) for machine in known_good}
        probes = {
            node["NodeID"]: _make_probe().options(max_retries=0, **pinned_to(node["NodeID"])).remote()
            for node in alive
            if node["NodeID"] not in good
        }
        seconds = _PROBE_SECONDS / 3 if known_good else self._first_probe_seconds
        self.wait(list(probes.values()), seconds)
        found, self._left_out = [], []
        for node in sorted(alive, key=lambda node: (node["NodeManagerAddress"], node["NodeID"])):
            key, host, resources = node["NodeID"], node["NodeManagerAddress"], node["Resources"]
            try:
                wrong, free, forks = ("", *good[key]) if key in good else ray.get(probes[key], timeout=0.2)
            except (ray.exceptions.RayError, TimeoutError) as error:
                if not self._private:
                    silent = isinstance(error, TimeoutError)
                    reason = f"it started no worker in {seconds:.0f} s." if silent else in_rays_words(error)
                    self._left_out.append(f"The machine {host} is left out: {reason}")
                    continue
                wrong, free, forks = "", free_memory(), False
            if wrong:
                raise InputError(
                    f"The machine {host} {wrong}. Every machine needs netsim {__version__}, as here: install it there "
                    "and start its Ray again, or bring it in the job's runtime_env."
                )
            found.append(
                Machine(key, host, max(1, int(resources["CPU"])), min(free, resources.get("memory", free)), forks)
            )
        for message in self._left_out if found else ():
            self._warn(message)
        return found
