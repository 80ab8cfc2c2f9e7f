"""Rules, combinations and faults from their keys, and the keys of one that is given as an instance."""

import copy
import dataclasses
import functools
import hashlib
import inspect
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import PydanticUserError, TypeAdapter

from netsim.diffusion.faults.base import require
from netsim.errors import suggestion

_INSTANCE = "__instance__"


class UnknownKey(ValueError):
    def __init__(self, key: str, known: list[str]) -> None:
        super().__init__(
            f"unknown key {key!r}.{suggestion(key, known) or ' The keys are ' + (', '.join(known) or 'none') + '.'}"
        )
        self.key = key


@functools.lru_cache
def _checker(cls: type) -> TypeAdapter[Any] | None:
    try:
        return TypeAdapter(cls) if dataclasses.is_dataclass(cls) else None
    except PydanticUserError:  # a field has a type that pydantic does not know
        return None


def construct(cls: type, keys: Mapping[str, Any], also_known: tuple[str, ...] = ()) -> Any:
    """A dataclass has its keys' types checked too."""
    if _INSTANCE in keys:
        unsaved = (
            f"{cls.__name__} was given as an instance, which cannot be saved. Give its keys in place of {_INSTANCE}"
        )
        require(isinstance(keys[_INSTANCE], Prebuilt), unsaved)
        fixed = f"this instance of {cls.__name__} cannot be made again from keys, so none can be set. Give the class"
        require(len(keys) == 1, fixed)
        return copy.deepcopy(keys[_INSTANCE].instance)
    parameters = inspect.signature(cls).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    for key, value in keys.items():
        if key not in parameters and not takes_any:
            raise UnknownKey(key, [*parameters, *also_known])
        require(not isinstance(value, float) or math.isfinite(value), f"{key} must be a finite number")
    try:
        return checker.validate_python(keys) if (checker := _checker(cls)) else cls(**keys)
    except TypeError as error:
        raise ValueError(f"{cls.__name__} cannot be made from these keys: {error}") from error


class Prebuilt:
    """An instance that its class cannot make again from keys."""

    def __init__(self, instance: object) -> None:
        self.instance = instance

    def __repr__(self) -> str:
        return f"an instance with the digest {hashlib.sha256(_described(self.instance).encode()).hexdigest()[:16]}"


def _described(instance: object) -> str:
    with np.printoptions(threshold=2**31, floatmode="unique"):
        return repr(getattr(instance, "__dict__", instance))


def keys_of(instance: object) -> dict[str, Any]:
    """Those from which `construct` makes its equal, so that a scenario can save them and a sweep vary them."""
    try:
        keys = {name: getattr(instance, name) for name in inspect.signature(type(instance)).parameters}
        plain = all(isinstance(value, int | float | str | None) for value in keys.values())
        if plain and _described(construct(type(instance), keys)) == _described(instance):
            return keys
    except (AttributeError, ValueError):
        pass
    return {_INSTANCE: Prebuilt(copy.deepcopy(instance))}


def with_instance_as_keys(table: Any, key: str, base: type | tuple[type, ...], options: str | None = "options") -> Any:
    """A scenario's table in which an instance, at `key` or as the table itself, has become its class and keys."""
    table = {key: table} if isinstance(table, base) else table
    if not isinstance(table, Mapping) or not isinstance(table.get(key), base):
        return table
    keys, table = keys_of(table[key]), {**table, key: type(table[key])}
    return keys | table if options is None else table | {options: keys | dict(table.get(options, {}))}
