"""Tells runs that differ only by rounding through a singular matrix from runs that really differ.

Placements add the same numbers in other orders, and the inverse of a nearly singular matrix amplifies that without
bound. So the two runs are made again. Wherever the second is about to invert such a matrix, and what it has combined
equals the first run's to rounding, it takes the first run's result. Nothing else is touched, and the comparison that
failed must then pass as it is.
"""

import contextlib
from unittest import mock

import numpy as np

from netsim.diffusion.rules.checked import CheckedRule
from tests.support.fake_link import FakeEngine

# Both are shares of the largest number that a trial's nodes have sent in the round, as a sum may cancel.
NEARLY_SINGULAR = 1e-6  # a matrix's least singular value
ROUNDING = 1e-11


@contextlib.contextmanager
def inverted_matrices():
    """Gather each stack of matrices that NumPy is asked to invert, or to solve with."""
    stacks = []

    def watched(function):
        return lambda matrices, *more: stacks.append(matrices) or function(matrices, *more)

    with mock.patch.multiple(np.linalg, inv=watched(np.linalg.inv), solve=watched(np.linalg.solve)):
        yield stacks


def nearly_singular(stacks, shape, scale):
    """Mark the nodes and trials, of this `shape`, that have such a matrix in any of the `stacks`."""
    marked = np.zeros(shape, bool)
    for matrices in (each for each in stacks if each.shape[:-2] == shape):
        marked |= np.linalg.svd(np.nan_to_num(matrices), compute_uv=False)[..., -1] < NEARLY_SINGULAR * scale
    return marked


class SharedInverses:
    """Stands in for a `CheckedRule`'s methods. The first run must be of one shard, and is remembered round by round."""

    def __init__(self):
        self.first_run, self.scales, self.taken_over = {}, {}, 0
        self._send, self._receive = CheckedRule.send, CheckedRule.receive

    def send(self, rule, state, sample):
        message = self._send(rule, state, sample)
        self.scales.setdefault(rule._nodes.round, np.nan_to_num(np.abs(message.values)).max(axis=(0, 1)))
        return message

    def receive(self, rule, state, sample, mixed):
        nodes = rule._nodes
        with inverted_matrices() as stacks:
            result = {name: np.array(values) for name, values in self._receive(rule, state, sample, mixed).items()}
        if nodes.round not in self.first_run:
            self.first_run[nodes.round] = mixed.copy(), {name: values.copy() for name, values in result.items()}
            return result
        first_mixed, first_result = self.first_run[nodes.round]
        trials = slice(nodes.first_trial, nodes.first_trial + mixed.shape[2])
        apart = np.abs(mixed - first_mixed[nodes.ids][..., trials]).max(axis=1)
        scale = self.scales[nodes.round][trials]
        excused = nearly_singular(stacks, apart.shape, scale) & (apart <= ROUNDING * scale)
        for row, trial in np.argwhere(excused):
            self.taken_over += 1
            for name, values in result.items():
                values[row, ..., trial] = first_result[name][nodes.ids[row], ..., trials.start + trial]
        return result


def differs_by_rounding_through_a_singular_matrix(run_and_compare):
    """Check a comparison that has failed. It runs one shard and then the other placement, both on a `FakeEngine`."""
    shared, take = SharedInverses(), FakeEngine.take

    def take_sharing(engine, *arguments):  # not while it loads, when a filter's bands are calibrated
        with mock.patch.multiple(
            CheckedRule, send=lambda *each: shared.send(*each), receive=lambda *each: shared.receive(*each)
        ):
            return take(engine, *arguments)

    with mock.patch.object(FakeEngine, "take", take_sharing):
        try:
            run_and_compare()
        except AssertionError:
            return False
    return shared.taken_over > 0
