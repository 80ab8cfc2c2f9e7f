"""Running a user's class safely: checks of what it returns, with errors that name the class, the method and the fix."""

import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.errors import NetsimError, ProtocolError, RunError, some_of


def broken(owner: object, method: str, duty: str) -> ProtocolError:
    """Make the error "Owner.method must ...". For a plain function, `method` is empty."""
    name = getattr(owner, "__name__", type(owner).__name__)
    where = f"{name}.{method}" if method else name
    return ProtocolError(f"{where} must {duty}.")


def _found(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"the shape {value.shape}"
    return "None" if value is None else f"a {type(value).__name__}"


def require_shape(owner: object, method: str, verb: str, value: Any, shape: tuple[int, ...], axes: str) -> None:
    """Raise a `ProtocolError` unless a value has the shape.

    Parameters
    ----------
    owner : object
        The user's object or function that gave the value.
    method : str
        The method that gave it.
    verb : str
        How it gave it, as in "return".
    value : object
    shape : tuple of int
    axes : str
        The shape in words, as in "(nodes, trials)".
    """
    if getattr(value, "shape", None) != shape:
        raise broken(owner, method, f"{verb} an array of {axes}, here {shape}, and not {_found(value)}")


def spread_over(owner: object, method: str, verb: str, value: Any, shape: tuple[int, ...], axes: str) -> Array:
    """Broadcast one number, or an array with axes of length 1, to the shape. Otherwise as `require_shape`."""
    try:
        if value is not None and np.ndim(value) in (0, len(shape)):
            return np.broadcast_to(value, shape)
    except ValueError:
        pass
    raise broken(owner, method, f"{verb} a number or an array of {axes}, here {shape}, and not {_found(value)}")


def as_mask(owner: object, method: str, verb: str, value: Array) -> Array:
    """Convert a value to booleans. Numbers other than 0 and 1 are refused, as probabilities would all be true."""
    if value.dtype != bool and not np.isin(value, (0, 1)).all():
        raise broken(owner, method, f"{verb} true or false, and not other numbers. Draw them with chance")
    return value.astype(bool, copy=False)


_TRUSTED: set[type] = set()


def trust(*classes: type) -> None:
    """Exempt classes from `StateWatch`, which costs time. Their subclasses are still watched.

    For netsim's own classes, which the tests resume and run on every placement.
    """
    _TRUSTED.update(classes)


class StateWatch:
    """Warns once if an object keeps state where no checkpoint holds it.

    It compares the object's attributes between calls, at intervals that grow by a quarter each time.

    Parameters
    ----------
    owner : object
        A rule, a combination or a fault.
    proper_place : str
        Where its state belongs, for the warning.
    lent : mapping of str to ndarray, optional
        Arrays that it may read and must not change, by the names that it knows them by.
    """

    def __init__(self, owner: object, proper_place: str, lent: Mapping[str, Array] | None = None) -> None:
        self._owner = owner
        self._place = proper_place
        self._lent = lent or {}
        self._seen: dict[str, Any] = {}
        self._calls = 0
        self._next = 0
        self.active = type(owner) not in _TRUSTED
        self.warnings: list[str] = []

    def after(self, method: str) -> None:
        """Look for changes after a call of this method. An attribute that is set only once counts as a constant."""
        self._calls += 1
        if not self.active or self._calls < self._next:
            return
        self._next = self._calls * 5 // 4
        attributes = {**vars(type(self._owner)), **getattr(self._owner, "__dict__", {})}
        places = {f"self.{name}": value for name, value in attributes.items() if not name.startswith("__")}
        places |= {**self._lent, "np.random": np.random.get_state()}  # noqa: NPY002
        before = self._seen
        self._seen = {name: _digest(value) for name, value in places.items()}
        if changed := [name for name in before if before[name] != self._seen.get(name)]:
            self.active = False
            self.warnings.append(
                f"{type(self._owner).__name__}.{method} changes {some_of(changed)}, which netsim does not keep. "
                "If a later round needs it, a resume or another placement will give other results. "
                f"Put it in {self._place}."
            )


def _digest(value: Any) -> Any:
    """Reduce a value to something small that changes when it does. Of a container, the last 20 items count."""
    if isinstance(value, np.ndarray):
        return hash(value.tobytes())
    if isinstance(value, np.random.Generator):
        return str(value.bit_generator.state)
    if isinstance(value, list | tuple | set | dict):
        items = list(value.values() if isinstance(value, dict) else value)
        return len(items), [_digest(item) for item in items[-20:]]
    return repr(value) if isinstance(value, int | float | complex | str | np.generic | None) else None


@contextmanager
def guarded(*expected: type[Exception]) -> Iterator[None]:
    """Run a rule or a fault. Any exception but netsim's own and the `expected` becomes a `RunError`."""
    passed_on: tuple[type[Exception], ...] = (NetsimError, *expected)
    try:
        with np.errstate(all="ignore"):  # the driver notices divergence, and says so once
            yield
    except passed_on:
        raise
    except MemoryError:
        raise RunError("A machine ran out of memory. Lower the trials or the bandwidth, or add machines.") from None
    except Exception as error:
        raise RunError(f"The rule or a fault raised an exception.\n{traceback.format_exc()}") from error
