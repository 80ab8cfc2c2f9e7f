"""netsim in one process, against what a researcher would write by hand."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

import netsim
from benchmarks.common import Row, grid, ieee118, medians, plan_of, seconds
from netsim.running.driver import Driver
from netsim.running.local import LocalEngine


def round_seconds(plan: netsim.Plan, folder: Path | None = None) -> float:
    return float(Driver(plan, LocalEngine(), folder).run(time.monotonic()).summary["seconds"]["rounds"])


def numpy_loop(plan: netsim.Plan, rounds: int, loss: float = 0.0) -> np.ndarray:
    """Vectorised over nodes and trials. It keeps only the learning curve."""
    network, basis, trials = plan.setup.network, plan.basis, plan.setup.scenario.run.trials
    (nodes, width), truth, rng = basis.shape, plan.setup.signal.spec.readings.T, np.random.default_rng(0)
    links = np.arange(len(network.sources))
    gather = sparse.csr_array((network.weights[0], (network.targets, links)), shape=(nodes, len(links)))
    estimate, curve = rng.standard_normal((nodes, width, trials)), np.empty(rounds)
    values = np.einsum("if,ift->it", basis, estimate)
    adapts_first = plan.setup.scenario.algorithm.kind == "atc"

    def adapt(estimate: np.ndarray, values: np.ndarray) -> np.ndarray:
        error = (rng.random((nodes, trials)) < 0.5) * (truth + 0.1 * rng.standard_normal((nodes, trials)) - values)
        return estimate + basis[:, :, None] * (2.0 * error)[:, None, :]

    def combine(psi: np.ndarray) -> np.ndarray:
        if not loss:
            return (network.matrix @ psi.reshape(nodes, -1)).reshape(psi.shape)
        arrived = rng.random((len(links), trials)) >= loss
        heard = psi[network.sources]
        heard *= arrived[:, None, :]
        mixed = (gather @ heard.reshape(len(links), -1)).reshape(psi.shape)
        mixed += (1 - gather @ arrived)[:, None, :] * psi
        return mixed

    for round_ in range(rounds):
        if adapts_first:
            estimate = combine(adapt(estimate, values))
        else:
            estimate = combine(estimate)
            estimate = adapt(estimate, np.einsum("if,ift->it", basis, estimate))
        values = np.einsum("if,ift->it", basis, estimate)
        curve[round_] = ((values - truth) ** 2).sum() / trials
    return curve


def tvopt_loop(plan: netsim.Plan, rounds: int) -> None:
    from tvopt.networks import Network

    network, basis = Network(plan.setup.network.graph.adjacency.toarray()), plan.basis.T
    truth, rng = plan.setup.signal.spec.readings[0], np.random.default_rng(0)
    estimate = rng.standard_normal(basis.shape)
    for _ in range(rounds):
        error = truth + 0.1 * rng.standard_normal(len(truth)) - (basis * estimate).sum(axis=0)
        estimate = network.consensus(estimate + 2.0 * (rng.random(len(truth)) < 0.5) * error * basis)


def _speed_row(case: str, ours: float, theirs: float) -> Row:
    return Row(case, f"{ours / 1e6:.3g} M node-rounds/s", f"{theirs / 1e6:.3g} M", ours / theirs)


def many_trials() -> Iterator[Row]:
    for case, kind, loss in (("200 trials × 2,000 rounds", "atc", 0), ("CTA", "cta", 0), ("20% loss", "atc", 0.2)):
        faults = [{"kind": "loss", "probability": loss}] if loss else []
        plan = plan_of(ieee118(200, 2000, algorithm={"kind": kind, "step": 2.0}, faults=faults))
        ours, theirs = medians(
            lambda plan=plan: round_seconds(plan) / 2000,
            lambda plan=plan, loss=loss: seconds(lambda: numpy_loop(plan, 500, loss)) / 500,
        )
        yield _speed_row(f"IEEE 118, {case}", 118 * 200 / ours, 118 * 200 / theirs)


def one_trial() -> Iterator[Row]:
    plan = plan_of(ieee118(1, 50_000))
    ours, theirs = medians(lambda: round_seconds(plan) / 50_000, lambda: seconds(lambda: tvopt_loop(plan, 300)) / 300)
    yield _speed_row("IEEE 118, one trial, against tvopt", 118 / ours, 118 / theirs)


def checkpoints() -> Iterator[Row]:
    """Long enough for checkpoints on the way, as well as the last one."""
    saving = grid(100_000, 20, 3000)
    plans = plan_of(saving), plan_of(saving | {"run": saving["run"] | {"checkpoint_every": 0}})

    def timed(plan: netsim.Plan) -> float:
        with tempfile.TemporaryDirectory() as folder:
            return round_seconds(plan, Path(folder))

    with_them, without = medians(lambda: timed(plans[0]), lambda: timed(plans[1]), repeats=2)
    yield Row("Checkpoints, 100,000 nodes", f"{with_them:.1f} s", f"{without:.1f} s", with_them / without)
