"""A scenario's keys as a paper would name them."""

import tomllib
from typing import Any

from netsim.presentation.wording import setting_text

_NAMES = {
    "algorithm.kind": "algorithm",
    "algorithm.clip": "clipping level",
    "algorithm.forgetting": "forgetting factor",
    "algorithm.step": "step size",
    "algorithm.exchanges": "exchanges a round",
    "basis.learn": "training readings",
    "graph.name": "graph",
    "network.availability": "link availability",
    "network.generator": "network",
    "sampling.adaptive": "adaptive sampling",
    "sampling.method": "sampling method",
    "sampling.probability": "sampling probability",
    "sampling.size": "sampled nodes",
    "signal.hold": "rounds a reading",
}
_FAULT_NAMES = {"from": "first round", "until": "last round", "count": "nodes", "burst": "burst length"}


class Names:
    def __init__(self, scenario: str) -> None:
        self._kinds = [str(fault["kind"]).rpartition(":")[2] for fault in tomllib.loads(scenario).get("faults", ())]

    def of(self, key: str) -> str:
        table, *rest = key.split(".")
        if table != "faults" or len(rest) != 2 or not rest[0].isdecimal() or int(rest[0]) >= len(self._kinds):
            return _NAMES.get(key, (rest or [table])[-1].replace("_", " ") if table != "faults" else key)
        kind = self._kinds[int(rest[0])]
        which = f" (fault {rest[0]})" if self._kinds.count(kind) > 1 else ""
        return f"{'fault' if rest[1] == 'kind' else kind.replace('-', ' ')} {_FAULT_NAMES.get(rest[1], rest[1])}{which}"

    def of_point(self, settings: dict[str, Any]) -> str:
        """A table's own `kind` needs no name."""
        parts = []
        for key, value in settings.items():
            if isinstance(value, list) and all(isinstance(each, dict) for each in value):
                parts += [self.of_point({key: each}) for each in value] or [f"no {key}"]
            elif isinstance(value, dict):
                inner = [
                    str(v) if k == "kind" else self.of_point({f"{key}.{k}" if key != "faults" else k: v})
                    for k, v in value.items()
                ]
                parts.append(", ".join(inner) or "default")
            else:
                parts.append(f"{self.of(key)} {setting_text(value)}" if key != "algorithm.kind" else str(value))
        return ", ".join(parts)
