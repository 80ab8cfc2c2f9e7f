"""The files of a model and of its state: a zip of a JSON document and NumPy arrays, with no pickle in it.

The document, `contents.json`, has the file's "kind" and "format", and its "contents" under the keys of `file_keys.py`.
There an array is {"array": its name in the zip}, and a number that JSON lacks is, for example, {"number": "inf"}.
"""

import contextlib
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
from netsim.errors import InputError, RunError
from netsim.model.contents import Contents, ModelState
from netsim.model.file_keys import MODEL, STATE, from_format_1
from netsim.readers.source import InputFile
from netsim.results.safe_files import write_atomically
from netsim.version import __version__

FORMAT = 2
DAMAGE = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)  # from wrong contents
_DOCUMENT = "contents.json"
_KEYS = {"model": MODEL, "state": STATE}


def _encoded(value: Any, name: str, arrays: dict[str, Array]) -> Any:
    """Turn `value` into what JSON can hold. Its arrays go into `arrays`, under names that begin with `name`."""
    if isinstance(value, np.ndarray):
        arrays[f"{name}.npy"] = value
        return {"array": f"{name}.npy"}
    if isinstance(value, dict):
        return {key: _encoded(each, f"{name}/{key}", arrays) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_encoded(each, f"{name}/{number}", arrays) for number, each in enumerate(value)]
    if isinstance(value, float) and not math.isfinite(value):
        return {"number": repr(float(value))}
    return value.item() if isinstance(value, np.generic) else value


def _decoded(value: Any, archive: zipfile.ZipFile) -> Any:
    """Undo `_encoded`. A user's column or attribute may be called "array" or "number" too, but its value is no text."""
    if isinstance(value, list):
        return [_decoded(each, archive) for each in value]
    if not isinstance(value, dict):
        return value
    if len(value) == 1 and isinstance(value.get("array"), str):
        return _array_in(archive.read(value["array"]))
    if len(value) == 1 and isinstance(value.get("number"), str):
        return float(value["number"])
    return {key: _decoded(each, archive) for key, each in value.items()}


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
    arrays: dict[str, Array] = {}
    document = {"kind": f"netsim {kind}", "format": FORMAT, "version": __version__}
    document["contents"] = _encoded(_KEYS[kind].stored(contents), kind, arrays)
    members = {_DOCUMENT: json.dumps(document, allow_nan=False).encode()}
    for name, array in arrays.items():
        buffer = io.BytesIO()
        np.lib.format.write_array(buffer, np.ascontiguousarray(array), (1, 0), allow_pickle=False)
        members[name] = buffer.getvalue()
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
            if document["format"] not in range(1, FORMAT + 1):
                raise InputError(
                    f"{path}: this netsim reads {kind}s up to format {FORMAT}, and the file has the newer format "
                    f"{document['format']}. Upgrade netsim."
                )
            contents = _decoded(document["contents"], archive)
            return _KEYS[kind].restored(from_format_1(kind, contents) if document["format"] == 1 else dict(contents))
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, SyntaxError, *DAMAGE) as error:
        raise damaged(path, kind, error) from None


def damaged(path: Path, kind: str, cause: object) -> InputError:
    """Build the error for a damaged file of this `kind`."""
    remedy = "Make it again with `netsim fit`." if kind == "model" else "Remove it, to start from the prior."
    return InputError(f"{path}: the {kind} is damaged ({str(cause)[:200]}). {remedy}")
