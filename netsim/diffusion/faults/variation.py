"""A fault whose numbers differ from node to node, or from link to link.

It is one instance of the fault's class for each distinct set of numbers. So a class that was written for plain numbers
checks each set, and describes it to the theory, without more code.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.base import Fault, moments_of
from netsim.diffusion.faults.moments import Change, Moments

NOWHERE = -1  # in place of an instance's index, at a node or link that the fault leaves alone


@dataclass(frozen=True, eq=False)
class Variation:
    """The instances of one fault, and which of them acts where.

    Attributes
    ----------
    instances : tuple of Fault
    numbers : dict of str to ndarray of shape (instances,)
        The values of the keys that differ.
    of_nodes, of_links, of_outgoing : ndarray of int
        The index of the instance at each node, link and outgoing link of a `FaultSpec`, or `NOWHERE`.
    """

    instances: tuple[Fault, ...]
    numbers: dict[str, Array]
    of_nodes: Array
    of_links: Array
    of_outgoing: Array

    def part(self, nodes: Array, links: Array, outgoing: Array | None) -> "Variation":
        """Restrict it to a shard's `nodes`, `links` and any `outgoing` links, which are given as indices."""
        chosen = [self.of_nodes[nodes], self.of_links[links], self.of_links[slice(0) if outgoing is None else outgoing]]
        used = np.setdiff1d(np.concatenate(chosen), [NOWHERE])
        of_nodes, of_links, of_outgoing = (
            np.where(each == NOWHERE, NOWHERE, np.searchsorted(used, each)) for each in chosen
        )
        return replace(
            self,
            instances=tuple(self.instances[each] for each in used),
            numbers={key: values[used] for key, values in self.numbers.items()},
            of_nodes=of_nodes,
            of_links=of_links,
            of_outgoing=of_outgoing,
        )

    def groups(self, instance_at: Array) -> Iterator[Array]:
        """Split some nodes or links, whose instances are `instance_at`, into the indices of one call each."""
        if vars(type(self.instances[0])).get("takes_arrays"):  # a subclass may have hooks that do not
            yield np.arange(len(instance_at))
        else:
            order = np.argsort(instance_at, kind="stable")
            yield from np.split(order, np.flatnonzero(np.diff(instance_at[order])) + 1)

    def instance_for(self, instance_at: Array, axes: int) -> Fault:
        """Give the fault for one of the `groups`. Any numbers that differ in it are columns with so many `axes`."""
        fault = self.instances[int(instance_at[0])]
        if (instance_at != instance_at[0]).any():
            fault = copy.copy(fault)
            for key, values in self.numbers.items():
                object.__setattr__(fault, key, values[instance_at].reshape(-1, *[1] * (axes - 1)))
        return fault

    @cached_property
    def moments(self) -> Moments | str:
        """The instances' moments, with a value for each node or link, or else the reason why one has none."""
        described = []
        for instance in self.instances:
            if isinstance(moments := moments_of(instance), str):
                return moments
            described.append(moments)
        described.append(Moments())  # what the index `NOWHERE` takes

        def spread(name: str, instance_at: Array) -> Array:
            return np.asarray(np.array([getattr(each, name) for each in described])[instance_at])

        return Moments(
            silence=spread("silence", self.of_nodes),
            drop=spread("drop", self.of_links),
            delay=spread("delay", self.of_links),
            misread=Change(*spread("misread", self.of_nodes).T),
            falsify=Change(*spread("falsify", self.of_nodes).T),
            distort=Change(*spread("distort", self.of_links).T),
        )
