"""A run's events, written as they happen."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from netsim.planning import Plan
from netsim.results.events import append_event, read_events


class Journal:
    """The log of a run's events, such as checkpoints and failures. A resumed run adds to the log in its folder.

    Parameters
    ----------
    folder : Path or None
        The result folder. With None, the events are kept only in memory.

    Attributes
    ----------
    events : list of dict
        All the events so far.
    """

    def __init__(self, plan: Plan, folder: Path | None) -> None:
        self._folder = folder
        self.events = read_events(folder) if folder else []
        noted = {(event["event"], event.get("fault")) for event in self.events}
        self._unnoted: list[tuple[int, str, str]] = []  # (round, event, fault's name), in the order of the rounds
        for fault in plan.setup.faults:
            for round_, event in ((fault.first, "fault-begin"), (fault.last, "fault-end")):
                if (event, fault.name) not in noted:
                    self._unnoted.append((round_, event, fault.name))
        self._unnoted.sort()

    def note(self, event: str, round_: int, **details: Any) -> None:
        """Log an event with its round, the time in UTC, and any further fields."""
        entry = {
            "event": event,
            "round": round_,
            "time": datetime.now(UTC).isoformat(timespec="milliseconds"),
            **details,
        }
        self.events.append(entry)
        if self._folder:
            append_event(self._folder, entry)

    def note_faults(self, reached: int) -> None:
        """Log each fault's beginning and end up to the round `reached`: once, even if rounds are run again."""
        while self._unnoted and self._unnoted[0][0] <= reached:
            round_, event, name = self._unnoted.pop(0)
            self.note(event, round_, fault=name, kind=name.rpartition(".")[0])
