"""Unpacking gzip and zip files, within the limit on their unpacked size."""

import gzip
import io
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from netsim import limits
from netsim.errors import InputError, some_of

ZIP_START = b"PK\x03\x04"
_GZIP_START = b"\x1f\x8b"
_PIECE_BYTES = 2**24
_DOCUMENT_PARTS = ("[Content_Types].xml", "mimetype")  # a workbook is a zip too
_SIDE_FILES = ("readme", "license", "licence", ".")


class Unpacked(NamedTuple):
    """A file's bytes after unpacking. `member` is its name within the zip, or None if it did not come from a zip."""

    data: bytes
    member: str | None = None


def read_bounded(stream: Any, limit: int, what: str, expected: int = 0) -> bytes:
    """Read a stream to its end, and refuse it as soon as it passes a limit.

    Parameters
    ----------
    limit : int
        The most bytes to accept.
    what : str
        What the bytes are, for the error.
    expected : int
        The likely size, so that it can be read in one piece.
    """
    pieces = []
    size = 0
    while piece := stream.read(max(_PIECE_BYTES, expected - size)):
        size += len(piece)
        limits.require_within(size, limit, what)
        pieces.append(piece)
    return b"".join(pieces)


def unpack(name: str, data: bytes, wanted: str | None = None) -> Unpacked:
    """Take a file out of its gzip or zip.

    Any other file comes back as it is. So do a workbook and an `.npz`, although they are zips inside.

    Parameters
    ----------
    name : str
        The file's name, for errors.
    data : bytes
        The file's content.
    wanted : str, optional
        Which member to take from a zip of several.
    """
    what = f"{name}: bytes once unpacked"
    if data.startswith(_GZIP_START):
        try:
            data = read_bounded(gzip.GzipFile(fileobj=io.BytesIO(data)), limits.UNPACKED_BYTES, what)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{name}: the gzip data is damaged or cut short: {error}") from error
    if not data.startswith(ZIP_START):
        return Unpacked(data)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            limits.require_within(sum(part.file_size for part in archive.infolist()), limits.UNPACKED_BYTES, what)
            member = _member(name, archive.namelist(), wanted)
            if member is None:
                return Unpacked(data)
            with archive.open(member) as stream:
                inner = read_bounded(stream, limits.UNPACKED_BYTES, what)
        if inner.startswith(ZIP_START):  # a workbook in the zip must keep to the limit too
            with zipfile.ZipFile(io.BytesIO(inner)) as archive:
                limits.require_within(sum(part.file_size for part in archive.infolist()), limits.UNPACKED_BYTES, what)
    except InputError:
        raise
    except Exception as error:  # zipfile raises many kinds, for passwords and unknown methods too
        raise InputError(f"{name}: not a valid zip file: {str(error)[:300] or type(error).__name__}") from error
    return Unpacked(inner, member)


def _member(name: str, members: list[str], wanted: str | None) -> str | None:
    """Choose which of the files `members` to read from the zip called `name`.

    It is `wanted`, or else the only one that is not a readme, a licence or hidden; no clear choice is an error. Returns
    None if the zip is itself a workbook or an `.npz`.
    """
    is_document = any(part in members for part in _DOCUMENT_PARTS) or any(each.startswith("xl/") for each in members)
    if is_document or (all(each.endswith(".npy") for each in members) and not name.lower().endswith(".zip")):
        return None
    files = [each for each in members if not each.endswith("/") and not each.startswith("__MACOSX/")]
    if wanted is not None:
        choices = [each for each in files if wanted in (each, PurePosixPath(each).name)]
    else:
        choices = [each for each in files if not PurePosixPath(each).name.lower().startswith(_SIDE_FILES)]
    if len(choices) != 1:
        raise InputError(f"{name}: this zip holds {some_of(files) or 'no file'}. Set member to the one to read.")
    return choices[0]
