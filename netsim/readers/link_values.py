"""Reading a table with a number for each of some links: rows of sender, receiver and value."""

import re
from dataclasses import replace
from typing import NamedTuple

from netsim.errors import some_of
from netsim.readers import arrays
from netsim.readers.source import Source
from netsim.readers.tables.names import find_column, plain
from netsim.readers.tables.table import Table, read_table
from netsim.readers.tables.totals import drop_totals

_SENDERS = ("sender", "transmitter", "source", "src", "from", "tx")
_RECEIVERS = ("receiver", "target", "destination", "dest", "dst", "to", "rx")


class LinkRow(NamedTuple):
    """One link by the labels of its ends, with its value, and its `place` in the input for messages."""

    sender: str
    receiver: str
    value: float
    place: str


def end_columns(header: list[str]) -> list[int] | None:
    """Find the sender's column and the receiver's by their names, or give None unless both are there."""
    stems = [re.sub("(id|node|mote|addr)$|^(id|node)", "", plain(name)) for name in header]
    sender, receiver = (find_column(stems, names) for names in (_SENDERS, _RECEIVERS))
    return None if sender is None or receiver is None else [sender, receiver]


def _take_header(table: Table) -> tuple[list[str], list[int]] | None:
    """Take the header off a table of links, and find the columns of their ends. None if it is no such table."""
    asked = table.source.node_column or ()
    if len(asked) == 2:
        table.skip_titles()
        names = table.pop_header()
        return names, table.columns_named(names, asked, "node_column")
    header = None if asked else table.take_header(lambda cells: end_columns(cells) is not None)
    return (header, end_columns(header) or []) if header else None


def read_link_values(source: Source) -> list[LinkRow] | None:
    """Read a table whose header names a sender and a receiver.

    Parameters
    ----------
    source : Source
        The file. Its `node_column` may name the columns of both ends, and its `column` that of the values.

    Returns
    -------
    list of LinkRow, or None
        None if it is not such a table, and so may have a value for each node.

    Raises
    ------
    InputError
        If a value is not a number, or it is not clear which column holds the values.
    """
    if source.suffix in arrays.SUFFIXES:
        return None
    with source.naming_foreign_formats():
        if _take_header(read_table(replace(source, notes=[]))) is None:  # its notes are left to the other reader
            return None
        table = read_table(source)
        header, ends = _take_header(table) or ([], [])
        drop_totals(table, lambda cells: all(end < len(cells) and cells[end] for end in ends))
        others = [column for column in range(table.require_width(header)) if column not in ends and header[column]]
        if source.column:
            others = table.columns_named(header, [source.column], "column")
        elif (named := find_column(header, ["value"])) is not None:
            others = [named]
        if len(others) != 1:
            offer = f"Set column to one of {some_of([header[each] for each in others])}." if others else "Add one."
            raise source.error(f"it is not clear which column holds the links' values. {offer}", table.header_line)
        source.state(table.layout("values", header, {"node_column": ends, "column": others}))
        senders, receivers = (table.labels(end).cells() for end in ends)
        values = table.numbers(others, gaps=False, real=True)[:, 0].tolist()
        places = [f"{source.file.shown_as}, line {table.line(row)}" for row in range(len(table))]
        return list(map(LinkRow, senders, receivers, values, places))
