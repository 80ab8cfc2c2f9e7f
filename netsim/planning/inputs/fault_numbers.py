"""The instances of a fault whose numbers are given for each node or link."""

from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from netsim import limits
from netsim.arrays import Array
from netsim.diffusion.faults.base import NODE_HOOKS, Fault, FaultSpec, uses
from netsim.diffusion.faults.variation import NOWHERE, Variation
from netsim.diffusion.kernels.draws import generator
from netsim.errors import InputError
from netsim.planning.inputs.graphs import Network
from netsim.planning.inputs.link_values import link_name, listed_links, on_links, unlisted_warning
from netsim.planning.inputs.values import NodeValueReader
from netsim.scenario.fault_section import FaultSection
from netsim.scenario.fields import LinkValues


def _traits(fault: Fault) -> tuple[object, ...]:
    """Give what planning asks of a fault as a whole, and so must be the same in all its instances."""
    return fault.is_crash, fault.wipes_state, fault.is_attack, fault.idle_hooks


class FaultNumbers:
    """Reads the `varied` keys of a fault's `section`, and makes its instances.

    Parameters
    ----------
    key : str
        The fault's place in the scenario, such as "faults.0", for messages.
    name : str
        The fault's name, which seeds any draws.
    """

    def __init__(
        self, section: FaultSection, key: str, name: str, reader: NodeValueReader, network: Network | None
    ) -> None:
        self._section, self._key, self._reader, self._network = section, key, reader, network
        self._nodes = reader.graph.nodes
        self._senders = network.sources if network else np.zeros(0, np.int64)
        self._of_links: list[str] = []  # the keys that list links
        # A row for each node and then for each link, and a column for each key. NaN where there is no value
        self._numbers = np.column_stack([self._read(each, value, name) for each, value in section.varied.items()])

    def _read(self, own_key: str, value: LinkValues, name: str) -> Array:
        key, reader = f"{self._key}.{own_key}", self._reader
        if (rows := listed_links(value, key, reader)) is not None:
            if self._network is None:
                raise InputError(f"{key}: it lists links, and a centralised algorithm has none.")
            self._of_links.append(key)
            return np.append(np.full(self._nodes, np.nan), on_links(rows, self._network, reader))
        if value.uniform:
            low, high = value.uniform
            draws = generator(reader.seed, f"fault/{name}/{own_key}")
            is_whole = self._section.is_whole(own_key) and low % 1 == high % 1 == 0
            by_node = (
                np.floor(draws.uniform(low, high + 1, self._nodes))
                if is_whole
                else draws.uniform(low, high, self._nodes)
            )
        else:
            by_node = reader.any(value, key)
        if np.iscomplex(by_node).any():
            raise InputError(f"{key}: a fault's numbers must be real.")
        return np.append(by_node.real, by_node.real[self._senders])

    def example(self, nodes: Array) -> Fault:
        """Make the instance of the first of the fault's `nodes`, a mask, or else of the first link that is listed."""
        is_known = ~np.isnan(self._numbers).any(axis=1)
        if not is_known.any():
            raise InputError(f"{' and '.join(self._of_links)}: no link of the network has all its numbers.")
        candidates = np.flatnonzero(is_known & np.append(nodes, nodes[self._senders]))
        row = int(candidates[0] if len(candidates) else is_known.argmax())
        fault = self._instance(row)
        for key, value in self._section.varied.items():  # so that the seed does not decide whether a range is refused
            for end in value.uniform or ():
                self._built(self._numbers_in(row) | {key: end}, f"{self._key}.{key}: at the end {end:g} of uniform")
        if self._of_links and uses(fault, *NODE_HOOKS):
            raise InputError(
                f"{self._of_links[0]}: {self._section.name} is a fault of nodes. Give a value for each node, not link."
            )
        return fault

    def _numbers_in(self, row: int) -> dict[str, float]:
        return dict(zip(self._section.varied, self._numbers[row].tolist(), strict=True))

    def _instance(self, row: int) -> Fault:
        numbers = self._numbers_in(row)
        return self._built(numbers, f"{self._key}: {self._described(row, numbers)}")

    def _built(self, numbers: dict[str, float], place: str) -> Fault:
        """Make the instance with these `numbers`, or raise an `InputError` that begins with their `place`."""
        whole = {key: int(value) for key, value in numbers.items() if self._section.is_whole(key) and value % 1 == 0}
        try:
            return self._section.build(**numbers | whole)
        except ValueError as error:
            raise InputError(f"{place}: {_reason(error)}.") from None

    def _described(self, row: int, numbers: dict[str, float]) -> str:
        """Say where some `numbers` are from, as in "node '3' has probability = 2 in sleep.csv"."""
        if self._of_links and self._network:
            where = link_name(self._network, row - self._nodes)
        else:
            where = (
                f"node {self._reader.graph.labels[row if row < self._nodes else self._senders[row - self._nodes]]!r}"
            )
        files = {
            key: f" in {value.file.name}" if value.file and value.file.path else ""
            for key, value in self._section.varied.items()
        }
        return f"{where} has {' and '.join(f'{key} = {value:g}{files[key]}' for key, value in numbers.items())}"

    def placed(self, spec: FaultSpec) -> FaultSpec:
        """Give a `spec` of the `example` its own numbers in each place, and leave out the links that have none."""
        called = spec.links & uses(spec.fault, "drop", "delay", "distort", "encoded_bits") | spec.lying
        unlisted = np.isnan(self._numbers[self._nodes :]).any(axis=1)
        if self._network:
            keys, left = " or ".join(self._of_links), called & unlisted
            self._reader.notes.extend(unlisted_warning(self._network, left, keys, "the fault leaves them alone"))
        fault, variation = self._instances(spec.fault, spec.nodes & uses(spec.fault, *NODE_HOOKS), called & ~unlisted)
        return replace(
            spec, fault=fault, variation=variation, links=spec.links & ~unlisted, lying=spec.lying & ~unlisted
        )

    def _instances(self, example: Fault, nodes: Array, links: Array) -> tuple[Fault, Variation | None]:
        """Make the instances at the `nodes` and `links` that hooks are called for, which are masks.

        Returns
        -------
        Fault
            One that stands for them all: it has the longest delay, and heavy tails if any has.
        Variation or None
            None if they all have the same numbers.
        """
        rows = np.flatnonzero(np.append(nodes, links))
        distinct, firsts, which = np.unique(self._numbers[rows], axis=0, return_index=True, return_inverse=True)
        limits.require_within(len(distinct), limits.FAULT_INSTANCES, f"{self._key}: different sets of numbers")
        instances = tuple(self._instance(row) for row in rows[firsts].tolist())
        chosen = max(instances, key=lambda each: (each.longest_delay, each.heavy_tailed), default=example)
        if any(_traits(each) != _traits(example) or each.heavy_tailed > chosen.heavy_tailed for each in instances):
            raise InputError(
                f"{self._key}: its numbers make {self._section.name} different kinds of fault in different places. "
                "Give a fault for each kind."
            )
        if len(instances) < 2:
            return chosen, None
        instance_at = np.full(len(self._numbers), NOWHERE)
        instance_at[rows] = which.ravel()
        columns = zip(self._section.varied, distinct.T, strict=True)
        numbers = {key: each.astype(np.int64) if self._section.is_whole(key) else each for key, each in columns}
        of_nodes, of_links = np.split(instance_at, [self._nodes])
        return chosen, Variation(instances, numbers, of_nodes, of_links, of_links[:0])


def _reason(error: ValueError) -> str:
    if not isinstance(error, ValidationError):
        return str(error)
    first = error.errors()[0]
    own = first.get("ctx", {}).get("error")
    reason = "it is required" if first["type"] == "missing" else first["msg"].replace("Input should", "it should")
    return str(own) if own else f"{first['loc'][0]}: {reason}"
