"""A graph, and the labels of its nodes."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from netsim import limits
from netsim.arrays import Array, Sparse
from netsim.errors import UnknownNodeError, some_of, suggestion


def normalise_label(label: str) -> str:
    """Normalise a label for comparison, so that its case, spacing and Unicode form do not matter."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


class Labels(tuple[str, ...]):
    """The nodes' names, in the order in which all arrays list the nodes. They are text: `7` and `007` are two nodes."""

    def __reduce__(self) -> tuple[type["Labels"], tuple[tuple[str, ...]]]:
        return type(self), (tuple(self),)  # without the indices below, so that equal labels always pickle alike

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self)}

    @cached_property
    def _loose_places(self) -> dict[str, int | None]:
        """Each node's index, by its label with case and spacing normalised. None where several nodes then share one."""
        places: dict[str, int | None] = {}
        for place, name in enumerate(map(normalise_label, self)):
            places[name] = None if name in places else place
        return places

    def find(self, label: str) -> int | None:
        """Find a node's index, or None. Case, spacing and Unicode form may differ, if only one node then matches.

        The label may also have the apostrophe with which netsim's own tables keep "+49" from becoming a formula.
        """
        place = self._places.get(label, self._places.get(label.removeprefix("'")))
        return self._loose_places.get(normalise_label(label)) if place is None else place

    def places(self, labels: Sequence[str], where: str) -> Array:
        """Find the indices of several nodes, as `find` does.

        Parameters
        ----------
        where : str
            The file or key that gave the labels, for the error.

        Returns
        -------
        ndarray of int, of shape (len(labels),)

        Raises
        ------
        UnknownNodeError
            If a label matches no node.
        """
        found = [self.find(label) for label in labels]
        if None in found:
            unknown = labels[found.index(None)]
            hint = suggestion(unknown, self) or f" Its nodes are {some_of(self)}."
            if self.find(turned := ">".join(unknown.split(">")[::-1])) is not None:
                hint = f" That edge is called {turned!r}, and a flow on it has the opposite sign."
            error = UnknownNodeError(f"{where}: the graph has no node {unknown!r}.{hint}")
            error.label = unknown
            raise error
        return np.array(found, np.int64)

    def at(self, places: Array) -> list[str]:
        """List the labels of the nodes with these indices."""
        return [self[place] for place in places.tolist()]


class Numbered(Labels):
    """Labels that are consecutive numbers, for nodes that have no names of their own."""


def numbered(count: int, first: int = 0) -> Labels:
    """Label `count` nodes with consecutive numbers, from `first`."""
    return Numbered(map(str, range(first, first + count)))


def in_natural_order(names: Iterable[str]) -> Labels:
    """Return the distinct `names` as sorted labels, with digits compared as numbers: "n2" comes before "n10".

    The nodes' order thus does not depend on the order of a file's rows.
    """

    def key(name: str) -> tuple[list[tuple[int, str]], str]:
        # Every second part is a run of digits. Comparing length and then text orders these as numbers.
        parts = enumerate(re.split(r"([0-9]+)", name))
        return [(len(part.lstrip("0")), part.lstrip("0")) if place % 2 else (0, part) for place, part in parts], name

    distinct = set(names)
    if all(name.isascii() and name.isdecimal() and (name[0] != "0" or name == "0") for name in distinct):
        return Labels(sorted(sorted(distinct), key=len))  # the same order for plain integers, but quicker
    return Labels(sorted(distinct, key=key))


@dataclass(frozen=True)
class Graph:
    """A weighted graph with labelled nodes. It may stand wherever a scenario takes a graph's file.

    Parameters
    ----------
    labels : sequence of str
        The nodes' names, in the order of every array.
    adjacency : sparse array of shape (nodes, nodes)
        The weight of the edge from each row's node to each column's. It is symmetric unless the graph is directed.
    directed : bool
    positions : ndarray of shape (nodes, 2), optional
        Where maps draw the nodes. NaN where that is not known.
    attributes : dict of str to ndarray of shape (nodes,)
        Numbers that the graph's file gives for each node. NaN where one is not known.
    coordinates : ndarray of shape (nodes, 2) or (nodes, 3), optional
        The coordinates as they were given, for a graph that was built from points or that lies on the globe.
    geographic : bool
        Whether those are longitude and latitude.

    Examples
    --------
    >>> graph = Graph(Labels("abc"), sparse.csr_array([[0, 1, 0], [1, 0, 2], [0, 2, 0]]))
    >>> graph.nodes, graph.edges, graph.pairs().tolist()
    (3, 2, [[0, 1], [1, 2]])
    """

    labels: Labels
    adjacency: Sparse  # [source, target] holds the edge's weight; symmetric unless directed
    directed: bool = False
    positions: Array | None = None  # (nodes, 2), NaN where unknown
    attributes: dict[str, Array] = field(default_factory=dict)  # a value a node, NaN where unknown
    coordinates: Array | None = None
    geographic: bool = False

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return len(self.labels)

    @property
    def edges(self) -> int:
        """The number of edges. In an undirected graph, both directions count as one."""
        return int(self.adjacency.nnz) // (1 if self.directed else 2)

    def pairs(self) -> Array:
        """List the edges.

        Returns
        -------
        ndarray of int, of shape (edges, 2)
            The indices of each edge's source and target.
        """
        entries = (self.adjacency if self.directed else sparse.triu(self.adjacency)).tocoo()
        return np.column_stack([entries.row, entries.col])

    def components(self, strong: bool = False) -> Array:
        """Find the connected components.

        Parameters
        ----------
        strong : bool
            Whether the nodes of a component must reach each other along the directions of the edges.

        Returns
        -------
        ndarray of int, of shape (nodes,)
            The number of each node's component, from 0.
        """
        return np.asarray(connected_components(self.adjacency, connection="strong" if strong else "weak")[1])

    def restricted(self, kept: Array) -> "Graph":
        """Take the subgraph on some of the nodes.

        Parameters
        ----------
        kept : ndarray of int
            Their indices.

        Returns
        -------
        Graph
        """
        return Graph(
            labels=Labels(self.labels.at(kept)),
            adjacency=sparse.csr_array(self.adjacency[kept][:, kept]),
            directed=self.directed,
            positions=None if self.positions is None else self.positions[kept],
            attributes={name: values[kept] for name, values in self.attributes.items()},
            coordinates=None if self.coordinates is None else self.coordinates[kept],
            geographic=self.geographic,
        )

    def located(self) -> Array | None:
        """Give `coordinates`, or else `positions` if every node has one, or else None."""
        if self.coordinates is not None:
            return self.coordinates
        return self.positions if self.positions is not None and np.isfinite(self.positions).all() else None

    def within(self, hops: int) -> "Graph":
        """Join each node to all those that are at most `hops` edges away.

        Parameters
        ----------
        hops : int
            The most edges between two nodes that are joined.

        Returns
        -------
        Graph
            With weights of 1.
        """
        step = self.adjacency.astype(bool) + sparse.eye_array(self.nodes, dtype=bool, format="csr")
        reach = step
        for _ in range(hops - 1):
            most = np.minimum(reach @ np.diff(step.indptr).astype(float), self.nodes).sum()
            limits.require_within(most / 2, limits.EDGES, f"links within {hops} hops")
            before = reach.nnz
            reach = reach @ step
            if reach.nnz == before:
                break
        linked = sparse.csr_array(reach.astype(float) - sparse.eye_array(self.nodes))
        linked.eliminate_zeros()
        return replace(self, adjacency=linked)


def from_pairs(labels: Labels, pairs: Array, directed: bool = False, positions: Array | None = None) -> Graph:
    """Build a graph of unit weights. Repeated edges and self-loops are ignored.

    Parameters
    ----------
    pairs : ndarray of int, of shape (edges, 2)
        The indices of each edge's source and target.
    positions : ndarray of shape (nodes, 2), optional
    """
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    if not directed:
        pairs = np.concatenate([pairs, pairs[:, ::-1]])
    adjacency = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(labels),) * 2)
    adjacency.data[:] = 1
    return Graph(labels, adjacency, directed, positions)
