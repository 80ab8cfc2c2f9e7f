"""Real kills at random moments. Every run must end with the results of an undisturbed one."""

import argparse
import contextlib
import os
import random
import signal
import statistics
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import netsim
from benchmarks.common import Row
from netsim.results.events import read_events
from netsim_agents.launcher import ray_session

KILLS_A_RUN = 50


_RADIO = {"radio": {"profile": "cc2420", "payload": 16, "retries": 1, "battery": {"uniform": [2, 40]}}}
_OUTAGE = {"kind": "outage", "edges": [[5, 6], [4, 9]], "from": 500, "until": 1800, "update_after": 100}
_FAULTS = [{"kind": "loss", "probability": 0.2, "burst": 3}, {"kind": "delay", "rounds": [0, 2]}]
_CLUSTERS = {"signal.regressors": {"length": 3}, "signal.clusters": list("aaaaaaabbbbbbb"), "algorithm.step": 0.05}
# The runs take these in turn.
VARIANTS: dict[str, dict[str, object]] = {
    "atc": {},
    "by trials": {"run.split": "trials", "run.actors": 4, "run.rounds": 20_000} | _RADIO,
    "flood by radio": {"algorithm.kind": "flood", "run.rounds": 1000} | _RADIO,
    "multitask": {"algorithm.kind": "multitask"} | _CLUSTERS,
    "consensus-kalman": {"algorithm.kind": "consensus-kalman", "algorithm.exchanges": 2},
    "fused": {"signal.drift": 0, "faults": _FAULTS[:1], "run.rounds": 10_000},
    "outage": {"faults": [*_FAULTS, _OUTAGE]},
    "collect by radio": {"algorithm.kind": "collect", "run.rounds": 1000} | _RADIO,
    "flow": {"graph.signal_on": "edges", "basis.bandwidth": 7},
}


def _scenario(seed: int, variant: dict[str, object]) -> netsim.Scenario:
    scenario = {
        "seed": seed,
        "graph": {"name": "ieee14"},
        "signal": {"drift": 0.001},  # so that a wrong state would still show at the end
        "sampling": {"probability": 0.5},
        "faults": _FAULTS,
        "run": {"rounds": 2500, "trials": 4, "checkpoint_every": 50, "actors": "per-node", "theory_seconds": 0},
    }
    return netsim.load_scenario(scenario, ({} if "signal.regressors" in variant else {"basis.bandwidth": 3}) | variant)


def _kill_at_random(folder: Path, rng: random.Random, over: threading.Event, victims: list[int], most: int) -> None:
    """Any actor, the coordinator too, at any moment: also while the run recovers from the kill before."""
    while len(victims) < most and not over.wait(rng.uniform(0.05, 2)):
        events = read_events(folder)
        placed = [event for event in events if event["event"] == "placed"]
        if placed and events[-1]["event"] != "end":
            living = [pid for pid in (*placed[-1]["pids"], placed[-1]["coordinator"]["pid"]) if pid not in victims]
            with contextlib.suppress(ProcessLookupError, IndexError):
                os.kill(pid := rng.choice(living), signal.SIGKILL)
                victims.append(pid)


def _run_to_the_end(scenario: netsim.Scenario, folder: str, resume: bool = False) -> netsim.Result:
    """A run gives up when the kills leave it no time to get further. Its user would then resume it."""
    try:
        return netsim.run(scenario, out=folder, report=False, resume=resume)
    except netsim.RunError as error:
        if "times in a row" not in str(error):
            raise
    return _run_to_the_end(scenario, folder, resume=True)


def campaign(count: int = 60, seed: int = 1) -> Iterator[Row]:
    right, runs, resumed, kills, recoveries, rng = 0, 0, 0, 0, [], random.Random(seed)
    with ray_session():
        while kills < count:
            variant = list(VARIANTS)[runs % len(VARIANTS)]
            scenario = _scenario(rng.randrange(10**6), VARIANTS[variant])
            runs, most = runs + 1, min(KILLS_A_RUN, count - kills)
            with tempfile.TemporaryDirectory() as name:
                over, victims = threading.Event(), list[int]()
                killer = threading.Thread(target=_kill_at_random, args=(Path(name), rng, over, victims, most))
                killer.start()
                try:
                    result = _run_to_the_end(scenario, name)
                finally:
                    over.set()
                    killer.join()
            calm = netsim.run(scenario, actors=0)
            pairs = (result.curves.mse, calm.curves.mse), (result.nodes.estimate, calm.nodes.estimate)
            right += result.fingerprint == calm.fingerprint and all(np.allclose(*pair, 0, 1e-10) for pair in pairs)
            kills += len(victims)
            resumed += sum(event["event"] == "resume" for event in result.events)
            print(f"{variant}: {kills} kills so far, {right} of {runs} runs right", file=sys.stderr, flush=True)
            recoveries += [event["seconds"] for event in result.events if event["event"] == "recovery"]
    times = (
        f"{len(recoveries)} recoveries: median {statistics.median(recoveries):.1f} s, longest {max(recoveries):.1f} s"
    )
    yield Row(
        f"{kills} kills in {runs} runs, resumed {resumed} times; {times}",
        f"{right} runs right",
        f"{runs}",
        right / runs,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--seed", type=int, default=1)
    (row,) = campaign(**vars(parser.parse_args()))
    print(f"{row.case}; {row.measured}")
    sys.exit(row.ratio < 1)
