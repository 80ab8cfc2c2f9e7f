"""Modules that have moved since a release. Programs that import them by their old paths keep working."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    f"netsim.diffusion.{module}": f"netsim.diffusion.{package}.{module}"
    for package, modules in {
        "combinations": ["trimming"],
        "faults": ["injector"],
        "kernels": ["burst", "compiled", "draws", "loops"],
        "messaging": ["channel", "traffic", "wiring"],
        "metrics": ["batch", "meter"],
        "sensing": ["adaptive", "sensors"],
    }.items()
    for module in modules
} | {"netsim.results.wording": "netsim.wording"}

# This finder comes last, so a user's own `agents` or another distribution's wins.
_ON_RAY = "cluster coordinator deadlines engine handshake launcher links node placement ray_internals reaching"
MOVED |= {f"agents.{module}": f"netsim_agents.{module}" for module in f"{_ON_RAY} serving sweep worker".split()}
MOVED["agents.crew"] = "netsim_agents.pool"


class MovedModules:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name == "agents":
            return ModuleSpec(name, None, is_package=True)
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
