"""Looking up the private names of other libraries, any of which a later release may lack.

Each use goes through `find` or `replaced`, and says what happens without the name. The tests take each away in turn.
"""

import contextlib
from collections.abc import Iterator
from functools import reduce
from importlib import import_module
from typing import Any


def find(name: str) -> Any:
    """Return the module "a.b", or the attribute "a.b:c.d" of one, or None if this release has no such thing."""
    module, _, attributes = name.partition(":")
    try:
        return reduce(getattr, attributes.split(".") if attributes else (), import_module(module))
    except (ImportError, AttributeError):
        return None


@contextlib.contextmanager
def replaced(name: str, value: object) -> Iterator[bool]:
    """Replace the attribute "a.b:c" of a module for the duration of the block, if it exists. Yields whether it does."""
    module, _, attribute = name.partition(":")
    before = find(name)
    if before is None:
        yield False
        return
    setattr(import_module(module), attribute, value)
    try:
        yield True
    finally:
        setattr(import_module(module), attribute, before)
