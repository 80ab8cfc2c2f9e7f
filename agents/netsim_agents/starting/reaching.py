"""Reaching the head of a cluster without blocking, and with its token if it asks for one.

Ray's own calls to a head that has gone can take a minute or more.
"""

import contextlib
import socket
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from netsim.errors import InputError
from netsim_agents.starting.environment import find_token, quiet_environment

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


def is_refusal(error: BaseException) -> bool:
    return "auth" in f"{type(error).__name__} {error}".lower()


def use_token(token: str | None, stack: contextlib.ExitStack) -> None:
    stack.enter_context(quiet_environment(token))
    if "ray" in sys.modules:
        from netsim_agents.starting.ray_internals import reread_environment

        reread_environment()


def authenticated(
    head: str, attempt: Callable[[], Value], stack: contextlib.ExitStack, token_first: bool = False
) -> Value:
    """Try without a token, and then with the user's. The environment that worked lasts as long as `stack`.

    In the other order, an older Ray without authentication would let us in, and we would then refuse its calls. But
    its `ray.init` hides a refusal, so `token_first` is for a cluster that is thought to ask for one.
    """
    token = find_token()
    for choice in dict.fromkeys([token, None] if token_first else [None, token]):
        use_token(choice, stack)
        try:
            return attempt()
        except Exception as error:
            if isinstance(error, InputError) or not is_refusal(error):
                raise
    advice = "Set RAY_AUTH_TOKEN, or RAY_AUTH_TOKEN_PATH, to the one that its head was started with."
    raise InputError(f"The cluster at {head} {'refused the token' if token else 'needs a token'}. {advice}")
