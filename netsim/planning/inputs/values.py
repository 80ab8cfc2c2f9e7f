"""A scenario's per-node values as arrays."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.kernels.draws import generator
from netsim.errors import InputError, some_of, suggestion
from netsim.graphs import Graph
from netsim.graphs.flows import Flows
from netsim.planning.inputs.nodes import Component, read_for_component
from netsim.readers.flows import read_flows
from netsim.readers.recordings.recorded import RecordingOptions
from netsim.readers.source import Source
from netsim.readers.values import read_node_rows, read_values
from netsim.scenario.fields import NodeValues


@dataclass(frozen=True)
class NodeValueReader:
    """Turns a scenario's per-node values into arrays in the order of the graph's nodes.

    Attributes
    ----------
    seed : int
        The scenario's seed, for values that are drawn at random.
    notes : list of str
        Receives the warnings from reading files.
    component : Component or None
        Which nodes of the original graph `graph` holds, if some were left out.
    flows : Flows or None
        The edges that the nodes of `graph` stand for, if the signal is a flow.
    """

    graph: Graph
    seed: int
    notes: list[str]
    component: Component | None = None
    flows: Flows | None = None

    def places_if_kept(self, names: list[str], key: str) -> Array:
        """Find the indices of the named nodes, skipping those outside the kept component. Errors cite `key`."""
        if self.component is None:
            return self.graph.labels.places(names, key)
        return np.flatnonzero(np.isin(self.component.kept, self.component.whole.places(names, key)))

    def rows(self, source: Source, square: bool = False) -> Array:
        """Read a matrix with a row for each node, and if `square` a column for each node too."""
        matrix, kept = read_for_component(
            lambda labels: read_node_rows(source, labels, square)[0], self.graph.labels, self.component
        )
        if square and len(matrix) == matrix.shape[1]:
            return matrix[kept][:, kept]
        return matrix[kept]

    def any(self, value: float | NodeValues, key: str, signed: bool = False) -> Array:
        """Turn a per-node setting into an array with a number for each node, without checking its range.

        Parameters
        ----------
        value : float or NodeValues
            One number for all the nodes, a range to draw from, a file, or an attribute of the graph's nodes.
        key : str
            The scenario key, which errors cite and which seeds the draws.
        signed : bool
            For a flow: whether a value changes its sign with the direction in which a file lists its edge.

        Returns
        -------
        ndarray of shape (nodes,)
        """
        if not isinstance(value, NodeValues):
            return np.full(self.graph.nodes, float(value))
        if value.uniform:
            return generator(self.seed, key).uniform(*value.uniform, self.graph.nodes)
        if not value.file:
            return self._attribute(value.attribute or "", key)
        try:
            return self._from_file(value.source(value.file, self.notes), signed)
        except InputError as error:
            if value.file.path:
                raise
            raise type(error)(f"{key}: {error}") from None  # a list or an array has no name of its own

    def _from_file(self, source: Source, signed: bool) -> Array:
        if self.flows and (listed := read_flows(source, self.flows, self.graph.labels, RecordingOptions(), signed)):
            if len(missing := np.flatnonzero(np.isnan(listed.values[0]))):
                raise source.error(f"there is no value for {some_of(self.graph.labels.at(missing))}.")
            return np.asarray(listed.values[0])
        values, kept = read_for_component(lambda labels: read_values(source, labels), self.graph.labels, self.component)
        return values[kept]

    def _attribute(self, name: str, key: str) -> Array:
        known = self.graph.attributes
        if name not in known:
            hint = suggestion(name, known) or f" It has {some_of(list(known), 12) or 'none'}."
            raise InputError(f"{key}: the graph has no numeric attribute {name!r}.{hint}")
        missing = np.flatnonzero(~np.isfinite(known[name]))
        if len(missing):
            raise InputError(f"{key}: {name!r} is missing at {some_of(self.graph.labels.at(missing))}.")
        return known[name]

    def within(self, value: float | NodeValues, key: str, highest: float = np.inf) -> Array:
        """Turn `value` into an array with a number for each node, and check that all are real and from 0 to `highest`.

        Otherwise it raises an `InputError` that cites the scenario key `key`.
        """
        values = self.any(value, key)
        allowed = "be 0 or more" if highest == np.inf else f"lie between 0 and {highest:g}"
        if isinstance(value, NodeValues) and value.uniform and not 0 <= value.uniform[0] <= value.uniform[1] <= highest:
            raise InputError(f"{key}: both ends of uniform must {allowed}.")
        wrong = np.flatnonzero((values.imag != 0) | (values.real < 0) | (values.real > highest))
        if len(wrong):
            file = f" in {value.file.shown_as}" if isinstance(value, NodeValues) and value.file else ""
            node = self.graph.labels[wrong[0]]
            raise InputError(f"{key}: node {node!r} has {values[wrong[0]]:g}{file}, but it must {allowed}.")
        return np.array(values.real)
