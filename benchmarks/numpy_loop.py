"""Diffusion LMS as a researcher would write it in NumPy. As a script, it imports nothing of netsim."""

import sys

import numpy as np
from scipy import sparse


def numpy_loop(arrays: dict[str, np.ndarray], trials: int, rounds: int, loss: float, adapts_first: bool) -> np.ndarray:
    """Vectorised over nodes and trials. It keeps only the learning curve. `in_process.loop_arrays` gives `arrays`."""
    basis, truth, sources, targets, weights = (
        arrays[name] for name in ("basis", "truth", "sources", "targets", "weights")
    )
    (nodes, width), rng = basis.shape, np.random.default_rng(0)
    links = np.arange(len(sources))
    gather = sparse.csr_array((weights, (targets, links)), shape=(nodes, len(links)))
    matrix = sparse.csr_array((weights, (targets, sources)), (nodes, nodes)) + sparse.diags_array(1 - gather.sum(1))
    estimate, curve = rng.standard_normal((nodes, width, trials)), np.empty(rounds)
    values = np.einsum("if,ift->it", basis, estimate)

    def adapt(estimate: np.ndarray, values: np.ndarray) -> np.ndarray:
        error = (rng.random((nodes, trials)) < 0.5) * (truth + 0.1 * rng.standard_normal((nodes, trials)) - values)
        return estimate + basis[:, :, None] * (2.0 * error)[:, None, :]

    def combine(psi: np.ndarray) -> np.ndarray:
        if not loss:
            return (matrix @ psi.reshape(nodes, -1)).reshape(psi.shape)
        arrived = rng.random((len(links), trials)) >= loss
        heard = psi[sources]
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


if __name__ == "__main__":
    numpy_loop(dict(np.load(sys.argv[1])), int(sys.argv[2]), int(sys.argv[3]), loss=0.0, adapts_first=True)
