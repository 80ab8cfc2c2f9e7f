"""A row of the table of combinations, and how it is matched against the features of a scenario."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import Flag, auto
from typing import NamedTuple, TypeAlias

from netsim.compatibility.features import Feature

Name: TypeAlias = Feature | str  # a string is a scenario's key, which is present if it differs from its default
Known: TypeAlias = dict[Name, object]


class Effect(Flag):
    """What follows if a scenario has all of a row's features."""

    REFUSED = auto()
    NO_EFFECT = auto()  # the row's first keys are set in vain
    WARNING = auto()
    NO_THEORY = auto()  # none under faults, which is the general one
    NO_FAULT_FREE_THEORY = auto()  # the quicker one, which the designs use
    NO_PREDICTED_ENERGY = auto()
    NOT_FUSED = auto()
    OWN_PASS = auto()  # a sweep's point does not share its rounds with others


@dataclass(frozen=True)
class Features:
    """What one layer knows of a scenario. A row with a feature that it does not know is not judged there.

    Attributes
    ----------
    known : mapping
        A truth value for each feature. One that is present may be a dict of further `words`, or a list of the keys that
        it stands for.
    words : mapping of str to str
        For the messages: the "rule" and the sampling's "method".
    """

    known: Mapping[Name, object]
    words: Mapping[str, str] = field(default_factory=dict)

    def __or__(self, more: Mapping[Name, object]) -> "Features":
        return Features({**self.known, **more}, self.words)

    def keys_set(self) -> list[str]:
        """List the scenario's keys that differ from their defaults."""
        return [name for name, present in self.known.items() if present and isinstance(name, str)]


class Without(NamedTuple):
    """In a row: the scenario is known to lack this feature."""

    name: Name


class AnyOf:
    """In a row: at least one of these terms holds."""

    def __init__(self, *terms: Name | Without) -> None:
        self.terms = terms


Term: TypeAlias = Name | Without | AnyOf


class Match(NamedTuple):
    """A `row` that a scenario meets, its `message` filled in, and the dotted `key` to point at, or ""."""

    row: "Row"
    message: str
    key: str


def _holding(term: Term, features: Features) -> list[Name | Without]:
    """List the alternatives of `term` that hold."""
    if isinstance(term, AnyOf):
        return [held for each in term.terms for held in _holding(each, features)]
    holds = not features.known.get(term.name, True) if isinstance(term, Without) else features.known.get(term)
    return [term] if holds else []


@dataclass(frozen=True)
class Row:
    """Some `terms` that have an `effect` together.

    In the `message`, {key} stands for the first of the row's keys that is set. The features give its other words.
    """

    effect: Effect
    terms: tuple[Term, ...]
    message: str

    def matches(self, features: Features) -> Iterator[Match]:
        """Yield a match if all the terms hold. A row of keys without effect yields one for each key that is set."""
        held: list[Name] = []
        for term in self.terms:
            if not (alternatives := _holding(term, features)):
                return
            held += [each for each in alternatives if not isinstance(each, Without)]
        words = dict(features.words)
        for name in held:
            if isinstance(found := features.known[name], Mapping):
                words |= found
        if self.effect is Effect.NO_EFFECT:
            keys = [key for name in _holding(self.terms[0], features) for key in _keys_of(name, features)]
        else:
            keys = [words.get("key") or next((name for name in held if isinstance(name, str)), "")]
        for key in keys:
            yield Match(self, self.message.format_map({**words, "key": key}), key)


def _keys_of(name: Name | Without, features: Features) -> list[str]:
    """List the keys that `name` stands for: itself, or those that the scenario gives for a feature."""
    found = features.known[name] if isinstance(name, Feature) else [name]
    assert isinstance(found, list)
    return found
