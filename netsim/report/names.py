"""Display names for a scenario's keys, as a paper would word them."""

import tomllib
from typing import Any

from netsim.presentation.sweeps import setting_text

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
    "radio.number_bits": "bits a number",
    "sampling.adaptive": "adaptive sampling",
    "sampling.method": "sampling method",
    "sampling.probability": "sampling probability",
    "sampling.size": "sampled nodes",
    "signal.hold": "rounds a reading",
}
_FAULT_NAMES = {"from": "first round", "until": "last round", "count": "nodes", "burst": "burst length"}


class Names:
    """The labels for the swept keys of one scenario.

    Parameters
    ----------
    scenario : str
        The scenario as TOML. A fault's keys are named after the fault's kind.
    """

    def __init__(self, scenario: str) -> None:
        faults = tomllib.loads(scenario).get("faults", ())
        self._fault_kinds = [str(fault["kind"]).rpartition(":")[2] for fault in faults]

    def of(self, key: str) -> str:
        """Return the label of a dotted key, such as "step size" for "algorithm.step"."""
        table, *rest = key.split(".")
        if table != "faults":
            return _NAMES.get(key, key.rpartition(".")[2].replace("_", " "))
        if len(rest) != 2 or not rest[0].isdecimal() or int(rest[0]) >= len(self._fault_kinds):
            return key
        number, field = rest
        kind = self._fault_kinds[int(number)]
        subject = "fault" if field == "kind" else kind.replace("-", " ")
        which = f" (fault {number})" if self._fault_kinds.count(kind) > 1 else ""
        return f"{subject} {_FAULT_NAMES.get(field, field)}{which}"

    def of_point(self, settings: dict[str, Any]) -> str:
        """Return the label of a sweep's point from its settings, such as "atc, step size 0.5"."""
        parts = []
        for key, value in settings.items():
            if isinstance(value, list) and all(isinstance(each, dict) for each in value):
                parts += [self._of_table(key, each) for each in value] or [f"no {key}"]
            elif isinstance(value, dict):
                parts.append(self._of_table(key, value))
            elif key == "algorithm.kind":
                parts.append(str(value))
            else:
                parts.append(f"{self.of(key)} {setting_text(value)}")
        return ", ".join(parts)

    def _of_table(self, key: str, table: dict[str, Any]) -> str:
        """Return the label for a swept `key` whose value is a whole TOML table, as in "atc, step size 0.5".

        The table's `kind` is shown by its value alone, and an empty table as "default".
        """
        parts = []
        for field, value in table.items():
            if field == "kind":
                parts.append(str(value))
            else:
                inner_key = field if key == "faults" else f"{key}.{field}"
                parts.append(self.of_point({inner_key: value}))
        return ", ".join(parts) or "default"
