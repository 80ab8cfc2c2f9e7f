"""Running a user's class safely: checks of what it returns, with errors that name the class, the method and the fix."""

import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.errors import NetsimError, ProtocolError, RunError, some_of


def broken(owner: object, method: str, duty: str) -> ProtocolError:
    """Return, without raising it, a `ProtocolError` that reads "<owner>.<method> must <duty>.".

    `owner` is the user's object or function, and is given by its name. If `method` is "", it is left out.
    """
    name = getattr(owner, "__name__", type(owner).__name__)
    where = f"{name}.{method}" if method else name
    return ProtocolError(f"{where} must {duty}.")


def _found(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"the shape {value.shape}"
    return "None" if value is None else f"a {type(value).__name__}"


def require_shape(owner: object, method: str, verb: str, value: Any, shape: tuple[int, ...], axes: str) -> None:
    """Raise a `ProtocolError` unless `value`, which came from a user's code, is an array of exactly `shape`.

    Parameters
    ----------
    owner : object
        The user's object or function that gave the value.
    method : str
        The method that gave it.
    verb : str
        How it gave it, as in "return".
    shape : tuple of int
    axes : str
        The shape in words, as in "(nodes, trials)".
    """
    if getattr(value, "shape", None) != shape:
        raise broken(owner, method, f"{verb} an array of {axes}, here {shape}, and not {_found(value)}")


def spread_over(owner: object, method: str, verb: str, value: Any, shape: tuple[int, ...], axes: str) -> Array:
    """Return `value`, which came from a user's code, broadcast to `shape`.

    It must be one number, or an array with as many axes as `shape`, some of which may have length 1. Anything else
    raises a `ProtocolError`. The parameters are those of `require_shape`.
    """
    try:
        if value is not None and np.ndim(value) in (0, len(shape)):
            return np.broadcast_to(value, shape)
    except ValueError:
        pass
    raise broken(owner, method, f"{verb} a number or an array of {axes}, here {shape}, and not {_found(value)}")


def as_mask(owner: object, method: str, verb: str, value: Array) -> Array:
    """Return the array `value`, which came from a user's code, as booleans.

    Numbers other than 0 and 1 raise a `ProtocolError`, as probabilities given by mistake would all count as true.
    `owner`, `method` and `verb` word that error, as in `require_shape`.
    """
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
    """Warns once if a user's rule, combination or fault keeps state that checkpoints do not save.

    Such state shows as a change, from one call of a method to a later one, in the object's attributes, in the `lent`
    arrays or in NumPy's global random generator. To save time, the checks grow rarer as the run goes on. The warning is
    appended to `warnings`.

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
        """Count a call of the watched object's `method`, and if a check is due, warn of any change since the last one.

        An attribute that has newly appeared is not a change, so a constant may be set on first use.
        """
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
    """Return a small summary of `value`, such as an array's hash, to compare later and so detect a change.

    A container is summarised by its length and its last 20 items. An object of an unknown type gives None, so changes
    in it go unnoticed.
    """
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
    """Turn an exception in the `with` block, which runs a rule or a fault, into a `RunError`.

    netsim's own errors and the `expected` types pass unchanged. NumPy's floating-point warnings are silenced inside the
    block.
    """
    passed_on: tuple[type[Exception], ...] = (NetsimError, *expected)
    try:
        with np.errstate(all="ignore"):  # the driver notices divergence, and says so once
            yield
    except passed_on:
        raise
    except MemoryError:
        raise RunError(
            "A machine ran out of memory. Lower run.trials, run.rounds or the bandwidth, or add machines."
        ) from None
    except Exception as error:
        raise RunError(f"The rule, a fault or the signal raised an exception.\n{traceback.format_exc()}") from error
