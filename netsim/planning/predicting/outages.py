"""What an outage will cost nodes that keep their stale rows."""

import contextlib
from dataclasses import replace

import numpy as np

from netsim.arrays import Array, abs2
from netsim.basis import subspace_angle
from netsim.blas import one_blas_thread
from netsim.planning.designing.record import Design
from netsim.planning.inputs.outages import PlacedOutage
from netsim.planning.inputs.setup import Setup
from netsim.planning.predicting.system import system_of
from netsim.planning.summary import OutageSummary
from netsim.theory import FaultyTheory, NoTheory, TooCostly


def _steady_mse(setup: Setup, design: Design, rows: Array, values: Array, seconds: float) -> float | None:
    """Compute the steady MSE, without other faults, of nodes that use `rows` for a signal with these `values`.

    It is infinite if the step is unstable with those rows, and None if there is no theory.
    """
    with contextlib.suppress(NoTheory, TooCostly):
        system = replace(system_of(replace(setup, faults=[])), basis=rows, signal=values)
        mse = FaultyTheory(system, design.probability, design.step, seconds).mse
        return mse if mse == np.inf or (not system.drift and system.targets is None) else None
    return None


def outage_figures(setup: Setup, design: Design, outage: PlacedOutage, seconds: float) -> OutageSummary:
    """Compute how far the band moves, and the error with stale and with new rows, within about `seconds`."""
    values = (outage.basis * setup.signal.targets).sum(axis=1)
    if setup.signal.spec.outside_band is not None:
        values = values + setup.signal.spec.outside_band
    outside = values - setup.basis @ (setup.basis.conj().T @ values)
    with one_blas_thread(), np.errstate(all="ignore"):
        stale, fresh = (_steady_mse(setup, design, rows, values, seconds / 2) for rows in (setup.basis, outage.basis))
    return {
        "from": outage.spec.first,
        "edges": len(outage.ends),
        "angle": subspace_angle(setup.basis, outage.basis),
        "out_of_band": float(abs2(outside).sum()),
        "stale_mse": None if stale == np.inf else stale,
        "updated_mse": None if fresh == np.inf else fresh,
        "updated_stable": None if fresh is None else fresh < np.inf,
    }
