"""What combines with what. The refusals, the warnings, the limits of the theory and of fusion all come from here.

    table.py       the rows, each with some features, their effect together, and its message. Read it first
    features.py    the names of the features. Every scenario key is a feature too, by its dotted name
    rows.py        what a row is, and how it is matched

This package knows nothing of the rest of netsim. Each layer says which features it sees, and gets back the rows that
they meet: `scenario/features.py` for a scenario, `planning/inputs/features.py` once its files are read, and
`theory/system.py` for the faults of one round. `docs/combinations.md` is generated from the rows.
"""

from netsim.compatibility.features import Feature
from netsim.compatibility.rows import Effect, Features, Known, Match
from netsim.compatibility.table import FUSED_KEYS, ROWS
from netsim.errors import InputError

__all__ = [
    "Effect",
    "Feature",
    "Features",
    "Known",
    "Match",
    "allows_fusion",
    "first_match",
    "is_fused_key",
    "matches",
    "require_compatible",
    "unused_warnings",
]

_BY_EFFECT = {effect: [row for row in ROWS if effect in row.effect] for effect in Effect}


def matches(effect: Effect, features: Features) -> list[Match]:
    """List the rows with this `effect` that the `features` meet, in the table's order."""
    return [match for row in _BY_EFFECT[effect] for match in row.matches(features)]


def first_match(effect: Effect, features: Features) -> Match | None:
    """Give the first of `matches`, or None."""
    return next(iter(matches(effect, features)), None)


def require_compatible(features: Features) -> None:
    """Raise `InputError` with the message of the first row that refuses these `features`."""
    if refusal := first_match(Effect.REFUSED, features):
        raise InputError(refusal.message.removesuffix(".") + ".")


def unused_warnings(features: Features) -> list[str]:
    """Word a warning for each key that is set but has no effect."""
    reasons = {match.key: match.message for match in matches(Effect.NO_EFFECT, features)}
    return [f"{key} has no effect {reason}." for key, reason in reasons.items()]


def is_fused_key(key: str) -> bool:
    """Tell whether the fused implementation allows a scenario to set this dotted `key`."""
    table, _, name = key.partition(".")
    allowed = FUSED_KEYS.get(table, ())
    return table in FUSED_KEYS and (not name or name in allowed or "*" in allowed)


def allows_fusion(features: Features) -> bool:
    """Tell whether the fused implementation may run: every key that is set is allowed, and no row forbids it."""
    return all(map(is_fused_key, features.keys_set())) and not matches(Effect.NOT_FUSED, features)
