"""Applies a scenario's faults in one shard, each in the rounds that it lasts and to its own nodes or links."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.contract import StateWatch, as_mask, broken, spread_over
from netsim.diffusion.faults.base import FOREVER, LINK_HOOKS, NODE_HOOKS, Fault, FaultSpec, Scope, uses
from netsim.diffusion.faults.trace import RESET, Trace, Traces
from netsim.diffusion.kernels import Kernels
from netsim.diffusion.radio.energy import EnergyAccount
from netsim.diffusion.snapshot import Snapshot, from_snapshot, merge, select, to_snapshot
from netsim.diffusion.spec import ShardSpec

_MESSAGE_HOOKS = ("falsify", "falsify_each", "distort")  # whose results have an axis for the width


class _BoundFault(NamedTuple):
    """A fault, bound to the nodes or links that it acts on in this shard."""

    spec: FaultSpec
    fault: Fault  # with the numbers of those nodes or links
    places: Array | slice  # their rows in the shard's arrays
    scope: Scope


class _Targets(NamedTuple):
    """The nodes or links of a shard for which some of a fault's hooks are called."""

    kind: str  # names the draws and the memory
    hooks: tuple[str, ...]
    marked: Array  # the mask of those that the fault acts on
    ids: Array
    rows: Array  # the row, in the shard's arrays, of each node, or of the node at this shard's end of each link
    instance_at: Array | None  # of a fault whose numbers differ: see `Variation`

    def calls(self, spec: FaultSpec) -> list[Array | slice]:
        """List the places of those that one call of a hook serves. Unless the numbers differ, that is all of them."""
        if not self.marked.any():
            return []
        places = np.flatnonzero(self.marked)
        groups = [places]
        if spec.variation and self.instance_at is not None:
            groups = [places[each] for each in spec.variation.groups(self.instance_at[places])]
        return [slice(None) if len(each) == len(self.marked) else each for each in groups]

    def fault_at(self, spec: FaultSpec, places: Array | slice, hook: str) -> Fault:
        """Give the instance on which to call `hook` for some `places` of `calls`."""
        if spec.variation is None or self.instance_at is None:
            return spec.fault
        return spec.variation.instance_for(self.instance_at[places], 3 if hook in _MESSAGE_HOOKS else 2)


class Injector:
    """Applies a shard's faults: calls their hooks, such as `drop`, checks the results, and saves the faults' memory.

    Parameters
    ----------
    spec : ShardSpec
    kernels : Kernels
    account : EnergyAccount or None
        The nodes' energy and traffic, which the faults may look at. None without a radio.

    Attributes
    ----------
    watches : dict of str to StateWatch
        One for each fault, by its name.
    traces : Traces or None
        The replayed traces, if there are any.
    """

    def __init__(self, spec: ShardSpec, kernels: Kernels, account: EnergyAccount | None = None) -> None:
        self._trials = spec.trials
        self._account = account
        self._faults = spec.faults
        self._wiring = spec.network.wiring if spec.network else None
        self.watches = {
            fault.name: StateWatch(fault.fault, "the memory of its nodes or links") for fault in spec.faults
        }
        self._hooks: dict[str, list[_BoundFault]] = {hook: [] for hook in (*NODE_HOOKS, *LINK_HOOKS, "encoded_bits")}
        self._scopes: list[tuple[str, Scope]] = []  # each with the name of its memory in a checkpoint
        self._wiping = [fault for fault in spec.faults if fault.fault.wipes_state and fault.nodes.any()]
        traces = [(each, each.fault) for each in spec.faults if isinstance(each.fault, Trace)]
        self.traces = Traces(traces, self._wiring, spec.trials) if traces and self._wiring else None
        for fault in spec.faults:
            self._bind(fault, spec, kernels)

    def _bind(self, fault: FaultSpec, spec: ShardSpec, kernels: Kernels) -> None:
        """Register each hook that `fault` overrides, together with the `Scope` that the hook will be called with.

        A scope holds the shard's nodes or links that the fault acts on, and their random draws. There are up to four:
        for the fault's nodes, for its links, for the links out of its lying nodes (`falsify_each`), and for its links
        at their senders (`encoded_bits`). A hook with nothing to act on in this shard is not registered.
        """
        varied = fault.variation
        of_nodes, of_links, of_outgoing = (
            (varied.of_nodes, varied.of_links, varied.of_outgoing) if varied else [None] * 3
        )
        groups = [_Targets("node", NODE_HOOKS, fault.nodes, spec.nodes, np.arange(len(spec.nodes)), of_nodes)]
        if wiring := self._wiring:
            other_hooks = tuple(hook for hook in LINK_HOOKS if hook != "falsify_each")
            incoming = wiring.links, wiring.receivers, of_links
            groups.append(_Targets("link", other_hooks, fault.links, *incoming))
            groups.append(_Targets("link/lie", ("falsify_each",), fault.lying, *incoming))
            if fault.outgoing is not None:
                outgoing = wiring.outgoing, wiring.outgoing_senders, of_outgoing
                groups.append(_Targets("outgoing", ("encoded_bits",), fault.outgoing, *outgoing))
        for targets in groups:
            used = [hook for hook in targets.hooks if uses(fault.fault, hook)]
            for places in targets.calls(fault) if used else ():
                purpose = f"fault/{fault.name}/{targets.kind}"
                scope = Scope(spec.seed, purpose, targets.ids[places], spec.trials, kernels, spec.first_trial)
                if self._account:
                    scope.show_account(self._account, targets.rows[places])
                self._scopes.append((f"{targets.kind}/fault/{fault.name}", scope))
                for hook in used:
                    self._hooks[hook].append(_BoundFault(fault, targets.fault_at(fault, places, hook), places, scope))

    @property
    def touches_links(self) -> bool:
        """Whether any fault acts on the links into this shard, in any round."""
        return bool(self.traces) or any(self._hooks[hook] for hook in LINK_HOOKS)

    @property
    def touches_sensors(self) -> bool:
        """Whether any fault stops or alters this shard's samples, in any round."""
        return bool(self._hooks["silence"] or self._hooks["misread"])

    def begin_exchange(self, exchange: int) -> None:
        """Tell the faults which `exchange` of the round begins, from 0, as each has its own random draws."""
        for _, scope in self._scopes:
            scope.exchange = exchange

    def acts(self, hook: str, round_: int) -> list[_BoundFault]:
        """List the faults that override the method named `hook`, such as "drop", and act on this shard in `round_`."""
        bound = self._hooks[hook]
        if not bound:
            return bound
        return [each for each in bound if each.spec.first <= round_ <= each.spec.last]

    def can_skip(self, round_: int) -> bool:
        """Tell whether a shard that is down can skip `round_` without changing what the faults do later.

        It cannot if an active fault keeps state in its `memory`, or begins in this round and so may be about to. Nor
        can it if a node loses its state in this round.
        """
        acting = [each for hook in self._hooks for each in self.acts(hook, round_)]
        remembers = any(each.scope.memory or each.spec.first == round_ for each in acting)
        resets = self.traces is not None and self.traces.marked(round_, RESET) is not None
        return not (remembers or resets) and self.wiped(round_) is None

    def alters_arrivals(self, round_: int) -> bool:
        """Tell whether a fault in `round_` may change messages link by link (`distort` or `falsify_each`)."""
        return bool(self.acts("distort", round_) or self.acts("falsify_each", round_))

    def total(self, hook: str, round_: int, count: int, dtype: type) -> Array | None:
        """Call `hook` of each fault that is active in `round_`, and return the sum of the delays or union of the masks.

        Parameters
        ----------
        hook : {"silence", "drop", "delay"}
        round_ : int
        count : int
            The number of nodes or links in the shard.
        dtype : type
            `bool` for a mask, or an integer type for delays.

        Returns
        -------
        ndarray of shape (count, trials), or None
            None if no such fault is active.
        """
        if not self._hooks[hook]:
            return None
        total: Array | None = None
        for bound in self.acts(hook, round_):
            part = self._call(bound, hook, round_, (len(bound.scope.ids), self._trials))
            if dtype is bool:
                part = as_mask(bound.spec.fault, hook, "return", part)
            elif not -1 < part.min() <= part.max() < bound.spec.fault.longest_delay + 1:
                raise broken(bound.spec.fault, hook, "return rounds from 0 to its longest_delay")
            part = part.astype(dtype, copy=False)
            if total is None:
                total = np.zeros((count, self._trials), dtype)
                total[bound.places] = part
            else:
                total[bound.places] += part
        return total

    def totals(self, hooks: tuple[str, ...], rounds: range, count: int) -> list[Array | None]:
        """Stack `total` over some `rounds`, for each of `hooks`, in the order of calls that single rounds have.

        A stack is None only if no fault here has its hook in any round. Delays must be below 128.
        """
        dtypes = {hook: np.int8 if hook == "delay" else bool for hook in hooks if self._hooks[hook]}
        stacks = {hook: np.empty((len(rounds), count, self._trials), dtype) for hook, dtype in dtypes.items()}
        for place, round_ in enumerate(rounds if stacks else ()):
            for hook, dtype in dtypes.items():
                total = self.total(hook, round_, count, dtype)
                stacks[hook][place] = 0 if total is None else total
        return [stacks.get(hook) for hook in hooks]

    def drop_frame(self, round_: int, frame: int, attempt: int, on_air: Array) -> Array:
        """Return the mask of the links on which a fault drops one transmission of a frame, of shape (links, trials).

        The first transmission of a message has the draws that the whole message has without a radio.

        Parameters
        ----------
        round_ : int
        frame, attempt : int
            The frame within its message, and the retry, both from 0.
        on_air : ndarray of bool, of shape (links, trials)
            The links that carry this transmission. On the others a fault's memory stays as it was, or it would depend
            on the longest message in the shard.
        """
        further = self.acts("drop", round_) if frame or attempt else []
        memories = [{name: np.copy(values) for name, values in bound.scope.memory.items()} for bound in further]
        for bound in further:
            bound.scope.transmission = f"/frame {frame}/attempt {attempt}"
        dropped = self.total("drop", round_, len(on_air), bool)
        for bound, before in zip(further, memories, strict=True):
            bound.scope.transmission = ""
            for name, values in before.items():
                if values.ndim > 1 and values.shape[-1] == self._trials:  # otherwise it cannot move on in some trials
                    moved_on = np.expand_dims(on_air[bound.places], tuple(range(1, values.ndim - 1)))
                    values = np.where(moved_on, bound.scope.memory[name], values)
                bound.scope.memory[name] = values
        return np.zeros_like(on_air) if dropped is None else dropped

    def compressed(self, round_: int, messages: Array, bits: Array, number_bits: int, share: float) -> Array:
        """Return the `bits` on each outgoing link, less what a fault such as `quantise` saves by its `encoded_bits`.

        Parameters
        ----------
        round_ : int
        messages : ndarray of shape (nodes, width, trials)
        bits : ndarray of int, of shape (outgoing links, trials)
            The size of each message when a number takes `number_bits`.
        number_bits : int
        share : float
            The share of a message's bits that are numbers. The rest cannot be compressed.
        """
        acting = self.acts("encoded_bits", round_)
        if not acting:
            return bits
        assert self._wiring is not None
        widths = np.full(bits.shape, float(number_bits))
        for bound in acting:
            part = np.where(np.isnan(messages), 0, messages)[self._wiring.outgoing_senders[bound.places]]
            encoded = self._call(bound, "encoded_bits", round_, part.shape[::2], part)
            widths[bound.places] = np.fmin(widths[bound.places], encoded)
        return np.asarray(np.ceil((bits * (1 - share + share * widths.clip(1) / number_bits)).round(6)), np.int32)

    def alter(self, hook: str, round_: int, values: Array) -> Array:
        """Return `values` as changed by `hook` of each fault that is active in `round_`, one fault after another.

        Parameters
        ----------
        hook : {"misread", "falsify", "distort"}
        round_ : int
        values : ndarray
            Samples or messages, with a row for each node or link of the shard. They are not modified.

        Returns
        -------
        ndarray
            An altered copy, or `values` itself if no such fault is active.
        """
        if not self._hooks[hook]:
            return values
        acting = self.acts(hook, round_)
        if not acting:
            return values
        values = values.copy()
        for bound in acting:
            part = values[bound.places]
            values[bound.places] = self._call(bound, hook, round_, part.shape, part)
        return values

    @cached_property
    def liars(self) -> Array:
        """The rows of the nodes whose messages a fault's `falsify` changes, in any round."""
        return np.flatnonzero(np.any([bound.spec.nodes for bound in self._hooks["falsify"]], axis=0))

    def falsified(self, round_: int, messages: Array) -> Array:
        """Apply `falsify` to `messages`, which has a row for each of the `liars` alone, and is changed in place."""
        for bound in self.acts("falsify", round_):
            places = np.searchsorted(self.liars, np.arange(len(bound.spec.nodes))[bound.places])
            part = messages[places]
            messages[places] = self._call(bound, "falsify", round_, part.shape, part)
        return messages

    def falsify_each(self, round_: int, own: Array, messages: Array, missed: Array, estimate: Array) -> Array:
        """Return the links' `messages` after any attack in which a node tells each neighbour a different lie.

        Such an attack is simulated in the receiver's shard, because it may depend on the honest messages that the
        receiver gets, and those are all there.

        Parameters
        ----------
        round_ : int
        own : ndarray of shape (nodes, width, trials)
            The receivers' own messages.
        messages : ndarray of shape (links, width, trials)
            They are not modified.
        missed : ndarray of bool, of shape (links, trials)
            The links that deliver nothing.
        estimate : ndarray of shape (nodes, bandwidth, trials)
            The receivers' coefficients from before this round.

        Returns
        -------
        ndarray of shape (links, width, trials)
        """
        acting = self.acts("falsify_each", round_)
        if not acting:
            return messages
        assert self._wiring is not None
        lying = np.any([fault.lying for fault in self._faults if fault.first <= round_ <= fault.last], axis=0)
        nan = np.nan * (1 + 1j) if np.iscomplexobj(own) else np.nan
        honest_arrivals = np.where((missed | lying[:, None])[:, None], nan, messages)
        padding = nan * own[:1]
        member_messages = np.concatenate([own, honest_arrivals, padding])
        messages = messages.copy()
        for bound in acting:
            part = messages[bound.places]
            honest = member_messages[self._victim_neighbourhoods(bound.places)]
            with bound.scope.showing_victims(estimate[self._wiring.receivers[bound.places]]):
                messages[bound.places] = self._call(bound, "falsify_each", round_, part.shape, part, honest)
        return messages

    def _victim_neighbourhoods(self, links: Array | slice) -> Array:
        """Return, for each of `links`, the indices of all the messages that its receiver combines.

        They index an array that has a row for each of the shard's nodes, and then one for each link. Each row of the
        result lists the receiver itself and then the links into it, padded with -1 to a common length.
        """
        assert self._wiring is not None
        victims = self._wiring.receivers[links]
        starts = self._wiring.starts
        incoming = starts[victims, None] + np.arange(np.diff(starts)[victims].max())
        node_count = len(starts) - 1
        link_rows = np.where(incoming < starts[victims + 1, None], node_count + incoming, -1)
        return np.column_stack([victims, link_rows])

    def _call(self, bound: _BoundFault, hook: str, round_: int, shape: tuple[int, ...], *arguments: Array) -> Array:
        """Call one fault's hook, and broadcast its result to `shape`."""
        fault = bound.fault
        result = getattr(fault, hook)(round_, bound.scope, *arguments)
        self.watches[bound.spec.name].after(hook)
        if getattr(result, "shape", None) == shape:
            return np.asarray(result)
        rows = "nodes" if hook in NODE_HOOKS else "links"
        axes = f"({rows}, width, trials)" if len(shape) == 3 else f"({rows}, trials)"
        aligned = result if result is None else np.array(result, ndmin=len(shape))  # as NumPy would broadcast it
        return spread_over(fault, hook, "return", aligned, shape, axes)

    def wiped(self, round_: int) -> Array | None:
        """Return the mask of the nodes that come back in this round without their state, or None if there are none."""
        if not self._wiping:
            return None
        marks = [fault.nodes for fault in self._wiping if round_ == fault.last + 1]
        return np.logical_or.reduce(marks) if marks else None

    def last_before_wipe(self, round_: int) -> int:
        """Give the last round from `round_` on before which no node loses its state again."""
        return min((fault.last for fault in self._wiping if fault.last >= round_), default=FOREVER)

    def snapshot(self) -> Snapshot:
        """Return the faults' memory for a checkpoint."""
        for prefix, scope in self._scopes:
            for name, values in scope.memory.items():
                if np.shape(values)[:1] != scope.ids.shape:
                    fault = next(each.fault for each in self._faults if prefix.endswith(f"/{each.name}"))
                    raise broken(
                        fault, "", f"keep memory[{name!r}] as an array with a row for each of its nodes or links"
                    )
        return merge(to_snapshot(prefix, scope.ids, scope.memory) for prefix, scope in self._scopes)

    def restore(self, snapshot: Snapshot) -> None:
        """Take the faults' memory from a checkpoint."""
        for prefix, scope in self._scopes:
            own = {name: rows for name, rows in snapshot.items() if name.startswith(f"{prefix}/")}
            memory = from_snapshot(prefix, select(own, {prefix.partition("/")[0]: scope.ids}))
            scope.memory = {name: values for name, values in memory.items() if len(values)}  # not another instance's
