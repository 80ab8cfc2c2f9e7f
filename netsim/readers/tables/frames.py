"""Converting pandas frames and xarray arrays, and the Parquet and NetCDF files that hold them, to CSV text.

They then go through the same reader as any other table, so that every key and every check applies to them too.
"""

import io
import tempfile
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from netsim import limits
from netsim.errors import InputError, some_of
from netsim.readers.source import Source
from netsim.readers.tables.names import NODE_NAMES, SOURCE_NAMES, TIME_NAMES, plain

_PARQUET_START = b"PAR1\x15"
_NETCDF_STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")

OBJECT_TABLE = "python-table.csv"  # the name of the file that stands for a frame or another table in Python


def states_its_types(source: Source) -> bool:
    """Tell whether a table says itself which cells are numbers, so that no delimiter or decimal mark applies to it."""
    return source.file.name.endswith(OBJECT_TABLE) or source.data.startswith((_PARQUET_START, *_NETCDF_STARTS))


def frame_as_csv(frame: Any) -> bytes:
    """Write a frame as CSV. An unnamed integer index is left out if one of the columns could identify the rows.

    Parameters
    ----------
    frame : pandas.DataFrame

    Raises
    ------
    ValueError
        If the columns have several levels that each vary.
    """
    if frame.columns.nlevels > 1:
        varying = [level for level in range(frame.columns.nlevels) if len(frame.columns.unique(level)) > 1]
        if len(varying) > 1:
            raise ValueError("the columns have several levels. Select one quantity, so that a column is a node")
        frame = frame.set_axis(frame.columns.get_level_values(varying[0] if varying else -1), axis=1)
    if frame.index.nlevels > 1:
        frame = frame.reset_index()
    names = [plain(str(name)) for name in frame.columns]
    kinds = [dtype.kind for dtype in frame.dtypes]
    has_id_name = not {*NODE_NAMES, *TIME_NAMES, *SOURCE_NAMES}.isdisjoint(names)
    has_ids = has_id_name or (len(kinds) > 1 and kinds[0] != "f")
    counts_rows = frame.index.name is None and frame.index.dtype.kind in "iu" and frame.columns.dtype.kind not in "iu"
    all_numeric = set(kinds) <= set("iufc")
    text: str = frame.to_csv(index=not (counts_rows and has_ids), na_rep="NaN" if all_numeric else "")
    return text.encode()


def xarray_as_pandas(array: Any, variable: str | None = None) -> Any:
    """Turn an xarray object into a frame with a row for each time, or into a series if it has one dimension.

    The cells of a grid become nodes with labels such as "(48.5, 2.25)".

    Parameters
    ----------
    array : xarray.DataArray or xarray.Dataset
    variable : str, optional
        Which variable of a dataset to take.

    Raises
    ------
    ValueError
        If the variable or the dimension of time is not clear.
    """
    if hasattr(array, "data_vars"):
        if variable is None and all(each.ndim <= 1 for each in array.data_vars.values()) and len(array.sizes) == 1:
            return _decoded(array).to_dataframe()
        array = _one_variable(array, variable)
    limits.require_within(array.size, limits.TABLE_CELLS, "cells of the array")
    array = _labelled(_decoded(array))
    times = [name for name in array.dims if array[name].dtype.kind in "Mm" or plain(str(name)) in TIME_NAMES]
    if array.ndim > 2:
        if len(times) != 1:
            raise ValueError(f"it is not clear which of the dimensions {some_of(array.dims)} is the time")
        places = [name for name in array.dims if name != times[0] and array.sizes[name] > 1]
        array = array.squeeze([name for name in array.dims if name not in (*times, *places)], drop=True)
        if len(places) > 1:
            frame = array.stack(node=places).transpose(times[0], "node").to_pandas()
            return frame.set_axis([str(tuple(np.array(cell, object).tolist())) for cell in frame.columns], axis=1)
    return (array.transpose(times[0], ...) if times else array).to_pandas()


def _one_variable(dataset: Any, variable: str | None) -> Any:
    """Select `variable` from an xarray dataset, or if it is None, the only numeric one with several dimensions."""
    dataset = dataset.set_coords([name for name, each in dataset.data_vars.items() if each.dtype.kind in "OSU"])
    bounds = {each.attrs.get("bounds") for each in dataset.variables.values()}
    fields = [name for name, each in dataset.data_vars.items() if each.ndim > 1 and name not in bounds]
    if variable in dataset.data_vars:
        return dataset[variable]
    if variable is not None or len(fields) != 1:
        raise ValueError(f"it holds the variables {some_of(list(dataset.data_vars), 12)}. Set variable, or select one")
    return dataset[fields[0]]


def _decoded(array: Any) -> Any:
    """Decode the coordinates that are bytes, which is how classic NetCDF stores names."""
    as_bytes = {name: each for name, each in array.coords.items() if each.dtype.kind == "S"}
    return array.assign_coords({name: each.str.decode("utf-8") for name, each in as_bytes.items()})


def _labelled(array: Any) -> Any:
    """Return an xarray array in which each dimension without labels takes them from a coordinate along it.

    That coordinate holds station names or times. A dimension that has no such coordinate stays as it is.
    """
    for dimension in [name for name in array.dims if name not in array.coords]:
        along = {name: each for name, each in array.coords.items() if each.dims == (dimension,)}
        ids = [name for name, each in along.items() if each.attrs.get("cf_role") == "timeseries_id"]
        names = ids or [name for name, each in along.items() if each.dtype.kind in "OUM"]
        if names:
            array = array.swap_dims({dimension: names[0]})
    return array


def stored_frame_as_csv(source: Source) -> bytes | None:
    """Convert a Parquet or NetCDF file to CSV text. Return None for any other file."""
    if source.data.startswith(_PARQUET_START):
        _require_installed(source, "Parquet", "pyarrow", "parquet")
        with source.parsing("Parquet"):
            return frame_as_csv(_parquet_frame(source))
    if source.data.startswith(_NETCDF_STARTS):
        _require_installed(source, "NetCDF or HDF5", "xarray", "netcdf")
        found = _netcdf_table(source)
        return frame_as_csv(found.to_frame("value") if found.ndim == 1 else found)
    return None


def _require_installed(source: Source, kind: str, package: str, extra: str) -> None:
    if find_spec(package) is None:
        raise source.error(f"this is {kind}, and reading it needs {package}: pip install 'graph-netsim[{extra}]'.")


def _parquet_frame(source: Source) -> Any:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(source.data))
    cells = file.metadata.num_rows * file.metadata.num_columns
    limits.require_within(cells, limits.TABLE_CELLS, f"{source.file.name}: cells")
    return file.read().to_pandas()


def _netcdf_table(source: Source) -> Any:
    import xarray

    # Not every engine of xarray reads from memory.
    with tempfile.TemporaryDirectory() as folder, source.parsing("NetCDF or HDF5"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about conventions, which do not touch the values
        path = Path(folder) / "recording.nc"
        path.write_bytes(source.data)
        with xarray.open_dataset(path) as dataset:
            try:
                return xarray_as_pandas(dataset, source.variable)
            except (ValueError, InputError) as error:
                raise source.error(f"{str(error).rstrip('.')}.") from None
