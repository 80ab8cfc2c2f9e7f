"""From a trace's rows, which say when each message came, to what each link delivers in each round."""

from collections.abc import Iterator

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.diffusion.faults.trace import DOWN, HALTED, NODE_EVENTS, NOTHING, Marks, Trace
from netsim.diffusion.kernels.draws import link_ids
from netsim.errors import counted, some_of
from netsim.graphs.graph import Labels
from netsim.planning.inputs.graphs import Network
from netsim.readers.source import Source
from netsim.readers.trace import Events, ReadTrace, describe_network, read_trace

_NEVER = 2**62


def _groups(keys: Array) -> Iterator[tuple[int, Array]]:
    order = np.argsort(keys, kind="stable")
    names, starts = np.unique(keys[order], return_index=True)
    return zip(names.tolist(), np.split(order, starts[1:]), strict=False)


def _each_round(events: Events) -> tuple[Array, Array]:
    """Every round of every row, and the row that it is of."""
    lengths = events.last - events.first + 1
    rows = np.repeat(np.arange(len(lengths)), lengths)
    return events.first[rows] + np.arange(len(rows)) - (np.cumsum(lengths) - lengths)[rows], rows


def _marks(tables: Iterator[tuple[int, Array]]) -> Marks:
    """Each table has a value a round. Their ids come in ascending order."""
    parts = [np.empty((3, 0), np.int64)]
    for id_, table in tables:
        rounds = np.flatnonzero(table)
        parts.append(np.array([rounds, np.full(len(rounds), id_), table[rounds]]))
    marks = np.hstack(parts)
    return Marks(*np.ascontiguousarray(marks[:, np.argsort(marks[0], kind="stable")]))


def _node_states(events: Events, length: int) -> Array:
    states = np.zeros(length, np.int8)
    for event, state in NODE_EVENTS.items():
        states[_each_round(events.where(events.event == event))[0]] |= state
    return states


def _lags(events: Events, sender: Array, receiver: Array) -> Array:
    """For one link. A message is used when it comes, if its receiver listens and no newer one has come by then."""
    rounds, (named, rows) = np.arange(len(sender)), _each_round(events)
    comes, lags = rounds.copy(), np.zeros(len(rounds), np.int64)
    comes[named], lags[named] = np.where(events.lag[rows] > 0, named + events.lag[rows], _NEVER), NOTHING
    deaf = np.append(receiver & (DOWN | HALTED), DOWN)[np.minimum(comes, len(rounds))]
    comes[(sender & DOWN | deaf) > 0] = _NEVER
    next_newer = np.append(np.minimum.accumulate(comes[::-1])[-2::-1], _NEVER)
    used = np.flatnonzero(comes < next_newer)
    lags[comes[used]] = comes[used] - used
    return lags


def _within(events: Events, rounds: int) -> Events:
    return events._replace(last=np.minimum(events.last, rounds)).where(events.first <= rounds)


def _length(events: Events, rounds: int) -> int:
    return min(rounds, int((events.last + events.lag).max(initial=0))) + 1


def as_fault(events: Events, rounds: int) -> Trace:
    events = _within(events, rounds)
    length, of_nodes = _length(events, rounds), events.where(events.sender < 0)
    states = {node: _node_states(of_nodes.where(rows), length) for node, rows in _groups(of_nodes.node)}
    well, of_links = np.zeros(length, np.int8), events.where(events.sender >= 0)

    def lags_of(link: Events) -> Array:
        return _lags(link, states.get(int(link.sender[0]), well), states.get(int(link.node[0]), well))

    by_link = _groups(link_ids(of_links.sender, of_links.node))
    lags = _marks((link, lags_of(of_links.where(rows))) for link, rows in by_link)
    return Trace(_marks(iter(states.items())), lags, int(lags.values.max(initial=0)))


def _check_messages(source: Source, read: ReadTrace, network: Network) -> None:
    """That each is on a link of this network, and has one fate."""
    events, lines = read.events.where(read.events.sender >= 0), read.lines[read.events.sender >= 0]
    links = link_ids(events.sender, events.node)
    if len(strange := np.flatnonzero(~np.isin(links, network.ids))):
        ends = (network.graph.labels[end[strange[0]]] for end in (events.sender, events.node))
        cause = "this is the trace of another network: this one has no link from {!r} to {!r}.".format(*ends)
        raise source.error(cause, int(lines[strange[0]]))
    order = np.lexsort((events.first, links))
    before, after = order[:-1], order[1:]
    if len(twice := np.flatnonzero((links[before] == links[after]) & (events.first[after] <= events.last[before]))):
        one, other = before[twice[0]], after[twice[0]]
        raise source.error(
            f"the message of round {events.first[other]:,} is on line {lines[one]} too.", int(lines[other])
        )


def load_trace(source: Source, network: Network, rounds: int) -> Trace:
    labels = network.graph.labels
    read = read_trace(source, labels, describe_network(labels, network.sources, network.targets))
    _check_messages(source, read, network)
    events, name = _within(read.events, rounds), source.file.name
    named = len(np.unique(link_ids(np.where(events.sender < 0, events.node, events.sender), events.node)))
    limits.require_within((events.last - events.first + 1.0).sum(), limits.TRACED_EVENTS, f"{name}: events")
    limits.require_within(named * _length(events, rounds), limits.TRACED_SPAN, f"{name}: nodes and links × rounds")
    if read.rounds is not None and read.rounds < rounds:
        source.note(
            f"the trace ends after {counted(read.rounds, 'round')} of {rounds:,}. From then on, nothing is lost."
        )
    if warning := unknown_warning(labels, events):
        source.note(warning)
    return as_fault(events, rounds)


def unknown_warning(labels: Labels, events: Events) -> str | None:
    unknown = events.where(events.event == "unknown")
    if not (nodes := labels.at(np.unique(unknown.node))):
        return None
    return (
        f"what happened at {counted(len(nodes), 'node')} ({some_of(nodes)}) is unknown for some of the rounds "
        f"{unknown.first.min():,} to {unknown.last.max():,}, so from there a replay may differ from the live run."
    )
