"""Starting another Python that has the same netsim as this one."""

import json
import sys
from collections.abc import Callable


def python_calling(function: Callable[..., object], *arguments: str) -> list[str]:
    """The command. It has this process's import path, and does not run its main script."""
    program = (
        "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
        f"from {function.__module__} import {function.__name__} as call; call(*sys.argv[2:])"
    )
    return [sys.executable, "-P", "-c", program, json.dumps(sys.path, default=str), *arguments]
