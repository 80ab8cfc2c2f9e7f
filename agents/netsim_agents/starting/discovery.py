"""Finding the cluster that the user means, and any raylet of it that already runs here."""

import contextlib
import os
import socket
from pathlib import Path
from typing import NamedTuple

import psutil

from netsim.errors import InputError
from netsim_agents.starting.folders import is_a_runs
from netsim_agents.starting.reaching import probe, split_address

_KNOCK_SECONDS = 3.0
_CLIENT_ADVICE = (
    "netsim cannot run through Ray Client or the job server's address, as its driver must be on the cluster's network. "
    "Use `ray job submit -- netsim run ...`, or the head's own HOST:PORT (port 6379 by default), or auto on one of the "
    "cluster's machines."
)


class Raylet(NamedTuple):
    host: str
    head: str  # as the raylet was told it
    is_open: bool = False  # known to run without authentication


def _is_open(process: psutil.Process) -> bool:
    try:
        return str(process.environ().get("RAY_AUTH_MODE", "disabled")).lower() == "disabled"
    except psutil.AccessDenied:
        return False


def _is_here(host: str) -> bool:
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            probe.bind((host, 0))
    except OSError:
        return False
    return True


def local_raylets() -> list[Raylet]:
    """The newest first. Without those of another user or network namespace, or that end with another netsim run."""
    found = []
    for process in psutil.process_iter(["name"]):
        with contextlib.suppress(psutil.Error, KeyError):
            if process.info["name"] == "raylet":
                flags = dict(word.split("=", 1) for word in process.cmdline() if "=" in word)
                path, host = Path(flags["--raylet_socket_name"]), flags["--node_ip_address"]
                if os.access(path, os.W_OK) and _is_here(host) and not is_a_runs(path):
                    found.append((process.create_time(), Raylet(host, flags["--gcs-address"], _is_open(process))))
    return [raylet for _, raylet in sorted(found, reverse=True)]


def raylet_of(head: str) -> Raylet | None:
    """`head` is in numbers. One on this machine may go by any of its addresses."""
    host, port = split_address(head)
    for raylet in local_raylets():
        with contextlib.suppress(OSError, InputError):
            if split_address(raylet.head)[1] == port:
                theirs = probe(raylet.head, _KNOCK_SECONDS)[1]
                if theirs == host or (_is_here(theirs) and _is_here(host)):
                    return raylet
    return None


def choose_address(given: str | None) -> tuple[str | None, str]:
    """The head's HOST:PORT, or None for a private Ray. Also where it came from, unless the user gave it."""
    address, origin, named = given, "", os.environ.get("RAY_ADDRESS", "")
    if given in (None, "", "auto") and named not in ("", "local") and not (given and named.startswith("http")):
        address, origin = named, "from RAY_ADDRESS"
    if address and "://" in address:
        raise InputError(f"{address}{origin and f', {origin}'}: {_CLIENT_ADVICE}")
    if address != "auto":
        return address or None, origin
    heads = list(dict.fromkeys(raylet.head for raylet in local_raylets()))
    if not heads:
        raise InputError(
            "The address auto found no Ray cluster: no raylet of yours runs on this machine, and RAY_ADDRESS names no "
            "head. Give the head's HOST:PORT, or leave the address out to run on this machine alone."
        )
    return heads[0], "found on this machine" + (f" (there is also {heads[1]})" if heads[1:] else "")
