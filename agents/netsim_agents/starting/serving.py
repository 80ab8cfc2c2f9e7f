"""The `netsim cluster` commands: running a head, joining one, and listing a cluster's machines."""

import contextlib
import os
import secrets
import shlex
import socket
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from netsim.errors import InputError, RunError
from netsim_agents.launcher import authenticate_with, ray_session, resolve_route
from netsim_agents.starting.discovery import choose_address
from netsim_agents.starting.environment import find_token, quiet_environment
from netsim_agents.starting.hosting import ray_processes
from netsim_agents.starting.vetting import require_switches, warn_if_untested

if TYPE_CHECKING:
    from netsim_agents.starting.ray_internals import Member, RayProcesses

TOKEN_FILE = Path("netsim-token")


def _own_address() -> str:
    """Return this machine's IPv4 address apart from loopback, or loopback if it has none.

    Raises `InputError` if it has several, as the user must then choose.
    """
    found = [
        each.address
        for interface in psutil.net_if_addrs().values()
        for each in interface
        if each.family == socket.AF_INET and not each.address.startswith("127.")
    ]
    if len(found) > 1:
        raise InputError(f"This machine has several addresses: {', '.join(found)}. Choose the cluster's with --host.")
    return found[0] if found else "127.0.0.1"


def _require_free(host: str, port: int) -> str:
    """Check that this machine can listen at the host and port, and return the host's IP address."""
    host = host.strip("[]")
    try:
        with socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET) as listener:
            address: str = listener.getsockname()[0]
    except OSError as error:
        raise InputError(f"The head cannot listen at {host}:{port}: {error.strerror}") from None
    if address in ("0.0.0.0", "::"):
        raise InputError("--host must be the address at which the other machines reach this one.")
    return address


def _head_token() -> tuple[str, str]:
    """Return the authentication token for a new head, and a prefix that passes it to a shell command.

    The token is the user's own, or else that in `TOKEN_FILE`, which is created if need be. The prefix is
    "RAY_AUTH_TOKEN_PATH=... ", or empty if the token came from RAY_AUTH_TOKEN or Ray's default file.
    """
    if token := find_token():
        named = None if os.environ.get("RAY_AUTH_TOKEN") else os.environ.get("RAY_AUTH_TOKEN_PATH")
        return token, f"RAY_AUTH_TOKEN_PATH={shlex.quote(str(Path(named).absolute()))} " if named else ""
    try:
        if not TOKEN_FILE.exists() or not TOKEN_FILE.read_text().strip():
            TOKEN_FILE.touch(0o600)
            TOKEN_FILE.write_text(secrets.token_hex(32) + "\n")
        return TOKEN_FILE.read_text().strip(), f"RAY_AUTH_TOKEN_PATH={shlex.quote(str(TOKEN_FILE.absolute()))} "
    except OSError as error:
        raise InputError(f"{TOKEN_FILE} cannot be written: {error.strerror}. Set RAY_AUTH_TOKEN instead.") from None


def _serve_until_failure(processes: "RayProcesses") -> None:
    while not (ended := processes.ended()):
        time.sleep(0.5)
    raise RunError(f"This machine has left the cluster: Ray's {ended[0]} ended. Was the head stopped, or out of reach?")


def serve_head(
    host: str | None, port: int, cores: int | None, say: Callable[[str], None], warn: Callable[[str], None] = print
) -> None:
    """Run the head of a cluster until it is interrupted.

    It uses the user's token, or else the one in the file `netsim-token`, which is created if need be.

    Parameters
    ----------
    host : str or None
        The address to listen at. With None, the machine's only one.
    cores : int or None
        The cores to offer. With None, all that this process may use.
    say : callable
        Takes the instructions for joining the cluster.
    warn : callable, optional
        As for `warn_if_untested`.
    """
    require_switches()
    warn_if_untested(warn)
    host = _require_free(host or _own_address(), port)
    token, prefix = _head_token()
    with quiet_environment(token), ray_processes(host, cores, port=port) as (processes, _):
        say(f"The head is up at {processes.address}. Give the other machines the same token, and on each run:")
        address = shlex.quote(processes.address)  # an IPv6 one has brackets
        say(f"  {prefix}netsim cluster join {address}")
        say(f"Then, from any of them:\n  {prefix}netsim run SCENARIO --address {address}")
        _serve_until_failure(processes)


def serve_worker(
    address: str,
    host: str | None,
    cores: int | None,
    say: Callable[[str], None],
    warn: Callable[[str], None] = print,
    token_first: bool = False,
) -> None:
    """Keep this machine in a cluster until it is interrupted.

    Parameters
    ----------
    address : str
        The head's HOST:PORT.
    host : str or None
        The address to listen at. With None, the one from which this machine reaches the head.
    cores : int or None
        The cores to offer. With None, all that this process may use.
    say : callable
        Told when the machine has joined.
    warn : callable, optional
        As for `warn_if_untested`.
    token_first : bool, optional
        Whether the cluster is known to want the token.
    """
    require_switches()
    warn_if_untested(warn)
    here, head = resolve_route(address)
    here = _require_free(host, 0) if host else here
    with contextlib.ExitStack() as stack:
        authenticate_with(head, here, stack, token_first)
        with ray_processes(here, cores, head) as (processes, _):
            say(f"Joined the cluster at {address} as {here}.")
            _serve_until_failure(processes)


def _members_by_joining(head: str) -> list["Member"]:
    """List a cluster's machines by Ray's public interface, for which this process must first join it."""
    with ray_session(head):
        import ray

        from netsim_agents.starting.ray_internals import Member

        found = [(node["NodeManagerAddress"], node["Alive"], node["Resources"]) for node in ray.nodes()]
    return [
        Member(host, alive, "node:__internal_head__" in has, has.get("CPU", 0), has.get("memory", 0))
        for host, alive, has in found
    ]


def status(address: str) -> tuple[str, list["Member"]]:
    """Return this machine's IP address, and a list of the machines in the cluster at `address`.

    The list holds the head, and every other machine that offers cores, whether it is alive or gone.
    """
    here, head = resolve_route(choose_address(address)[0] or address)
    with contextlib.ExitStack() as stack:
        members = authenticate_with(head, here, stack)
    if members is None:
        members = _members_by_joining(head)
    return here, [member for member in members if member.cores or member.is_head]
