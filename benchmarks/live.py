"""The shortest tick that a live run keeps, against a round in which the same actors wait for each other."""

import sys
from collections.abc import Iterator
from typing import Any

import netsim
from benchmarks.common import Row, ieee118
from netsim_agents.launcher import ray_session

TICKS = {"ieee30": (0.1, 0.07, 0.05, 0.03, 0.02, 0.01), "ieee118": (0.5, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05)}
SECONDS = 20
KEPT = 0.01  # of the nodes' rounds missed, plus that of the messages late or lost


def _summary(grid: str, rounds: int, tick: float | None) -> dict[str, Any]:
    scenario = ieee118(1, rounds, graph={"name": grid})
    return netsim.run(scenario, actors="per-node", settings={"run.tick": tick, "run.theory_seconds": 0}).summary


def _trouble(grid: str, tick: float) -> float:
    summary = _summary(grid, round(SECONDS / tick), tick)
    live = summary["live"]
    missed, astray = (
        live["overrun"] / summary["nodes"] / summary["rounds"],
        (live["late"] + live["lost"]) / live["sent"],
    )
    advice = live["suggested_tick"]
    print(f"{grid} at {tick} s: {missed:.2%} missed, {astray:.2%} late or lost, suggests {advice}", file=sys.stderr)
    return missed + astray


def shortest_ticks() -> Iterator[Row]:
    with ray_session(None, print):
        for grid, ticks in TICKS.items():
            waiting, kept = _summary(grid, 500, None)["seconds"]["rounds"] / 500, float("inf")
            for tick in ticks:
                if _trouble(grid, tick) > KEPT:
                    break
                kept = tick
            baseline = f"A round in step: {1000 * waiting:.1f} ms"
            yield Row(f"The shortest tick on {grid}", f"{1000 * kept:.0f} ms", baseline, kept / waiting)
