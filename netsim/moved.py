"""Modules and names that have moved since a release. They keep working, with a `DeprecationWarning`."""

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _moved(old_package: str, new_package: str, modules: str) -> dict[str, str]:
    """Return a dict from old to new module paths, for the `modules` that moved from `old_package` to `new_package`.

    `modules` has their names, separated by spaces, with "old>new" for one that was also renamed. So ("a", "b", "x y>z")
    gives {"a.x": "b.x", "a.y": "b.z"}.
    """
    names = [module.split(">") for module in modules.split()]
    return {f"{old_package}.{name[0]}": f"{new_package}.{name[-1]}" for name in names}


_SINCE_0_2 = {
    **_moved("netsim", "netsim.presentation", "advice notebook wording"),
    **_moved("netsim.basis", "netsim.basis", "directed>eigen"),
    **_moved("netsim.results", "netsim.results", "atomic>safe_files"),
    **_moved("netsim.diffusion", "netsim.diffusion", "guard>contract"),
    **_moved("netsim.scenario", "netsim.scenario", "shipped>loading"),
    **_moved("netsim.theory", "netsim.theory", "budget>base"),
    **_moved("netsim.planning", "netsim.planning.inputs", "bases faults graphs matrix model>setup nodes sensors"),
    **_moved("netsim.planning", "netsim.planning.inputs", "signals traces training values"),
    **_moved("netsim.planning", "netsim.planning.designing", "own_design problem steps"),
    **_moved("netsim.planning", "netsim.planning.predicting", "prediction>fault_free system"),
    **_moved("netsim.readers", "netsim.readers.tables", "bulk cells delimited numbers table workbook"),
    **_moved("netsim.readers", "netsim.readers.graph_formats", "edge_table interchange matpower utilities"),
    **_moved("netsim_agents", "netsim_agents.actors", "coordinator deadlines node pool worker"),
    **_moved("netsim_agents", "netsim_agents.transport", "handshake links"),
    **_moved("netsim_agents", "netsim_agents.starting", "environment ray_internals reaching serving"),
}
_SINCE_0_1 = {
    **_moved("netsim.diffusion", "netsim.diffusion.combinations", "trimming"),
    **_moved("netsim.diffusion", "netsim.diffusion.faults", "injector"),
    **_moved("netsim.diffusion", "netsim.diffusion.kernels", "burst compiled draws loops"),
    **_moved("netsim.diffusion", "netsim.diffusion.messaging", "channel traffic wiring"),
    **_moved("netsim.diffusion", "netsim.diffusion.metrics", "batch meter"),
    **_moved("netsim.diffusion", "netsim.diffusion.sensing", "adaptive sensors"),
    **_moved("netsim.results", "netsim.presentation", "wording"),
    **_moved("agents", "netsim_agents", "cluster engine launcher placement sweep"),
    **_moved("agents", "netsim_agents.actors", "coordinator crew>pool deadlines node worker"),
    **_moved("agents", "netsim_agents.transport", "handshake links"),
    **_moved("agents", "netsim_agents.starting", "ray_internals reaching serving"),
}
MOVED = _SINCE_0_1 | _SINCE_0_2

# The names that a program finds under an old path although they have changed, by the module's new path.
RENAMED_WITHIN = {
    "netsim.diffusion.messaging.traffic": {"Fate": "DeliveryMask"},
    "netsim.planning.designing.problem": {"pose": "design_problem"},
    "netsim.planning.inputs.setup": {"Model": "Setup"},
    "netsim.presentation.wording": {"told_faults": "reported_faults"},
    "netsim_agents.cluster": {"in_rays_words": "ray_error_text"},
    "netsim_agents.launcher": {"approach": "resolve_route"},
    "netsim_agents.placement": {"ACTORS_A_CORE": "MOST_ACTORS_PER_CORE"},
    "netsim_agents.starting.reaching": {"knock": "probe_connection", "within": "call_with_timeout"},
    "netsim_agents.transport.links": {"Links": "SocketLinks"},
}


class MovedModules:
    """An import hook that makes a moved module's old path import the new module, with a `DeprecationWarning`.

    It comes last in `sys.meta_path`, so a module that really exists, such as a user's own package `agents`, wins.
    """

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name == "agents":
            return ModuleSpec(name, None, is_package=True)
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        new = MOVED[old]
        warnings.warn(f"{old} has moved to {new}.", DeprecationWarning, stacklevel=2)
        sys.modules[old] = target = import_module(new)
        if new in RENAMED_WITHIN:
            vars(target)["__getattr__"] = renamed(new, RENAMED_WITHIN[new], vars(target).get("__getattr__"))


def renamed(
    module: str, new_names: Mapping[str, str], otherwise: Callable[[str], Any] | None = None
) -> Callable[[str], Any]:
    """Make a module's `__getattr__`, through which its old names keep working.

    Parameters
    ----------
    module : str
        The module's `__name__`.
    new_names : mapping of str to str
        The new name for each old one.
    otherwise : callable, optional
        The `__getattr__` to ask for any other name.
    """

    def find(name: str) -> Any:
        if name not in new_names and otherwise:
            return otherwise(name)
        if name not in new_names:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        warnings.warn(f"{module}.{name} is now called {new_names[name]}.", DeprecationWarning, stacklevel=2)
        return getattr(sys.modules[module], new_names[name])

    return find


def moved_to(module: str, *new_modules: str) -> Callable[[str], Any]:
    """Make the `__getattr__` of a `module` that was split, through which the names now in `new_modules` are found."""

    def find(name: str) -> Any:
        for new in () if name.startswith("_") else new_modules:
            if hasattr(import_module(new), name):
                warnings.warn(f"{module}.{name} has moved to {new}.", DeprecationWarning, stacklevel=2)
                return getattr(sys.modules[new], name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find
