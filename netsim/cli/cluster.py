"""The commands cluster head, cluster join and cluster status."""

import contextlib
import json
import os
from functools import partial
from typing import Annotated

import typer

from netsim.cli.terminal import complain, show
from netsim.errors import InputError, RunError, counted

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Start and inspect a Ray cluster for netsim.")

Address = Annotated[str | None, typer.Argument(metavar="HOST:PORT", help="The head. Default: RAY_ADDRESS.")]
AddressOption = Annotated[str | None, typer.Option("--address", metavar="HOST:PORT", help="The same, as an option.")]
Host = Annotated[str | None, typer.Option(help="This machine's IPv4 or IPv6 address on the cluster's network.")]
Cores = Annotated[int | None, typer.Option(min=0, help="The cores to offer. Default: all of them.")]


def _head_address(*given: str | None) -> str:
    address = next(filter(None, [*given, os.environ.get("RAY_ADDRESS")]), None)
    if address is None:
        raise InputError("Give the head's address, as `netsim cluster head` printed it.")
    return address


@app.command()
def head(host: Host = None, port: Annotated[int, typer.Option(min=1, max=65535)] = 6379, cores: Cores = None) -> None:
    """Start a cluster on this machine, and stay in the foreground."""
    from netsim_agents.starting.serving import serve_head

    with contextlib.suppress(KeyboardInterrupt):
        serve_head(host, port, cores, show, partial(complain, "warning"))


@app.command()
def join(head: Address = None, address: AddressOption = None, host: Host = None, cores: Cores = None) -> None:
    """Add this machine to a cluster, and stay in the foreground."""
    from netsim_agents.starting.serving import serve_worker

    with contextlib.suppress(KeyboardInterrupt):
        serve_worker(_head_address(head, address), host, cores, show, partial(complain, "warning"))


@app.command()
def status(
    head: Address = None,
    address: AddressOption = None,
    member: Annotated[bool, typer.Option("--member", help="Fail unless this machine is in the cluster.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the list as JSON.")] = False,
) -> None:
    """List a cluster's machines."""
    from netsim_agents.starting.serving import status

    here, machines = status(_head_address(head, address))
    machines.sort(key=lambda each: (not each.is_head, not each.alive, each.host))
    rows = [
        f"{each.host:<16} {'head' if each.is_head else 'worker':<7} {'alive' if each.alive else 'gone':<6} "
        f"{counted(int(each.cores), 'core')}, {each.memory / 2**30:.1f} GiB"
        for each in machines
    ]
    show(json.dumps([each._asdict() for each in machines], indent=2) if as_json else "\n".join(rows))
    if member and not any(each.alive and each.host == here for each in machines):
        raise RunError(f"This machine, {here}, is not in the cluster.")
