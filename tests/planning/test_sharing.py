"""A sweep does its common planning once, and each point still gives what it would alone."""

from unittest.mock import patch

import numpy as np
import pytest

import netsim
from netsim.planning import sharing
from netsim.planning.designing.steps import safe_step
from netsim.scenario.overrides import flatten
from netsim.scenario.sweeps import sweep_points
from tests.support.recordings import drawn, with_prior
from tests.support.scenarios import predicted

COUNTED = {
    "graph": "netsim.planning.inputs.graphs.generate",
    "basis": "netsim.planning.inputs.basis_cache.fourier_basis",
    "prior": "netsim.planning.inputs.training.learn_prior",
    "kernel": "netsim.priors.spatial.learning._observed_nodes",
    "sensors": "netsim.planning.designing.sensor_sets.relax",
    "posterior": "netsim.planning.designing.sensor_sets.posterior_design",
    "probabilities": "netsim.planning.designing.probabilities.meet_targets",
    "bands": "netsim.planning.predicting.bands.node_scales",
}


@pytest.fixture
def calls(monkeypatch):
    counts = dict.fromkeys(COUNTED, 0)
    for name, path in COUNTED.items():
        module, attribute = path.rsplit(".", 1)
        function = getattr(__import__(module, fromlist=[attribute]), attribute)

        def counting(*arguments, name=name, function=function, **options):
            counts[name] += 1
            return function(*arguments, **options)

        monkeypatch.setattr(path, counting)
    return counts


def sweep_as_alone(scenario, folder, calls):
    """Run a sweep, hold each point to a run of its own, and return the sweep's counts of calls."""
    swept = netsim.run(scenario, out=folder, report=False)
    counts = {name: count for name, count in calls.items() if count}
    for row, point in zip(swept.points, sweep_points(scenario), strict=True):
        shared, alone = netsim.load(folder / row.folder), netsim.run(point.scenario)
        np.testing.assert_allclose(shared.curves.mse, alone.curves.mse, rtol=1e-13)  # a shared pass rounds otherwise
        ours, theirs = (flatten(each.summary | {"seconds": 0}) for each in (shared, alone))
        assert ours == {
            key: pytest.approx(each, rel=1e-11) if isinstance(each, float) else each for key, each in theirs.items()
        }
    return counts


def test_points_share_the_graph_the_basis_and_the_sensors(tmp_path, calls):
    scenario = predicted(
        graph={"generator": "ring", "nodes": 12},
        basis={"bandwidth": 4},  # which splits an eigenvalue, so every point must get that warning
        sampling={"method": "greedy", "size": 5},
        faults=[{"kind": "loss", "probability": 0.1}],
        sweep={"algorithm.step": [0.8, 0.4], "faults.0.probability": [0.1, 0.3], "sampling.size": [5, 6]},
    )
    assert sweep_as_alone(scenario, tmp_path, calls) == {"graph": 1, "basis": 1, "sensors": 2}


class UnhashableDesign:
    __hash__ = None

    def __call__(self, basis):
        return [0, 3, 7, 9, 12]


@pytest.mark.parametrize(
    "sampling",
    [
        {"method": "greedy", "size": 5},
        {"method": UnhashableDesign(), "size": 5},
        {"method": "probabilistic", "target_rate": 0.97, "target_mse": 0.05},
    ],
)
def test_a_sweeps_map_has_the_written_scenarios_sensors_and_chooses_a_step_only_if_they_depend_on_it(sampling):
    written = predicted({"algorithm.step": "auto"}, sampling=sampling)
    expected = netsim.plan(written).probability
    with patch("netsim.planning.designing.steps.safe_step", wraps=safe_step) as choosing:
        swept = netsim.run(written, settings={"sweep": {"algorithm.step": [0.8]}})
    np.testing.assert_array_equal(swept.drawing["probability"], expected)
    assert choosing.called == (sampling["method"] == "probabilistic")


def test_a_seed_parts_what_is_drawn_and_nothing_else(tmp_path, calls):
    scenario = predicted(
        sampling={"method": "probabilistic", "target_rate": 0.97, "target_mse": 0.05},
        network={"generator": "random-regular"},
        sweep={"seed": [3, 4], "run.trials": [2, 3]},
    )
    assert sweep_as_alone(scenario, tmp_path, calls) == {"graph": 2, "basis": 1, "probabilities": 2}


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [False, True])
def test_points_share_the_prior_and_the_design_for_it(tmp_path, calls, kernel):
    rng = np.random.default_rng(0)
    points = rng.random((14, 2))
    readings = rng.normal(size=(60, 2)).cumsum(axis=0) @ points.T + 0.1 * rng.normal(size=(60, 14))
    scenario = predicted(
        graph={"points": points, "neighbours": 4},
        signal={"file": readings, "nodes_in": "columns"},
        basis={"learn": 40, "prior": True} | ({"kernel": "distance"} if kernel else {}),
        sampling={"method": "greedy", "size": 5},
        algorithm={"kind": "diffusion-kalman"},
        run={"actors": 0, "trials": 1},
        sweep={"algorithm.exchanges": [1, 2, 3]},
    )
    counts = sweep_as_alone(scenario, tmp_path, calls)
    assert counts["kernel" if kernel else "prior"] == counts["posterior"] == 1


def test_points_that_differ_in_their_faults_share_the_calibration_of_their_bands(tmp_path, calls):
    scenario = with_prior(
        drawn(60),
        {"algorithm.kind": "diffusion-kalman"},
        faults=[{"kind": "crash", "nodes": [1]}],
        sweep={"faults.0.nodes": [[1], [2]], "algorithm.exchanges": [1, 2]},
    )
    assert sweep_as_alone(scenario, tmp_path, calls)["bands"] == 2 * 2  # by exchanges, in the network and centrally


@pytest.mark.parametrize("error", [TypeError, RuntimeError, NotImplementedError, RecursionError])
def test_what_cannot_be_pickled_is_not_shared(error):
    class Design:
        def __reduce__(self):
            raise error

        def pick(self, basis, size, **options):
            return list(range(size))

    result = netsim.run(predicted(sampling={"method": Design().pick, "size": 5}, algorithm={"step": "auto"}))
    assert np.flatnonzero(result.nodes.probability).tolist() == [0, 1, 2, 3, 4]
    make = sharing.shared(lambda: Design())
    with sharing.sharing():
        assert make() is not make()


def test_a_caller_gets_its_own_copy_and_the_store_keeps_to_its_size(monkeypatch):
    made = []

    @sharing.shared
    def zeros(count):
        made.append(count)
        return np.zeros(count)

    monkeypatch.setattr(sharing, "_MOST_BYTES", 20_000)
    with sharing.sharing():
        zeros(1000)[:] = 1
        zeros(1000)[:] = 2
        assert not zeros(1000).any()
        for count in (1001, 1000, 1002, 1000, 1001, 5000, 5000, 1000):
            zeros(count)
    zeros(1000)
    assert made == [1000, 1001, 1002, 1001, 5000, 5000, 1000]
