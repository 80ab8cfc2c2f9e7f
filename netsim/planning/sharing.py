"""Doing only once the planning that a sweep's points have in common.

A function that is marked `shared` is looked up by a digest of all its arguments. So two points share a result only if
it must be the same, whichever keys are swept. The fewer arguments such a function gets, the more points share it.
"""

import hashlib
import inspect
import pickle
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from types import SimpleNamespace
from typing import Any, ParamSpec, TypeVar

from netsim.machine import free_memory
from netsim.readers.tables.layout import Notes

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")

_MOST_BYTES = 2**30
_SHARE_OF_MEMORY = 0.02  # of what is free, as each core of a machine may have a store of its own


class Store:
    """The results that points may share. When it is full, those that were used longest ago make room.

    They are kept pickled, so that nothing one point does to its copy can reach another.
    """

    def __init__(self) -> None:
        self._entries: OrderedDict[bytes, bytes] = OrderedDict()
        self._room = min(_MOST_BYTES, _SHARE_OF_MEMORY * free_memory())

    def find(self, key: bytes) -> Any:
        """Return a copy of what was kept under `key`, or None."""
        if key not in self._entries:
            return None
        self._entries.move_to_end(key)
        return pickle.loads(self._entries[key])

    def keep(self, key: bytes, value: object) -> None:
        """Keep a copy of `value` under `key`, if it can be copied and fits."""
        try:
            entry = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        except Exception:  # a user's object may refuse to be pickled with any error
            return
        if len(entry) <= self._room:
            self._entries[key] = entry
            while sum(map(len, self._entries.values())) > self._room:
                self._entries.popitem(last=False)


_STORE: ContextVar[Store | None] = ContextVar("shared results", default=None)


@contextmanager
def sharing(store: Store | None = None) -> Iterator[None]:
    """Within the `with` block, let the functions that are marked `shared` keep their results in `store`.

    By default that is the store which is in use already, or else a new one.
    """
    token = _STORE.set(store or _STORE.get() or Store())
    try:
        yield
    finally:
        _STORE.reset(token)


def digest_of(value: object) -> bytes | None:
    """Hash the contents of `value`, or give None if it cannot be pickled."""
    digest = hashlib.sha256()
    pickler = pickle.Pickler(SimpleNamespace(write=digest.update), 4)
    pickler.fast = True  # otherwise equal values would differ by which of their parts are one object
    try:
        pickler.dump(value)
    except Exception:  # as in `Store.keep`
        return None
    return digest.digest()


def shared(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    """Mark a `function` whose result depends on its arguments alone, so that a sweep calls it once for each case.

    Its only other effect may be to add to a list that it takes as `notes`. Every caller gets those additions.
    """
    signature = inspect.signature(function)

    @wraps(function)
    def call(*positional: Arguments.args, **named: Arguments.kwargs) -> Outcome:
        store = _STORE.get()
        if store is None:
            return function(*positional, **named)
        arguments = signature.bind(*positional, **named).arguments
        callers_notes = arguments.pop("notes", None)
        key = digest_of((function.__module__, function.__qualname__, arguments))
        if key is None:
            return function(*positional, **named)
        notes = Notes()
        try:
            if found := store.find(key):
                outcome, notes = found
            else:
                own_notes = {} if callers_notes is None else {"notes": notes}
                outcome = function(**arguments, **own_notes)  # type: ignore[call-arg, arg-type]
                store.keep(key, (outcome, notes))
        finally:  # an error's message ends with the notes
            if callers_notes is not None:
                notes.add_to(callers_notes)
        return outcome  # type: ignore[no-any-return]

    return call
