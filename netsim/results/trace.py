"""A live run's trace, and the scenario that replays it."""

import tomllib

import tomli_w

from netsim.graphs.graph import Labels
from netsim.readers.source import InputFile
from netsim.readers.trace import COLUMNS, FORMAT, Events
from netsim.results.cells import csv_bytes

TRACE = "trace.csv"
LINKS = "links.csv"
REPLAY = "replay.toml"
LIVE_FILES = (TRACE, LINKS, REPLAY)  # only a live run writes these


def trace_file(events: Events, labels: Labels, facts: dict[str, str]) -> InputFile:
    """Format a live run's events as `trace.csv`, in memory.

    Parameters
    ----------
    labels : Labels
        The nodes' labels, which the file has in place of their indices.
    facts : dict of str
        Written as key=value in the comment on the first line.
    """
    title = " ".join([f"# netsim-trace format={FORMAT}", *(f"{key}={value}" for key, value in facts.items())])
    senders = [None if sender < 0 else labels[sender] for sender in events.sender.tolist()]
    lags = [lag or None for lag in events.lag.tolist()]
    rows = csv_bytes(COLUMNS, [events.event, events.first, events.last, labels.at(events.node), senders, lags])
    return InputFile(TRACE, data=f"{title}\r\n".encode() + rows)


def replay_scenario(live: str, rounds: int) -> str:
    """Return the TOML of a scenario that replays a live run's `trace.csv` for `rounds` rounds, in one process.

    `live` is the TOML text of the live run's scenario. Its `kill` faults are dropped, as the trace already holds their
    effects.
    """
    document = tomllib.loads(live)
    del document["run"]["tick"]
    document["run"] |= {"actors": 0, "rounds": rounds}
    faults = [fault for fault in document.get("faults", ()) if fault["kind"] != "kill"]
    return tomli_w.dumps(document | {"faults": [*faults, {"kind": "trace", "file": TRACE}]})
