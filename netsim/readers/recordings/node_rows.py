"""Choosing the columns of a recording that has a row for each node, as a table of samples with their places does."""

from collections.abc import Collection

from netsim.errors import some_of
from netsim.graphs.graph import Labels
from netsim.readers.tables.names import NODE_NAMES, find_axes, find_column
from netsim.readers.tables.numbers import is_gap, is_number, is_word
from netsim.readers.tables.table import Table


def columns_of_readings(table: Table, labels: Labels | None, ignore: Collection[str]) -> list[int]:
    """List the column of the nodes' labels, and then those that are readings.

    The key `column` picks one reading. Otherwise they are all the columns, but for those in `ignore`, and with a
    warning for those that hold coordinates or words. `labels` are the graph's nodes.
    """
    every = list(range(table.require_width()))
    header = table.row(0).cells
    source = table.source
    if source.header is False or len(table) < 2 or not (source.column or any(map(is_word, header[1:]))):
        return every
    below = [row.cells for row in table.head()[1:]]
    of_labels = [column for column in every if labels and all(labels.find(row[column]) is not None for row in below)]
    named = find_column(header, NODE_NAMES)
    label = named if named in of_labels or not labels else next(iter(of_labels), None)
    others = [column for column in every if column != (label or 0) and header[column] not in ignore]
    if source.column:
        return [label or 0, *table.columns_named(header, [source.column], "column")]
    axes = list(find_axes(header) or ())
    if axes and (height := find_column(header, ["z"])) is not None:
        axes.append(height)
    cells = {column: [row[column] for row in below if not is_gap(row[column])] for column in others}
    words = [
        column for column in others if set(cells[column]) - set(source.gaps) and not any(map(is_number, cells[column]))
    ]
    if left_out := [column for column in others if column in axes or column in words]:
        source.note(
            f"left out the columns that hold coordinates or words: {some_of([header[column] for column in left_out])}. "
            "Each other column is a reading. To take only one, set column."
        )
    return [label or 0, *(column for column in others if column not in left_out)]
