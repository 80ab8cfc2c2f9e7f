"""Reading arrays and graphs from NumPy, MATLAB and Matrix Market files. Nothing is ever unpickled."""

import io
import math
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from netsim import limits
from netsim.arrays import Array
from netsim.errors import some_of
from netsim.graphs.edges import ListedEdges, from_matrix
from netsim.graphs.graph import Labels, numbered
from netsim.graphs.points import map_positions
from netsim.readers.graph_formats.matpower import case_edges
from netsim.readers.source import Source
from netsim.readers.tables.names import are_degrees, find_axes

SUFFIXES = (".npy", ".npz", ".mat", ".mtx")
DEGREES = "longitude_latitude"  # the variable that places a graph's nodes on the globe
_POSITIONS = ("positions", "pos", "xy", "coords", "coordinates")
_LARGEST_NUMBER = 1e150  # its square is still finite


def first_label(source: Source) -> int:
    """Return the number from which unlabelled nodes count: 1 in MATLAB and Matrix Market files, and otherwise 0."""
    return 1 if source.suffix in (".mat", ".mtx") else 0


def _load_numpy(source: Source) -> dict[str, Any]:
    if not source.data.startswith((b"\x93NUMPY", b"PK")):
        raise source.error("this is not a NumPy file. Pickles are never read.")
    loaded = np.load(io.BytesIO(source.data), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return {"array": loaded}
    if {"format", "shape", "data"} <= set(loaded):  # written by `scipy.sparse.save_npz`
        source.require_within(loaded["shape"].max(), limits.NODES, "nodes")
        matrix = sparse.load_npz(io.BytesIO(source.data))
        variables = {"adjacency": _checked(matrix)}
        return variables | {name: loaded[name] for name in ("labels", DEGREES, *_POSITIONS) if name in loaded}
    return dict(loaded)


def _checked(matrix: Any) -> Any:
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy trusts a file's indices, and would read out of bounds
    return matrix


def _load_matlab(source: Source) -> dict[str, Any]:
    """Load a MAT file's variables. Each field of a struct becomes a variable such as "mpc.bus"."""
    from scipy.io import loadmat, whosmat

    numbers = sum(
        max(shape) if kind in ("sparse", "logical") else math.prod(shape)
        for _, shape, kind in whosmat(io.BytesIO(source.data))
    )
    source.require_within(8 * numbers, limits.UNPACKED_BYTES, "bytes once unpacked")
    found: dict[str, Any] = {}
    for name, value in loadmat(io.BytesIO(source.data)).items():
        if getattr(getattr(value, "dtype", None), "names", None) and value.size == 1:
            found |= {f"{name}.{part}": _checked(value[part].item()) for part in value.dtype.names}
        elif not name.startswith("__"):
            found[name] = _checked(value)
    return found


def _load_matrix_market(source: Source) -> dict[str, Any]:
    from scipy.io import mminfo, mmread

    # SciPy stops at the first character that it does not expect, so 1.5 in an integer file and 1.0D+03 would both be 1.
    banner, _, body = source.utf8.lstrip().partition(b"\n")
    data = re.sub(rb"(?i)\b(unsigned-)?integer\b", b"real", banner) + b"\n" + re.sub(rb"(?<=[\d.])[dD]", b"e", body)
    rows, columns, entries, form, field, symmetry = mminfo(io.BytesIO(data))
    source.require_within(max(rows, columns), limits.NODES, "nodes")
    source.require_within(entries, limits.EDGES, "entries")
    width = {"pattern": 0, "complex": 2}.get(field, 1)
    if form == "coordinate":
        width += 2  # the entry's row and column
    listed = np.loadtxt(io.BytesIO(re.sub(rb"(?m)^\s*\d.*", b"", data, count=1)), comments="%", ndmin=2)
    if listed.size and listed.shape[1] != width:
        raise source.error(f"a {field} {form} matrix has {width} numbers on a line, and this has {listed.shape[1]}.")
    if form == "coordinate" and symmetry != "general" and listed.size:
        edges = np.sort(listed[:, :2], axis=1)
        if len(np.unique(edges, axis=0)) < len(np.unique(listed[:, :2], axis=0)):
            raise source.error(f'a {symmetry} matrix lists one triangle, and this lists both. Call it "general".')
    return {"matrix": mmread(io.BytesIO(data))}


def _variables(source: Source) -> dict[str, Any]:
    """Load all the file's variables, by their names."""
    with source.parsing(source.suffix), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {".mat": _load_matlab, ".mtx": _load_matrix_market}.get(source.suffix, _load_numpy)(source)


def _pick(source: Source, variables: dict[str, Any], fits: Callable[[Any], bool], wanted: str) -> Any:
    """Return the only numeric array among `variables` that passes the test `fits`. None or several are an error.

    If `source.variable` is set, the array must have that name. `wanted` describes it in errors, as in "a square
    matrix".
    """
    numeric = {
        name: value for name, value in variables.items() if getattr(value, "dtype", np.dtype("O")).kind in "biufc"
    }
    fitting = [name for name, value in numeric.items() if fits(value) and source.variable in (None, name)]
    if len(fitting) > 1:
        raise source.error(f"several variables could be {wanted}: {some_of(fitting)}. Set variable to one of them.")
    only = next(iter(numeric.values())) if len(numeric) == len(variables) == 1 else None
    if not fitting and isinstance(only, np.ndarray) and not source.variable:
        raise source.error(f"expected {wanted}, but this has the shape {only.shape}.")
    if not fitting:
        held = some_of([f"{name} {getattr(value, 'shape', '')}" for name, value in variables.items()]) or "nothing"
        which = f"{source.variable!r} is not" if source.variable else "no variable is"
        raise source.error(f"{which} {wanted}. The file holds {held}.")
    return numeric[fitting[0]]


def read_array(source: Source, nodes: int | None = None, widths: Sequence[int] = ()) -> Array:
    """Read the file's one dense array of numbers that has one or two dimensions and the required shape.

    Parameters
    ----------
    source : Source
        The file. Its `variable` chooses among several arrays that fit.
    nodes : int, optional
        The length that one of the array's sides must have.
    widths : sequence of int
        The numbers of columns that the array may have. By default, any.

    Raises
    ------
    InputError
        If no array fits or several do, or an entry is infinite or too large.
    """

    def fits(value: Any) -> bool:
        if value.ndim not in (1, 2) or sparse.issparse(value):
            return False
        if widths and (value.ndim != 2 or value.shape[1] not in widths):
            return False
        if nodes is None:
            return bool(value.size > 1)
        return bool(value.size > 0 and nodes in value.shape)

    wanted = "an array of numbers"
    if nodes is not None:
        wanted += f" with a side for the {nodes:,} nodes"
    if widths:
        wanted += f" with {' or '.join(map(str, widths))} columns"
    array = _pick(source, _variables(source), fits, wanted)
    values: Array = array.astype(complex if np.iscomplexobj(array) else float)
    huge = np.argwhere(np.abs(values) > _LARGEST_NUMBER)
    if len(huge):
        raise source.error(f"the entry at {tuple(huge[0].tolist())} is infinite or too large to compute with.")
    return values


def _matpower_prefix(source: Source, variables: dict[str, Any]) -> str | None:
    """Return the prefix, such as "mpc.", of the variables "bus" and "branch" that make up a MATPOWER case.

    Returns None if `variables` holds no case. Of several cases, `source.variable` must choose one.
    """
    prefixes = [name.removesuffix("bus") for name in variables if name.rpartition(".")[2] == "bus"]
    cases = [each for each in prefixes if f"{each}branch" in variables and source.variable in (None, each[:-1])]
    if len(cases) > 1:
        names = some_of([prefix[:-1] for prefix in cases])
        raise source.error(f"there are several MATPOWER cases. Set variable to one of {names}.")
    return cases[0] if cases else None


def read_matrix_graph(source: Source, edge_weight: str | None) -> ListedEdges:
    """Read a graph from a file of arrays: a MATPOWER case, or else the one square matrix. `edge_weight` is not used.

    Beside a matrix, the file may hold the nodes' positions and attributes, and an `.npz` may hold their labels.
    """
    variables = _variables(source)
    prefix = _matpower_prefix(source, variables)
    if prefix is not None:
        with source.parsing("MATPOWER"):
            bus, branch = (np.asarray(variables[prefix + name], float) for name in ("bus", "branch"))
            return case_edges(source, bus, branch, bool(np.size(variables.get(f"{prefix}dcline", ()))))
    matrix = _pick(
        source, variables, lambda value: value.ndim == 2 and value.shape[0] == value.shape[1] > 1, "a square matrix"
    )
    nodes = matrix.shape[0]
    source.require_within(nodes, limits.NODES, "nodes")
    labels = numbered(nodes, first_label(source))
    if source.suffix == ".npz" and "labels" in variables:
        labels = Labels(map(str, np.ravel(variables["labels"]).tolist()))
        if not len(labels) == len(set(labels)) == nodes:
            raise source.error(f"labels must hold {nodes} distinct names.")
    listed = from_matrix(matrix.astype(complex if np.iscomplexobj(matrix) else float), labels)
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value is not matrix:
            if name.rpartition(".")[2].lower() in _POSITIONS and value.shape in ((nodes, 2), (nodes, 3)):
                listed.positions = value[:, :2].astype(float)
            elif name == DEGREES and value.shape == (nodes, 2):
                listed.degrees = value.astype(float)
            elif value.size == nodes:
                listed.attributes[name] = value.ravel().astype(float)
    names = list(listed.attributes)
    if (axes := find_axes(names)) and are_degrees(*(names[axis] for axis in axes)):
        degrees = np.column_stack([listed.attributes[names[axis]] for axis in axes])
        listed.degrees = degrees if (np.abs(degrees) <= [360, 90]).all() else None
    if listed.degrees is not None and listed.positions is None:
        listed.positions = map_positions(listed.degrees)
    return listed
