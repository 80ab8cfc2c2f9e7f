"""Calls a rule's methods, and checks that what they return has the form that `Rule` or `CentralRule` asks for."""

import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.contract import StateWatch, as_mask, broken, require_shape, spread_over
from netsim.diffusion.messaging.wiring import whole_bits
from netsim.diffusion.rules.base import Message, Nodes, Sample, State

_NEGLIGIBLE_IMAGINARY = 1e-9  # relative to the real parts; smaller imaginary parts are dropped without a warning


class CheckedRule:
    """Wraps a rule, so that a result of the wrong form raises a `ProtocolError` that tells its author what to change.

    Parameters
    ----------
    nodes : Nodes
        Passed to each of the rule's methods.
    central : bool
        Whether the rule is centralised, so that its estimate has no axis for the nodes.
    """

    def __init__(self, rule: Any, nodes: Nodes, central: bool = False) -> None:
        self._rule = rule
        self._nodes = nodes
        self._central = central
        self._state_made_by = "start"
        self._shape = nodes.regressors.shape[1:] if central else nodes.regressors.shape  # of the estimate
        self._dtype = nodes.regressors.dtype
        lent = [name for name in ("rows", "step", "noise_variance") if name in vars(nodes)]
        read_only = {f"nodes.{name}": getattr(nodes, name) for name in lent}
        self.watch = StateWatch(rule, "the state, and take random values from nodes.draws", read_only)

    def start(self, estimate: Array) -> State:
        """Call the rule's `start`, and check the state."""
        return self._checked_state("start", self._rule.start(self._nodes, estimate))

    def send(self, state: State, sample: Sample) -> Message:
        """Call the rule's `send`, and return its result as a `Message` in the dtype of the basis."""
        return self._as_message(self._call("send", self._rule.send, state, sample))

    def relay(self, state: State, mixed: Array) -> Message:
        """Call a multi-hop rule's `relay`, and return its result as `send` does."""
        return self._as_message(self._call("relay", self._rule.relay, state, mixed))

    def _as_message(self, sent: Array | Message) -> Message:
        given = sent.values if isinstance(sent, Message) else sent
        values = np.asarray(given)
        if values.ndim != 3 or values.shape[::2] != self._shape[::2]:
            width = values.shape[1] if values.ndim == 3 else self._shape[1]
            shape = (self._shape[0], width, self._shape[2])
            require_shape(self._rule, "send", "return", given, shape, "(nodes, width, trials)")
        values = self._in_basis_dtype("send", values)
        return sent._replace(values=values) if isinstance(sent, Message) else Message(values)

    def receive(self, state: State, sample: Sample, mixed: Array) -> State:
        """Call the rule's `receive`, and check the state."""
        return self._checked_state("receive", self._call("receive", self._rule.receive, state, sample, mixed))

    def update(self, state: State, sample: Sample) -> State:
        """Call a centralised rule's `update`, and check the state."""
        return self._checked_state("update", self._call("update", self._rule.update, state, sample))

    def bits(self, message: Message, always: bool = False) -> Array | None:
        """Work out how many bits a message puts on each outgoing link.

        Parameters
        ----------
        always : bool
            Whether to give the bits even if every link carries the whole message.

        Returns
        -------
        ndarray of int32, of shape (links, trials), or None
            0 where nothing is sent. None if every link carries the whole message.
        """
        if message.when is True and message.to is True and message.bits is None and not always:
            return None
        rows = self._nodes.outgoing.rows
        nodes, _, trials = self._shape
        size = whole_bits(message.values) * self._nodes.number_bits // 64 if message.bits is None else message.bits
        size = spread_over(self._rule, "send", "give as bits", size, (nodes, trials), "(nodes, trials)")
        when = spread_over(self._rule, "send", "give as when", message.when, (nodes, trials), "(nodes, trials)")
        to = spread_over(
            self._rule, "send", "give as to", message.to, (len(rows), trials), "(nodes.outgoing's links, trials)"
        )
        if not ((size >= 0) & (size < 2**31)).all():
            raise broken(self._rule, "send", "give bits from 0 to 2³¹")
        when = as_mask(self._rule, "send", "give as when", when)
        to = as_mask(self._rule, "send", "give as to", to)
        return np.where(when[rows] & to, np.ceil(size[rows]), 0).astype(np.int32)

    def require_savable(self, state: State, like: State | None = None) -> None:
        """Raise a `ProtocolError` unless each array in `state` has the node first and the trial last.

        Checkpoints need that layout. If `like`, an earlier state, is given, it must have every entry that `state` has.
        Some nodes can then be put back to it.
        """
        for name, values in state.items():
            if np.ndim(values) < 2 or (len(values), np.shape(values)[-1]) != self._shape[::2]:
                duty = f"keep state[{name!r}] as an array with the node first and the trial last"
                raise broken(self._rule, self._state_made_by, f"{duty}, not of the shape {np.shape(values)}")
            if like is not None and name not in like:
                raise broken(self._rule, "start", f"give state[{name!r}] its first value")

    def _in_basis_dtype(self, method: str, values: Array) -> Array:
        """Return `values`, which the rule's `method` gave, as a contiguous array in the dtype of the basis.

        With a real basis, imaginary parts are dropped. Unless they are negligible, that adds a warning to `watch`.
        """
        if values.dtype.kind == "c" and self._dtype.kind != "c":
            if (
                not self.watch.warnings
                and np.abs(values.imag).max() > _NEGLIGIBLE_IMAGINARY * np.abs(values.real).max()
            ):
                self.watch.warnings.append(
                    f"{type(self._rule).__name__}.{method} gives complex numbers, but the basis is real, so their "
                    "imaginary parts are dropped. Give them as further real numbers."
                )
            values = values.real
        return np.ascontiguousarray(values, self._dtype)

    def _call(self, method: str, call: Callable[..., Any], state: State, *arguments: Any) -> Any:
        """Return `call(nodes, state, *arguments)`, where `call` is the rule's method named `method`.

        A KeyError for an entry that `state` lacks becomes a `ProtocolError` that says where to add it. After the call,
        `watch` looks for state that the rule keeps outside `state`.
        """
        try:
            result = call(self._nodes, state, *arguments)
        except KeyError as error:
            line = traceback.extract_tb(error.__traceback__)[-1].line
            key = next(iter(error.args), None)
            if isinstance(key, str) and key not in state and (not line or "state[" in line):
                if self._state_made_by == "start":
                    remedy = f"give state[{key!r}] its first value"
                else:
                    remedy = f"keep state[{key!r}]"
                raise broken(
                    self._rule,
                    self._state_made_by,
                    f"{remedy}, which {method} needs. Return {{**state, ...}}, and begin it in start",
                ) from error
            raise
        if self.watch.active:
            self.watch.after(method)
        return result

    def _checked_state(self, method: str, state: State) -> State:
        """Return the `state` that the rule's `method` made, or raise a `ProtocolError` if its "estimate" is misshapen.

        A missing estimate is an error too. An in-network rule's estimate is converted to the dtype of the basis.
        """
        if not isinstance(state, dict) or getattr(state.get("estimate"), "shape", None) != self._shape:
            axes = "(bandwidth, trials)" if self._central else "(nodes, bandwidth, trials)"
            found = state.get("estimate") if isinstance(state, dict) else None
            require_shape(self._rule, method, 'return a dict whose "estimate" is', found, self._shape, axes)
        if not self._central:
            state["estimate"] = self._in_basis_dtype(method, state["estimate"])
        self._state_made_by = method
        return state
