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
from ray.autoscaler.sdk import request_resources
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from netsim.errors import ClusterLost, InputError
from netsim.machine import free_memory
from netsim.scenario.own_code import users_modules
from netsim.version import __version__
from netsim_agents.placement import Computer, Machine
from netsim_agents.starting.reaching import call_with_timeout, probe_connection

Value = TypeVar("Value")

_CHECK_SECONDS = 15.0
_INSTALL_SECONDS = 600.0  # for a runtime_env, as Ray allows
_WITHDRAW_SECONDS = 5.0
_HEAD_SECONDS = 40.0  # for the head to answer; after 60, Ray ends its driver without a message
_MOST_ERROR_LINES = 30


def pinned_to(machine_id: str) -> dict[str, Any]:
    """Return the Ray options that make an actor or task run on the machine `machine_id`, and reserve no CPU."""
    strategy = NodeAffinitySchedulingStrategy(machine_id, soft=False)
    return {"num_cpus": 0, "scheduling_strategy": strategy, "enable_task_events": False}


@contextlib.contextmanager
def shipping(classes: Sequence[Any]) -> Iterator[None]:
    """Within the block, make Ray send the code of the user's modules that define `classes`, not just their names.

    The other machines then need no copy of the user's files.
    """
    modules = users_modules(classes)
    for module in modules:
        ray.cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            ray.cloudpickle.unregister_pickle_by_value(module)


def _machine_check_task() -> Any:
    """Make the Ray task that checks whether a machine can run netsim's actors."""
    wanted = __version__

    def probe() -> tuple[str, int, bool, Any]:  # nested, so that it is pickled by value and runs without netsim
        """Return what is wrong with netsim there (or ""), the free bytes, whether it was forked, and the computer."""
        forked = "netsim_agents.starting.fork_server" in sys.modules
        try:
            if (installed := import_module("netsim.version").__version__) != wanted:
                return f"has netsim {installed}", 0, forked, None
            import_module("netsim_agents.actors.node")
        except ImportError as error:
            return f"does not have netsim installed ({type(error).__name__}: {error})", 0, forked, None
        machine = import_module("netsim.machine")
        return "", machine.free_memory(), forked, machine.whole_computer()

    return ray.remote(probe)


def ray_error_text(error: BaseException) -> str:
    """Return the last lines of a Ray error's message, without its terminal colour codes."""
    plain = re.sub(r"\x1b\[\d+m", "", str(error))
    return "\n".join(plain.strip().splitlines()[-_MOST_ERROR_LINES:])


class Cluster:
    """The Ray cluster that this process is connected to.

    If the cluster's head (its managing machine) is lost, the methods raise `ClusterLost`, where Ray would block.

    Parameters
    ----------
    private : bool
        Whether it is a Ray that netsim started on this machine for one run.
    warn : callable, optional
        Told of each machine that is left out, once for each distinct message.
    """

    def __init__(self, private: bool, warn: Callable[[str], None] = lambda message: None) -> None:
        context = ray.get_runtime_context()
        self._private = private
        self._head = str(context.gcs_address)
        self._warn = cache(warn)
        self._head_seen = time.monotonic()
        self._left_out: list[str] = []  # a message for each machine that failed the last check
        self._has_request = False
        self._first_check_seconds = _INSTALL_SECONDS if context.runtime_env else _CHECK_SECONDS

    def cores(self) -> int:
        """Return the number of cores that the cluster has now."""
        return int(self.ask_head(ray.cluster_resources).get("CPU", 0))

    def request_cores(self, cores: int) -> None:
        """Ask the cluster's autoscaler for this many `cores` in all. The request outlives this process."""
        self._has_request = True
        self.ask_head(lambda: request_resources(num_cpus=cores))

    def withdraw_request(self) -> None:
        """Withdraw the request of `request_cores`, if there is one. Machines that hold actors stay all the same."""
        if self._has_request:
            self._has_request = False  # first, so that a second signal does not wait too
            with contextlib.suppress(Exception):  # this runs in signal handlers, which must go on whatever Ray raises
                call_with_timeout(_WITHDRAW_SECONDS, lambda: request_resources(num_cpus=0))

    def require_head(self) -> None:
        """Raise `ClusterLost` if the head refuses connections, or has been out of reach for too long.

        A success is remembered for a second, so this is cheap enough to call in every wait.
        """
        if time.monotonic() - self._head_seen < 1:
            return
        try:
            probe_connection(self._head, 2.0)
            self._head_seen = time.monotonic()
        except OSError as error:
            if isinstance(error, ConnectionRefusedError) or time.monotonic() - self._head_seen > _HEAD_SECONDS:
                raise ClusterLost(f"The cluster's head at {self._head} is gone.") from None

    def ask_head(self, call: Callable[[], Value]) -> Value:
        """Run `call`, which makes a request to Ray's head, and return its result.

        Raises `ClusterLost` if the head is gone, or if `call` does not return within `_HEAD_SECONDS`.
        """
        self.require_head()
        try:
            return call_with_timeout(_HEAD_SECONDS, call)
        except TimeoutError:
            raise ClusterLost(f"The cluster's head at {self._head} does not answer.") from None

    def wait(self, refs: Sequence[Any], seconds: float, count: int | None = None) -> list[Any]:
        """Wait for Ray calls to finish, checking meanwhile that the head is alive.

        Parameters
        ----------
        seconds : float
            The time limit. Reaching it is no error.
        count : int, optional
            How many calls to wait for. By default, all.

        Returns
        -------
        list of ObjectRef
            The calls that have finished or failed: at most `count`.
        """
        deadline = time.monotonic() + seconds
        if count is None:
            count = len(refs)
        while refs:
            ready: list[Any] = ray.wait(list(refs), num_returns=count, timeout=min(0.5, seconds), fetch_local=False)[0]
            self.require_head()
            if len(ready) >= count or time.monotonic() >= deadline:
                return ready
        return []

    def working_machines(self) -> list[Machine]:
        """Return the usable machines as `machines` does, but raise `InputError` if there is none."""
        if machines := self.machines():
            return machines
        reasons = "\n".join(self._left_out) or "Add one with `netsim cluster join`."
        raise InputError(f"No machine of the cluster has cores to offer and answers. {reasons}")

    def machines(self, known_good: Sequence[Machine] = ()) -> list[Machine]:
        """List the machines that have cores and answer now, in the order of their addresses.

        Parameters
        ----------
        known_good : sequence of Machine, optional
            Machines that need no new check. If there are any, the others get less time to answer.

        Raises
        ------
        InputError
            If a machine does not have this version of netsim.
        """
        alive = [node for node in self.ask_head(ray.nodes) if node["Alive"] and node["Resources"].get("CPU")]
        good = {machine.id: ("", machine.free_bytes, machine.forks, machine.computer) for machine in known_good}
        checks = {
            node["NodeID"]: _machine_check_task().options(max_retries=0, **pinned_to(node["NodeID"])).remote()
            for node in alive
            if node["NodeID"] not in good
        }
        seconds = _CHECK_SECONDS / 3 if known_good else self._first_check_seconds
        self.wait(list(checks.values()), seconds)
        found = []
        self._left_out = []
        for node in sorted(alive, key=lambda node: (node["NodeManagerAddress"], node["NodeID"])):
            key = node["NodeID"]
            host = node["NodeManagerAddress"]
            resources = node["Resources"]
            try:
                problem, free, forks, computer = good[key] if key in good else ray.get(checks[key], timeout=0.2)
            except (ray.exceptions.RayError, TimeoutError) as error:
                if not self._private:
                    silent = isinstance(error, TimeoutError)
                    reason = f"it started no worker in {seconds:.0f} s." if silent else ray_error_text(error)
                    self._left_out.append(f"The machine {host} is left out: {reason}")
                    continue
                # A private Ray has only this machine, which is known to have netsim.
                problem = ""
                free = free_memory()
                forks = False
                computer = None
            if problem:
                raise InputError(
                    f"The machine {host} {problem}. Every machine needs netsim {__version__}, as here: install it "
                    "there and start its Ray again, or bring it in the job's runtime_env."
                )
            cores = max(1, int(resources["CPU"]))
            free_bytes = min(free, resources.get("memory", free))
            found.append(Machine(key, host, cores, free_bytes, forks, Computer(*computer) if computer else None))
        if found:
            for message in self._left_out:
                self._warn(message)
        return found
