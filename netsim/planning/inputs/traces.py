"""Turning a trace's rows, which say when each message arrived, into what each link delivers in each round."""

from collections.abc import Iterator
from dataclasses import replace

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

_NEVER = 2**62  # the round of arrival of a message that is lost


def _groups(keys: Array) -> Iterator[tuple[int, Array]]:
    """Iterate over the distinct keys in ascending order, each with the indices at which it occurs."""
    order = np.argsort(keys, kind="stable")
    names, starts = np.unique(keys[order], return_index=True)
    return zip(names.tolist(), np.split(order, starts[1:]), strict=False)


def _each_round(events: Events) -> tuple[Array, Array]:
    """Expand each row of `events` into its single rounds. Return those rounds, and the row that each came from.

    Two rows for the rounds 3 to 5 and 9 to 9 give ([3, 4, 5, 9], [0, 0, 0, 1]).
    """
    lengths = events.last - events.first + 1
    rows = np.repeat(np.arange(len(lengths)), lengths)
    return events.first[rows] + np.arange(len(rows)) - (np.cumsum(lengths) - lengths)[rows], rows


def _marks(tables: Iterator[tuple[int, Array]]) -> Marks:
    """Pack the arrays of several nodes or links into one sparse table, which lists (round, id, value) where value ≠ 0.

    `tables` yields each node's or link's id with an array of its value in each round, in ascending order of id.
    """
    parts = [np.empty((3, 0), np.int64)]
    for id_, table in tables:
        rounds = np.flatnonzero(table)
        parts.append(np.array([rounds, np.full(len(rounds), id_), table[rounds]]))
    marks = np.hstack(parts)
    return Marks(*np.ascontiguousarray(marks[:, np.argsort(marks[0], kind="stable")]))


def _node_states(events: Events, length: int) -> Array:
    """Turn one node's `events` into an array of `length` flags, indexed by round.

    Each entry combines the bits `DOWN`, `HALTED` and `RESET`, and is 0 in a round in which the node ran normally.
    """
    states = np.zeros(length, np.int8)
    for event, state in NODE_EVENTS.items():
        states[_each_round(events.where(events.event == event))[0]] |= state
    return states


def _lags(events: Events, sender_states: Array, receiver_states: Array) -> Array:
    """Compute, for each round, how many rounds old the message is that one link delivers: 0 if on time, or `NOTHING`.

    `events` lists the link's late and lost messages. The other two arrays hold the flags, such as `DOWN`, of the link's
    two ends in each round. A message is delivered in the round in which it arrives, unless its sender was down, its
    receiver is down or halted, or a newer message has arrived by then. An outage alone does not give `NOTHING`, as the
    nodes' flags already replay it.
    """
    rounds = np.arange(len(sender_states))
    listed, rows = _each_round(events)  # the rounds whose message was late or lost
    arrival = rounds.copy()
    arrival[listed] = np.where(events.lag[rows] > 0, listed + events.lag[rows], _NEVER)
    # A message that arrives after the last round finds its receiver down.
    not_listening = np.append(receiver_states & (DOWN | HALTED), DOWN)[np.minimum(arrival, len(rounds))]
    arrival[(sender_states & DOWN | not_listening) > 0] = _NEVER
    first_newer_arrival = np.append(np.minimum.accumulate(arrival[::-1])[-2::-1], _NEVER)
    used = np.flatnonzero(arrival < first_newer_arrival)
    lags = np.zeros(len(rounds), np.int64)
    lags[listed] = NOTHING
    lags[arrival[used]] = arrival[used] - used
    return lags


def _within(events: Events, rounds: int) -> Events:
    """Drop the `events` that begin after the round `rounds`, and end the others there at the latest."""
    return events._replace(last=np.minimum(events.last, rounds)).where(events.first <= rounds)


def _length(events: Events, rounds: int) -> int:
    """Count the rounds from round 0 to the last that `events` affect, late arrivals included, but not past `rounds`."""
    return min(rounds, int((events.last + events.lag).max(initial=0))) + 1


def as_fault(events: Events, rounds: int) -> Trace:
    """Convert a trace's events into the fault that replays them.

    Parameters
    ----------
    rounds : int
        The length of the run. Later events are dropped.
    """
    events = _within(events, rounds)
    length = _length(events, rounds)
    node_events = events.where(events.sender < 0)
    link_events = events.where(events.sender >= 0)
    states = {node: _node_states(node_events.where(rows), length) for node, rows in _groups(node_events.node)}
    always_up = np.zeros(length, np.int8)

    def lags_of(link: Events) -> Array:
        return _lags(link, states.get(int(link.sender[0]), always_up), states.get(int(link.node[0]), always_up))

    by_link = _groups(link_ids(link_events.sender, link_events.node))
    lags = _marks((link, lags_of(link_events.where(rows))) for link, rows in by_link)
    return Trace(_marks(iter(states.items())), lags, int(lags.values.max(initial=0)))


def _check_messages(source: Source, read: ReadTrace, network: Network) -> None:
    """Raise `InputError` if the trace `read` lists a message twice, or one on a link that `network` does not have."""
    is_message = read.events.sender >= 0
    events = read.events.where(is_message)
    lines = read.lines[is_message]
    links = link_ids(events.sender, events.node)
    unknown = np.flatnonzero(~np.isin(links, network.ids))
    if len(unknown):
        sender = network.graph.labels[events.sender[unknown[0]]]
        receiver = network.graph.labels[events.node[unknown[0]]]
        cause = f"this is the trace of another network: this one has no link from {sender!r} to {receiver!r}."
        raise source.error(cause, int(lines[unknown[0]]))
    order = np.lexsort((events.first, links))
    before, after = order[:-1], order[1:]
    overlaps = np.flatnonzero((links[before] == links[after]) & (events.first[after] <= events.last[before]))
    if len(overlaps):
        one, other = before[overlaps[0]], after[overlaps[0]]
        raise source.error(
            f"the message of round {events.first[other]:,} is on line {lines[one]} too.", int(lines[other])
        )


def load_trace(source: Source, network: Network, rounds: int) -> Trace:
    """Read a trace file, check it against the network, and build the fault that replays its first `rounds` rounds.

    Raises
    ------
    InputError
        If the trace is of another network, lists a message twice, or is too large.
    """
    labels = network.graph.labels
    read = read_trace(source, labels, describe_network(labels, network.sources, network.targets))
    _check_messages(source, read, network)
    events = _within(read.events, rounds)
    name = source.file.shown_as
    # The nodes and links that have events. A node is counted as a link to itself.
    named = len(np.unique(link_ids(np.where(events.sender < 0, events.node, events.sender), events.node)))
    limits.require_within((events.last - events.first + 1.0).sum(), limits.TRACED_EVENTS, f"{name}: events")
    limits.require_within(named * _length(events, rounds), limits.TRACED_SPAN, f"{name}: nodes and links × rounds")
    if read.rounds is not None and read.rounds < rounds:
        source.note(
            f"the trace ends after {counted(read.rounds, 'round')} of {rounds:,}. From then on, nothing is lost."
        )
    if warning := unknown_warning(labels, events):
        source.note(warning)
    return replace(as_fault(events, rounds), repairs=read.repairs)


def unknown_warning(labels: Labels, events: Events) -> str | None:
    """Word a warning that a replay may differ from the live run, if the trace has "unknown" events. Else return None.

    Such an event marks rounds for which an actor's record could not be fetched.
    """
    unknown = events.where(events.event == "unknown")
    nodes = labels.at(np.unique(unknown.node))
    if not nodes:
        return None
    return (
        f"what happened at {counted(len(nodes), 'node')} ({some_of(nodes)}) is unknown for some of the rounds "
        f"{unknown.first.min():,} to {unknown.last.max():,}, so from there a replay may differ from the live run."
    )
