"""The basis of a large graph and the designs on it, against the release. Each is timed in a fresh process."""

import contextlib
import json
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.common import Row
from benchmarks.released import CURRENT, python_with, released_source
from netsim.graphs.generators import generate

_PATIENCE = 4  # the release is stopped once it has taken this many times as long, and a minute more

# One BLAS thread, as planning has. `fourier_basis` itself keeps nothing on disk.
_BASIS = """
import sys, time, numpy, scipy.sparse, threadpoolctl
from netsim.basis import fourier_basis
adjacency = scipy.sparse.load_npz(sys.argv[1])
with threadpoolctl.threadpool_limits(1):
    began = time.perf_counter()
    vectors = fourier_basis(adjacency, 10).vectors
    print(time.perf_counter() - began)
numpy.save(sys.argv[2], vectors)
"""
_DESIGN = """
import json, sys, time, numpy, threadpoolctl
from netsim import sampling
basis = numpy.load(sys.argv[1])
arguments = {"greedy": (basis, 100), "posterior": (basis, 1e4 / (1 + numpy.arange(basis.shape[1])), 100, 0.01)}
with threadpoolctl.threadpool_limits(1):
    began = time.perf_counter()
    chosen = getattr(sampling, sys.argv[2] + "_design")(*arguments[sys.argv[2]])
print(json.dumps([time.perf_counter() - began, chosen.tolist()]))
"""


def _output(source: Path, *arguments: object, limit: float | None = None) -> str | None:
    """What a program prints, or None if it is stopped at the time limit."""
    with python_with(source, "-c", *map(str, arguments), stdout=subprocess.PIPE) as process:
        with contextlib.suppress(subprocess.TimeoutExpired):
            return process.communicate(timeout=limit)[0]
        process.kill()
    return None


def _basis(kind: str, nodes: int) -> Row:
    with tempfile.TemporaryDirectory() as folder, released_source() as released:
        graph, new, old = (Path(folder, name) for name in ("graph.npz", "new.npy", "old.npy"))
        sparse.save_npz(graph, generate(kind, nodes, np.random.default_rng(1)).adjacency)
        ours = float(_output(CURRENT, _BASIS, graph, new))
        limit = _PATIENCE * ours + 60
        case = f"Basis of a {kind} graph of {nodes:,} nodes"
        if (printed := _output(released, _BASIS, graph, old, limit=limit)) is None:
            return Row(case, f"{ours:.1f} s", f"Released: stopped after {limit:.0f} s", ours / limit)
        theirs, apart = float(printed), np.abs(np.load(new) - np.load(old)).max()
        return Row(case, f"{ours:.1f} s, vectors within {apart:.0e}", f"Released: {theirs:.1f} s", ours / theirs)


def eigenvectors() -> Iterator[Row]:
    _basis("small-world", 10_000)  # compiles the filter, as any earlier use would have
    for kind, nodes in (("small-world", 100_000), ("scale-free", 20_000), ("scale-free", 100_000), ("grid", 10**6)):
        yield _basis(kind, nodes)


def designs() -> Iterator[Row]:
    """100 sensors among the 100,000 nodes of a grid, for its 20 smoothest cosines."""
    down, across = (np.cos(np.outer(np.arange(n) + 0.5, np.arange(k)) * np.pi / n) for n, k in ((250, 4), (400, 5)))
    cosines = np.kron(down, across)
    with tempfile.TemporaryDirectory() as folder, released_source() as released:
        np.save(basis := Path(folder, "basis.npy"), cosines / np.linalg.norm(cosines, axis=0))
        for method in ("greedy", "posterior"):
            (ours, new), (theirs, old) = (
                json.loads(_output(source, _DESIGN, basis, method)) for source in (CURRENT, released)
            )
            measured = f"{ours:.1f} s, {'the same' if new == old else 'another'} set"
            yield Row(f"The {method} design at 100,000 nodes", measured, f"Released: {theirs:.1f} s", ours / theirs)
