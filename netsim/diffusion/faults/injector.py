"""Applies a scenario's faults in one shard: each during its span, to its own nodes or links."""

from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.base import LINK_HOOKS, NODE_HOOKS, FaultSpec, Scope, uses
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.snapshot import Snapshot, file_under, read_under
from netsim.diffusion.spec import ShardSpec


class _Bound(NamedTuple):
    spec: FaultSpec
    places: Array | slice
    scope: Scope


class Injector:
    def __init__(self, spec: ShardSpec, kernels: Kernels) -> None:
        self._trials = spec.trials
        self._hooks: dict[str, list[_Bound]] = {hook: [] for hook in NODE_HOOKS + LINK_HOOKS}
        self._scopes: dict[str, Scope] = {}
        self._wiping = [fault for fault in spec.faults if fault.fault.wipes_state and fault.nodes.any()]
        for fault in spec.faults:
            groups = [("node", NODE_HOOKS, fault.nodes, spec.nodes)]
            if spec.network is not None:
                groups.append(("link", LINK_HOOKS, fault.links, spec.network.wiring.links))
            for kind, hooks, marked, ids in groups:
                used = [hook for hook in hooks if uses(fault.fault, hook)]
                if used and marked.any():
                    places = slice(None) if marked.all() else np.flatnonzero(marked)
                    scope = Scope(spec.seed, f"fault/{fault.name}/{kind}", ids[places], spec.trials, kernels)
                    self._scopes[f"{kind}/fault/{fault.name}"] = scope
                    for hook in used:
                        self._hooks[hook].append(_Bound(fault, places, scope))

    @property
    def touches_links(self) -> bool:
        return any(self._hooks[hook] for hook in LINK_HOOKS)

    def begin_exchange(self, exchange: int) -> None:
        for scope in self._scopes.values():
            scope.exchange = exchange

    def acts(self, hook: str, round_: int) -> list[_Bound]:
        bound = self._hooks[hook]
        return bound and [each for each in bound if each.spec.first <= round_ <= each.spec.last]

    def total(self, hook: str, round_: int, count: int, dtype: type) -> Array | None:
        """The sum of what a hook returns (for masks, the union), or None if no fault acts."""
        if not self._hooks[hook]:
            return None
        total: Array | None = None
        for spec, places, scope in self.acts(hook, round_):
            part = getattr(spec.fault, hook)(round_, scope)
            if total is None:
                total = np.zeros((count, self._trials), dtype)
                total[places] = part
            else:
                total[places] += np.asarray(part, dtype)
        return total

    def alter(self, hook: str, round_: int, values: Array) -> Array:
        """The values after each fault has had its turn. The originals are left alone."""
        acting = self._hooks[hook] and self.acts(hook, round_)
        if acting:
            values = values.copy()
            for spec, places, scope in acting:
                values[places] = getattr(spec.fault, hook)(round_, scope, values[places])
        return values

    def wiped(self, round_: int) -> Array | None:
        """The nodes that come back in this round without their state."""
        if not self._wiping:
            return None
        marks = [fault.nodes for fault in self._wiping if round_ == fault.last + 1]
        return np.logical_or.reduce(marks) if marks else None

    def snapshot(self) -> Snapshot:
        state: Snapshot = {}
        for prefix, scope in self._scopes.items():
            state |= file_under(prefix, scope.ids, scope.memory)
        return state

    def restore(self, snapshot: Snapshot) -> None:
        for prefix, scope in self._scopes.items():
            scope.memory = read_under(prefix, snapshot)
