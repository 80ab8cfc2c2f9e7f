"""Reaching a head without ever blocking. Ray's own calls to one that has gone can take a minute or more."""

import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from netsim.errors import InputError

Value = TypeVar("Value")


def within(seconds: float, call: Callable[[], Value]) -> Value:
    """Raises TimeoutError, and leaves the call behind in a thread that does not keep the program alive."""
    outcome: Future[Value] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    return outcome.result(seconds)


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if "/" in address or not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise InputError(f"The cluster's address must be HOST:PORT, such as 192.0.2.1:6379, not {address!r}.")
    return host.strip("[]"), int(port)


def probe(address: str, seconds: float) -> tuple[str, str]:
    """This machine's address as the head sees it, and the head's own. Raises OSError if nothing answers."""
    with socket.create_connection(split_address(address), seconds) as connection:
        return connection.getsockname()[0], connection.getpeername()[0]
