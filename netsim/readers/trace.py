"""Reading a trace: a table of the messages that a real network lost or delayed, and of its nodes' failures."""

import hashlib
import json
import re
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.trace import TracedRepair
from netsim.errors import counted, some_of, suggestion
from netsim.graphs.graph import Labels
from netsim.readers.source import Source
from netsim.readers.tables.names import find_column, plain
from netsim.readers.tables.table import Table, read_table

FORMAT = 2  # which adds the event "repair", with its columns
REPAIR_COLUMNS = ("probability", "step")
COLUMNS = ("event", "from", "until", "node", "sender", "lag")
EVENTS = ("lost", "late", "down", "halted", "reset", "unknown", "repair")
_EMPTY = ("", "na", "nan", "null", "none", "-")
_TITLE = re.compile(r"netsim[- ]trace\b(.*)", re.IGNORECASE)


class Events(NamedTuple):
    """A trace's rows, as arrays of shape (rows,).

    Attributes
    ----------
    event : ndarray of str
        One of `EVENTS`.
    first, last : ndarray of int
        The rounds for which the row holds, counted from 1 and both included.
    node : ndarray of int
        The node's index among the labels. For a message, that is its receiver.
    sender : ndarray of int
        The index of a message's sender, and -1 for an event of a node.
    lag : ndarray of int
        The rounds by which a late message is delayed, and 0 for any other event.
    """

    event: Array
    first: Array
    last: Array
    node: Array
    sender: Array
    lag: Array

    def where(self, kept: Array) -> "Events":
        """Select rows by a mask or by their indices."""
        return Events(*(column[kept] for column in self))


class ReadTrace(NamedTuple):
    """A trace as `read_trace` returns it.

    Attributes
    ----------
    lines : ndarray of int, of shape (rows,)
        Each event's line in the file.
    rounds : int or None
        The number of rounds that the trace covers, if its first line says.
    repairs : tuple of TracedRepair
        The rows of repairs, which `events` leaves out.
    """

    events: Events
    lines: Array
    rounds: int | None
    repairs: tuple[TracedRepair, ...] = ()


def describe_network(labels: Labels, sources: Array, targets: Array) -> dict[str, str]:
    """Compute the keys by which a trace's first line identifies its network. The order of the nodes does not matter.

    Parameters
    ----------
    sources, targets : ndarray of int, of shape (links,)
        The two ends of each directed link.

    Returns
    -------
    dict of str to str
        The numbers of "nodes" and "links", and as "network" a hash of the links.
    """
    links = json.dumps(sorted(zip(labels.at(sources), labels.at(targets), strict=True)))
    digest = hashlib.sha256(links.encode()).hexdigest()[:12]
    return {"nodes": str(len(labels)), "links": str(len(sources)), "network": digest}


def _check_title(source: Source, table: Table, network: dict[str, str]) -> int | None:
    """Check a trace's first line, `# netsim-trace format=1 ...`, and return the number of rounds if it gives one.

    Raises an `InputError` if the line is missing, is of another format, or disagrees with `network`, which is what
    `describe_network` returns for the scenario's network.
    """
    top = [" ".join(cells) for cells in (table.comment, *(row.cells for row in table.head()))]
    if not source.data.startswith(b"PK"):  # a workbook is a zip, and has no text to search
        top += source.text[:10_000].splitlines()
    title = next(filter(None, map(_TITLE.search, top)), None)
    keys = dict(re.findall(r"(\w+) *= *(\w+)", title[1].lower())) if title else {}
    if "format" not in keys:
        raise source.error("a trace begins with the line `# netsim-trace format=1`.", 1)
    version = keys.pop("format")
    if version not in ("1", str(FORMAT)):
        advice = " Upgrade netsim." if version.isdecimal() and version != "0" else ""
        raise source.error(f"this netsim reads trace format 1 or {FORMAT}, not {version[:20]}.{advice}", 1)
    rounds = keys.pop("rounds", None)
    if rounds is not None and not re.fullmatch("[0-9]{1,18}", rounds):
        raise source.error(f"rounds must be a whole number, not {rounds!r}.", 1)
    for key, value in keys.items():
        if key not in network:
            raise source.error(f"unknown key {key!r}.{suggestion(key, ['rounds', *network])}", 1)
        if value != network[key]:
            has = "other nodes or links" if key == "network" else f"{value} {key}, where this one has {network[key]}"
            raise source.error(f"this is the trace of another network, which has {has}.", 1)
    return None if rounds is None else int(rounds)


def _whole_number(word: str) -> int | None:
    """Parse a whole number such as 12, 12.0 or 1e3, or return None. 1.000 and 1,000 are ambiguous, and give None."""
    if not re.fullmatch(r"[0-9]{1,15}([.,]00?)?|[0-9]([.,][0-9]+)?[eE]\+?(0?[0-9]|1[0-4])", word):
        return None
    number = Decimal(word.replace(",", "."))
    return int(number) if number % 1 == 0 else None


class _TraceColumns:
    """The columns of a trace's table, parsed by name. A column that the table lacks counts as empty."""

    def __init__(self, table: Table, header: list[str]) -> None:
        self._table = table
        self._places = {name: find_column(header, [name]) for name in (*COLUMNS, *REPAIR_COLUMNS)}
        self.lines = np.array([table.line(row) for row in range(len(table))])

    def refuse(self, wrong: Array, cause: str) -> None:
        """Raise an `InputError` at the first row that the mask `wrong` marks, if there is one."""
        if wrong.any():
            raise self._table.source.error(cause, int(self.lines[wrong.argmax()]))

    def words(self, name: str) -> tuple[list[str], Array]:
        """Return a column's distinct cells, and for each row the index of its cell among them."""
        if (place := self._places[name]) is None:
            return [""], np.zeros(len(self.lines), np.int64)
        text = self._table.text([place])[0]
        return text.names, text.codes

    def whole_numbers(self, name: str) -> Array:
        """Parse a column of whole numbers, with 0 for an empty cell. Only `lag` may hold a written 0."""
        words, codes = self.words(name)
        numbers = [0 if word.lower() in _EMPTY else _whole_number(word) for word in words]
        for code, number in enumerate(numbers):
            if number is None or (number == 0 and name != "lag" and words[code].lower() not in _EMPTY):
                self.refuse(codes == code, f"{name} must be a whole number from 1, not {words[code][:40]!r}.")
        return np.array([number or 0 for number in numbers], np.int64)[codes]

    def numbers(self, name: str, wanted: Array) -> Array:
        """Parse the `wanted` rows of a column of numbers from 0, with a decimal point or comma. Other cells are NaN."""
        words, codes = self.words(name)
        values = np.full(len(words), np.nan)
        for code in np.unique(codes[wanted]).tolist():
            if re.fullmatch(r"([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]{1,2})?", words[code]):
                values[code] = float(words[code].replace(",", "."))
            elif words[code].lower() not in _EMPTY:
                self.refuse(wanted & (codes == code), f"{name} must be a number from 0, not {words[code][:40]!r}.")
        return np.asarray(values[codes])

    def nodes(self, name: str, labels: Labels) -> Array:
        """Parse a column of labels into node indices, with -1 for an empty cell."""
        words, codes = self.words(name)
        places = []
        for code, word in enumerate(words):
            # A spreadsheet marks text with an apostrophe. In a column with empty cells, pandas writes 7 as 7.0.
            spellings = (word.removeprefix("'"), word, re.sub(r"^(\d+)\.0$", r"\1", word)) if word else ()
            places.append(next((place for place in map(labels.find, spellings) if place is not None), -1))
            if places[-1] < 0 and word.lower() not in _EMPTY:
                self.refuse(codes == code, f"this is the trace of another network: this one has no node {word[:80]!r}.")
        return np.array(places, np.int64)[codes]

    def events(self) -> Array:
        """Parse the column of events into their names in lower case."""
        words, codes = self.words("event")
        for code, word in enumerate(words):
            if word.lower() not in EVENTS:
                self.refuse(codes == code, f"{word[:40]!r} is not an event. Choose from {some_of(EVENTS, 9)}.")
        return np.array([word.lower() for word in words])[codes]


def _parse_events(columns: _TraceColumns, labels: Labels) -> Events:
    """Parse the rows, and check that each has the cells that its event needs and no others."""
    event = columns.events()
    first = columns.whole_numbers("from")
    last = columns.whole_numbers("until")
    node = columns.nodes("node", labels)
    sender = columns.nodes("sender", labels)
    lag = columns.whole_numbers("lag")
    of_a_message = np.isin(event, ("lost", "late"))
    columns.refuse(first == 0, "from is missing.")
    columns.refuse((last > 0) & (last < first), "until is before from.")
    columns.refuse(node < 0, "the node is missing.")
    columns.refuse(of_a_message & (sender < 0), "a message needs its sender, and its receiver as the node.")
    columns.refuse(~of_a_message & (sender >= 0), "only a message that is lost or late has a sender.")
    columns.refuse(
        (event == "late") != (lag > 0), "a late message has a lag of at least 1, and no other event has one."
    )
    return Events(event, first, np.maximum(first, last), node, sender, lag)


def _find_header(source: Source, table: Table) -> list[str]:
    """Drop the rows above the header, check its names, and return it. It stays in the table as the first row."""
    top = next((place for place, row in enumerate(table.head()) if "event" in map(plain, row.cells)), None)
    if top is None:
        raise source.error(f"there is no header. It is {','.join(COLUMNS)}.", table.line(0))
    table.drop(top)
    line, header = table.row(0)
    names = [plain(cell) for cell in header if cell]
    others = [name for name in names if name not in (*COLUMNS, *REPAIR_COLUMNS)]
    wrong = [name for name in (*COLUMNS, *REPAIR_COLUMNS) if names.count(name) > 1]
    if set(COLUMNS) - set(names):  # an unknown name may then be a misspelling of the missing one
        wrong += others
    if wrong:
        raise source.error(f"the columns are {', '.join(COLUMNS)}, once each, and not {some_of(wrong)}.", line)
    if others:
        source.note(f"ignored the {'columns' if len(others) > 1 else 'column'} {some_of(others)}.")
    return header


def read_trace(source: Source, labels: Labels, network: dict[str, str]) -> ReadTrace:
    """Read a trace, and check that it belongs to the network that `labels` and `network` describe.

    Parameters
    ----------
    labels : Labels
        The network's nodes.
    network : dict of str to str
        What `describe_network` returns for it. Those of its keys that the trace's first line has must agree.

    Raises
    ------
    InputError
        If the trace is malformed, in another format, or of another network.
    """
    table = read_table(source)
    rounds = _check_title(source, table, network)
    header = _find_header(source, table)
    if len(table) == 1:
        empty = np.empty(0, np.int64)
        no_events = Events(event=empty.astype(str), first=empty, last=empty, node=empty, sender=empty, lag=empty)
        return ReadTrace(no_events, empty, rounds)
    table.require_width(table.pop_header())
    columns = _TraceColumns(table, header)
    events = _parse_events(columns, labels)
    if rounds is not None:
        columns.refuse(events.last > rounds, f"the first line says that the trace has {counted(rounds, 'round')}.")
    is_repair = events.event == "repair"
    probability, step = (columns.numbers(name, is_repair) for name in REPAIR_COLUMNS)
    columns.refuse(is_repair & ~(probability <= 1), "a repair needs a probability between 0 and 1.")
    columns.refuse(is_repair & (events.last > events.first), "a repair holds until the next, so leave until out.")
    rows = zip(*(each[is_repair].tolist() for each in (events.first, events.node, probability, step)), strict=True)
    return ReadTrace(
        events.where(~is_repair), columns.lines[~is_repair], rounds, tuple(TracedRepair(*row) for row in rows)
    )
