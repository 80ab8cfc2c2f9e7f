"""`run.implementation`: which code runs the rounds, and that the reference is the three equations."""

from unittest.mock import patch

import numpy as np
import pytest

import netsim
from netsim.diffusion.rules.atc import AdaptThenCombine
from netsim.planning import prepare
from netsim.planning.implementation import implementation_name
from tests.support.scenarios import assert_same_run, small, standard

LARGE = {"run.trials": 64, "run.rounds": 500}


@pytest.mark.parametrize(
    ("settings", "shard_sizes", "name"),
    [
        ({}, [118], "reference"),
        ({}, [1, 1], "fused"),
        (LARGE, [118], "fused"),
        (LARGE | {"algorithm.kind": "sign-error"}, [118], "compiled"),
        (LARGE | {"faults": [{"kind": "delay", "rounds": 1}]}, [118], "fused"),
        (LARGE | {"faults": [{"kind": "delay", "rounds": 1}]}, [117, 1], "compiled"),
        (LARGE | {"faults": [{"kind": "delay", "rounds": 63}]}, [118], "compiled"),
        (LARGE | {"clocks": {"period": 9, "latency": 54}}, [118], "fused"),
        (LARGE | {"clocks": {"period": 2}}, [117, 1], "compiled"),
        ({"run.implementation": "compiled"}, [118], "fused"),
        (LARGE | {"algorithm.kind": "lms"}, [118], "reference"),
        (LARGE | {"run.implementation": "reference"}, [1, 117], "reference"),
    ],
)
def test_what_is_chosen(settings, shard_sizes, name):
    assert implementation_name(prepare(standard(settings)), shard_sizes) == name


@pytest.mark.slow
def test_the_reference_runs_the_rules_own_code_and_agrees_with_the_fused_copy():
    with patch.object(AdaptThenCombine, "send", autospec=True, side_effect=AdaptThenCombine.send) as send:
        fused = netsim.run(standard(LARGE))
        assert (fused.summary["implementation"], send.call_count) == ("fused", 0)
        with patch("netsim.diffusion.kernels.compiled.CompiledKernels", side_effect=AssertionError):
            reference = netsim.run(standard(LARGE | {"run.implementation": "reference"}))
        assert (reference.summary["implementation"], send.call_count) == ("reference", 500)
    assert_same_run(fused, reference)


def test_the_reference_equals_the_three_equations():
    exact = {"signal.noise_variance": 0, "sampling.probability": 1, "algorithm.start": "zero", "run.rounds": 20}
    scenario = small(exact | {"run.implementation": "reference"})
    plan, result = netsim.plan(scenario), netsim.run(scenario)
    basis, signal = plan.basis, result.nodes.truth
    weights = netsim.graphs.combination_matrix(plan.setup.graph.adjacency, "metropolis").toarray()
    estimates = np.zeros((14, 3))
    for _ in range(20):
        adapted = estimates + 0.8 * basis * (signal - (basis * estimates).sum(axis=1))[:, None]
        estimates = weights @ adapted
    np.testing.assert_allclose(result.nodes.estimate, (basis * estimates).sum(axis=1), atol=1e-13)


@pytest.mark.parametrize(("points", "name"), [(2, "auto"), (60, "compiled")])
def test_a_sweep_compiles_if_its_points_repay_that_together(points, name):
    planned = netsim.plan(standard({"run.rounds": 200}, sweep={"seed": list(range(points))}))
    assert {point.scenario.run.implementation for point in planned.points} == {name}
