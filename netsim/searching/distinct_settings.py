"""Writing a candidate's settings so that no two different ones look alike, as their scores are kept by that text."""

import contextlib
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np

from netsim.readers.objects import as_file
from netsim.readers.source import InputFile
from netsim.scenario.own_objects import is_record
from netsim.scenario.saving import plain


class DistinctSettings:
    """Converts settings to the types of JSON.

    A file, a graph or a table becomes a digest of its contents. Any other object becomes its name or its repr, and
    those that share one, such as two lambdas, are numbered in the order in which they come.
    """

    def __init__(self) -> None:
        self._namesakes: dict[str, list[Any]] = {}
        self._digest = cache(InputFile.digest)  # a recording may be large, and in every candidate

    def __call__(self, value: Any) -> Any:
        if type(value) is dict:
            return {str(key): self(inner) for key, inner in value.items()}
        if type(value) in (list, tuple):
            return [self(inner) for inner in value]
        if isinstance(value, str | int | float | None):
            return value
        if isinstance(value, np.generic):
            return str(value)
        if isinstance(value, InputFile):
            return self._digest(value) if value.exists() else value.name
        if not (callable(value) or is_record(value)):
            with contextlib.suppress(ValueError):
                return as_file(value).digest()
        return self._numbered(value)

    def _numbered(self, value: object) -> str:
        text = plain(value) if isinstance(value, type | FunctionType) else repr(value)
        namesakes = self._namesakes.setdefault(text, [])
        if not any(each is value for each in namesakes):
            namesakes.append(value)
        return f"{text} #{[each is value for each in namesakes].index(True) + 1}"
