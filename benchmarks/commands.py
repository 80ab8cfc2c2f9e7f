"""Whole commands, from the prompt to the prompt."""

import contextlib
import json
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.common import Row
from benchmarks.released import CURRENT, python_with, released_source


class Command(NamedTuple):
    whole: float
    setup: float
    rounds: float
    gigabytes: float  # of all its processes, with shared pages counted once, at its first checkpoint


def _gigabytes(pid: int) -> float:
    total = 0
    for process in (parent := psutil.Process(pid), *parent.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            total += process.memory_full_info().pss
    return total / 1e9


def run_command(source: Path, *arguments: str, cache: Path | None = None) -> Command:
    with tempfile.TemporaryDirectory() as folder:
        out, began, memory = Path(folder) / "run", time.monotonic(), 0.0
        silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        command = python_with(source, "-m", "netsim", "run", *arguments, "--out", str(out), cache=cache, **silent)
        while command.poll() is None:
            if not memory and any(out.glob("checkpoints/*")):
                memory = _gigabytes(command.pid)
            time.sleep(0.05)
        whole = time.monotonic() - began
        if command.returncode:
            raise RuntimeError(f"netsim run {' '.join(arguments)} exited with {command.returncode}")
        seconds = json.loads((out / "summary.json").read_text())["seconds"]
        return Command(whole, seconds.get("setup", 0.0), seconds["rounds"], memory)


def ieee118() -> Iterator[Row]:
    with released_source() as released:
        turns = [[run_command(source, "scenarios/ieee118.toml") for source in (released, CURRENT)] for _ in range(3)]
    old, new = (Command(*map(statistics.median, zip(*runs, strict=True))) for runs in zip(*turns, strict=True))
    for name, field in (("the whole command", "whole"), ("set-up", "setup"), ("rounds", "rounds")):
        ours, theirs = getattr(new, field), getattr(old, field)
        yield Row(f"`netsim run ieee118`: {name}", f"{ours:.0f} s", f"Released: {theirs:.0f} s", ours / theirs)
    ours, theirs = new.gigabytes, old.gigabytes
    yield Row("`netsim run ieee118`: memory", f"{ours:.1f} GB", f"Released: {theirs:.1f} GB", ours / theirs)


def fair_comparison() -> Iterator[Row]:
    ours, alone = (run_command(CURRENT, "fair-comparison", "--actors", each).whole for each in ("auto", "0"))
    yield Row("`netsim run fair-comparison`", f"{ours:.0f} s", f"In one process: {alone:.0f} s", ours / alone)


def first_run() -> Iterator[Row]:
    arguments, turns = ("ieee118", "--actors", "0", "--set", "run.trials=200", "--set", "run.rounds=2000"), []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            turns.append([run_command(CURRENT, *arguments, cache=Path(cache)).whole for _ in range(2)])
    first, second = map(statistics.median, zip(*turns, strict=True))
    yield Row("200 trials with nothing compiled", f"{first:.1f} s", f"The second run: {second:.1f} s", first / second)


def ieee300() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder) / "ieee300.toml"
        scenario.write_text('graph = "ieee300"\nbasis.bandwidth = 10\nrun.rounds = 300\nrun.trials = 1\n')
        run = run_command(CURRENT, str(scenario), "--actors", "per-node")
    measured = f"{run.whole:.0f} s, {run.rounds:.0f} s of it rounds; {run.gigabytes:.1f} GB"
    memory = psutil.virtual_memory().total / 1e9
    yield Row(
        "IEEE 300, one actor a node, 300 rounds", measured, f"The machine: {memory:.0f} GB", run.gigabytes / memory
    )
