"""Reading measured links: each link's chance to deliver, from its sender to its receiver."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from netsim import limits
from netsim.arrays import Array
from netsim.errors import counted, some_of, suggestion
from netsim.graphs.edges import ListedEdges
from netsim.graphs.graph import Graph
from netsim.readers.graph_formats.k7 import DELIVERY, read_k7
from netsim.readers.graphs import READERS, list_edges
from netsim.readers.link_values import end_columns
from netsim.readers.source import Source
from netsim.readers.tables.names import plain
from netsim.readers.tables.table import read_table

K7_SUFFIX = ".k7"


def read_measured_links(source: Source, column: str | None, min_delivery: float, directed: bool) -> Graph:
    """Read a k7 trace, or any file of a graph with a number for each link.

    Parameters
    ----------
    source : Source
        The file. Warnings go to its `notes`.
    column : str or None
        The column or attribute that holds the deliveries. A k7 trace or a matrix needs none.
    min_delivery : float
        A link that is worse than this in either direction is left out. A direction that is not listed counts as 0.
    directed : bool
        Whether a file that lists each link in one direction only means just that. Otherwise it means both.

    Returns
    -------
    Graph
        A directed graph whose weights are the deliveries above 0.

    Raises
    ------
    InputError
        If the column is missing, or a delivery is not from 0 to 1.
    """
    listed = read_k7(source) if source.suffix == K7_SUFFIX else list_edges(_with_ends(source, column or ""), column)
    source.require_within(len(listed.labels), limits.NODES, "nodes")
    source.require_within(len(listed.pairs), limits.EDGES, "links")
    values = listed.columns[DELIVERY] if source.suffix == K7_SUFFIX else _delivery_column(source, listed, column or "")
    is_link = listed.pairs[:, 0] != listed.pairs[:, 1]  # a matrix may hold anything on its diagonal
    pairs, values = listed.pairs[is_link], values[is_link]
    _require_shares(source, listed, pairs, values)

    pairs, which = np.unique(pairs, axis=0, return_inverse=True)
    rows = np.bincount(which, minlength=len(pairs))
    if len(repeated := np.flatnonzero(rows > 1)):
        source.note(
            f"took the mean delivery of {counted(len(repeated), 'link')} with several rows "
            f"({listed.name(pairs[repeated])}). If a row is missing wherever nothing arrived, that flatters them."
        )
    size = (len(listed.labels),) * 2
    delivery = sparse.csr_array((np.bincount(which, values.real, len(pairs)) / rows, tuple(pairs.T)), size)
    is_listed = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), size)
    one_way_only = not is_listed.multiply(is_listed.T).nnz
    if listed.kind == "undirected" or (one_way_only and not directed and listed.kind != "directed"):
        if listed.kind != "undirected":
            source.note(
                "no link is listed in both directions, so each delivery is taken to hold for both. "
                "If not, set directed = true."
            )
        delivery = delivery.maximum(delivery.T)
    if min_delivery > 0:
        delivery = delivery.multiply(delivery.minimum(delivery.T) >= min_delivery)
    delivery = sparse.csr_array(delivery)
    delivery.eliminate_zeros()
    return Graph(listed.labels, delivery, True, listed.positions, listed.attributes)


def _with_ends(source: Source, column: str) -> Source:
    """If `source` is a table with the `column` of the deliveries, say which columns are the sender and the receiver.

    A link's direction matters here, so they are not guessed from their order unless the table has no other column.
    """
    if source.suffix in READERS or source.node_column or source.layout == "matrix":
        return source
    with source.naming_foreign_formats():
        header = read_table(replace(source, notes=[])).take_header(lambda cells: plain(column) in map(plain, cells))
    if header is None:
        return source
    if ends := end_columns(header):
        return replace(source, layout="edges", node_column=[header[ends[0]], header[ends[1]]])
    others = [name for name in header if name and plain(name) != plain(column)]
    if len(others) != 2:
        raise source.error(
            f"it is not clear which of {some_of(others)} are the sender and the receiver. Call them so, or name them "
            'with node_column = ["…", "…"].'
        )
    source.note(f"took the column {others[0]!r} as the sender, and {others[1]!r} as the receiver.")
    return replace(source, layout="edges", node_column=others)


def _delivery_column(source: Source, listed: ListedEdges, column: str) -> Array:
    if listed.kind == "matrix" and "weight" in listed.columns:
        return listed.columns["weight"]
    for name, values in listed.columns.items():
        if name.casefold() == column.casefold():
            return values
    choices = f" Choose from {some_of(list(listed.columns), 12)}." if listed.columns else " They have no numbers."
    hint = suggestion(column, listed.columns) or choices
    raise source.error(f"the links have no number called {column!r} for delivery.{hint}")


def _require_shares(source: Source, listed: ListedEdges, pairs: Array, values: Array) -> None:
    """Raise an `InputError` that names the first link whose delivery is not a number from 0 to 1."""
    outside = np.flatnonzero(~((values.real >= 0) & (values.real <= 1) & (values.imag == 0)))
    if not len(outside):
        return
    sender, receiver = listed.labels.at(pairs[outside[0]])
    could_be_percent = ((values.real >= 0) & (values.real <= 100)).all() and values.real.max() > 2
    remedy = "If these are percentages, divide them by 100." if could_be_percent else "Mend it, or leave the link out."
    others = f", and {counted(len(outside) - 1, 'other')} too" if len(outside) > 1 else ""
    raise source.error(
        f"the delivery from {sender!r} to {receiver!r} is {values[outside[0]]:g}, which is not between 0 and 1"
        f"{others}. {remedy}"
    )
