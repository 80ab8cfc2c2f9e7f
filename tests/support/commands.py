"""Running the real command."""

import json
import os
import subprocess
import sys
import time
import uuid
from pathlib import Path

import psutil

from netsim.scenario.saving import save_scenario
from tests.support.forked import forked_command

NETSIM = [sys.executable, "-m", "netsim"]
PLAIN_RAY = str(Path(__file__).parent / "plain_ray")
_OTHER_PATHS = [each for each in os.environ.get("PYTHONPATH", "").split(os.pathsep) if each != PLAIN_RAY]
WITH_RAYS_EXTRAS = {"PYTHONPATH": os.pathsep.join(_OTHER_PATHS)}  # for a command, which otherwise has PLAIN_RAY


def write(scenario, path):
    path.write_text(save_scenario(scenario).text)
    return path


def command(*arguments, fresh=False, **options):
    """Only with `fresh`, or with options for the process, does it start a new interpreter."""
    words = list(map(str, arguments))
    if not fresh and options.keys() <= {"input"}:
        return forked_command(words, options.get("input", ""))
    return subprocess.run([*NETSIM, *words], capture_output=True, text=True, timeout=300, **options)


def wait_for(condition, seconds=120, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {condition}"
        time.sleep(pause)
    return value


class Running:
    """A run in the background. A mark in its environment tells its processes from all others."""

    def __init__(self, scenario, out, *arguments, prefix=(), env=None):
        self.out, self.mark, self.log = out, uuid.uuid4().hex, out.with_name(f"{out.name}-{uuid.uuid4().hex[:4]}.log")
        self._seen = len(self.events())
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [*prefix, *NETSIM, "run", str(scenario), "--out", str(out), *map(str, arguments)],
                stdout=log,
                stderr=log,
                env=os.environ | (env or {}) | {"NETSIM_TEST_MARK": self.mark, "SPT_NOENV": "1"},
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        print(self.log.read_text())

    def events(self):
        path = self.out / "events.jsonl"
        return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []

    def next(self, name):
        """The first such event since the one that was last returned."""

        def found():
            ended, events = self.process.poll() is not None, self.events()
            place = next((i for i in range(self._seen, len(events)) if events[i]["event"] == name), None)
            assert place is not None or not ended, f"the run ended without {name}"
            return place is not None and (place + 1, events[place])

        self._seen, event = wait_for(found)
        return event

    def placement(self):
        return [event for event in self.events() if event["event"] == "placed"][-1]

    def finish(self):
        return self.process.wait(200), self.log.read_text()

    def processes(self):
        return [
            process
            for process in psutil.process_iter(["environ", "status"])
            if (process.info["environ"] or {}).get("NETSIM_TEST_MARK") == self.mark
            and process.info["status"] != "zombie"
        ]

    def survivors(self):
        return [process.pid for process in self.processes()]
