"""Tells runs that differ only by rounding through a singular matrix from runs that really differ.

Placements add the same numbers in other orders. The inverse of a nearly singular matrix amplifies that without bound.
"""

import contextlib
from dataclasses import replace
from unittest import mock

import numpy as np

from netsim.diffusion.combinations.geometric_median import GeometricMedian
from netsim.diffusion.kernels import Kernels

NEARLY_SINGULAR = 1e4  # the least condition number by which some rounds' rounding can grow to the tolerance


@contextlib.contextmanager
def one_order_of_sums():
    """Have every shard do the same arithmetic for a node and trial, however many of them it holds."""
    combine, median = Kernels.combine, GeometricMedian.combine

    def without_shortcut(self, own, local, remote, links, missed):
        missed = np.zeros((len(links.slots), own.shape[2]), bool) if missed is None else missed
        return combine(self, own, local, remote, links, missed)

    def in_order(self, rows, estimate):
        return sum(rows[:, place, None] * estimate[:, place] for place in range(rows.shape[1]))

    def one_by_one(self, received):
        medians = np.empty_like(received.messages[:, 0])
        for node, trial in np.ndindex(medians.shape[::2]):
            messages, arrived = (
                each[node, None, ..., trial, None].copy() for each in (received.messages, received.arrived)
            )
            medians[node, :, trial] = median(self, replace(received, messages=messages, arrived=arrived)).ravel()
        return medians

    with (
        mock.patch.multiple(Kernels, combine=without_shortcut, predict=in_order),
        mock.patch.object(GeometricMedian, "combine", one_by_one),
    ):
        yield


@contextlib.contextmanager
def condition_numbers():
    """Gather the greatest condition number of each stack of matrices that is inverted or solved with."""
    found = []

    def watched(function):
        def call(matrices, *more):
            finite = matrices[np.isfinite(matrices).all(axis=(-2, -1))]
            found.append(np.nan_to_num(np.linalg.cond(finite), nan=np.inf).max() if len(finite) else 1.0)
            return function(matrices, *more)

        return call

    with mock.patch.multiple(np.linalg, inv=watched(np.linalg.inv), solve=watched(np.linalg.solve)):
        yield found


def differs_by_rounding_through_a_singular_matrix(run_and_compare):
    """Check a comparison that has failed. It must pass as it is once the order of sums is the same, and the runs must
    have inverted a nearly singular matrix."""
    with one_order_of_sums(), condition_numbers() as found:
        try:
            run_and_compare()
        except AssertionError:
            return False
    return max(found, default=1) > NEARLY_SINGULAR
