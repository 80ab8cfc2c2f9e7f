"""netsim against kriging on public recordings. Run with `python -m benchmarks.recordings FOLDER`.

`recordings` names the files in the folder, and docs/recordings.md their sources. Each method trains on the first half
of the readings, places a tenth of the nodes as sensors, and is scored on the second half at the other nodes.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import netsim
from benchmarks.common import plan_of

SHRINKAGES = (0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5)


def recordings(folder: Path) -> dict[str, dict[str, Any]]:
    air = folder / "air/PM2_5_concentration.mat"
    return {
        "traffic": {
            "graph": {"file": folder / "traffic/los_adj.csv", "largest_component": True},
            "signal": {"file": folder / "traffic/los_speed.csv.gz", "match": "position"},
            "basis": {"learn": 1008, "prior": True},
            "sampling": {"method": "greedy", "size": 21},
        },
        "air": {
            "graph": {"points": air, "neighbours": 10},
            "signal": {"file": air, "variable": "myDataPM", "nodes_in": "rows", "missing": {"at_most": 0}},
            "basis": {"learn": 110, "prior": True},
            "sampling": {"method": "greedy", "size": 9},
            "run": {"rounds": 220},
        },
        "weather": {
            "graph": {"points": folder / "weather/stations.csv", "neighbours": 5},
            "signal": {"file": folder / "weather/temperature.csv"},
            "basis": {"learn": 372, "prior": True},
            "sampling": {"method": "greedy", "size": 4},
        },
    }


def _kriging_rmse(training: np.ndarray, later: np.ndarray, size: int, shrinkage: float) -> float:
    mean = np.nanmean(np.where(np.isnan(training).all(axis=0), np.nanmean(training), training), axis=0)
    centred, reporting = np.nan_to_num(training - mean), (~np.isnan(training)).mean(axis=0)
    covariance = centred.T @ centred / len(centred)
    covariance = (1 - shrinkage) * covariance + shrinkage * covariance.diagonal().mean() * np.eye(len(mean))
    left, sensors = covariance.copy(), []
    for _ in range(size):
        gains = reporting * (left**2).sum(axis=0) / np.maximum(left.diagonal(), 1e-12)
        gains[sensors] = -1
        sensors.append(best := int(gains.argmax()))
        left -= np.outer(left[best], left[best]) / left[best, best]
    errors = []
    for reading in later - mean:
        seen = [node for node in sensors if not np.isnan(reading[node])]
        errors.append(covariance[:, seen] @ np.linalg.solve(covariance[np.ix_(seen, seen)], reading[seen]) - reading)
    return float(np.sqrt(np.nanmean(np.delete(errors, sensors, axis=1) ** 2)))


def kriging(training: np.ndarray, later: np.ndarray, size: int) -> float:
    """From the training covariance, shrunk by the share that does best on the last third of the training readings."""
    first, last = np.split(training, [2 * len(training) // 3])
    return _kriging_rmse(
        training, later, size, min(SHRINKAGES, key=lambda each: _kriging_rmse(first, last, size, each))
    )


def column(scenario: dict[str, Any]) -> dict[str, str]:
    def summary(**algorithm: Any) -> dict[str, Any]:
        return netsim.run(scenario | {"algorithm": algorithm}, actors=0).summary

    setup, size = plan_of(scenario | {"algorithm": {"kind": "kalman"}}).setup, scenario["sampling"]["size"]
    baseline = kriging(*np.split(setup.recording.values[: setup.rounds], [scenario["basis"]["learn"]]), size)
    runs = {
        "`kalman`": summary(kind="kalman"),
        "`diffusion-kalman`, 5 exchanges": summary(kind="diffusion-kalman", exchanges=5),
        "`diffusion-kalman`, 1 exchange": summary(kind="diffusion-kalman"),
        "`least-squares` with the prior": summary(kind="least-squares"),
        "`atc` with the prior": summary(kind="atc"),
    }
    scores = {name: run["recording"]["held_out"] for name, run in runs.items()}
    central, network = list(scores.values())[:2]
    return {
        "Each node's training mean": f"{central['mean_rmse']:.3g}",
        "Kriging": f"{baseline:.3g}",
        **{name: f"{each['rmse']:.3g} ({each['rmse'] / baseline - 1:+.1%})" for name, each in scores.items()},
        "`expected_rmse` for `kalman`": f"{runs['`kalman`']['signal']['expected_rmse']:.3g}",
        "The 90% bands held: `kalman`; 5 exchanges": f"{central['coverage']:.0%}; {network['coverage']:.0%}",
        "The bandwidth that validation chose": str(runs["`kalman`"]["bandwidth"]),
    }


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    columns = {name: column(scenario) for name, scenario in recordings(Path(sys.argv[1])).items()}
    print("| |", " | ".join(columns), "|\n" + "|---" * (1 + len(columns)) + "|")
    for row in columns["air"]:
        print(f"| {row} |", " | ".join(each[row] for each in columns.values()), "|")
