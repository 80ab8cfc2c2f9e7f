"""What the in-network filters send on public recordings. Run with `python -m benchmarks.costs FOLDER`.

The recordings, their sensors and the scoring are those of `benchmarks/recordings.py`.
"""

import sys
from pathlib import Path
from typing import Any

import netsim
from benchmarks.recordings import recordings
from netsim.presentation.quantities import size

EXCHANGES = (5, 10, 20, 30, 50, 100)
WITHIN = 0.02


def column(scenario: dict[str, Any]) -> dict[str, str]:
    def run(**algorithm: Any) -> tuple[float, float]:
        summary = netsim.run(scenario | {"algorithm": algorithm}, actors=0).summary
        return summary["recording"]["held_out"]["rmse"], summary["messages"]["bytes"] / summary["rounds"]

    def text(outcome: tuple[float, float]) -> str:
        return f"{size(outcome[1])} ({round(outcome[0] / central - 1, 3) + 0:+.1%})"

    central, _ = run(kind="kalman")
    hops = netsim.plan(scenario | {"algorithm": {"kind": "flood"}}).summary["forwarding"]["hops"]
    rows = {
        "`collect`": text(run(kind="collect", exchanges=hops + 1)),
        "`flood`": text(run(kind="flood", exchanges=hops + 1)),
        "`diffusion-kalman`, 5 exchanges": text(run(kind="diffusion-kalman", exchanges=5)),
    }
    for exchanges in EXCHANGES:
        outcome = run(kind="consensus-kalman", exchanges=exchanges)
        print(exchanges, text(outcome), file=sys.stderr)
        rows.setdefault("`consensus-kalman`, 5 exchanges", text(outcome))
        if outcome[0] <= (1 + WITHIN) * central:
            break
    return rows | {"`consensus-kalman`, until it is within 2%": f"{text(outcome)}, {exchanges} exchanges"}


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    chosen = {name: each for name, each in recordings(Path(sys.argv[1])).items() if name in (sys.argv[2:] or [name])}
    columns = {name: column(scenario) for name, scenario in chosen.items()}
    print("| |", " | ".join(columns), "|\n" + "|---" * (1 + len(columns)) + "|")
    for row in next(iter(columns.values())):
        print(f"| {row} |", " | ".join(each[row] for each in columns.values()), "|")
