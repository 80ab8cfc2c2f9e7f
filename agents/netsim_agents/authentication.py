"""Following a cluster's own authentication: one that has none refuses a token."""

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import TypeVar

from netsim.errors import InputError
from netsim.interpreter import python_calling
from netsim_agents.environment import find_token, quiet_environment

Value = TypeVar("Value")

_REFUSED = 77
_TRIAL_SECONDS = 60.0


def is_refusal(error: BaseException) -> bool:
    return "auth" in f"{type(error).__name__} {error}".lower()


def use_token(token: str | None, stack: contextlib.ExitStack) -> None:
    stack.enter_context(quiet_environment(token))
    if "ray" in sys.modules:
        from netsim_agents.ray_internals import reread_environment

        reread_environment()


def _attempt_as_told() -> None:
    try:
        pickle.load(sys.stdin.buffer)()
    except Exception as error:
        os._exit(_REFUSED * is_refusal(error))  # Ray's threads may still be retrying


def _is_refused_aside(attempt: Callable[[], object], token: str | None) -> bool:
    """In another process, as an older Ray that has once used a token demands one of its callers ever after."""
    with quiet_environment(token), contextlib.suppress(subprocess.TimeoutExpired):
        trial = subprocess.run(
            python_calling(_attempt_as_told),
            input=pickle.dumps(attempt),
            capture_output=True,
            timeout=_TRIAL_SECONDS,
            check=False,
        )
        return trial.returncode == _REFUSED
    return False


def authenticated(head: str, attempt: Callable[[], Value], stack: contextlib.ExitStack) -> Value:
    """Make the attempt with the user's token or without, whichever the cluster takes. It must be picklable.

    The environment that worked lasts as long as `stack`.
    """
    token = find_token()
    likely, other = (None, token) if os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled" else (token, None)
    use_token(other if token and _is_refused_aside(attempt, likely) else likely, stack)
    try:
        return attempt()
    except Exception as error:
        if isinstance(error, InputError) or not is_refusal(error):
            raise
    advice = "Set RAY_AUTH_TOKEN, or RAY_AUTH_TOKEN_PATH, to the one that its head was started with."
    raise InputError(f"The cluster at {head} {'refused the token' if token else 'needs a token'}. {advice}")
