"""Which of a fault's keys take numbers, and so may be given for each node or link."""

import contextlib
import functools
import inspect
import typing
from collections.abc import Mapping
from numbers import Number
from types import UnionType
from typing import Any

from pydantic import PydanticUserError, TypeAdapter, ValidationError

from netsim.scenario.fields import LinkValues

_SOURCES = {"uniform", "file", "attribute", "links"}


@functools.lru_cache
def _annotations(cls: type) -> dict[str, Any]:
    """Give the type of each of the constructor's parameters, or None for one that has no type that can be known."""
    hints: dict[str, Any] = {}
    with contextlib.suppress(NameError, TypeError):
        hints = typing.get_type_hints(cls) | typing.get_type_hints(vars(cls).get("__init__", cls))
    return {name: hints.get(name) for name in inspect.signature(cls).parameters}


def number_types(cls: type, key: str) -> set[type]:
    """Give those of `int` and `float` that the class's annotation of `key` allows."""
    annotation = _annotations(cls).get(key)
    is_union = typing.get_origin(annotation) in (typing.Union, UnionType)
    return {each for each in (typing.get_args(annotation) if is_union else [annotation]) if each in (int, float)}


def is_for_each(cls: type, key: str, value: Any) -> bool:
    """Tell whether `value` gives the class's `key` for each node or link. What the key's own type takes does not."""
    if value is None or isinstance(value, str | Number) or key not in _annotations(cls):
        return False
    if (annotation := _annotations(cls)[key]) is None:
        keys = set(value) if isinstance(value, Mapping) else set()
        return isinstance(value, LinkValues) or bool(keys <= LinkValues.model_fields.keys() and keys & _SOURCES)
    if not number_types(cls, key):
        return False
    try:
        TypeAdapter(annotation).validate_python(value)
    except ValidationError:
        return True
    except PydanticUserError:  # a union with a type that pydantic does not know
        pass
    return False
