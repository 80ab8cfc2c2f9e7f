"""Starting another Python that has the same netsim as this one."""

import json
import sys
from collections.abc import Callable


def python_command(function: Callable[..., object], *arguments: str) -> list[str]:
    """Build the command line of a new Python process that calls a function.

    The process has this one's import path, after any other entries of its own, such as those from PYTHONPATH. It does
    not run this process's main script.

    Parameters
    ----------
    function : callable
        A function at the top level of an importable module.
    *arguments : str
        What to call it with.

    Returns
    -------
    list of str
        The command, for `subprocess`.
    """
    program = (
        "import json, sys; ours = json.loads(sys.argv[1]); "
        "sys.path[:] = [p for p in sys.path if p not in ours] + ours; "
        f"from {function.__module__} import {function.__name__} as call; call(*sys.argv[2:])"
    )
    return [sys.executable, "-P", "-c", program, json.dumps(sys.path, default=str), *arguments]
