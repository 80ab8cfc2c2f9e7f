"""A matrix of combination weights that the user gives."""

import numpy as np
from scipy import sparse

from netsim.arrays import Sparse
from netsim.diffusion.kernels.draws import link_ids
from netsim.planning.inputs.graphs import Network
from netsim.planning.inputs.values import NodeValueReader
from netsim.readers import arrays
from netsim.readers.source import Source
from netsim.scenario.graph_sections import NetworkSection

_SUM_TOLERANCE = 1e-3  # a file's weights are rounded, so its rows need not sum to exactly 1


def _read_weights(source: Source, values: NodeValueReader) -> Sparse:
    if source.suffix not in arrays.SUFFIXES:
        return sparse.coo_array(values.rows(source, square=True))
    listed = arrays.read_matrix_graph(source, None)
    weights = listed.columns.get("weight", np.full(len(listed.pairs), np.nan))
    return sparse.coo_array((weights, tuple(listed.pairs.T)), (len(listed.labels),) * 2)


def with_matrix(network: Network, section: NetworkSection, values: NodeValueReader) -> Network:
    """Replace a network's weights with those of the file in `network.combination`.

    Row i of the file holds the weights that node i gives to its neighbours. As with the built-in weights, a node's own
    weight is 1 minus the sum of the others.

    Raises
    ------
    InputError
        If the matrix is not real, finite and of the network's size, if it weights a link that does not exist, or if a
        row does not sum to 1.
    """
    source = section.combination.source(section.combination.file, values.notes)
    labels = network.graph.labels
    given = _read_weights(source, values)
    if given.shape != (len(labels),) * 2 or np.iscomplexobj(given) or not np.isfinite(given.data).all():
        raise source.error(f"network.combination needs {len(labels):,} × {len(labels):,} real weights, with no gap.")
    stray = np.flatnonzero((given.row != given.col) & ~np.isin(link_ids(given.col, given.row), network.ids))
    if len(stray):
        receiver, sender = labels[given.row[stray[0]]], labels[given.col[stray[0]]]
        raise source.error(
            f"network.combination: node {receiver!r} gives {sender!r} the weight {given.data[stray[0]]:g}, but no link "
            f"leads from {sender!r} to {receiver!r}. Make it 0, or add the link in [network]."
        )
    wrong = np.flatnonzero(np.abs(given.sum(axis=1) - 1) > _SUM_TOLERANCE)
    if len(wrong):
        is_transposed = np.allclose(given.sum(axis=0), 1, atol=_SUM_TOLERANCE)
        advice = "The columns do, so transpose it." if is_transposed else "Scale it."
        total = given.sum(axis=1)[wrong[0]]
        raise source.error(f"network.combination: the row of {labels[wrong[0]]!r} sums to {total:g}, not 1. {advice}")
    return network.with_weights(sparse.csr_array(given)[network.targets, network.sources])
