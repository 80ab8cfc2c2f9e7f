"""Turning NetCDF files and xarray objects into tables, by the Climate and Forecast (CF) conventions.

The file says which values are missing, which variable names the stations, and how their series are laid out. All of
that is believed. See sections 2.5.1 and 9 of the conventions.
"""

import contextlib
import itertools
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from netsim import limits
from netsim.errors import InputError, some_of
from netsim.graphs.graph import Labels
from netsim.readers.source import Source
from netsim.readers.tables.names import TIME_NAMES, plain

# What the NetCDF library writes where nothing was stored. Bytes have none, as every value of theirs may be meant.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}
_LEAST_FLOAT_FILL = 9.9e36  # that of both kinds of float is 9.96921e36


class CfTable(NamedTuple):
    """A pandas `frame` or series, and its `shape` if the file states it.

    A "wide" one has the times as its index, and a column for each node. A "long" one has a time, a node and a value.
    """

    frame: Any
    shape: Literal["wide", "long"] | None = None


def read_netcdf(source: Source) -> CfTable:
    """Read the variable that `source.variable` names, as "temp" or "group/temp", or else the file's only field."""
    # Not every engine of xarray reads from memory.
    with tempfile.TemporaryDirectory() as folder, source.parsing("NetCDF or HDF5"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about conventions, which do not touch the values
        path = Path(folder) / "recording.nc"
        path.write_bytes(source.data)
        group, _, variable = (source.variable or "").strip("/").rpartition("/")
        try:
            with _opened(path, group) as dataset:
                if (groups := _groups(path)) and not (variable in dataset.variables or _fields(dataset)):
                    raise ValueError(
                        f'its variables are in the groups {some_of(groups, 12)}. Set variable = "{groups[0]}/NAME"'
                    )
                return as_table(dataset, variable or None, source.nodes)
        except (ValueError, InputError) as error:
            raise source.error(f"{str(error).rstrip('.')}.") from None


@contextlib.contextmanager
def _opened(path: Path, group: str) -> Iterator[Any]:
    """Open a group of the file, with the coordinates of the groups above it. The times are decoded later."""
    import xarray

    if group and group not in _groups(path):
        raise ValueError(f"it has no group {group!r}. Its groups are {some_of(_groups(path), 12) or 'none'}")
    names = group.split("/") if group else []
    with contextlib.ExitStack() as stack:
        try:
            *above, dataset = (
                stack.enter_context(xarray.open_dataset(path, decode_times=False, decode_timedelta=False, **options))
                for options in ({}, *({"group": "/".join(names[: depth + 1])} for depth in range(len(names))))
            )
        except ValueError as error:
            raise ValueError(f"not a valid NetCDF or HDF5 file: {str(error).partition('. ')[0]}") from error
        for outer in reversed(above):
            shared = [name for name, each in outer.variables.items() if set(each.dims) <= set(dataset.dims)]
            dataset = dataset.assign_coords({name: outer[name].variable for name in shared if name not in dataset})
        yield dataset


def _groups(path: Path) -> list[str]:
    """List the paths of all the file's groups."""

    def below(group: Any) -> Iterator[str]:
        for inner in group.groups.values():
            yield inner.path.lstrip("/")
            yield from below(inner)

    with contextlib.suppress(ImportError):  # xarray reads the classic format without it, and that has no groups
        import netCDF4

        with netCDF4.Dataset(path) as root:
            return list(below(root))
    return []


def as_table(data: Any, variable: str | None = None, nodes: Labels | None = None) -> CfTable:
    """Turn an xarray object into a table. The cells of a grid become nodes with labels such as "(48.5, 2.25)".

    Parameters
    ----------
    variable : str, optional
        Which variable of a dataset to take.
    nodes : Labels, optional
        The graph's nodes, which decide between several ways to name the stations.

    Raises
    ------
    ValueError
        If the variable or the dimension of time is not clear, or the layout is not that of time series.
    """
    feature = str(data.attrs.get("featureType", ""))
    if feature.lower().startswith("trajectory"):
        raise ValueError(f"it has the CF layout {feature!r}, whose places move. netsim reads timeSeries and grids")
    array = data
    if hasattr(data, "data_vars"):
        if variable is None and all(each.ndim <= 1 for each in data.data_vars.values()) and len(data.sizes) == 1:
            limits.require_within(data.nbytes // 8, limits.TABLE_CELLS, "cells of the array")
            return CfTable(_from_series(_decoded(data).map(_with_gaps, keep_attrs=True), feature))
        data = data.set_coords([name for name, each in data.data_vars.items() if _describes_others(name, each)])
        array = _one_variable(data, variable)
    limits.require_within(array.size, limits.TABLE_CELLS, "cells of the array")
    array = _with_gaps(_decoded(array))
    ragged = _ragged_stations(data, array)
    own_times = [each for name, each in array.coords.items() if each.ndim > 1 and _is_time(name, each)]
    if not ragged and (not own_times or any(_is_time_dimension(array, name) for name in array.dims)):
        return _as_wide(_labelled(array, nodes))
    if "profile" in feature.lower() or array.ndim > 2:
        raise ValueError(f"it has the CF layout {feature or 'profile'!r} in ragged arrays. netsim reads timeSeries")
    if ragged:
        return _from_ragged(_decoded(data.coords.to_dataset()), array, *ragged, nodes)
    return _from_incomplete(array, own_times[0], nodes)


def _from_series(dataset: Any, feature: str) -> Any:
    """Make a frame of variables that all lie along one dimension: a column for each, or one station's series."""
    variables = dataset.variables.values()
    if feature.lower() == "point" and not any(each.ndim and each.dtype.kind in "OU" for each in variables):
        raise ValueError("it has the CF layout 'point', whose values belong to no station. netsim reads timeSeries")
    ids = [each for each in variables if not each.ndim and each.attrs.get("cf_role") == "timeseries_id"]
    series = [each for each in dataset.data_vars.values() if each.ndim]
    if ids and len(series) == 1:
        return series[0].to_pandas().to_frame(str(ids[0].item()))
    return dataset.to_dataframe()


def _has_time_unit(variable: Any) -> bool:
    """Tell whether a variable counts from a date, as in "days since 2000-01-01" and not in "mm since midnight"."""
    return bool(re.search(r" since +[-+]?\d", str(variable.attrs.get("units", ""))))


def _is_time(name: object, variable: Any) -> bool:
    attributes = variable.attrs
    is_marked = attributes.get("axis") == "T" or attributes.get("standard_name") == "time"
    has_time_unit = _has_time_unit(variable) or variable.dtype.kind in "Mm"
    is_named = plain(str(name)) in (TIME_NAMES if variable.dims == (name,) else ["time"])  # T may be a temperature
    return bool(is_marked or has_time_unit or is_named)


def _is_time_dimension(array: Any, dimension: object) -> bool:
    along = (name for name, each in array.coords.items() if each.dims == (dimension,) and _is_time(name, each))
    return any(name == dimension or dimension not in array.coords for name in along)


def _describes_others(name: object, variable: Any) -> bool:
    """Tell whether a variable holds names, times or the structure of ragged arrays, and so is no field."""
    is_structure = not {"cf_role", "sample_dimension", "instance_dimension"}.isdisjoint(variable.attrs)
    return variable.dtype.kind in "OSU" or is_structure or _is_time(name, variable)


def _fields(dataset: Any) -> list[Any]:
    """List the variables that could be the recording: not the bounds of cells, nor the quality flags of another."""
    attributes = [each.attrs | each.encoding for each in dataset.variables.values()]
    serving = " ".join(str(each.get(key, "")) for each in attributes for key in ("bounds", "ancillary_variables"))
    samples = {each.get("sample_dimension") for each in attributes}
    samples |= {each.dims[0] for each in dataset.variables.values() if "instance_dimension" in each.attrs}
    return [
        name
        for name, each in dataset.data_vars.items()
        if name not in serving.split() and (each.ndim > 1 or samples.intersection(each.dims))
    ]


def _one_variable(dataset: Any, variable: str | None) -> Any:
    """Select `variable` from a dataset, or if it is None, the only field."""
    fields = _fields(dataset)
    if variable in dataset.data_vars:
        return dataset[variable]
    if variable is not None or len(fields) != 1:
        held = f"the variables {some_of(list(dataset.data_vars), 12)}" if dataset.data_vars else "no variable"
        raise ValueError(f"it holds {held}. Set variable, or select one")
    return dataset[fields[0]]


def _with_gaps(array: Any) -> Any:
    """Put NaN where a variable has the library's default fill value, or lies outside its valid range.

    xarray has already applied `_FillValue`, `missing_value` and the packing, which `encoding` still tells of.
    """
    if array.dtype.kind not in "iuf":
        return array
    encoding, attributes = array.encoding, array.attrs
    stored = np.dtype(encoding.get("dtype", array.dtype))
    scale = float(np.ravel(encoding.get("scale_factor", 1))[0])
    offset = float(np.ravel(encoding.get("add_offset", 0))[0])
    is_unsigned = str(encoding.get("_Unsigned")).lower() == "true" and stored.kind == "i"
    half_step = abs(scale) / 2 if stored.kind in "iu" else 0.0

    def unpacked(number: Any) -> float:
        return (float(number) % 2 ** (8 * stored.itemsize) if is_unsigned else float(number)) * scale + offset

    values = array.to_numpy()
    is_gap = np.abs(values) >= _LEAST_FLOAT_FILL * abs(scale)
    fill = _DEFAULT_FILLS.get(stored.str[1:])
    if fill is not None and "dtype" in encoding and "_FillValue" not in encoding:
        is_gap |= np.abs(values - unpacked(fill)) < half_step
    if stored.kind == "f":  # xarray misses a code that was given with more digits than the values have
        for code in np.ravel(encoding.get("missing_value", ())):
            is_gap |= values == unpacked(stored.type(code)) if isinstance(code, np.floating) else False
    ends = attributes.get("valid_range", (attributes.get("valid_min"), attributes.get("valid_max")))
    as_packed, as_unpacked = np.zeros((2, *values.shape), bool)
    is_unpacked = False
    for end, sign in zip(ends if np.size(ends) == 2 else (), (-1, 1), strict=False):
        if end is not None and np.asarray(end).dtype.kind in "iuf":
            is_unpacked |= stored.kind in "iu" and np.asarray(end).dtype.kind == "f"
            limit = unpacked(end) if half_step else values.dtype.type(unpacked(end))
            as_packed |= sign * np.sign(scale) * (values - limit) > half_step
            as_unpacked |= sign * (values - float(end)) > half_step / 8
    # The range should be in the packed unit. Many files give it in the other, which then shows in leaving no value.
    is_gap |= as_unpacked if is_unpacked or (as_packed | is_gap | np.isnan(values)).all() else as_packed
    return array.where(~is_gap) if is_gap.any() else array


def _decoded(data: Any) -> Any:
    """Decode the coordinates that are bytes, which is how classic NetCDF stores names, and those that are times.

    Times that have no dates, such as months since some day, stay plain numbers.
    """
    import xarray

    decoded = {}
    for name, each in data.variables.items() if hasattr(data, "data_vars") else data.coords.variables.items():
        if each.dtype.kind == "S":
            decoded[name] = each.copy(data=np.char.strip(np.char.decode(each.to_numpy(), "utf-8")))
        elif each.dtype.kind in "iuf" and _has_time_unit(each):
            numbers = xarray.DataArray(each.to_base_variable())
            numbers.encoding = each.encoding
            numbers = _with_gaps(numbers).drop_encoding().assign_attrs(each.attrs)
            with contextlib.suppress(ValueError, OverflowError):
                numbers = xarray.decode_cf(xarray.Dataset({"decoded": numbers.variable}))["decoded"].load()
            decoded[name] = numbers.variable
    coordinates = {name: each for name, each in decoded.items() if name in data.coords}
    others = {name: each for name, each in decoded.items() if name not in data.coords}
    return (data.assign(others) if others else data).assign_coords(coordinates)


def _station_names(data: Any, dimension: object, nodes: Labels | None) -> Any | None:
    """Find the coordinate that names the places along `dimension`, or return None.

    It is the one with the role of an id, unless the dimension has labels of its own that are more than a count. With
    the graph's `nodes`, the first that has their labels wins.
    """
    along = [each for each in data.coords.values() if each.dims == (dimension,)]
    ids = [each for each in along if each.attrs.get("cf_role") == "timeseries_id"]
    own = [each for each in along if each.name == dimension]
    words = [each for each in along if each.dtype.kind in "OU" and len(set(_texts(each))) == each.size]
    counts = bool(own) and own[0].dtype.kind in "iu" and own[0][0] <= 1 and (np.diff(own[0]) == 1).all()
    choices = [*ids, *own, *words] if counts else [*own, *ids, *words]
    fitting = [each for each in choices if nodes and None not in map(nodes.find, _texts(each))]
    return next(iter(fitting + choices), None)


def _texts(labels: Any) -> list[str]:
    """Write labels as text, with the fewest digits that their type needs: a whole number as 7, and 48.1 as that."""
    values = np.asarray(labels)
    is_whole = values.dtype.kind == "f" and "cf_role" in labels.attrs and (values % 1 == 0).all()
    return [str(each) for each in (values.astype(np.int64) if is_whole else values)]


def _labelled(array: Any, nodes: Labels | None) -> Any:
    """Return `array` with each dimension labelled by its times or its stations' names, where it has such."""
    has_time = any(_is_time(dimension, array[dimension]) for dimension in array.dims)
    for dimension in array.dims:
        along = [each for each in array.coords.values() if each.dims == (dimension,)]
        # Beside a dimension of time, the stations' own dates, such as those of their opening, are no times of readings.
        times = [each for each in along if _is_time(each.name, each) and (not has_time or each.name == dimension)]
        names = _station_names(array, dimension, nodes)
        if names is not None and names.name != dimension and not (times and "cf_role" not in names.attrs):
            array = array.assign_coords({dimension: _texts(names)})
        elif (
            times
            and not has_time
            and not (names is not None and names.dtype.kind in "OU" and dimension in array.coords)
        ):
            array = array.swap_dims({dimension: times[0].name})
            has_time = True
    return array


def _as_wide(array: Any) -> CfTable:
    times = [name for name in array.dims if _is_time(name, array[name])]
    if array.ndim > 2:
        if len(times) != 1:
            raise ValueError(f"it is not clear which of the dimensions {some_of(array.dims)} is the time")
        places = [name for name in array.dims if name != times[0] and array.sizes[name] > 1]
        array = array.squeeze([name for name in array.dims if name not in (*times, *places)], drop=True)
        if len(places) > 1:
            frame = array.stack(node=places).transpose(times[0], "node").to_pandas()
            cells = itertools.product(*(_cell_texts(array[name]) for name in places))
            return CfTable(frame.set_axis([f"({', '.join(cell)})" for cell in cells], axis=1), "wide")
    if not times:
        return CfTable(array.to_pandas())
    return CfTable(array.transpose(times[0], ...).to_pandas(), "wide" if array.ndim == 2 else None)


def _cell_texts(axis: Any) -> list[str]:
    return [repr(text) if axis.dtype.kind in "OU" else text for text in _texts(axis)]


def _ragged_stations(data: Any, array: Any) -> tuple[object, Any] | None:
    """For a ragged array, give the dimension of the stations, and each value's index in it. Otherwise None."""
    for each in data.coords.values():
        if array.dims == (each.attrs.get("sample_dimension"),):  # contiguous: each station's count
            counts = _with_gaps(each).fillna(0).to_numpy().astype(np.int64)
            if (counts < 0).any() or counts.sum() > array.size:
                raise ValueError(f"the counts in {each.name} do not fit the {array.size:,} values of its ragged array")
            indices = np.repeat(np.arange(len(counts)), counts)
            return each.dims[0], np.append(indices, np.full(array.size - len(indices), -1))
        if "instance_dimension" in each.attrs and each.dims == array.dims:  # indexed: each value's station
            return each.attrs["instance_dimension"], _with_gaps(each).fillna(-1).to_numpy().astype(np.int64)
    return None


def _from_ragged(coordinates: Any, array: Any, dimension: object, indices: Any, nodes: Labels | None) -> CfTable:
    times = [each for name, each in array.coords.items() if each.dims == array.dims and _is_time(name, each)]
    if not times:
        raise ValueError("its ragged array has no variable of times")
    names = _station_names(coordinates, dimension, nodes)
    labels = list(map(str, range(indices.max() + 1))) if names is None else _texts(names)
    if indices.max() >= len(labels):
        raise ValueError(f"its ragged array refers to station {indices.max()}, and it has only {len(labels):,}")
    return _as_long(times[0].to_numpy(), labels, indices, array.to_numpy())


def _from_incomplete(array: Any, times: Any, nodes: Labels | None) -> CfTable:
    """Read an array in which each station has times of its own."""
    named = {name: _station_names(array, name, nodes) for name in array.dims}
    with_ids = [name for name, each in named.items() if each is not None and "cf_role" in each.attrs]
    stations = with_ids or [name for name, each in named.items() if each is not None]
    if len(stations) != 1:
        raise ValueError(
            "it has the CF layout of an incomplete multidimensional array, and no variable with cf_role = "
            '"timeseries_id" to name the stations'
        )
    values, moments = (each.transpose(stations[0], ...).to_numpy() for each in (array, times))
    indices = np.arange(len(values)).repeat(values.shape[1])
    return _as_long(moments.ravel(), _texts(named[stations[0]]), indices, values.ravel())


def _as_long(times: Any, labels: list[str], indices: Any, values: Any) -> CfTable:
    """Make a long table. An index of −1, or a gap in the `times`, marks space that the file does not use."""
    import pandas

    used = (indices >= 0) & ~pandas.isna(times)
    columns = {"time": times[used], "node": np.array(labels, object)[indices[used]], "value": values[used]}
    return CfTable(pandas.DataFrame(columns), "long")
