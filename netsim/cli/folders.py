"""The folders and files that commands choose when the user names none."""

import contextlib
import glob
import itertools
import time
from collections.abc import Iterator
from pathlib import Path

from netsim.errors import InputError

RUNS = Path("runs")


@contextlib.contextmanager
def output_folder(out: Path | None, scenario: Path, resume: bool) -> Iterator[Path]:
    """Choose the folder for a run's results: `out`, the one to resume, or else a new one under runs/.

    A new folder is made at once, so that no other run takes its name, and is removed again if it stays empty.
    """
    if out or resume:
        yield out or _folder_to_resume(scenario)
        return
    stem = f"{scenario.stem}-{time.strftime('%Y%m%d-%H%M%S')}"
    for number in itertools.count(1):
        folder = RUNS / (f"{stem}-{number}" if number > 1 else stem)
        try:
            folder.mkdir(parents=True)
            break
        except OSError as error:
            if not folder.exists():
                raise InputError(f"{folder} cannot be made: {error.strerror}. Choose a folder with --out.") from None
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):  # unless the run wrote something
            folder.rmdir()
            RUNS.rmdir()


def _folder_to_resume(scenario: Path) -> Path:
    """Return the result folder for `--resume` when `--out` is not given.

    If the file `scenario` lies in a result folder, it is that folder. Otherwise it is the latest one under runs/ that
    is named after the scenario, and `InputError` is raised if there is none.
    """
    from netsim.results.folder import IDENTITY

    if (scenario.parent / IDENTITY).exists():
        return scenario.parent
    earlier = sorted(RUNS.glob(f"{glob.escape(scenario.stem)}-{'[0-9]' * 8}-*"))
    if not earlier:
        raise InputError(f"There is no run of {scenario.stem} under {RUNS}/ to resume. Name its folder with --out.")
    return earlier[-1]


def copy_example(path: Path) -> list[Path]:
    """Copy the shipped scenario at `path`, and the files that it names, into the current folder. Return the copies.

    Raises `InputError` if the scenario is there already, or if a different file has the name of one of the others.
    """
    text = path.read_text(encoding="utf-8")
    beside = [file for file in path.parent.iterdir() if file.is_file() and file.suffix != ".toml"]
    files = [path, *(file for file in beside if f'"{file.name}"' in text or f'"{file.stem}:' in text)]
    for file in files:
        if Path(file.name).exists() and (file == path or Path(file.name).read_bytes() != file.read_bytes()):
            raise InputError(f"{file.name} already exists here. Move it away first.")
    try:
        for file in files:
            Path(file.name).write_bytes(file.read_bytes())
    except OSError as error:
        raise InputError(f"{error.filename} cannot be written: {error.strerror}.") from None
    return [Path(file.name) for file in files]
