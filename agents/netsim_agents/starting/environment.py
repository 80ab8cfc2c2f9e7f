"""The settings under which Ray contacts the user's own machines, and nobody else."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from netsim.errors import InputError

_NO_OUTSIDE_CONTACT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # otherwise Ray finds its address by the route to a public resolver
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",  # a head posts once even when opted out
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_LEAN = {  # less overhead in each process; the user's own values of these take precedence
    "RAY_task_events_report_interval_ms": "0",
    "RAY_enable_metrics_collection": "0",
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",  # that handler would replace the program's own for SIGTERM
    "RAY_event_stats": "0",
    "RAY_io_context_event_loop_lag_collection_interval_ms": "-1",
    "RAY_report_worker_backlog_interval_ms": "10000",
    "RAY_worker_num_grpc_internal_threads": "1",
    "RAY_enable_worker_prestart": "0",
    "RAY_prestart_worker_first_driver": "0",
    "RAY_health_check_period_ms": "2000",
    "RAY_health_check_timeout_ms": "5000",
    "RAY_health_check_failure_threshold": "5",  # a machine survives a network outage of 20 seconds
    "OPENBLAS_NUM_THREADS": "1",
}


@contextlib.contextmanager
def changed_environment(changes: Mapping[str, str | None]) -> Iterator[None]:
    """Set environment variables for the duration of the block. A value of None removes the variable."""

    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in changes}
    apply(changes)
    try:
        yield
    finally:
        apply(before)


def quiet_environment(token: str | None) -> contextlib.AbstractContextManager[None]:
    """Return a context that sets environment variables so that Ray contacts no outside host, and uses `token`.

    It also lowers Ray's overhead, and unsets RAY_ADDRESS. With a `token` of None, Ray can only join a cluster whose
    owner has turned authentication off.
    """
    authentication = {
        "RAY_AUTH_MODE": "token" if token else "disabled",
        "RAY_AUTH_TOKEN": token,
        "RAY_AUTH_TOKEN_PATH": None,
    }
    lean = {name: os.environ.get(name, value) for name, value in _LEAN.items()}
    return changed_environment({**_NO_OUTSIDE_CONTACT, **lean, **authentication, "RAY_ADDRESS": None})


def find_token() -> str | None:
    """Read the user's token from where Ray looks: RAY_AUTH_TOKEN, the file RAY_AUTH_TOKEN_PATH, or ~/.ray/auth_token.

    Returns
    -------
    str or None
        None if there is no token.

    Raises
    ------
    InputError
        If RAY_AUTH_TOKEN_PATH names a file that cannot be read.
    """
    if token := os.environ.get("RAY_AUTH_TOKEN", "").strip():
        return token
    named = os.environ.get("RAY_AUTH_TOKEN_PATH")
    try:
        return Path(named or "~/.ray/auth_token").expanduser().read_text().strip() or None
    except (OSError, UnicodeError) as error:
        if named:
            raise InputError(f"RAY_AUTH_TOKEN_PATH: the token cannot be read: {error}") from None
        return None
