"""The scenario that most cases share, and how a case reports."""

import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import netsim


class Row(NamedTuple):
    case: str
    measured: str
    baseline: str
    ratio: float


Case = Callable[[], Iterator[Row]]


def ieee118(trials: int, rounds: int, **more: Any) -> dict[str, Any]:
    return {
        "graph": {"name": "ieee118"},
        "basis": {"bandwidth": 10},
        "sampling": {"probability": 0.5},
        "algorithm": {"step": 2.0},
        "run": {"trials": trials, "rounds": rounds, "actors": 0},
        **more,
    }


def grid(nodes: int, bandwidth: int, rounds: int, trials: int = 1) -> dict[str, Any]:
    return ieee118(trials, rounds, graph={"generator": "grid", "nodes": nodes}, basis={"bandwidth": bandwidth})


def plan_of(scenario: dict[str, Any]) -> netsim.Plan:
    plan = netsim.plan(scenario)
    assert isinstance(plan, netsim.Plan)
    return plan


def seconds(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def medians(*timers: Callable[[], float], repeats: int = 5) -> list[float]:
    """In turns, so that a machine whose speed wanders slows all alike. The first turn warms the caches."""
    turns = [[timer() for timer in timers] for _ in range(repeats + 1)]
    return [statistics.median(times) for times in zip(*turns[1:], strict=True)]
