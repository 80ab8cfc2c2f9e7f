"""Reading a k7 connectivity trace, as the 6TiSCH simulator's data sets are published: a line of JSON, and then CSV.

In turn, each mote sends a burst of frames on one channel. A row gives the share of one burst (`pdr`) that one other
mote received. A mote that received none of it has no row, so the mean of a link's rows would flatter the link.
"""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from netsim.arrays import Array
from netsim.graphs.edges import ListedEdges
from netsim.graphs.graph import in_natural_order
from netsim.readers.source import Source
from netsim.readers.tables.cells import Text
from netsim.readers.tables.table import Table, read_table

DELIVERY = "delivery"  # the name of the column that `read_k7` gives
_COLUMNS = ("datetime", "src", "dst", "channel", "pdr")
_LONGEST_BURST = 30.0  # seconds; a published one takes 10, and the next on its channel comes hours later


def read_k7(source: Source) -> ListedEdges:
    """Read each directed link's delivery: its summed `pdr`, over the number of bursts that its sender sent.

    Returns
    -------
    ListedEdges
        With the one column "delivery".
    """
    has_json_line = source.text.lstrip().startswith("{")
    if has_json_line and not source.header_line:
        first_line = source.text.count("\n", 0, source.text.index("{")) + 1
        source = replace(source, header_line=first_line + 1)
    table = read_table(source)
    header = table.take_header(lambda cells: set(_COLUMNS) <= set(cells))
    if header is None:
        raise source.error(f"a k7 trace has a line of JSON, and then a header with {', '.join(_COLUMNS)}.")
    table.require_width(header)
    time, sender, receiver = (table.labels(header.index(name)) for name in _COLUMNS[:3])
    (channel,) = table.text([header.index("channel")])  # it is empty if it is not known
    received = table.numbers([header.index("pdr")], gaps=False, real=True)[:, 0]
    if len(outside := np.flatnonzero((received < 0) | (received > 1))):
        cause = f"the pdr is {received[outside[0]]:g}, but a delivery is a share from 0 to 1. Mend it."
        raise source.error(cause, table.line(outside[0]))

    labels = in_natural_order({*sender.names, *receiver.names})
    senders, receivers = (labels.places(text.names, "")[text.codes] for text in (sender, receiver))
    seconds = _seconds(table, time)
    _, first_rows = np.unique(np.column_stack([senders, receivers, channel.codes, seconds]), axis=0, return_index=True)
    if len(first_rows) < len(receivers):
        line = table.line(int(np.setdiff1d(np.arange(len(receivers)), first_rows)[0]))
        raise source.error("this row repeats the time, channel and link of an earlier one. Drop it.", line)
    bursts = _count_bursts(senders, channel.codes, seconds, receivers)
    pairs, link = np.unique(np.column_stack([senders, receivers]), axis=0, return_inverse=True)
    attempts = bursts[pairs[:, 0]]
    if _is_link_by_link(pairs[:, 0], np.bincount(link) / attempts, received):
        source.note(
            "the rows do not look like bursts that all motes listened to, but like links that were measured one by "
            "one. So each link's delivery is the mean of its own rows."
        )
        attempts = np.bincount(link)
    return ListedEdges(labels, pairs, {DELIVERY: np.bincount(link, received) / attempts}, "directed")


def _is_link_by_link(senders: Array, heard_share: Array, received: Array) -> bool:
    """Tell whether most motes with several links have none that is heard in over half of their bursts.

    That does not happen to broadcasts, unless the links are poor. `senders` and `heard_share` have an entry for each
    link, and `received` for each row.
    """
    best = np.zeros(senders.max() + 1)
    np.maximum.at(best, senders, heard_share)
    best = best[np.bincount(senders) > 1]
    return bool(len(best) and np.mean(best <= 0.5) > 0.5 and np.median(received) >= 0.5)


def _seconds(table: Table, time: Text) -> Array:
    """Convert each row's ISO 8601 time to seconds."""
    seconds = []
    for code, text in enumerate(time.names):
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            cause = f"{text!r} is not a time such as 2018-01-11T16:32:22."
            raise table.source.error(cause, table.line(time.first_row(code))) from None
        seconds.append((moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp())
    return np.asarray(np.array(seconds)[time.codes])


def _count_bursts(senders: Array, channels: Array, seconds: Array, receivers: Array) -> Array:
    """Count each sender's bursts, from the rows of the trace.

    A row has the time of the first frame that its receiver got, so the rows of one burst differ by some seconds. A row
    begins a new burst on its channel if it is later than that allows, or if its receiver already has a row in this one.
    """
    bursts = np.zeros(senders.max() + 1, np.int64)
    order = np.lexsort((seconds, channels, senders))
    current, ends = None, 0.0
    heard_by: set[int] = set()
    for sender, channel, second, receiver in zip(
        *(each[order].tolist() for each in (senders, channels, seconds, receivers)), strict=True
    ):
        if (sender, channel) != current or second > ends or receiver in heard_by:
            bursts[sender] += 1
            current, ends, heard_by = (sender, channel), second + _LONGEST_BURST, set()
        heard_by.add(receiver)
    return bursts
