"""Putting off the import of modules that a library loads and no command uses."""

import importlib.util
import sys

# SciPy imports every name of NumPy. These two take a twentieth of a short command.
_UNUSED_IN_NUMPY = ("f2py", "testing")


def defer_unused_numpy() -> None:
    """Let NumPy's Fortran and test tools load only if something looks inside them. Call it before importing SciPy."""
    import numpy

    for name in _UNUSED_IN_NUMPY:
        spec = None if f"numpy.{name}" in sys.modules else importlib.util.find_spec(f"numpy.{name}")
        if spec and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
