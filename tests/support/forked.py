"""Running the command in a process of its own that has done its imports beforehand, which saves over a second."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    ["netsim.api", "netsim.cli.commands", "netsim.model.stream", "netsim.report.page", "pandas", __name__]
)


def _run(arguments, folder, environment, streams):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(streams):
        os.dup2(os.open(path, os.O_WRONLY if number else os.O_RDONLY), number)
    sys.stdin = open(0, closefd=False)  # noqa: SIM115 (multiprocessing has closed it)
    sys.argv = ["netsim", *arguments]
    sys.path.insert(0, folder)  # as `python -m` does
    from netsim.cli import main

    main()


def forked_command(arguments, text=""):
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("in", "out", "err")]
        for path, content in zip(streams, (text, "", ""), strict=True):
            path.write_text(content)
        process = _CONTEXT.Process(target=_run, args=(arguments, str(Path.cwd()), dict(os.environ), streams))
        process.start()
        try:
            process.join()
        finally:
            process.kill()
        return subprocess.CompletedProcess(arguments, process.exitcode, *(path.read_text() for path in streams[1:]))
