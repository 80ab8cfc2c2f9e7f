"""The readers against pandas, each in a process of its own so that its peak memory can be had."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas

from benchmarks.common import Row

MEASURED = """
import json, time, pandas
{imports}
began = time.perf_counter()
{read}
peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024
print(json.dumps([time.perf_counter() - began, peak]))
"""
IMPORTS = "from netsim.readers.recording import read_recording\nfrom netsim.readers.source import InputFile, Source"


def _measure(read: str, imports: str = "") -> np.ndarray:
    """The least seconds and bytes of three tries."""
    command = [sys.executable, "-c", MEASURED.format(imports=imports, read=read)]
    return np.min(
        [json.loads(subprocess.run(command, check=True, capture_output=True).stdout) for _ in range(3)], axis=0
    )


def _netsim(path: Path) -> np.ndarray:
    return _measure(f"read_recording(Source(InputFile.at({str(path)!r})), None)", IMPORTS)


def _frame(readings: int, nodes: int) -> pandas.DataFrame:
    values = np.random.default_rng(0).uniform(0, 70, (readings, nodes)).round(2)
    values[::97, ::5] = np.nan
    times = pandas.date_range("2024-01-01", periods=readings, freq="5min", name="time")
    return pandas.DataFrame(values, times, pandas.Index([f"S{node}" for node in range(nodes)], name="node"))


def against_pandas() -> Iterator[Row]:
    wide, long = _frame(52_000, 325), _frame(20_000, 200).stack().rename("value")
    cases = {
        "17 million cells": (wide, {}),
        "The same with decimal commas": (wide, {"sep": ";", "decimal": ","}),
        "A long file of 4 million rows": (long, {}),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "recording.csv"
        for case, (frame, dialect) in cases.items():
            frame.to_csv(path, **dialect)
            ours, theirs = _netsim(path), _measure(f"pandas.read_csv({str(path)!r}, **{dialect})")
            yield Row(f"{case}: time", f"{ours[0]:.2f} s", f"{theirs[0]:.2f} s", ours[0] / theirs[0])
            yield Row("and memory", f"{ours[1] / 1e6:.0f} MB", f"{theirs[1] / 1e6:.0f} MB", ours[1] / theirs[1])
            frame.iloc[: len(frame) // 4].to_csv(path, **dialect)
            quarter = _netsim(path)[0]
            yield Row("and against a quarter of it", f"{ours[0]:.2f} s", f"{quarter:.2f} s", ours[0] / quarter)
