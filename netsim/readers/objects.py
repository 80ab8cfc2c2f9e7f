"""Converting Python objects that are given in place of a file, such as a graph, a data frame or an array.

Each becomes a file in memory, so that it is read, checked, sent to other machines and saved with the results just as a
file is.
"""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from netsim.graphs.graph import Graph
from netsim.readers.arrays import DEGREES
from netsim.readers.source import InputFile
from netsim.readers.tables.frames import OBJECT_TABLE, frame_as_csv
from netsim.readers.tables.names import find_axes
from netsim.readers.tables.netcdf import as_table


def _jsonable(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _from_networkx(graph: Any) -> InputFile:
    def fields(data: Mapping[Any, Any]) -> dict[str, Any]:
        return {str(key): value for key, value in data.items()}

    document = {
        "directed": graph.is_directed(),
        "nodes": [fields(data) | {"id": str(node)} for node, data in graph.nodes(data=True)],
        "edges": [fields(data) | {"source": str(a), "target": str(b)} for a, b, data in graph.edges(data=True)],
    }
    return InputFile("graph.json", data=json.dumps(document, default=_jsonable).encode())


def _from_sparse(matrix: Any, **extras: Any) -> InputFile:
    """Write an adjacency matrix as a SciPy .npz file in memory. Each of `extras` that is not None is saved with it."""
    matrix = sparse.csr_array(matrix)
    buffer = io.BytesIO()
    parts = {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr, "shape": matrix.shape}
    np.savez(buffer, format=b"csr", **parts, **{name: value for name, value in extras.items() if value is not None})
    return InputFile("graph.npz", data=buffer.getvalue())


def _from_rows(rows: Any) -> InputFile:
    """Write rows as CSV. A gap is written as NaN, so that a row of gaps is not taken for an empty line."""
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows([_gap_as_nan(cell) for cell in row] for row in rows)
    return InputFile(OBJECT_TABLE, data=text.getvalue().encode())


def _gap_as_nan(value: Any) -> Any:
    return "NaN" if value is None or value is np.ma.masked or type(value).__name__ == "NAType" else value


def _is_series(value: Any) -> bool:
    return hasattr(value, "to_frame") and hasattr(value, "items")


def _from_frame(frame: Any) -> InputFile:
    return InputFile(OBJECT_TABLE, data=frame_as_csv(frame))


def points_file(positions: Mapping[Any, Any], x_name: str | None = None, y_name: str | None = None) -> InputFile:
    """Write a mapping of points as a table in memory: from each label to its coordinates, or from names to columns.

    It is of columns if its keys name both axes, as `x_name` and `y_name` or as "lon" and "lat" do.
    """
    names = [str(key) for key in positions]
    axes = find_axes(names, x_name, y_name) or find_axes(names)
    if axes and not _are_labels(positions):
        return as_file({name: np.atleast_1d(column) for name, column in positions.items()})
    rows = [(label, *np.ravel(point).tolist()) for label, point in positions.items()]
    return _from_rows([("node", "x", "y", "z")[: max(map(len, rows), default=3)], *rows])


def _are_labels(positions: Mapping[Any, Any]) -> bool:
    """Tell whether two keys that sound like axes are only labels, as "x" and "y" are among points called a to z."""
    are_letters = all(len(str(key)) == 1 for key in positions) and not set(positions) <= {"x", "y", "z"}
    return are_letters and all(np.size(point) in (2, 3) for point in positions.values())


def as_file(value: Any) -> InputFile:
    """Convert a Python object to a file in memory.

    Other libraries' types are recognised by their attributes, so that none of them has to be imported.

    Parameters
    ----------
    value : object
        A graph of netsim, NetworkX or PyGSP; a sparse matrix; a table of pandas, xarray, PyArrow or Polars; a mapping
        from nodes to values or from names to columns; or anything that NumPy takes as an array of numbers.

    Raises
    ------
    ValueError
        If no file could stand for the object.
    """
    if isinstance(value, Graph):
        degrees = {DEGREES: value.coordinates if value.geographic else None}
        return _from_sparse(value.adjacency, labels=np.array(value.labels), positions=value.positions, **degrees)
    if hasattr(value, "is_multigraph"):
        return _from_networkx(value)
    if sparse.issparse(value):
        return _from_sparse(value)
    if hasattr(value, "W") and hasattr(value, "n_vertices"):  # PyGSP
        return _from_sparse(value.W, positions=getattr(value, "coords", None))
    if hasattr(value, "to_pandas") and hasattr(value, "dims"):  # xarray: before mappings, as a Dataset is one
        return as_file(as_table(value).frame)
    parts = _parts(value)
    if any(map(_is_series, parts)):  # they are matched by their index
        import pandas

        if isinstance(value, Mapping):
            return _from_frame(pandas.DataFrame(value))
        return _from_frame(pandas.DataFrame(value, range(len(value))))
    if hasattr(value, "to_pydict"):  # PyArrow
        return as_file(value.to_pydict())
    if hasattr(value, "iter_rows"):  # Polars
        return as_file(value.to_dict(as_series=False))
    if isinstance(value, Mapping) and any(map(np.ndim, parts)):  # columns, by their names
        columns = [np.ravel(column).tolist() for column in parts]
        return _from_rows([list(value), *zip(*columns, strict=True)])
    if isinstance(value, Mapping) or (_is_series(value) and value.index.nlevels == 1):
        return _from_rows([("node", "value"), *value.items()])
    if hasattr(value, "to_csv"):
        return _from_frame(value.to_frame("value") if _is_series(value) else value)
    return _from_array(value)


def _parts(value: Any) -> Sequence[Any]:
    """Return a mapping's values or the items of a list or tuple, and nothing for any other object."""
    if isinstance(value, Mapping):
        return list(value.values())
    return value if isinstance(value, list | tuple) else []


def _from_array(value: Any) -> InputFile:
    """Write an array of numbers in NumPy's .npy format, with NaN for masked entries."""
    masked = np.ma.isMaskedArray(value) or any(map(np.ma.isMaskedArray, _parts(value)))
    array = np.ma.filled(np.ma.array(value) * 1.0, np.nan) if masked else np.asarray(value)
    if array.dtype.kind not in "biufc" or array.ndim == 0:
        raise ValueError(f"expected a path, a graph or an array of numbers, not {type(value).__name__}")
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    return InputFile("python-array.npy", data=buffer.getvalue(), shown_as="the given numbers")
