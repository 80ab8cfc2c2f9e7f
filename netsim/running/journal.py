"""A run's events, written as they happen."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from netsim.planning import Plan
from netsim.results.events import append_event, read_events


class Journal:
    def __init__(self, plan: Plan, folder: Path | None) -> None:
        self._folder = folder
        self.events = read_events(folder) if folder else []
        noted = {(event["event"], event.get("fault")) for event in self.events}
        turns = [
            (round_, event, fault.name)
            for fault in plan.setup.faults
            for round_, event in ((fault.first, "fault-begin"), (fault.last, "fault-end"))
        ]
        self._unnoted = sorted(turn for turn in turns if turn[1:] not in noted)

    def note(self, event: str, round_: int, **details: Any) -> None:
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
        """Once each, however often the rounds are run again."""
        while self._unnoted and self._unnoted[0][0] <= reached:
            round_, event, name = self._unnoted.pop(0)
            self.note(event, round_, fault=name, kind=name.rpartition(".")[0])
