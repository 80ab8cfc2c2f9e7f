"""The result of `netsim stress`, in memory."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from netsim.arrays import Array
from netsim.presentation.notebook import Shown, frame
from netsim.presentation.stress import case_text
from netsim.scenario import Scenario

if TYPE_CHECKING:
    import pandas

CASES = "cases.csv"
STRESS_FILES = (CASES, "worst.toml", "smallest.toml")


@dataclass(repr=False)
class StressResult(Shown):
    """What a search for the worst fault, or for a margin, has found.

    Attributes
    ----------
    summary : dict
        What `netsim stress --json` prints, which docs/stress.md describes.
    folder : pathlib.Path or None
        Where the results were written.
    scenarios : dict of str to Scenario
        The "worst" case, and the "smallest" that fails if there is one, to run on any placement. Empty in a result
        that was loaded, whose folder has them as files.

    Examples
    --------
    >>> import netsim
    >>> scenario = {"graph": "ieee14", "basis": {"bandwidth": 3}}
    >>> found = netsim.stress(scenario)
    >>> found.summary["worst"][0]["nodes"], found.summary["exact"], len(found.to_frame())
    (['7'], True, 14)
    """

    summary: dict[str, Any]
    drawing: dict[str, Array] = field(repr=False)
    folder: Path | None = None
    scenarios: dict[str, Scenario] = field(default_factory=dict)

    @property
    def status(self) -> str:
        """Always "done", as a search that is interrupted has no result until it is resumed."""
        return str(self.summary["status"])

    @property
    def verdict(self) -> str | None:
        """Whether the requirements "holds", "fails" or are "undecided" in the worst case. None without any."""
        verdict: str | None = self.summary["verdict"]
        return verdict

    def columns(self) -> dict[str, list[Any]]:
        """Give the columns of `cases.csv`, with a row for each case that was tried, the worst first."""
        cases = self.summary["worst"]
        intervals = [each["interval"] or [None, None] for each in cases]
        return {
            "case": [each.get("setting", case_text(each)) for each in cases],
            "value": [each["value"] for each in cases],
            "low": [each[0] for each in intervals],
            "high": [each[1] for each in intervals],
            **{name: [each[name] for each in cases] for name in ("by", "status", "verdict")},
        }

    def to_frame(self) -> "pandas.DataFrame":
        """Give the cases that were tried as a pandas frame, as in `cases.csv`."""
        return frame(self.columns())
