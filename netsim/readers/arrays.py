"""Arrays from NumPy, MATLAB and Matrix Market files. Nothing is ever unpickled."""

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
from netsim.readers.graph_formats.matpower import case_edges
from netsim.readers.source import Source

SUFFIXES = (".npy", ".npz", ".mat", ".mtx")
_POSITIONS = ("positions", "pos", "xy", "coords", "coordinates")


def first_label(source: Source) -> int:
    """Unlabelled nodes are numbered as the file's own format counts."""
    return 1 if source.suffix in (".mat", ".mtx") else 0


def _numpy(source: Source) -> dict[str, Any]:
    if not source.data.startswith((b"\x93NUMPY", b"PK")):
        raise source.error("this is not a NumPy file. Pickles are never read.")
    loaded = np.load(io.BytesIO(source.data), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return {"array": loaded}
    if {"format", "shape", "data"} <= set(loaded):
        limits.require_within(loaded["shape"].max(), limits.NODES, f"{source.file.name}: nodes")
        matrix = sparse.load_npz(io.BytesIO(source.data))
        return {"adjacency": _checked(matrix)} | {
            name: loaded[name] for name in ("labels", *_POSITIONS) if name in loaded
        }
    return dict(loaded)


def _checked(matrix: Any) -> Any:
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy trusts a file's indices, and would read out of bounds
    return matrix


def _matlab(source: Source) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    numbers = sum(
        max(shape) if kind in ("sparse", "logical") else math.prod(shape)
        for _, shape, kind in whosmat(io.BytesIO(source.data))
    )
    limits.require_within(8 * numbers, limits.UNPACKED_BYTES, f"{source.file.name}: bytes once unpacked")
    found: dict[str, Any] = {}
    for name, value in loadmat(io.BytesIO(source.data)).items():
        if getattr(getattr(value, "dtype", None), "names", None) and value.size == 1:
            found |= {f"{name}.{part}": _checked(value[part].item()) for part in value.dtype.names}
        elif not name.startswith("__"):
            found[name] = _checked(value)
    return found


def _matrix_market(source: Source) -> dict[str, Any]:
    from scipy.io import mminfo, mmread

    # SciPy stops at the first character that it does not expect, so 1.5 in an integer file and 1.0D+03 would both be 1.
    banner, _, body = source.utf8.lstrip().partition(b"\n")
    data = re.sub(rb"(?i)\b(unsigned-)?integer\b", b"real", banner) + b"\n" + re.sub(rb"(?<=[\d.])[dD]", b"e", body)
    rows, columns, entries, form, field, symmetry = mminfo(io.BytesIO(data))
    limits.require_within(max(rows, columns), limits.NODES, f"{source.file.name}: nodes")
    limits.require_within(entries, limits.EDGES, f"{source.file.name}: entries")
    width = 2 * (form == "coordinate") + {"pattern": 0, "complex": 2}.get(field, 1)
    listed = np.loadtxt(io.BytesIO(re.sub(rb"(?m)^\s*\d.*", b"", data, count=1)), comments="%", ndmin=2)
    if listed.size and listed.shape[1] != width:
        raise source.error(f"a {field} {form} matrix has {width} numbers on a line, and this has {listed.shape[1]}.")
    if form == "coordinate" and symmetry != "general" and listed.size:
        edges = np.sort(listed[:, :2], axis=1)
        if len(np.unique(edges, axis=0)) < len(np.unique(listed[:, :2], axis=0)):
            raise source.error(f'a {symmetry} matrix lists one triangle, and this lists both. Call it "general".')
    return {"matrix": mmread(io.BytesIO(data))}


def _variables(source: Source) -> dict[str, Any]:
    with source.parsing(source.suffix), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {".mat": _matlab, ".mtx": _matrix_market}.get(source.suffix, _numpy)(source)


def _pick(source: Source, variables: dict[str, Any], fits: Callable[[Any], bool], wanted: str) -> Any:
    numeric = {
        name: value for name, value in variables.items() if getattr(value, "dtype", np.dtype("O")).kind in "biufc"
    }
    fitting = [name for name, value in numeric.items() if fits(value) and source.variable in (None, name)]
    if len(fitting) > 1:
        raise source.error(f"several variables could be {wanted}: {some_of(fitting)}. Set variable to one of them.")
    if not fitting:
        held = some_of([f"{name} {getattr(value, 'shape', '')}" for name, value in variables.items()]) or "nothing"
        which = f"{source.variable!r} is not" if source.variable else "no variable is"
        raise source.error(f"{which} {wanted}. The file holds {held}.")
    return numeric[fitting[0]]


def read_array(source: Source, nodes: int | None = None, widths: Sequence[int] = ()) -> Array:
    """The file's one array of numbers; given `nodes`, the one that has a side of that length, or given `widths`,
    one of these numbers of columns."""

    def fits(value: Any) -> bool:
        shaped = value.ndim in (1, 2) and not sparse.issparse(value)
        shaped &= not widths or (value.ndim == 2 and value.shape[1] in widths)
        return bool(shaped and (value.size > 1 if nodes is None else value.size and nodes in value.shape))

    wanted = "an array of numbers" + ("" if nodes is None else f" with a side for the {nodes:,} nodes")
    wanted += f" with {' or '.join(map(str, widths))} columns" if widths else ""
    array = _pick(source, _variables(source), fits, wanted)
    values: Array = array.astype(complex if np.iscomplexobj(array) else float)
    huge = np.argwhere(np.abs(values) > 1e150)
    if len(huge):
        raise source.error(f"the entry at {tuple(huge[0].tolist())} is infinite or too large to compute with.")
    return values


def read_matrix_graph(source: Source, edge_weight: str | None) -> ListedEdges:
    variables = _variables(source)
    cases = [name[:-3] for name in variables if name.rpartition(".")[2] == "bus" and f"{name[:-3]}branch" in variables]
    if cases := [case for case in cases if source.variable in (None, case[:-1])]:
        if len(cases) > 1:
            raise source.error(
                f"there are several MATPOWER cases. Set variable to one of {some_of([c[:-1] for c in cases])}."
            )
        with source.parsing("MATPOWER"):
            bus, branch = (np.asarray(variables[cases[0] + name], float) for name in ("bus", "branch"))
            return case_edges(source, bus, branch, bool(np.size(variables.get(f"{cases[0]}dcline", ()))))
    matrix = _pick(
        source, variables, lambda value: value.ndim == 2 and value.shape[0] == value.shape[1] > 1, "a square matrix"
    )
    nodes = matrix.shape[0]
    limits.require_within(nodes, limits.NODES, f"{source.file.name}: nodes")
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
            elif value.size == nodes:
                listed.attributes[name] = value.ravel().astype(float)
    return listed
