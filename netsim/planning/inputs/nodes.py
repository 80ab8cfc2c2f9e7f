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
    """Where the nodes that are kept lie among all those of the graph's file."""

    whole: Labels
    kept: Array


def largest_component(graph: Graph, strong: bool, notes: list[str]) -> tuple[Graph, Component | None]:
    """Of equal ones, that with the first node."""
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


def for_kept(read: Callable[[Labels], Data], labels: Labels, component: Component | None) -> tuple[Data, Array | slice]:
    """A file may be for the whole graph, or for the component alone. Returns its data, and the places to keep."""
    if component is None:
        return read(labels), slice(None)
    try:
        return read(component.whole), component.kept
    except InputError as error:
        try:
            return read(labels), slice(None)
        except InputError:
            raise error from None
