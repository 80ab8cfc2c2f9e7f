"""Many candidates in one pass: runs that differ only in their faults and steps, as groups of one shard's trials.

Every group has the draws of the same trials, and its own faults, meter and counts of messages. So it gives what a run
of its own would, while the calls of the rule and of the combination, which cost most in a small network, are shared.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.faults.injector import Injector
from netsim.diffusion.kernels.draws import Draws
from netsim.diffusion.messaging.traffic import DeliveryMask, Traffic
from netsim.diffusion.metrics.batch import Batch
from netsim.diffusion.metrics.meter import Meter
from netsim.diffusion.shard import Shard, with_traffic
from netsim.diffusion.snapshot import Snapshot
from netsim.diffusion.spec import ShardSpec


def common_part(spec: ShardSpec) -> ShardSpec:
    """Strip from the `spec` of a whole network all that may differ between the candidates of one pass."""
    assert spec.network is not None
    network, meter = replace(spec.network, longest_delay=0), replace(spec.meter, subsets={})
    return replace(spec, step=np.empty(0), faults=(), network=network, meter=meter)


def _by_group(groups: int, *arrays: Any) -> list[tuple[Any, ...]]:
    """Cut `arrays` along their last axis into a tuple for each group. What is alike in all trials is given whole."""
    pieces = []
    for array in arrays:
        if np.ndim(array) and array.shape[-1] > 1:
            pieces.append(np.moveaxis(array.reshape(*array.shape[:-1], groups, -1), -2, 0).copy())
        else:
            pieces.append([array] * groups)
    return list(zip(*pieces, strict=True))


class _Injectors:
    """Stands in for an `Injector`, and has each candidate's own act on its trials."""

    traces = None

    def __init__(self, injectors: Sequence[Injector], trials: int) -> None:
        self.each = injectors
        self.watches: dict[str, Any] = {}
        self.touches_links = any(each.touches_links for each in injectors)
        self.touches_sensors = any(each.touches_sensors for each in injectors)
        self._groups = [slice(place * trials, (place + 1) * trials) for place in range(len(injectors))]

    def wiped(self, round_: int) -> None:
        return None

    def begin_exchange(self, exchange: int) -> None:
        for each in self.each:
            each.begin_exchange(exchange)

    def alters_arrivals(self, round_: int) -> bool:
        return any(each.alters_arrivals(round_) for each in self.each)

    def total(self, hook: str, round_: int, count: int, dtype: type) -> Array | None:
        joined: Array | None = None
        for each, group in zip(self.each, self._groups, strict=True):
            if (total := each.total(hook, round_, count, dtype)) is not None:
                joined = np.zeros((count, self._groups[-1].stop), dtype) if joined is None else joined
                joined[:, group] = total
        return joined

    def alter(self, hook: str, round_: int, values: Array) -> Array:
        return self._changed(hook, round_, values, lambda each, group: each.alter(hook, round_, values[..., group]))

    def falsify_each(self, round_: int, own: Array, messages: Array, missed: Array, estimate: Array) -> Array:
        def falsified(each: Injector, group: slice) -> Array:
            return each.falsify_each(round_, *(array[..., group] for array in (own, messages, missed, estimate)))

        return self._changed("falsify_each", round_, messages, falsified)

    def _changed(self, hook: str, round_: int, values: Array, change: Callable[[Injector, slice], Array]) -> Array:
        """Return `values` with the `change` of each candidate whose `hook` acts in this round."""
        changed = values
        for each, group in zip(self.each, self._groups, strict=True):
            if each.acts(hook, round_):
                changed = values.copy() if changed is values else changed
                changed[..., group] = change(each, group)
        return changed


class _Meters:
    """Stands in for a `Meter`, and gives each candidate's own its trials."""

    def __init__(self, meters: Sequence[Meter]) -> None:
        self.each = meters

    def record(self, *arrays: Any) -> None:
        for meter, own in zip(self.each, _by_group(len(self.each), *arrays), strict=True):
            meter.record(*own)


class _Traffics:
    """Stands in for a `Traffic`, and gives each candidate's own its trials."""

    def __init__(self, traffics: Sequence[Traffic]) -> None:
        self.each = traffics

    def count_all(self, round_: int, bits: int) -> None:
        for traffic in self.each:
            traffic.count_all(round_, bits)

    def count(self, round_: int, exchange: int, delivery: DeliveryMask, bits: Array | int) -> None:
        for traffic, (*masks, own_bits) in zip(self.each, _by_group(len(self.each), *delivery, bits), strict=True):
            if isinstance(own_bits, int) and not masks[-1].any():
                traffic.count_all(round_, own_bits)
            else:
                traffic.count(round_, exchange, DeliveryMask(*masks), own_bits)


class CandidatesShard(Shard):
    """A shard of every node, which runs several candidates at once, from round 0.

    Parameters
    ----------
    first : ShardSpec
        The first candidate's.
    *others : ShardSpec
        They have the same `common_part`, and features that `compatibility/table.py` allows to share a pass.
    """

    def __init__(self, first: ShardSpec, *others: ShardSpec) -> None:
        self._specs = specs = (first, *others)
        common = common_part(first)
        assert common.network is not None
        longest_delay = max(spec.network.longest_delay for spec in specs if spec.network)
        joined = replace(
            common,
            trials=len(specs) * first.trials,
            first_trial=(cast(int, first.first_trial),) * len(specs),
            step=np.column_stack([spec.step for spec in specs]).repeat(first.trials, axis=1),
            network=replace(common.network, longest_delay=longest_delay),
        )
        super().__init__(joined)
        links = Draws(first.seed, "lost", self.wiring.links, first.trials, self._kernels, first.first_trial)
        self._traffics = _Traffics([Traffic(links, self._kernels) for _ in specs])
        self._channel.traffic = cast(Traffic, self._traffics)

    def _new_injector(self) -> Injector:
        self._injectors = _Injectors([Injector(spec, self._kernels) for spec in self._specs], self._specs[0].trials)
        return cast(Injector, self._injectors)

    def _new_meter(self, first: int) -> Meter:
        self._meters = _Meters([Meter(spec, self._kernels, first) for spec in self._specs])
        return cast(Meter, self._meters)

    def collect_each(self) -> list[tuple[Batch, Snapshot]]:
        """Give each candidate's metrics of the rounds since the last call, and its totals by node and by link."""
        collected = []
        for faults, meter, traffic in zip(self._injectors.each, self._meters.each, self._traffics.each, strict=True):
            batch = with_traffic(meter.collect(), traffic)
            batch.warnings = [warning for watch in faults.watches.values() for warning in watch.warnings]
            collected.append((batch, meter.snapshot() | traffic.snapshot()))
        return collected
