"""Reaching the head of a cluster without blocking, and with its token if it asks for one.

Ray's own calls to a head that has gone can take a minute or more.
"""

import contextlib
import os
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import TypeVar

from netsim.errors import InputError
from netsim_agents.starting.environment import find_token, quiet_environment

Value = TypeVar("Value")


def call_with_timeout(seconds: float, call: Callable[[], Value]) -> Value:
    """Return the result of `call`, or raise TimeoutError after `seconds`.

    A call that times out is not cancelled. It is left in a daemon thread, which does not keep the program alive.
    """
    outcome: Future[Value] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    return outcome.result(seconds)


def split_address(address: str) -> tuple[str, int]:
    """Split HOST:PORT, dropping the brackets of an IPv6 host. Raise `InputError` if it is malformed."""
    host, _, port = address.rpartition(":")
    if "/" in address or not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise InputError(f"The cluster's address must be HOST:PORT, such as 192.0.2.1:6379, not {address!r}.")
    return host.strip("[]"), int(port)


def probe_connection(address: str, seconds: float) -> tuple[str, str]:
    """Connect once to HOST:PORT, and return the local and remote IP addresses. Raise OSError on failure."""
    with socket.create_connection(split_address(address), seconds) as connection:
        return connection.getsockname()[0], connection.getpeername()[0]


def is_authentication_error(error: BaseException) -> bool:
    """Tell from an error's type and text whether Ray refused to authenticate the caller."""
    return "auth" in f"{type(error).__name__} {error}".lower()


def use_token(token: str | None, stack: contextlib.ExitStack) -> None:
    """Make Ray authenticate with `token` and contact no outside host, until `stack` closes.

    This enters `quiet_environment`. If Ray is already imported, it is made to read the environment again.
    """
    stack.enter_context(quiet_environment(token))
    if "ray" in sys.modules:
        from netsim_agents.starting.ray_internals import reread_environment

        reread_environment()


@contextlib.contextmanager
def _without_standard_error() -> Iterator[None]:
    """Discard what is written to standard error in the block, as Ray's C++ logs a refusal there that is expected."""
    try:
        kept = os.dup(2)
    except OSError:  # it is closed already
        yield
        return
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)


def authenticated(
    head: str, attempt: Callable[[], Value], stack: contextlib.ExitStack, token_first: bool = False
) -> Value:
    """Call `attempt` without a token and, if the cluster refuses that, with the user's token.

    The token comes second because an older Ray without authentication accepts a caller that has one. That caller would
    then reject the cluster's own calls, which carry none.

    Parameters
    ----------
    head : str
        The head's address, for the error message.
    attempt : callable
        Contacts the cluster. Its result is returned.
    stack : ExitStack
        Keeps the environment that worked until it closes.
    token_first : bool, optional
        Try the token first. This is for a cluster that is thought to need one, as an older `ray.init` hides a refusal.

    Raises
    ------
    InputError
        If the cluster refuses every attempt.
    """
    token = find_token()
    for choice in dict.fromkeys([token, None] if token_first else [None, token]):
        use_token(choice, stack)
        try:
            with _without_standard_error() if token and not choice else contextlib.nullcontext():
                return attempt()
        except Exception as error:
            if isinstance(error, InputError) or not is_authentication_error(error):
                raise
    advice = "Set RAY_AUTH_TOKEN, or RAY_AUTH_TOKEN_PATH, to the one that its head was started with."
    raise InputError(f"The cluster at {head} {'refused the token' if token else 'needs a token'}. {advice}")
