"""A trace: what a real network did to its messages and nodes."""

import hashlib
import json
import re
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.errors import counted, some_of, suggestion
from netsim.graphs.graph import Labels
from netsim.readers.source import Source
from netsim.readers.tables.names import find_column, plain
from netsim.readers.tables.table import Table, read_table

FORMAT = 1
COLUMNS = ("event", "from", "until", "node", "sender", "lag")
EVENTS = ("lost", "late", "down", "halted", "reset", "unknown")
_EMPTY = ("", "na", "nan", "null", "none", "-")
_TITLE = re.compile(r"netsim[- ]trace\b(.*)", re.IGNORECASE)


class Events(NamedTuple):
    """A trace's rows. Nodes are places among the labels, and a message's `node` is its receiver."""

    event: Array
    first: Array
    last: Array
    node: Array
    sender: Array  # -1 for an event of a node
    lag: Array  # 0 unless it is late

    def where(self, kept: Array) -> "Events":
        return Events(*(column[kept] for column in self))


class ReadTrace(NamedTuple):
    events: Events
    lines: Array
    rounds: int | None  # that it covers, if it says


def describe_network(labels: Labels, sources: Array, targets: Array) -> dict[str, str]:
    """For a trace's first line. The order of the nodes does not count."""
    links = json.dumps(sorted(zip(labels.at(sources), labels.at(targets), strict=True)))
    digest = hashlib.sha256(links.encode()).hexdigest()[:12]
    return {"nodes": str(len(labels)), "links": str(len(sources)), "network": digest}


def _title(source: Source, table: Table, network: dict[str, str]) -> int | None:
    """Checks it, and returns the rounds."""
    top = [" ".join(cells) for cells in (table.comment, *(row.cells for row in table.head()))]
    top += [] if source.data.startswith(b"PK") else source.text[:10_000].splitlines()
    said = next(filter(None, map(_TITLE.search, top)), None)
    keys = dict(re.findall(r"(\w+) *= *(\w+)", said[1].lower())) if said else {}
    if "format" not in keys:
        raise source.error(f"a trace begins with the line `# netsim-trace format={FORMAT}`.", 1)
    if (version := keys.pop("format")) != str(FORMAT):
        newer = " Upgrade netsim." * (version.isdecimal() and version != "0")
        raise source.error(f"this netsim reads trace format {FORMAT}, not {version[:20]}.{newer}", 1)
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
    """1.000 and 1,000 are refused, as they might mean 1 or 1000."""
    if not re.fullmatch(r"[0-9]{1,15}([.,]00?)?|[0-9]([.,][0-9]+)?[eE]\+?(0?[0-9]|1[0-4])", word):
        return None
    number = Decimal(word.replace(",", "."))
    return int(number) if number % 1 == 0 else None


class _Columns:
    def __init__(self, table: Table, header: list[str]) -> None:
        self._table, self._places = table, {name: find_column(header, [name]) for name in COLUMNS}
        self.lines = np.array([table.line(row) for row in range(len(table))])

    def refuse(self, wrong: Array, cause: str) -> None:
        if wrong.any():
            raise self._table.source.error(cause, int(self.lines[wrong.argmax()]))

    def words(self, name: str) -> tuple[list[str], Array]:
        """The distinct cells, and which of them each row has."""
        if (place := self._places[name]) is None:
            return [""], np.zeros(len(self.lines), np.int64)
        text = self._table.text([place])[0]
        return text.names, text.codes

    def whole_numbers(self, name: str) -> Array:
        """0 for an empty cell."""
        words, codes = self.words(name)
        numbers = [0 if word.lower() in _EMPTY else _whole_number(word) for word in words]
        for code, number in enumerate(numbers):
            if number is None or (number == 0 and name != "lag" and words[code].lower() not in _EMPTY):
                self.refuse(codes == code, f"{name} must be a whole number from 1, not {words[code][:40]!r}.")
        return np.array([number or 0 for number in numbers], np.int64)[codes]

    def nodes(self, name: str, labels: Labels) -> Array:
        """-1 for an empty cell. In a column with empty cells, pandas writes the node 7 as 7.0."""
        words, codes = self.words(name)
        places = []
        for code, word in enumerate(words):
            spellings = (word.removeprefix("'"), word, re.sub(r"^(\d+)\.0$", r"\1", word)) if word else ()
            places.append(next((place for place in map(labels.find, spellings) if place is not None), -1))
            if places[-1] < 0 and word.lower() not in _EMPTY:
                self.refuse(codes == code, f"this is the trace of another network: this one has no node {word[:80]!r}.")
        return np.array(places, np.int64)[codes]

    def events(self) -> Array:
        words, codes = self.words("event")
        for code, word in enumerate(words):
            if word.lower() not in EVENTS:
                self.refuse(codes == code, f"{word[:40]!r} is not an event. Choose from {some_of(EVENTS, 9)}.")
        return np.array([word.lower() for word in words])[codes]


def _events(columns: _Columns, labels: Labels) -> Events:
    event, first, last = columns.events(), columns.whole_numbers("from"), columns.whole_numbers("until")
    node, sender, lag = columns.nodes("node", labels), columns.nodes("sender", labels), columns.whole_numbers("lag")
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


def read_trace(source: Source, labels: Labels, network: dict[str, str]) -> ReadTrace:
    """`network` is what `describe_network` says of the one that it must be of."""
    table, nothing = read_table(source), np.empty(0, np.int64)
    rounds = _title(source, table, network)
    top = next((place for place, row in enumerate(table.head()) if "event" in map(plain, row.cells)), None)
    if top is None:
        raise source.error(f"there is no header. It is {','.join(COLUMNS)}.", table.line(0))
    table.drop(top)
    line, header = table.row(0)
    names = [plain(cell) for cell in header if cell]
    others, missing = [name for name in names if name not in COLUMNS], set(COLUMNS) - set(names)
    if wrong := [name for name in COLUMNS if names.count(name) > 1] + (others if missing else []):
        raise source.error(f"the columns are {', '.join(COLUMNS)}, once each, and not {some_of(wrong)}.", line)
    if others:
        source.note(f"ignored the {'columns' if others[1:] else 'column'} {some_of(others)}.")
    if len(table) == 1:
        return ReadTrace(Events(nothing.astype(str), *[nothing] * 5), nothing, rounds)
    table.require_width(table.pop_header())
    columns = _Columns(table, header)
    events = _events(columns, labels)
    if rounds is not None:
        columns.refuse(events.last > rounds, f"the first line says that the trace has {counted(rounds, 'round')}.")
    return ReadTrace(events, columns.lines, rounds)
