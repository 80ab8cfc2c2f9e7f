"""Finding the cluster that the user means, and any raylet (Ray's daemon on each machine) that already runs here."""

import contextlib
import os
import socket
from pathlib import Path
from typing import NamedTuple

import psutil

from netsim.errors import InputError
from netsim_agents.starting.folders import is_in_run_folder
from netsim_agents.starting.reaching import probe_connection, split_address

_PROBE_SECONDS = 3.0
_CLIENT_ADVICE = (
    "netsim cannot run through Ray Client or the job server's address, as its driver must be on the cluster's network. "
    "Use `ray job submit -- netsim run ...`, or the head's own HOST:PORT (port 6379 by default), or auto on one of the "
    "cluster's machines."
)


class Raylet(NamedTuple):
    """A raylet, the daemon that Ray runs on each machine of a cluster, found among this machine's processes."""

    host: str
    head: str  # the head's HOST:PORT, as on the raylet's command line
    is_open: bool = False  # known to run without authentication


def _runs_without_authentication(process: psutil.Process) -> bool:
    try:
        return str(process.environ().get("RAY_AUTH_MODE", "disabled")).lower() == "disabled"
    except psutil.AccessDenied:
        return False


def _is_local_address(host: str) -> bool:
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as trial:
            trial.bind((host, 0))
    except OSError:
        return False
    return True


def local_raylets() -> list[Raylet]:
    """List the raylets (Ray's per-machine daemons) on this machine that a run can use, the newest first.

    Those of another user or network namespace are left out, as are those that will end with another netsim run.
    """
    found = []
    for process in psutil.process_iter(["name"]):
        with contextlib.suppress(psutil.Error, KeyError):
            if process.info["name"] == "raylet":
                flags = dict(word.split("=", 1) for word in process.cmdline() if "=" in word)
                path = Path(flags["--raylet_socket_name"])
                host = flags["--node_ip_address"]
                if os.access(path, os.W_OK) and _is_local_address(host) and not is_in_run_folder(path):
                    created = process.create_time()
                    raylet = Raylet(host, flags["--gcs-address"], _runs_without_authentication(process))
                    found.append((created, raylet))
    return [raylet for _, raylet in sorted(found, reverse=True)]


def raylet_of(head: str) -> Raylet | None:
    """Return this machine's raylet (Ray's daemon) in the cluster whose head is at `head`, an IP:PORT, or else None.

    A head on this machine matches under any of the machine's addresses.
    """
    host, port = split_address(head)
    for raylet in local_raylets():
        with contextlib.suppress(OSError, InputError):
            if split_address(raylet.head)[1] == port:
                theirs = probe_connection(raylet.head, _PROBE_SECONDS)[1]
                if theirs == host or (_is_local_address(theirs) and _is_local_address(host)):
                    return raylet
    return None


def choose_address(given: str | None) -> tuple[str | None, str]:
    """Decide which cluster to use, from the given address, RAY_ADDRESS and the raylets on this machine.

    Parameters
    ----------
    given : str or None
        The user's address: HOST:PORT, "auto" or nothing.

    Returns
    -------
    address : str or None
        The head's HOST:PORT, or None for a private Ray.
    origin : str
        A phrase that says where the address came from. Empty if the user gave it.

    Raises
    ------
    InputError
        If the address is a URL, or "auto" finds no cluster.
    """
    address = given
    origin = ""
    named = os.environ.get("RAY_ADDRESS", "")
    # With "auto", a job server's URL in RAY_ADDRESS is passed over for a raylet on this machine.
    if given in (None, "", "auto") and named not in ("", "local") and not (given and named.startswith("http")):
        address = named
        origin = "from RAY_ADDRESS"
    if address and "://" in address:
        described = f"{address}, {origin}" if origin else address
        raise InputError(f"{described}: {_CLIENT_ADVICE}")
    if address != "auto":
        return address or None, origin
    heads = list(dict.fromkeys(raylet.head for raylet in local_raylets()))
    if not heads:
        raise InputError(
            "The address auto found no Ray cluster: no raylet of yours runs on this machine, and RAY_ADDRESS names no "
            "head. Give the head's HOST:PORT, or leave the address out to run on this machine alone."
        )
    return heads[0], "found on this machine" + (f" (there is also {heads[1]})" if len(heads) > 1 else "")
