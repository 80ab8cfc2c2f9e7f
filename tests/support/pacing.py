"""Keeping a run going for as long as a test needs it, without keeping a core busy."""

import time
from pathlib import Path

import netsim


class SlowUntil(netsim.Fault):
    """Loses no message, but holds up each round until the file `marker` exists."""

    def __init__(self, marker: str):
        self.marker = marker

    def drop(self, round_, links):
        if not Path(self.marker).exists():
            time.sleep(0.05)
        return False
