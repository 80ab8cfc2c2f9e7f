"""Rebuild netsim/graphs/ieee/*.csv. Needs `pip install pypower`."""

import csv
import importlib
from pathlib import Path

from pypower.api import ppoption, runpf

FOLDER = Path(__file__).parent.parent / "netsim" / "graphs" / "ieee"


def write(name: str, header: list[str], rows: list[list[object]]) -> None:
    with (FOLDER / name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


for size in (14, 30, 57, 118, 300):
    case = getattr(importlib.import_module(f"pypower.case{size}"), f"case{size}")()
    solved, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    if not converged:
        raise SystemExit(f"The power flow of case{size} did not converge.")
    buses = [[int(bus[0]), round(bus[7], 6), round(bus[8], 6), bus[2], bus[3]] for bus in solved["bus"]]
    lines = [[int(line[0]), int(line[1]), line[3]] for line in solved["branch"] if line[10]]
    write(f"ieee{size}_buses.csv", ["bus", "voltage_magnitude", "voltage_angle", "demand", "reactive_demand"], buses)
    write(f"ieee{size}_lines.csv", ["source", "target", "reactance"], lines)
