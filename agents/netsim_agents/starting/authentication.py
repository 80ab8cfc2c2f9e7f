"""Following a cluster's own authentication."""

import contextlib
import sys
from collections.abc import Callable
from typing import TypeVar

from netsim.errors import InputError
from netsim_agents.starting.environment import find_token, quiet_environment

Value = TypeVar("Value")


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
