"""Building a rule, combination or fault from its scenario keys, and recovering the keys from an instance."""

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

_INSTANCE = "__instance__"  # the key that holds a `Prebuilt`


class UnknownKey(ValueError):
    """A class was given a `key` that its constructor does not take. The message suggests one of the `known` keys."""

    def __init__(self, key: str, known: list[str]) -> None:
        hint = suggestion(key, known) or f" The keys are {', '.join(known) or 'none'}."
        super().__init__(f"unknown key {key!r}.{hint}")
        self.key = key


class Prebuilt:
    """A wrapper for a user's rule, combination or fault object that cannot be rebuilt from scenario keys.

    Its repr holds a hash of the object's attributes, so that a resumed run can tell whether the object has changed.
    """

    def __init__(self, instance: object) -> None:
        self.instance = instance

    def __repr__(self) -> str:
        digest = hashlib.sha256(state_text(self.instance).encode()).hexdigest()
        return f"an instance with the digest {digest[:16]}"


def state_text(instance: object) -> str:
    """Write out an instance's attributes, with arrays in full."""
    with np.printoptions(threshold=2**31, floatmode="unique"):
        return repr(getattr(instance, "__dict__", instance))


@functools.lru_cache
def _validator(cls: type) -> TypeAdapter[Any] | None:
    try:
        adapter: TypeAdapter[Any] | None = TypeAdapter(cls) if dataclasses.is_dataclass(cls) else None
    except PydanticUserError:  # a field has a type that pydantic does not know
        return None
    # Another machine may lack the module whose names the annotations use.
    return adapter if getattr(adapter, "pydantic_complete", True) else None


@functools.lru_cache
def _parameters(cls: type) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(cls).parameters


def require_known(cls: type, keys: Mapping[str, Any], also_known: tuple[str, ...] = ()) -> None:
    """Raise an `UnknownKey` unless the class takes all the `keys`, and a `ValueError` if a number is not finite."""
    parameters = _parameters(cls)
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    for key, value in keys.items():
        if key not in parameters and not takes_any:
            raise UnknownKey(key, [*parameters, *also_known])
        require(not isinstance(value, float) or math.isfinite(value), f"{key} must be a finite number")


def construct(cls: type, keys: Mapping[str, Any], also_known: tuple[str, ...] = ()) -> Any:
    """Build an instance of a class from a scenario's keys. For a dataclass, the values' types are checked too.

    Parameters
    ----------
    keys : mapping
        The constructor's arguments by name, or what `keys_of` gave for an instance.
    also_known : tuple of str
        Other keys of the same table, to suggest in the place of an unknown one.

    Raises
    ------
    ValueError
        If the keys do not suit the class. It is an `UnknownKey` if the class does not take one of them.
    """
    if _INSTANCE in keys:
        require(
            isinstance(keys[_INSTANCE], Prebuilt),
            f"{cls.__name__} was given as an instance, which cannot be saved. Give its keys in place of {_INSTANCE}",
        )
        require(
            len(keys) == 1,
            f"this instance of {cls.__name__} cannot be made again from keys, so none can be set. Give the class",
        )
        return copy.deepcopy(keys[_INSTANCE].instance)
    require_known(cls, keys, also_known)
    try:
        validator = _validator(cls)
        return validator.validate_python(keys) if validator else cls(**keys)
    except TypeError as error:
        raise ValueError(f"{cls.__name__} cannot be made from these keys: {error}") from error


def keys_of(instance: object) -> dict[str, Any]:
    """Return the constructor arguments that rebuild `instance`, so that a scenario can save them or sweep them.

    They are read from its attributes of the same names. If they are not all numbers, strings or None, or do not rebuild
    an equal object, the result is `{"__instance__": Prebuilt(a copy of it)}`. `construct` takes both forms.
    """
    try:
        keys = {name: getattr(instance, name) for name in inspect.signature(type(instance)).parameters}
        plain = all(isinstance(value, int | float | str | None) for value in keys.values())
        if plain and state_text(construct(type(instance), keys)) == state_text(instance):
            return keys
    except (AttributeError, ValueError):
        pass
    return {_INSTANCE: Prebuilt(copy.deepcopy(instance))}


def with_instance_as_keys(table: Any, key: str, base: type | tuple[type, ...], options: str | None = "options") -> Any:
    """Return a scenario's table with a rule, combination or fault object replaced by its class and its arguments.

    For example, `{"kind": MyRule(gain=2)}` becomes `{"kind": MyRule, "options": {"gain": 2}}`. An argument that the
    table already sets keeps the table's value.

    Parameters
    ----------
    table : mapping or object
        The table, or an instance that stands for the whole table. Anything else is returned as it is.
    key : str
        The entry that may hold an instance, such as "kind". If it is dotted, so are the keys for the arguments.
    base : type or tuple of type
        The classes whose instances are replaced.
    options : str or None
        The inner table that takes the instance's keys. With None, they go into `table` itself.
    """
    if isinstance(table, base):
        table = {key: table}
    if not isinstance(table, Mapping) or not isinstance(table.get(key), base):
        return table
    keys = keys_of(table[key])
    with_class = {**table, key: type(table[key])}
    prefix = key[: key.rfind(".") + 1]
    if options is None:
        return {prefix + name: value for name, value in keys.items()} | with_class
    return with_class | {prefix + options: keys | dict(with_class.get(prefix + options, {}))}
