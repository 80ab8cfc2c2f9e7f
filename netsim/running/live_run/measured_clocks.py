"""The periods, latencies and loss of a live run, as the tables of a scenario that simulates them.

A live node combines at the end of its round, so a message that takes less than a tick has no latency here.
"""

import json
from collections.abc import Sequence

import numpy as np

from netsim.arrays import Array
from netsim.results.types import LinkTable

_LEAST_SLOWING = 1.02  # of a period, below which a node counts as having kept the tick
_LEAST_LOSS = 0.01
_RARE = 0.05  # the share of the lags at either end that a range leaves out
_ALIKE = 0.5  # in ticks: links whose mean lags differ by less share one latency


def _number(value: float) -> str:
    return f"{value:.6g}"


def _text(label: str) -> str:
    """Write a label as a TOML string."""
    return json.dumps(label, ensure_ascii=False).replace("\x7f", "\\u007f")


def _array(entries: Sequence[str], on_a_line: int) -> str:
    lines = (", ".join(entries[first : first + on_a_line]) for first in range(0, len(entries), on_a_line))
    return "[\n" + "".join(f"  {line},\n" for line in lines) + "]"


def _period(tick: float, ran: Array, overran: Array) -> str:
    """Give each node's mean time between two of its rounds, of which it `ran` some and `overran` others."""
    ticks = 1 + overran / np.maximum(ran, 1)
    seconds = [_number(each) for each in tick * np.where(ticks < _LEAST_SLOWING, 1, ticks.round(2))]
    return seconds[0] if len(set(seconds)) == 1 else _array(seconds, 8)


def _latency(tick: float, links: LinkTable, link_of_late: Array, lags: Array) -> str:
    """Give one latency or one range if the links are alike, and otherwise each link's mean lag in whole ticks."""
    arrived = links.sent - links.lost
    means = np.bincount(link_of_late, lags, len(arrived)) / np.maximum(arrived, 1)
    if not arrived.any():
        return "0"
    if np.ptp(means[arrived > 0].round()) and np.ptp(means[arrived > 0]) >= _ALIKE:
        rows = zip(links.sender, links.receiver, tick * means.round(), strict=True)
        entries = [f"[{_text(sender)}, {_text(receiver)}, {_number(seconds)}]" for sender, receiver, seconds in rows]
        return f"{{ links = {_array(entries, 1)} }}"
    counts = np.bincount(lags, minlength=1)
    counts[0] = arrived.sum() - len(lags)
    low, high = np.searchsorted(counts.cumsum() / counts.sum(), [_RARE, 1 - _RARE])
    # A draw is rounded up, so the range begins just above the tick before. It cannot give a lag of 0 as well as others.
    if low == high or low == 0:
        return _number(tick * round(counts @ np.arange(len(counts)) / counts.sum()))
    return f"[{_number(tick * (low - 1))}, {_number(tick * high)}]"


def measured_clocks(tick: float, ran: Array, overran: Array, links: LinkTable, link_of_late: Array, lags: Array) -> str:
    """Write a `[clocks]` table, and a fault for any loss that is worth simulating.

    Parameters
    ----------
    ran, overran : ndarray of shape (nodes,)
        The rounds that each node ran, and those that it missed by falling behind. Deaths count for neither.
    link_of_late, lags : ndarray of int
        Each late message's link, and the rounds by which it was late.
    """
    text = (
        f"[clocks]\nresolution = {_number(tick)}\nperiod = {_period(tick, ran, overran)}\n"
        f"latency = {_latency(tick, links, link_of_late, lags)}\n"
    )
    loss = links.lost.sum() / max(1, links.sent.sum())
    return text + f'\n[[faults]]\nkind = "loss"\nprobability = {loss:.3g}\n' * bool(loss >= _LEAST_LOSS)
