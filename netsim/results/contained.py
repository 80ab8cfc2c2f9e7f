"""A result folder may be someone else's. Nothing in it may lead `load` or `report` to a path outside it."""

import os
from pathlib import Path, PurePosixPath

from netsim.errors import InputError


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
