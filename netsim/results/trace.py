"""A live run's trace, and the scenario that replays it."""

import tomllib

import tomli_w

from netsim.graphs.graph import Labels
from netsim.readers.source import InputFile
from netsim.readers.trace import COLUMNS, FORMAT, Events
from netsim.results.cells import csv_bytes

TRACE, LINKS, REPLAY = LIVE_FILES = ("trace.csv", "links.csv", "replay.toml")


def trace_file(events: Events, labels: Labels, facts: dict[str, str]) -> InputFile:
    title = " ".join([f"# netsim-trace format={FORMAT}", *(f"{key}={value}" for key, value in facts.items())])
    senders = [None if place < 0 else labels[place] for place in events.sender.tolist()]
    lags = [lag or None for lag in events.lag.tolist()]
    rows = csv_bytes(COLUMNS, [events.event, events.first, events.last, labels.at(events.node), senders, lags])
    return InputFile(TRACE, data=f"{title}\r\n".encode() + rows)


def replay_scenario(live: str, rounds: int) -> str:
    """From the text of the live run's scenario. Its staged kills are in the trace."""
    document = tomllib.loads(live)
    del document["run"]["tick"]
    document["run"] |= {"actors": 0, "rounds": rounds}
    faults = [fault for fault in document.get("faults", ()) if fault["kind"] != "kill"]
    return tomli_w.dumps(document | {"faults": [*faults, {"kind": "trace", "file": TRACE}]})
