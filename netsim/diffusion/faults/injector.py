"""Applies a scenario's faults in one shard: each during its span, to its own nodes or links."""

from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.contract import StateWatch, as_mask, broken, spread_over
from netsim.diffusion.faults.base import LINK_HOOKS, NODE_HOOKS, FaultSpec, Scope, uses
from netsim.diffusion.faults.trace import RESET, Trace, Traces
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.snapshot import Snapshot, file_under, read_under
from netsim.diffusion.spec import ShardSpec


class _Bound(NamedTuple):
    spec: FaultSpec
    places: Array | slice
    scope: Scope


class Injector:
    def __init__(self, spec: ShardSpec, kernels: Kernels) -> None:
        self._trials, self._faults = spec.trials, spec.faults
        self._wiring = spec.network.wiring if spec.network else None
        self.watches = {
            fault.name: StateWatch(fault.fault, "the memory of its nodes or links") for fault in spec.faults
        }
        self._hooks: dict[str, list[_Bound]] = {hook: [] for hook in NODE_HOOKS + LINK_HOOKS}
        self._scopes: dict[str, Scope] = {}
        self._wiping = [fault for fault in spec.faults if fault.fault.wipes_state and fault.nodes.any()]
        traces = [(each, each.fault) for each in spec.faults if isinstance(each.fault, Trace)]
        self.traces = Traces(traces, self._wiring, spec.trials) if traces and self._wiring else None
        for fault in spec.faults:
            groups: list[tuple[str, tuple[str, ...], Array, Array]] = [("node", NODE_HOOKS, fault.nodes, spec.nodes)]
            if spec.network is not None:
                links = spec.network.wiring.links
                groups += [
                    ("link", LINK_HOOKS[:-1], fault.links, links),
                    ("link/lie", LINK_HOOKS[-1:], fault.lying, links),
                ]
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
        return bool(self.traces) or any(self._hooks[hook] for hook in LINK_HOOKS)

    @property
    def touches_sensors(self) -> bool:
        return bool(self._hooks["silence"] or self._hooks["misread"])

    def begin_exchange(self, exchange: int) -> None:
        for scope in self._scopes.values():
            scope.exchange = exchange

    def acts(self, hook: str, round_: int) -> list[_Bound]:
        bound = self._hooks[hook]
        return bound and [each for each in bound if each.spec.first <= round_ <= each.spec.last]

    def can_skip(self, round_: int) -> bool:
        """Whether the faults would leave no mark of this round on a shard that is down. One that begins may yet."""
        acting = [each for hook in self._hooks for each in self.acts(hook, round_)]
        remembers = any(each.scope.memory or each.spec.first == round_ for each in acting)
        resets = self.traces is not None and self.traces.marked(round_, RESET) is not None
        return not (remembers or resets) and self.wiped(round_) is None

    def alters_arrivals(self, round_: int) -> bool:
        return bool(self.acts("distort", round_) or self.acts("falsify_each", round_))

    def total(self, hook: str, round_: int, count: int, dtype: type) -> Array | None:
        """The sum of what a hook returns (for masks, the union), or None if no fault acts."""
        if not self._hooks[hook]:
            return None
        total: Array | None = None
        for bound in self.acts(hook, round_):
            part = self._call(bound, hook, round_, (len(bound.scope.ids), self._trials))
            part = as_mask(bound.spec.fault, hook, "return", part) if dtype is bool else part.astype(dtype, copy=False)
            if hook == "delay" and (part.min() < 0 or part.max() > bound.spec.fault.longest_delay):
                raise broken(bound.spec.fault, hook, "return rounds from 0 to its longest_delay")
            if total is None:
                total = np.zeros((count, self._trials), dtype)
                total[bound.places] = part
            else:
                total[bound.places] += part
        return total

    def alter(self, hook: str, round_: int, values: Array) -> Array:
        """The values after each fault has had its turn. The originals are left alone."""
        if not (acting := self._hooks[hook] and self.acts(hook, round_)):
            return values
        values = values.copy()
        for bound in acting:
            part = values[bound.places]
            values[bound.places] = self._call(bound, hook, round_, part.shape, part)
        return values

    def falsify_each(self, round_: int, own: Array, messages: Array, missed: Array) -> Array:
        """An attack runs where its victim is, as all that the victim hears is already there."""
        acting = self.acts("falsify_each", round_)
        if not acting:
            return messages
        lying = np.any([fault.lying for fault in self._faults if fault.first <= round_ <= fault.last], axis=0)
        hidden = np.nan * (1 + 1j) if np.iscomplexobj(own) else np.nan
        heard = np.concatenate([own, np.where((missed | lying[:, None])[:, None], hidden, messages), hidden * own[:1]])
        messages = messages.copy()
        for bound in acting:
            part, honest = messages[bound.places], heard[self._victims_members(bound.places)]
            messages[bound.places] = self._call(bound, "falsify_each", round_, part.shape, part, honest)
        return messages

    def _victims_members(self, links: Array | slice) -> Array:
        """Rows of the nodes and then their links. -1 fills up the smaller neighbourhoods."""
        assert self._wiring is not None
        victims, starts = self._wiring.receivers[links], self._wiring.starts
        incoming = starts[victims, None] + np.arange(np.diff(starts)[victims].max())
        return np.column_stack(
            [victims, np.where(incoming < starts[victims + 1, None], len(starts) - 1 + incoming, -1)]
        )

    def _call(self, bound: _Bound, hook: str, round_: int, shape: tuple[int, ...], *arguments: Array) -> Array:
        fault = bound.spec.fault
        result = getattr(fault, hook)(round_, bound.scope, *arguments)
        self.watches[bound.spec.name].after(hook)
        if getattr(result, "shape", None) == shape:
            return np.asarray(result)
        axes = f"({'nodes' if hook in NODE_HOOKS else 'links'}, {'width, ' * (len(shape) == 3)}trials)"
        aligned = result if result is None else np.array(result, ndmin=len(shape))  # as NumPy would broadcast it
        return spread_over(fault, hook, "return", aligned, shape, axes)

    def wiped(self, round_: int) -> Array | None:
        """The nodes that come back in this round without their state."""
        if not self._wiping:
            return None
        marks = [fault.nodes for fault in self._wiping if round_ == fault.last + 1]
        return np.logical_or.reduce(marks) if marks else None

    def snapshot(self) -> Snapshot:
        state: Snapshot = {}
        for prefix, scope in self._scopes.items():
            for name, values in scope.memory.items():
                if np.shape(values)[:1] != scope.ids.shape:
                    fault = next(each.fault for each in self._faults if prefix.endswith(f"/{each.name}"))
                    raise broken(
                        fault, "", f"keep memory[{name!r}] as an array with a row for each of its nodes or links"
                    )
            state |= file_under(prefix, scope.ids, scope.memory)
        return state

    def restore(self, snapshot: Snapshot) -> None:
        for prefix, scope in self._scopes.items():
            scope.memory = read_under(prefix, snapshot)
