"""A live run's trace, and the scenario that replays it."""

import tomllib
from collections.abc import Sequence
from typing import Any

import numpy as np
import tomli_w

from netsim.diffusion.faults.trace import TracedRepair
from netsim.graphs.graph import Labels
from netsim.readers.source import InputFile
from netsim.readers.trace import COLUMNS, FORMAT, REPAIR_COLUMNS, Events
from netsim.results.cells import csv_bytes

TRACE = "trace.csv"
LINKS = "links.csv"
REPLAY = "replay.toml"
LIVE_FILES = (TRACE, LINKS, REPLAY)  # only a live run writes these


def trace_file(
    events: Events, labels: Labels, facts: dict[str, str], repairs: Sequence[TracedRepair] = ()
) -> InputFile:
    """Format a live run's events as `trace.csv`, in memory.

    Parameters
    ----------
    labels : Labels
        The nodes' labels, which the file has in place of their indices.
    facts : dict of str
        Written as key=value in the comment on the first line.
    repairs : sequence of TracedRepair
        Only they need format 2. Without any, the file is one that earlier releases read too.
    """
    title = " ".join(
        [f"# netsim-trace format={FORMAT if repairs else 1}", *(f"{key}={value}" for key, value in facts.items())]
    )
    senders = [None if sender < 0 else labels[sender] for sender in events.sender.tolist()]
    lags = [lag or None for lag in events.lag.tolist()]
    columns: list[Any] = [events.event, events.first, events.last, labels.at(events.node), senders, lags]
    rows = csv_bytes(COLUMNS, columns)
    if repairs:
        table = [[*row, None, None] for row in zip(*(np.array(each, object).tolist() for each in columns), strict=True)]
        table += [
            ["repair", each.first, None, labels[each.node], None, None, each.probability, each.step] for each in repairs
        ]
        rows = csv_bytes([*COLUMNS, *REPAIR_COLUMNS], zip(*table, strict=True))
    return InputFile(TRACE, data=f"{title}\r\n".encode() + rows)


def replay_scenario(live: str, rounds: int) -> str:
    """Return the TOML of a scenario that replays a live run's `trace.csv` for `rounds` rounds, in one process.

    `live` is the TOML text of the live run's scenario. Its `kill` faults and `sampling.repair` are dropped, as the
    trace already holds their effects. A design that heeds the faults stays the live run's, as the trace is unforeseen.
    """
    document = tomllib.loads(live)
    del document["run"]["tick"]
    document["run"] |= {"actors": 0, "rounds": rounds}
    kept = [place for place, fault in enumerate(document.get("faults", ())) if fault["kind"] != "kill"]
    faults = [document["faults"][place] for place in kept]
    sampling = document.get("sampling", {})
    sampling.pop("repair", None)
    if sampling.get("method") == "probabilistic" or sampling.get("under_faults") or sampling.get("unforeseen"):
        unforeseen = [new for new, old in enumerate(kept) if old in sampling.get("unforeseen", ())]
        sampling["unforeseen"] = [*unforeseen, len(kept)]
    return tomli_w.dumps(document | {"faults": [*faults, {"kind": "trace", "file": TRACE}]})
