"""Converting pandas frames, and the Parquet and NetCDF files that hold tables, to CSV text.

They then go through the same reader as any other table, so that every key and every check applies to them too.
"""

import io
from importlib.util import find_spec
from typing import Any

from netsim import limits
from netsim.readers.source import Source
from netsim.readers.tables.layout import position_name
from netsim.readers.tables.names import NODE_NAMES, SOURCE_NAMES, TIME_NAMES, plain
from netsim.readers.tables.netcdf import read_netcdf

_PARQUET_START = b"PAR1\x15"
_NETCDF_STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")

OBJECT_TABLE = "python-table.csv"  # the name of the file that stands for a frame or another table in Python


def states_its_types(source: Source) -> bool:
    """Tell whether a table says itself which cells are numbers, so that no delimiter or decimal mark applies to it."""
    return source.file.name.endswith(OBJECT_TABLE) or source.data.startswith((_PARQUET_START, *_NETCDF_STARTS))


def frame_as_csv(frame: Any, decimal: str = ".", keep_index: bool = False) -> bytes:
    """Write a frame as CSV. An unnamed integer index is left out if one of the columns could identify the rows.

    Parameters
    ----------
    decimal : str
        The mark that the reader will expect, because of the frame's cells of text.
    keep_index : bool
        Whether the index is known to be the time.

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
    has_index = keep_index or not (counts_rows and has_ids)
    text: str = frame.to_csv(index=has_index, na_rep="NaN" if all_numeric else "", decimal=decimal)
    return text.encode()


def stored_frame_as_csv(source: Source) -> bytes | None:
    """Convert a Parquet or NetCDF file to CSV text, and tell `source` what the file states. None for any other file."""
    if states_its_types(source):
        source.delimiter = ","
    if source.data.startswith(_PARQUET_START):
        _require_installed(source, "Parquet", "pyarrow", "parquet")
        with source.parsing("Parquet"):
            return frame_as_csv(_parquet_frame(source), source.decimal or ".")
    if not source.data.startswith(_NETCDF_STARTS):
        return None
    _require_installed(source, "NetCDF or HDF5", "xarray", "netcdf")
    frame, shape = read_netcdf(source)
    source.decimal = "."
    if shape and not (source.layout or source.node_column or source.time_column is not None):
        source.layout, source.header, source.has_stated_roles = shape, True, True
        source.time_column = [position_name(0)]
        if shape == "long":
            source.node_column, source.column = ["node"], "value"
    return frame_as_csv(frame.to_frame("value") if frame.ndim == 1 else frame, keep_index=shape == "wide")


def _require_installed(source: Source, kind: str, package: str, extra: str) -> None:
    if find_spec(package) is None:
        raise source.error(f"this is {kind}, and reading it needs {package}: pip install 'graph-netsim[{extra}]'.")


def _parquet_frame(source: Source) -> Any:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(source.data))
    cells = file.metadata.num_rows * file.metadata.num_columns
    source.require_within(cells, limits.TABLE_CELLS, "cells")
    return file.read().to_pandas()
