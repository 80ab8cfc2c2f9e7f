"""The exceptions that netsim raises, and the wording that their messages share."""

import difflib
from collections.abc import Iterable, Sequence

_MOST_CHOICES = 20_000  # to match more would take longer than to read the message


class NetsimError(Exception):
    """The root of every error that netsim raises on purpose.

    Examples
    --------
    >>> issubclass(InputError, NetsimError) and issubclass(RunError, NetsimError)
    True
    """


class InputError(NetsimError):
    """The scenario, a file or an argument is wrong. The command exits with 2.

    Examples
    --------
    >>> import netsim
    >>> try:
    ...     netsim.load_scenario({"graph": "ieee14", "basis": {"bandwith": 3}})
    ... except InputError as error:
    ...     print("bandwidth" in str(error))
    True
    """


class OutOfReach(InputError):
    """No design that was tried meets the scenario's target rate, which further links might."""


class UnknownNodeError(InputError):
    """A file or a key names a node that the graph does not have. Its attribute `label` is that name, if known."""

    label = ""


class RunError(NetsimError):
    """The input was fine, but the run could not finish. The command exits with 1.

    If the run has a folder, the message gives the call that resumes it.

    Examples
    --------
    >>> issubclass(RunError, InputError)
    False
    """


class ClusterLost(RunError):
    """No actor can be started or reached any more."""


class ProtocolError(InputError, RunError):
    """A user's own class, such as a rule or a fault, broke its interface during the rounds.

    It is an `InputError`, as the user's code is wrong, and a `RunError`, as the run had already begun.
    """


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Offer the choice nearest to `word`, as " Did you mean 'x'?". Return "" if none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if len(by_folded) > _MOST_CHOICES:
        return ""
    near = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[near[0]]!r}?" if near else ""


def some_of(names: Sequence[object], most: int = 6) -> str:
    """List the first `most` names for a message, and say how many more there are."""
    shown = ", ".join(str(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(number: int, noun: str) -> str:
    """Write a number with its noun in the singular or plural: "1 row", "1,200 rows"."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")
