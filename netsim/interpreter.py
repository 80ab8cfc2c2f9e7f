"""Starting another Python that has the same netsim as this one."""

import json
import sys
from collections.abc import Callable


def python_calling(function: Callable[..., object], *arguments: str) -> list[str]:
    """The command. It has this process's import path, after what PYTHONPATH adds, and does not run its script."""
    program = (
        "import json, sys; ours = json.loads(sys.argv[1]); "
        "sys.path[:] = [p for p in sys.path if p not in ours] + ours; "
        f"from {function.__module__} import {function.__name__} as call; call(*sys.argv[2:])"
    )
    return [sys.executable, "-P", "-c", program, json.dumps(sys.path, default=str), *arguments]
