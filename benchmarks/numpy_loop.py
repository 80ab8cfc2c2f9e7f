"""Diffusion LMS as a researcher would write it in NumPy. As a script, it imports nothing of netsim."""

import sys
from collections.abc import Sequence

import numpy as np
from scipy import sparse


def numpy_loop(
    arrays: dict[str, np.ndarray],
    trials: int,
    rounds: int,
    loss: float = 0.0,
    adapts_first: bool = True,
    down: Sequence[int] = (),
    longest_delay: int = 0,
    trimmed_liar: int | None = None,
) -> np.ndarray:
    """Vectorised over nodes and trials. It keeps only the learning curve. `in_process.loop_arrays` gives `arrays`.

    It has one fault at most: a `loss`, some nodes that are `down`, a delay that is uniform up to `longest_delay`, or a
    node that adds 1 to its messages and meets the trimmed mean. The last needs a regular network.
    """
    basis, truth, sources, targets, weights = (
        arrays[name] for name in ("basis", "truth", "sources", "targets", "weights")
    )
    (nodes, width), rng = basis.shape, np.random.default_rng(0)
    links, down = np.arange(len(sources)), list(down)
    weights = weights * ~(np.isin(sources, down) | np.isin(targets, down))
    gather = sparse.csr_array((weights, (targets, links)), shape=(nodes, len(links)))
    matrix = sparse.csr_array((weights, (targets, sources)), (nodes, nodes)) + sparse.diags_array(1 - gather.sum(1))
    estimate, curve = rng.standard_normal((nodes, width, trials)), np.empty(rounds)
    values = np.einsum("if,ift->it", basis, estimate)

    def adapt(estimate: np.ndarray, values: np.ndarray) -> np.ndarray:
        error = (rng.random((nodes, trials)) < 0.5) * (truth + 0.1 * rng.standard_normal((nodes, trials)) - values)
        error[down] = 0
        return estimate + basis[:, :, None] * (2.0 * error)[:, None, :]

    history = np.repeat(estimate[None], longest_delay + 1, axis=0)

    def delayed(psi: np.ndarray) -> np.ndarray:
        history[round_ % len(history)] = psi
        slots = rng.integers(0, len(history), (len(links), trials))
        heard = history[slots, sources[:, None], :, np.arange(trials)].transpose(0, 2, 1)
        return (gather @ heard.reshape(len(links), -1)).reshape(psi.shape) + matrix.diagonal()[:, None, None] * psi

    def trimmed(psi: np.ndarray) -> np.ndarray:
        sent = psi.copy()
        sent[trimmed_liar] += 1
        heard = sent[sources.reshape(nodes, -1)]
        return (psi + heard.sum(axis=1) - np.maximum(psi, heard.max(axis=1)) - np.minimum(psi, heard.min(axis=1))) / (
            heard.shape[1] - 1
        )

    def combine(psi: np.ndarray) -> np.ndarray:
        if longest_delay:
            return delayed(psi)
        if trimmed_liar is not None:
            return trimmed(psi)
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
    numpy_loop(dict(np.load(sys.argv[1])), int(sys.argv[2]), int(sys.argv[3]))
