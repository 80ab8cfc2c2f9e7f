"""Build the image, and run `ieee118` through the Compose file, with one worker's container killed on the way."""

import json
import os
import secrets
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import netsim
from tests.containers.engines import IMAGE, ROOT, find_engine, output_of

PATIENCE = 600  # seconds


def check_the_image(engine, folder):
    """It builds, and a changed scenario leaves the layer of the dependencies as it was."""
    context = folder / "context"
    for name in output_of("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (context / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, context / name)
    scenario = context / "scenarios/ieee118.toml"
    text = scenario.read_text()
    scenario.write_text(f"{text}# {secrets.token_hex(8)}\n")
    engine.build(context)
    scenario.write_text(f"{text}# {secrets.token_hex(8)}\n")
    log = engine.build(context)
    assert "Successfully installed graph-netsim" in log and "numpy" not in log, log


def events_in(runs):
    lines = [line for path in runs.glob("*/events.jsonl") for line in path.read_text().splitlines(keepends=True)]
    return [json.loads(line)["event"] for line in lines if line.endswith("\n")]


def run_with_a_kill(engine, compose, folder):
    """Run the service `run`, kill a worker once there is a checkpoint, and return all that the containers printed."""
    output_of(*compose, "up", "--detach", "--no-build", "--wait", "worker", timeout=PATIENCE)
    workers = output_of(*compose, "ps", "--quiet", "worker").split()
    assert len(workers) == 2
    assert "GNU Wget" in output_of(*engine.program, "exec", workers[0], "wget", "--version")
    log = folder / "run.log"
    with log.open("w") as file:
        command = [*compose, "run", "--rm", "--no-deps", "-T", "run"]
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=file, stderr=subprocess.STDOUT) as run:
            try:
                deadline = time.monotonic() + PATIENCE
                while "checkpoint" not in events_in(folder / "runs"):
                    assert run.poll() is None and time.monotonic() < deadline, log.read_text()
                    time.sleep(0.1)
                output_of(*engine.program, "kill", workers[0])
                assert run.wait(PATIENCE) == 0, log.read_text()
            finally:
                run.kill()
    return log.read_text() + output_of(*compose, "logs", stderr=subprocess.STDOUT)


def main():
    engine = find_engine()
    print(f"Engine: {engine.describe()}", flush=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        check_the_image(engine, folder)
        print(f"Built {IMAGE}. A changed scenario installs no dependency again.", flush=True)
        project = ["--project-name", "netsim-test", "--project-directory", folder]
        compose = [*engine.compose, "--file", ROOT / "docker-compose.yml", *project]
        os.environ.update(RAY_AUTH_TOKEN=secrets.token_hex(32), RUN_AS=f"{os.getuid()}:{os.getgid()}")
        os.environ.update(WORKERS="2", SCENARIO="ieee118")
        with engine.running():
            try:
                printed = run_with_a_kill(engine, compose, folder)
            finally:
                del os.environ["RAY_AUTH_TOKEN"]
                output_of(*compose, "down", "--remove-orphans", timeout=PATIENCE)
            assert not output_of(*compose, "ps", "--all", "--quiet")
        print(printed)
        (results,) = (folder / "runs").iterdir()
        result = netsim.load(results)
    alone = netsim.run("ieee118", actors=0)
    assert "InvalidAuthToken" not in printed
    assert result.status == "done" and result.summary["restarts"] >= 1
    assert result.fingerprint == alone.fingerprint
    np.testing.assert_allclose(result.curves.mse, alone.curves.mse, rtol=1e-10)
    difference = np.abs(result.curves.mse / alone.curves.mse - 1).max()
    print(
        f"Passed: the fingerprint of one process, {alone.fingerprint}, and its MSE to {difference:.1e} in each round."
    )


if __name__ == "__main__":
    main()
