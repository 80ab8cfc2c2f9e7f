"""Sending Ctrl-C to a run in this process, at a chosen moment."""

import signal

import netsim
from netsim.running.engine import Watcher


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


class Interrupts(Watcher):
    """Sends Ctrl-C in the very moment that a stage, or the end of a round, is announced."""

    def __init__(self, moment=None):
        self.moment, self.said = moment, []
        self.say = self.said.append

    def stage(self, name, total=None):
        self.in_rounds = name == "Rounds"
        if name == self.moment:
            ctrl_c()

    def progress(self, done, note=""):
        if self.in_rounds and done == self.moment:
            ctrl_c()


def run_until_interrupted(scenario, **options):
    """Gives None if it raises `KeyboardInterrupt`, which would end pytest itself."""
    try:
        return netsim.run(scenario, **options)
    except KeyboardInterrupt:
        return None
