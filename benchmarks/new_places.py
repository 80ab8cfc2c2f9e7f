"""Estimates at places without a history, against kriging. Run with `python -m benchmarks.new_places FOLDER`.

The folder holds the files of `benchmarks/recordings.py`, with traffic/los_places.csv, and city-air/pm25.csv.gz and
stations.csv as Patel et al. prepared them.

- city-air: 10 of 30 nodes are hidden, in each of three folds. All readings are learnt from and scored.
- weather and air: every fourth node is hidden, from the second. The later half is scored.
- traffic: the column `hidden` names the nodes. The last 30% is scored.
"""

import csv
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import netsim

MOST_PYKRIGE_READINGS = 200  # it fits a variogram to each, so its time is scaled up from these


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open() as file:
        return list(csv.DictReader(file))


def _scenario(
    points: Path, signal: dict[str, Any], learn: int | str, sensors: list[str], **tables: Any
) -> dict[str, Any]:
    return {
        "graph": {"points": points, "neighbours": 5},
        "signal": signal,
        "basis": {"learn": learn, "prior": True, "kernel": "auto", "learn_at": "sensors"},
        "sampling": {"method": "given", "nodes": sensors},
        "algorithm": {"kind": "kalman"},
        **tables,
    }


def scenarios(folder: Path) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    """Yield each recording's name, with a scenario for each way in which its nodes are hidden."""
    points = folder / "city-air/stations.csv"
    signal: dict[str, Any] = {"file": folder / "city-air/pm25.csv.gz"}
    folds = [[row["station"] for row in _rows(points) if row["fold"] != fold] for fold in "012"]
    yield "city-air", [_scenario(points, signal, "all", sensors) for sensors in folds]

    points = folder / "weather/stations.csv"
    sensors = [row["station"] for number, row in enumerate(_rows(points)) if number % 4 != 1]
    yield "weather", [_scenario(points, {"file": folder / "weather/temperature.csv"}, 372, sensors)]

    points = folder / "air/PM2_5_concentration.mat"
    signal = {"file": points, "variable": "myDataPM", "nodes_in": "rows", "missing": {"at_most": 0}}
    sensors = [str(number + 1) for number in range(93) if number % 4 != 1]
    yield "air", [_scenario(points, signal, 110, sensors, run={"rounds": 220})]

    points = folder / "traffic/los_places.csv"
    sensors = [row["sensor"] for row in _rows(points) if row["hidden"] == "0"]
    yield "traffic", [_scenario(points, {"file": folder / "traffic/los_speed.csv.gz"}, 1411, sensors)]


def pykrige(plan: netsim.Plan, estimates: np.ndarray) -> tuple[float, float]:
    """Return PyKrige's RMSE over netsim's on the same readings, and its seconds for all the scored readings."""
    from pykrige.ok import OrdinaryKriging

    setup = plan.setup
    x, y = setup.graph.positions.T
    scored = np.arange(setup.unscored_count, len(estimates))
    some = scored[:: -(-len(scored) // MOST_PYKRIGE_READINGS)]
    hidden = plan.probability == 0
    theirs, ours = [], []
    began = time.perf_counter()
    for number in some:
        reading = setup.recording.values[number]
        seen = ~hidden & ~np.isnan(reading)
        if seen.sum() > 3 and np.ptp(reading[seen]) > 0:
            kriging = OrdinaryKriging(x[seen], y[seen], reading[seen], "exponential", pseudo_inv=True)
            theirs.append(kriging.execute("points", x[hidden], y[hidden])[0].data - reading[hidden])
            ours.append((estimates[number] - reading)[hidden])
    seconds = (time.perf_counter() - began) * len(scored) / len(some)
    return float(np.sqrt(np.nanmean(np.square(theirs)) / np.nanmean(np.square(ours)))), seconds


def figures(scenario: dict[str, Any]) -> dict[str, float]:
    began = time.perf_counter()
    result = netsim.run(scenario, actors=0)
    seconds = time.perf_counter() - began
    held_out = result.summary["recording"]["held_out"]
    ratio, their_seconds = pykrige(netsim.plan(scenario), result.estimates.values)
    return {
        "The mean of the sensors": held_out["mean_rmse"],
        "Inverse distance": held_out["idw_rmse"],
        "Ordinary kriging": held_out["kriging_rmse"],
        "netsim": held_out["rmse"],
        "The plan's `expected_rmse`": result.summary["signal"]["expected_rmse"],
        "Coverage of the 90% bands, in %": 100 * held_out["coverage"],
        "PyKrige's RMSE over netsim's": ratio,
        "PyKrige's time over netsim's": their_seconds / seconds,
    }


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    columns = {name: [figures(each) for each in folds] for name, folds in scenarios(Path(sys.argv[1]))}
    print("| |", " | ".join(columns), "|\n" + "|---" * (1 + len(columns)) + "|")
    for row in columns["air"][0]:
        print(
            f"| {row} |", " | ".join(f"{np.mean([each[row] for each in folds]):.4g}" for folds in columns.values()), "|"
        )
