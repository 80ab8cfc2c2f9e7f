"""Make the synthetic stand-in for the brain recording, for scenarios/chapter/5-brain-synthetic.toml.

It has the recording's shape, and nothing else of it. Twenty sources oscillate under a sheet of 76 electrodes. Each
wanders slowly, so a basis that is learnt from the first readings goes stale.
"""

import gzip
from pathlib import Path

import numpy as np

FILE = Path(__file__).parent.parent / "scenarios" / "chapter" / "synthetic-brain.csv.gz"
ELECTRODES, READINGS, SOURCES = 76, 400, 20

rng = np.random.default_rng(1)
electrodes = np.column_stack(np.divmod(np.arange(ELECTRODES), 8))
reading = np.arange(READINGS)[:, None]

start, velocity = rng.uniform(0, [9, 7], (SOURCES, 2)), rng.normal(0, 1 / READINGS, (SOURCES, 2))
centres = start + reading[:, :, None] * velocity
footprints = np.exp(-((centres[:, :, None] - electrodes) ** 2).sum(axis=3) / 2)
waves = np.sin(2 * np.pi * (reading / rng.uniform(30, 120, SOURCES) + rng.random(SOURCES)))
values = 100 * np.einsum("ns,nse->ne", waves, footprints) + rng.normal(0, 5, (READINGS, ELECTRODES))

rows = [[f"E{number + 1}" for number in range(ELECTRODES)], *values.round().astype(int).astype(str)]
FILE.write_bytes(gzip.compress("".join(",".join(row) + "\n" for row in rows).encode(), mtime=0))
