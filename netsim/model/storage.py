"""The files of a model and of its state: a zip of a JSON document and NumPy arrays, with no pickle in it.

The document, `contents.json`, has the file's "kind" and "format", and its "contents". There each of the classes below
is an object with its "class" and its "fields", and each array an object with the name of its "array" in the zip.
"""

import contextlib
import dataclasses
import io
import json
import math
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.diffusion.metrics.bands import BandCalibration
from netsim.errors import InputError, RunError
from netsim.model.contents import Contents, ModelState, PlaceTerms, Reach
from netsim.priors.left_out import LeaveOneOut, Monitor, Verdict
from netsim.priors.spatial.field import Field, MeanField
from netsim.priors.spatial.kernels import DistanceCorrelation, Frame, Kernel, Sites
from netsim.readers.source import InputFile
from netsim.results.safe_files import write_atomically
from netsim.version import __version__

FORMAT = 1
DAMAGE = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)  # from wrong contents
_DOCUMENT = "contents.json"
_CLASSES = {
    each.__name__: each
    for each in (
        *(Contents, ModelState, PlaceTerms, Reach, BandCalibration, Monitor, LeaveOneOut, Verdict),
        *(Field, MeanField, Frame, Sites, Kernel, DistanceCorrelation),
    )
}


def _encoded(value: Any, arrays: list[Array]) -> Any:
    """Turn `value` into what JSON can hold. Its arrays are appended to `arrays`."""
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": f"{len(arrays) - 1}.npy"}
    if dataclasses.is_dataclass(value):
        fields = {field.name: _encoded(getattr(value, field.name), arrays) for field in dataclasses.fields(value)}
        return {"class": type(value).__name__, "fields": fields}
    if isinstance(value, dict):
        return {"dict": value}
    if isinstance(value, tuple):
        return {"tuple": [_encoded(each, arrays) for each in value]}
    if isinstance(value, float) and not math.isfinite(value):
        return {"number": repr(float(value))}
    return value.item() if isinstance(value, np.generic) else value


def _decoded(value: Any, archive: zipfile.ZipFile) -> Any:
    """Undo `_encoded`."""
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return _array_in(archive.read(value["array"]))
    if "class" in value:
        return _CLASSES[value["class"]](**{name: _decoded(each, archive) for name, each in value["fields"].items()})
    if "tuple" in value:
        return tuple(_decoded(each, archive) for each in value["tuple"])
    return float(value["number"]) if "number" in value else dict(value["dict"])


def _array_in(data: bytes) -> Array:
    """Read an array of numbers in NumPy's format, without trusting the size that its header claims."""
    file = io.BytesIO(data)
    np.lib.format.read_magic(file)
    shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype.kind not in "biufc":
        raise ValueError("an array holds something other than numbers")
    return np.frombuffer(data, dtype, offset=file.tell()).reshape(shape).copy()


def write(path: Path, kind: str, contents: Contents | ModelState) -> None:
    """Write `contents` as a file of this `kind`, "model" or "state". The same contents give the same bytes."""
    arrays: list[Array] = []
    document = {"kind": f"netsim {kind}", "format": FORMAT, "version": __version__}
    members = {_DOCUMENT: json.dumps(document | {"contents": _encoded(contents, arrays)}, allow_nan=False).encode()}
    for number, array in enumerate(arrays):
        buffer = io.BytesIO()
        np.lib.format.write_array(buffer, np.ascontiguousarray(array), (1, 0), allow_pickle=False)
        members[f"{number}.npy"] = buffer.getvalue()
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED if name == _DOCUMENT else None)
    limits.require_within(buffer.tell(), limits.FILE_BYTES, f"{path}: bytes in the {kind}")
    try:
        write_atomically(path, buffer.getvalue(), durable=True)
    except RunError as error:
        raise InputError(str(error)) from None


def require_no_other_file(path: Path, kind: str) -> None:
    """Raise `InputError` if writing a file of this `kind` to `path` would destroy anything but an earlier one."""
    if path.is_file() and path.stat().st_size:
        with contextlib.suppress(zipfile.BadZipFile, OSError, *DAMAGE), zipfile.ZipFile(path) as archive:
            if json.loads(archive.read(_DOCUMENT))["kind"] == f"netsim {kind}":
                return
        raise InputError(f"{path} is not a netsim {kind}, and would be written over. Remove it, or give another name.")


def read(path: Path, kind: str) -> Any:
    """Read what `write` wrote.

    Raises
    ------
    InputError
        If the file is missing, damaged, of another kind, or of a newer format.
    """
    data = InputFile.at(path).read()
    if not data.startswith(b"PK"):
        raise InputError(f"{path}: this is not a netsim {kind}. `netsim fit` makes a model, and `--state` a state.")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            limits.require_within(unpacked, limits.UNPACKED_BYTES, f"{path}: unpacked bytes")
            document = json.loads(archive.read(_DOCUMENT)) if _DOCUMENT in archive.namelist() else {}
            if document.get("kind") != f"netsim {kind}":
                raise InputError(f"{path}: this is not a netsim {kind}, or it is damaged.")
            if document["format"] != FORMAT:
                raise InputError(
                    f"{path}: this netsim reads {kind} format {FORMAT}, and the file has the newer format "
                    f"{document['format']}. Upgrade netsim."
                )
            return _decoded(document["contents"], archive)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, SyntaxError, *DAMAGE) as error:
        raise damaged(path, kind, error) from None


def damaged(path: Path, kind: str, cause: object) -> InputError:
    """Build the error for a damaged file of this `kind`."""
    remedy = "Make it again with `netsim fit`." if kind == "model" else "Remove it, to start from the prior."
    return InputError(f"{path}: the {kind} is damaged ({str(cause)[:200]}). {remedy}")
