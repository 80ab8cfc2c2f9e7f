"""The result of a study, in memory."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from netsim.arrays import Array
from netsim.presentation.notebook import Shown, frame

if TYPE_CHECKING:
    import pandas

VARIANTS = "variants.csv"
_PLAIN_COLUMNS = (
    "rounds_to_reach difference_db difference_low difference_high comparison status diverged unsettled steady_state "
    "evaluations tuned_by reason"
).split()


@dataclass(repr=False)
class StudyResult(Shown):
    """The comparison of a scenario's `variants`, as `netsim.run` and `netsim.load` return it.

    Attributes
    ----------
    summary : dict
        The dict in `summary.json`. Its "variants" has an entry for each variant at each point of any sweep.
    folder : pathlib.Path or None
        Where the results were written.

    Examples
    --------
    >>> import netsim
    >>> scenario = {"graph": "ieee14", "basis": {"bandwidth": 3}, "run": {"rounds": 50}}
    >>> variants = [{"label": "ATC"}, {"label": "RLS", "set": {"algorithm.kind": "atc-rls"}}]
    >>> netsim.run(scenario | {"variants": variants}, actors=0).to_frame()["comparison"].to_dict()
    {'ATC': 'baseline', 'RLS': 'better'}
    """

    summary: dict[str, Any]
    drawing: dict[str, Array] = field(repr=False)
    folder: Path | None = None

    @property
    def status(self) -> str:
        """The outcome: "done" if any variant has a result, and otherwise "diverged" or "failed"."""
        return str(self.summary["status"])

    def columns(self) -> dict[str, list[Any]]:
        """Give the columns of `variants.csv`, with a row for each variant at each point of any sweep."""
        rows, metric = self.summary["variants"], self.summary["metric"]
        tuned = dict.fromkeys(key for row in rows for key in row["tuned"])
        required = dict.fromkeys(name for row in rows for name in row["requirements"])
        plain = ["seconds_to_reach"] * (self.summary["study"]["unit"] == "seconds") + _PLAIN_COLUMNS
        name = f"measures.{metric}" if metric in ("label", *self.summary["sweep"], *plain) else metric
        intervals = [row["interval"] or [None, None] for row in rows]
        return {
            "label": [row["label"] for row in rows],
            **{key: [row["settings"].get(key) for row in rows] for key in self.summary["sweep"]},
            **{key: [row["tuned"].get(key) for row in rows] for key in tuned},
            name: [row["value"] for row in rows],
            f"{name}_low": [each[0] for each in intervals],
            f"{name}_high": [each[1] for each in intervals],
            **{key: [row[key] for row in rows] for key in plain},
            **{f"verdict_{key}": [row["requirements"].get(key, {}).get("verdict") for row in rows] for key in required},
        }

    def to_frame(self) -> "pandas.DataFrame":
        """Give the rows of `variants.csv` as a pandas frame, with the labels as its index."""
        return frame(self.columns())
