"""Whether netsim can start the installed Ray and still keep its promise to contact only the user's machines."""

import warnings
from collections.abc import Callable
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from netsim.errors import RunError
from netsim.presentation.advice import on_command_line, option

OLDEST_TESTED, NEWEST_TESTED = (2, 56), (2, 61)  # as in the extra `tested-ray` of pyproject.toml
INSTALL_TESTED = f"pip install 'ray=={NEWEST_TESTED[0]}.{NEWEST_TESTED[1]}.*'"

# What `quiet_environment` and the private HOME rely on: the text by which Ray's source knows each switch, a file that
# has it in a tested Ray, and what Ray does without it.
SWITCHES = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": ("_private/ray_constants.py", "look for a route to a public DNS server"),
    "RAY_USAGE_STATS_ENABLED": ("_common/usage/usage_constants.py", "send usage reports"),
    "RAY_USAGE_STATS_REPORT_URL": ("_common/usage/usage_lib.py", "report that it has been started"),
    "ray_bootstrap_config.yaml": (
        "dashboard/modules/usage_stats/usage_stats_head.py",
        "query cloud metadata addresses",
    ),
}


def ray_version() -> tuple[int, ...]:
    """Return the installed Ray's major and minor version, without importing it."""
    return tuple(map(int, version("ray").split(".")[:2]))


def is_tested() -> bool:
    """Tell whether netsim has been tested with the installed Ray."""
    return OLDEST_TESTED <= ray_version() <= NEWEST_TESTED


def _source_folder() -> Path:
    spec = find_spec("ray")
    assert spec and spec.origin
    return Path(spec.origin).parent


def _has_switch(source: Path, switch: str, usual_file: str) -> bool:
    """Look for a switch where it used to be, and then in the rest of the packages that start Ray's processes."""
    usual = source / usual_file
    elsewhere = (file for package in ("_private", "_common", "dashboard") for file in (source / package).rglob("*.py"))
    return any(
        switch.encode() in file.read_bytes()
        for files in ([usual] if usual.exists() else [], elsewhere)
        for file in files
        if "tests" not in file.relative_to(source).parts
    )


def require_switches() -> None:
    """Raise `RunError` if a switch that keeps Ray from outside hosts is gone from the installed one."""
    source = _source_folder()
    for switch, (usual_file, harm) in SWITCHES.items():
        if not _has_switch(source, switch, usual_file):
            raise RunError(
                f"netsim will not start Ray {version('ray')}: it no longer knows {switch}, without which it may "
                f"{harm}. Install a tested Ray with `{INSTALL_TESTED}`, run in one process with "
                f"{option('actors', 0)}, or start a cluster yourself and give it as {option('address')}."
            )


def warn_if_untested(warn: Callable[[str], None]) -> None:
    """Warn, before Ray's processes start, if this is a Ray that netsim has not been tested with.

    On the command line the warning goes to `warn`, and otherwise it is a Python warning.
    """
    if not is_tested():
        message = (
            f"netsim has not been tested with Ray {version('ray')}, so it cannot vouch for whom that Ray contacts. "
            f"For a tested one: {INSTALL_TESTED}"
        )
        warn(message) if on_command_line() else warnings.warn(message, stacklevel=2)
