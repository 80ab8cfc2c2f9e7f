"""The nodes of a scenario: those of its graph, or of the graph's largest component."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from netsim.arrays import Array
from netsim.errors import InputError, counted, some_of
from netsim.graphs import Graph
from netsim.graphs.graph import Labels

Data = TypeVar("Data")


@dataclass(frozen=True)
class Component:
    """The part of a graph that `graph.largest_component` keeps.

    Attributes
    ----------
    whole : Labels
        The labels of all the nodes, before any was left out.
    kept : ndarray of int
        The indices in `whole` of the nodes that are kept, in ascending order.
    """

    whole: Labels
    kept: Array


def largest_component(graph: Graph, strong: bool, notes: list[str]) -> tuple[Graph, Component | None]:
    """Restrict a graph to its largest component. A tie goes to the component with the earliest node.

    Parameters
    ----------
    strong : bool
        Whether the component must be strongly connected.
    notes : list of str
        Receives a warning that names the nodes that are left out.

    Returns
    -------
    graph : Graph
    component : Component or None
        None if every node is kept.
    """
    part = graph.components(strong)
    sizes = np.bincount(part)[part]
    inside = part == part[np.argmax(sizes)]
    if inside.all():
        return graph, None
    dropped = graph.labels.at(np.flatnonzero(~inside))
    notes.append(
        f"graph.largest_component: kept {counted(int(inside.sum()), 'node')}, and left out {len(dropped):,} "
        f"({some_of(dropped)}) with their data."
    )
    return graph.restricted(np.flatnonzero(inside)), Component(graph.labels, np.flatnonzero(inside))


def read_for_component(
    read: Callable[[Labels], Data], labels: Labels, component: Component | None
) -> tuple[Data, Array | slice]:
    """Read a file that may cover either the whole graph or only the component that is kept.

    Parameters
    ----------
    read : callable
        Reads the file, given the labels of the nodes that it should cover.
    labels : Labels
        The labels of the nodes that are kept.

    Returns
    -------
    data
        What `read` returned.
    kept : ndarray of int, or slice
        Selects the nodes that are kept from the data's node axis.

    Raises
    ------
    InputError
        If the file fits neither. The error is that of the attempt with the whole graph.
    """
    if component is None:
        return read(labels), slice(None)
    try:
        return read(component.whole), component.kept
    except InputError as error:
        try:
            return read(labels), slice(None)
        except InputError:
            raise error from None
