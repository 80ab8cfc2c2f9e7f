"""Sending Ctrl-C to a run in this process, at a chosen moment."""

import os
import signal

import netsim
from netsim.running.engine import Watcher


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


class InterruptAt(Watcher):
    """Sends Ctrl-C once so many rounds, or points of a sweep, are done."""

    def __init__(self, done):
        self.at, self.in_per_cent = done, False

    def stage(self, name, total=None):
        self.in_per_cent = total == 100 and name != "Rounds"  # on a busy machine, a design reports its progress too

    def progress(self, done, note=""):
        if self.at and done >= self.at and not self.in_per_cent:
            self.at = None
            os.kill(os.getpid(), signal.SIGINT)


class InterruptAtStage(Watcher):
    """Sends Ctrl-C in the very moment that a stage is announced."""

    def __init__(self, name):
        self.name, self.said = name, []
        self.say = self.said.append

    def stage(self, name, total=None):
        if name == self.name:
            ctrl_c()


def run_until_interrupted(scenario, **options):
    """Gives None if it raises `KeyboardInterrupt`, which would end pytest itself."""
    try:
        return netsim.run(scenario, **options)
    except KeyboardInterrupt:
        return None
