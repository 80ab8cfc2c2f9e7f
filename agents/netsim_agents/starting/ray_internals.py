"""All of netsim's uses of Ray's private API, which it needs in order to start Ray's processes itself.

A later Ray may lack any of these names, so each use says what happens without it. Import this module only under
`quiet_environment`.
"""

import contextlib
import logging
import subprocess
import sys
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import ray

from netsim.errors import RunError
from netsim.private_names import find, replaced
from netsim_agents.starting import fork_stub
from netsim_agents.starting.processes import end_processes
from netsim_agents.starting.vetting import INSTALL_TESTED

LOOPBACK = "127.0.0.1"
_IMPORTED_LATE = (
    "ray._common.usage.usage_lib",
    "ray._common.pydantic_compat",
    "ray._private.arrow_serialization",
    "pydantic.v1",
)
_VITAL = ("gcs_server", "raylet")  # as Ray names these processes


class CannotHost(RunError):
    """This Ray lacks the private means by which netsim starts a machine's processes."""

    def __init__(self, missing: str) -> None:
        super().__init__(
            f"netsim cannot start the processes of Ray {ray.__version__}, which lacks {missing}. Install a tested "
            f"Ray with `{INSTALL_TESTED}`, or start the cluster with Ray's own `ray start`."
        )


def setup_worker_script() -> str | None:
    """Return the path of Ray's script that starts a worker, on which `fork_stub` falls back, if it is there."""
    module = find("ray._private.workers.setup_worker")
    return str(module.__file__) if module and find("ray._private.workers.default_worker") else None


def _forget_token() -> None:
    """Make Ray read its token again. If it cannot be made to, a process can use only one token."""
    if loader := find("ray._raylet:AuthenticationTokenLoader.instance"):
        loader().reset_cache()


@contextlib.contextmanager
def known_address(host: str) -> Iterator[None]:
    """Make Ray take `host` as this machine's IP address for the duration of the block.

    Otherwise Ray finds the address by the route to a public DNS server, and listens on every interface. Ray's messages
    to the driver, such as its warnings about many workers, are silenced too.
    """
    logger = logging.getLogger("ray")
    with contextlib.ExitStack() as stack:
        stack.callback(_forget_token)
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        _forget_token()
        # Without the first, the second stays off, and Ray takes loopback wherever it is not told the address.
        if stack.enter_context(replaced("ray._private.services:node_ip_address_from_perspective", lambda *_: host)):
            stack.enter_context(replaced("ray._private.ray_constants:ENABLE_RAY_CLUSTER", host != LOOPBACK))
        stack.enter_context(replaced("ray._private.worker:print_to_stdstream", lambda *_, **__: None))
        yield


def reread_environment() -> None:
    """Make Ray read its settings and its token again, which it otherwise does only once."""
    if initialise := find("ray:_config.initialize"):
        initialise("")
    _forget_token()


def _required(name: str) -> Any:
    if (found := find(name)) is None:
        raise CannotHost(name.replace(":", "."))
    return found


def _node_class() -> Any:
    """Make the class that starts one machine's processes. Raises `CannotHost`."""
    for attribute in ("gcs_address", "get_logs_dir_path", "start_api_server", "start_raylet"):
        _required(f"ray._private.node:Node.{attribute}")

    class Node(_required("ray._private.node:Node")):  # type: ignore[misc]
        """Ray's own class, changed to start no API server. Another thread cancels a start by setting `abandoned`."""

        abandoned = False

        def start_api_server(self, **_: Any) -> None:
            """Skip Ray's API server: without the dashboard, it would only gather usage statistics."""

        def start_raylet(self, *arguments: Any, **options: Any) -> None:
            """Start the raylet, Ray's daemon on this machine, unless the start has been `abandoned`."""
            if self.abandoned:
                raise RuntimeError("The start was given up.")
            super().start_raylet(*arguments, **options)

    return Node


def _without_site(argument: str) -> str:
    """Make the raylet's `argument` that names a worker's command run `fork_stub` in a bare Python, twice as fast."""
    start = f"--python_worker_command={subprocess.list2cmdline([sys.executable])} "
    return argument.replace(start, f"{start}-I -S ", 1)


class RayProcesses:
    """The processes that make this machine part of a cluster. The kernel kills them if their starter dies.

    `hosting.ray_processes` describes the parameters. `folder` is Ray's temporary folder.

    Attributes
    ----------
    address : str
        The head's IP:PORT, once `start` has returned.

    Raises
    ------
    CannotHost
    """

    def __init__(
        self, host: str, folder: Path, cores: int | None, head: str | None, port: int, store_bytes: int | None
    ) -> None:
        self._uses_stub = setup_worker_script() is not None
        try:
            self._settings = _required("ray._private.parameter:RayParams")(
                node_ip_address=host,
                gcs_address=head,
                gcs_server_port=None if head else port,
                num_cpus=cores,
                num_gpus=0,
                object_store_memory=store_bytes,
                temp_dir=str(folder),
                include_dashboard=False,
                include_log_monitor=False,
                no_monitor=True,
                **({"setup_worker_path": fork_stub.__file__} if self._uses_stub else {}),
            )
        except TypeError as error:
            raise CannotHost(f"one of the settings ({error})") from None
        node_class = _node_class()
        self._node = node_class.__new__(node_class)  # so that a start that fails half way can still be undone
        self._is_head = head is None
        self.address = ""

    def start(self) -> None:
        """Start the processes, and wait until they are up."""
        spawn = find("ray._private.services:start_ray_process")  # without it, only the errors are less clear

        def spawn_with_log(command: list[str], kind: str, *more: Any, **options: Any) -> Any:
            """Start a process as Ray does, but send the GCS server's or the raylet's standard error to a log file.

            Ray would discard their earliest errors, such as the dynamic loader's.
            """
            if kind not in _VITAL:
                return spawn(command, kind, *more, **options)
            if self._uses_stub:
                command = [_without_site(argument) for argument in command]
            with Path(self._node.get_logs_dir_path(), f"{kind}-start.err").open("w") as log:
                return spawn(command, kind, *more, **options | {"stderr_file": log})

        with replaced("ray._private.services:start_ray_process", spawn_with_log):
            self._node.__init__(self._settings, head=self._is_head, shutdown_at_exit=False, spawn_reaper=True)
        self.address = self._node.gcs_address

    def ended(self) -> list[str]:
        """Return the names of the essential processes, the GCS server and the raylet, that have exited."""
        started = getattr(self._node, "all_processes", {})
        return [name for name in _VITAL for each in started.get(name, ()) if each.process.poll() is not None]

    def _started(self) -> list[Any]:
        return [each.process for group in list(getattr(self._node, "all_processes", {}).values()) for each in group]

    def process_tree(self, suspend: bool = False) -> list[psutil.Process]:
        """List the running processes that `start` launched, and their descendants.

        With `suspend`, each launched process is suspended first, so that it can add no children to those listed.
        """
        found = []
        for process in self._started():
            with contextlib.suppress(psutil.Error):
                if process.poll() is None:
                    parent = psutil.Process(process.pid)
                    if suspend:
                        parent.suspend()
                    found += [*parent.children(recursive=True), parent]
        return found

    def stop(self) -> None:
        """Kill the processes and their descendants, even while `start` is still running."""
        self._node.abandoned = True
        end_processes(self.process_tree(suspend=True))
        for process in self._started():
            process.wait()


def preload_worker() -> Callable[[], object]:
    """Import all that a Ray worker will need, and return a function that runs one with `sys.argv`."""
    script = "ray._private.workers.default_worker"
    for module in (script, *_IMPORTED_LATE):
        find(module)
    # For Ray Data's sake, each worker would import PyArrow where it is installed, which doubles the cost of its start.
    if arrow := sys.modules.get("ray._private.arrow_serialization"):
        vars(arrow)["_register_custom_datasets_serializers"] = lambda context: None
    spec: Any = find_spec(script)
    code = spec.loader.get_code(script)

    def run() -> None:
        reread_environment()  # it is now the worker's own
        exec(code, {"__name__": "__main__", "__file__": spec.origin})

    return run


class Member(NamedTuple):
    """A machine of a cluster, as its head reports it. `memory` is in bytes."""

    host: str
    alive: bool
    is_head: bool
    cores: float
    memory: float


def members(address: str, timeout: float) -> list[Member] | None:
    """Ask a head for its machines, without joining it. Returns None if this Ray has no means to."""
    client = find("ray._raylet:GcsClient")
    ask = client and getattr(client(address=address), "get_all_node_info", None)  # its class does not list the method
    if ask is None:
        return None
    infos = ask(timeout=timeout).values()
    return [
        Member(
            host=info.node_manager_address,
            alive=info.state == info.ALIVE,
            is_head=info.is_head_node,
            cores=info.resources_total.get("CPU", 0),
            memory=info.resources_total.get("memory", 0),
        )
        for info in infos
    ]
