"""Safe access to a result folder: no file is left half written, and no path leads outside the folder."""

import contextlib
import json
import os
from pathlib import Path, PurePosixPath
from typing import Any

from netsim.errors import InputError, RunError


def write_atomically(path: Path, *pieces: bytes, durable: bool = False) -> None:
    temporary = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.unlink(missing_ok=True)  # a link in its place must not be written through
        with temporary.open("xb") as file:
            file.writelines(pieces)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        temporary.replace(path)
        if durable:
            directory = os.open(path.parent, os.O_RDONLY)
            os.fsync(directory)
            os.close(directory)
    except OSError as error:
        with contextlib.suppress(OSError):
            temporary.unlink()
        raise RunError(f"{path} cannot be written: {error.strerror}.") from error


def json_bytes(document: Any) -> bytes:
    return json.dumps(document, indent=2, allow_nan=False).encode() + b"\n"


def inside(folder: Path, name: str) -> Path:
    """The path of an entry of a result folder, once it is known to lie inside it. It need not exist.

    Parameters
    ----------
    folder : Path
    name : str
        Relative to the folder, with / between its parts.

    Raises
    ------
    InputError
        If the name or a link leads out of the folder, or the entry is a pipe or a device.
    """
    relative = PurePosixPath(name)
    path = folder / relative
    if relative.is_absolute() or ".." in relative.parts or "\0" in name:
        raise InputError(f"{folder}: its files name the path {name!r}, which lies outside it.")
    if not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder)):
        raise InputError(
            f"{path} is a link to a place outside the result folder. Replace it with a copy, or remove it."
        )
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f"{path} is not an ordinary file.")
    return path
