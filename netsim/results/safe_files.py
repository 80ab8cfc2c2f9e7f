"""Safe access to a result folder: no file is left half written, and no path leads outside the folder."""

import contextlib
import errno
import json
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

from netsim.errors import InputError, RunError


def write_atomically(path: Path, *pieces: bytes, durable: bool = False) -> None:
    """Write a file under a temporary name and then rename it, so that a reader never sees a part of it.

    Parameters
    ----------
    path : Path
        Its folder is made if need be.
    *pieces : bytes
        The content, in order.
    durable : bool
        Whether to wait until it is on the disk, so that it survives a power cut.

    Raises
    ------
    RunError
        If the file cannot be written.
    """
    with replacing(path, durable) as file:
        file.writelines(pieces)


@contextlib.contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` once the `with` block has ended well, as in `write_atomically`."""
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):  # noqa: PTH110, PTH112, PTH113
        raise RunError(f"{path} cannot be written: it is a device or a pipe, and would be replaced by a file.")
    temporary = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary.unlink(missing_ok=True)  # a link in its place must not be written through
        with temporary.open("xb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        temporary.replace(path)
        if durable:
            directory = os.open(path.parent, os.O_RDONLY)
            os.fsync(directory)
            os.close(directory)
    except BrokenPipeError:  # of another file that the block writes
        raise
    except OSError as error:
        raise unwritable(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def unwritable(name: object, error: OSError) -> RunError:
    """Build the error for the file `name`, which could not be written."""
    # Making its folder fails with "File exists" where a file has that name.
    cause = os.strerror(errno.ENOTDIR) if error.errno == errno.EEXIST else error.strerror
    return RunError(f"{name} cannot be written: {cause}.")


def json_bytes(document: Any) -> bytes:
    """Format a document as indented, strict JSON. A NaN or an infinity raises `ValueError`."""
    return json.dumps(document, indent=2, allow_nan=False).encode() + b"\n"


def inside(folder: Path, name: str) -> Path:
    """Return the path of an entry of a result folder, after checking that it lies inside it. It need not exist.

    Parameters
    ----------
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
