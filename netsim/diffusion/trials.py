"""Splitting a run by its trials: each part runs the whole network for some of them, and needs no other part.

The parts' metrics and states are joined into just what one process would have made. So results and checkpoints do not
show how a run was split.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from netsim.arrays import Array
from netsim.diffusion.messaging import traffic
from netsim.diffusion.metrics import meter, recovery
from netsim.diffusion.metrics.batch import Batch
from netsim.diffusion.rules.base import CentralRule
from netsim.diffusion.snapshot import OverTrials, Rows, Snapshot
from netsim.diffusion.spec import ShardSpec
from netsim.errors import ProtocolError

# The entries of a snapshot that have no axis for the trials. Any other has one, or else is a single number for
# each node or link, the same in all trials.
_OVER_TRIALS = meter.OVER_TRIALS | traffic.OVER_TRIALS | recovery.OVER_TRIALS
_TRACES_OVER_TRIALS: dict[str, OverTrials] = {"estimates": "first", "deviations": "first", "frames": "mean"}


def split_trials(trials: int, parts: int) -> list[range]:
    """Split the `trials` into so many consecutive `parts`, as evenly as can be."""
    return [range(*ends) for ends in pairwise(trials * part // parts for part in range(parts + 1))]


def spec_of_part(whole: ShardSpec, part: range) -> ShardSpec:
    """Restrict the spec of a `whole` network to the trials in `part`."""
    assert isinstance(whole.first_trial, int)
    return replace(whole, first_trial=whole.first_trial + part.start, trials=len(part))


def trial_axes(spec: ShardSpec) -> dict[str, int]:
    """Give the trials' axis for each entry of a snapshot in which it is not the last. Axis 0 is that of the ids."""
    return {f"centre/{name}": 1 for name in spec.rule.trial_first} if isinstance(spec.rule, CentralRule) else {}


def snapshot_of_part(whole: Snapshot, spec: ShardSpec, part: range) -> Snapshot:
    """Take the state of the trials in `part` from the snapshot of a `whole` run, which has this `spec`."""
    axes = trial_axes(spec)

    def of_part(name: str, values: Array) -> Array:
        if name in _OVER_TRIALS:  # a sum so far is counted once; a mean is every part's starting point
            return np.zeros_like(values) if _OVER_TRIALS[name] == "sum" and part.start else values
        if values.ndim == 1:
            return values
        if values.shape[axis := axes.get(name, -1)] != spec.trials:
            raise _not_by_trial(name)
        return values.take(part, axis)

    return {name: Rows(ids, np.ascontiguousarray(of_part(name, values))) for name, (ids, values) in whole.items()}


def _joined(how: OverTrials, pieces: Sequence[Array], counts: Sequence[int]) -> Array:
    """Join the parts' figures, each of which is a sum over its trials, their mean, or the first one's value."""
    if how == "first":
        return pieces[0]
    if how == "sum":
        return np.asarray(sum(pieces))
    weighted = sum(count * piece.astype(float) for count, piece in zip(counts, pieces, strict=True))
    return np.asarray(weighted / sum(counts), pieces[0].dtype)


def _joined_state(name: str, pieces: Sequence[Array], counts: Sequence[int], axis: int) -> Array:
    if name in _OVER_TRIALS:
        return _joined(_OVER_TRIALS[name], pieces, counts)
    if all(piece.ndim > 1 and piece.shape[axis] == count for piece, count in zip(pieces, counts, strict=True)):
        return np.concatenate(pieces, axis)
    if all(piece.ndim == 1 and np.array_equal(piece, pieces[0], equal_nan=True) for piece in pieces):
        return pieces[0]
    raise _not_by_trial(name)


def _not_by_trial(name: str) -> ProtocolError:
    return ProtocolError(
        f'With run.split = "trials", the state {name!r} must be kept for every trial, with the trial as its last axis, '
        "or else be one number for each node or link that is the same in all trials."
    )


def join_snapshots(parts: Sequence[Snapshot], counts: Sequence[int], axes: Mapping[str, int]) -> Snapshot:
    """Join the snapshots of a run's `parts`, which have these `counts` of trials. `axes` is from `trial_axes`.

    Raises
    ------
    ProtocolError
        If a user's class keeps state that depends on the trials, but has no axis for them.
    """
    if in_some_only := {name for part in parts for name in part.keys() ^ parts[0].keys()}:
        raise _not_by_trial(min(in_some_only))
    with np.errstate(all="ignore"):  # a diverged run holds infinities
        return {
            name: Rows(rows.ids, _joined_state(name, [part[name].values for part in parts], counts, axes.get(name, -1)))
            for name, rows in parts[0].items()
        }


def join_batches(parts: Sequence[Batch]) -> Batch:
    """Join the batches that a run's `parts` have measured in the same rounds, in the order of their trials."""
    first = parts[0]
    counts = [part.error.shape[1] for part in parts]

    down = [part.rounds_down for part in parts if part.rounds_down]

    def joined(how: OverTrials, name: str) -> Array:
        return _joined(how, [getattr(part, name) for part in parts], counts)

    with np.errstate(all="ignore"):
        return replace(
            first,
            error=np.hstack([part.error for part in parts]),
            signal_energy=joined("mean", "signal_energy"),
            scatter=joined("sum", "scatter"),
            sent=joined("sum", "sent"),
            lost=joined("sum", "lost"),
            bits=joined("sum", "bits"),
            fingerprint=sum(part.fingerprint for part in parts) % 2**64,
            measures={name: np.hstack([part.measures[name] for part in parts]) for name in first.measures},
            subsets={name: np.hstack([part.subsets[name] for part in parts]) for name in first.subsets},
            radio={name: _joined("mean", [part.radio[name] for part in parts], counts) for name in first.radio},
            rounds_down=Rows(down[0].ids, np.hstack([each.values for each in down])) if down else None,
            ages=None if first.ages is None else joined("sum", "ages"),
            warnings=[warning for part in parts for warning in part.warnings],
            traces={
                name: Rows(
                    ids, _joined(_TRACES_OVER_TRIALS[name], [part.traces[name].values for part in parts], counts)
                )
                for name, (ids, _) in first.traces.items()
            },
        )
