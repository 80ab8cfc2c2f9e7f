"""Putting a recording's times in order. They are carried through as text, so only their order matters."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_DATES = ("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d", "%d.%m.%y", "%d/%m/%y", "%m/%d/%y")


def _by_format(form: str) -> Callable[[str], datetime]:
    return lambda text: datetime.strptime(text, form)


_PARSERS: list[Callable[[str], Any]] = [
    lambda text: float(text.replace(",", ".")),
    datetime.fromisoformat,
    *(_by_format(form) for form in ("%H:%M", "%H:%M:%S", *(date + clock for date in _DATES for clock in _CLOCKS))),
]


def possible_orders(times: Sequence[str]) -> list[list[int]]:
    """The chronological order under each way of reading all the times. 01/02 can be read in two."""
    orders = []
    for parse in _PARSERS:
        try:
            moments = [parse(time) for time in times]
            order = sorted(range(len(times)), key=moments.__getitem__)
        except (ValueError, TypeError):
            continue
        if order not in orders:
            orders.append(order)
    return orders
