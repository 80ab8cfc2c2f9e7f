"""The IEEE test grids. CREDITS.md says where the tables come from."""

from functools import cache
from importlib.resources import files

import numpy as np

from netsim.arrays import Array
from netsim.graphs.edges import ListedEdges
from netsim.graphs.graph import Labels

GRIDS = ("ieee14", "ieee30", "ieee57", "ieee118", "ieee300")


def susceptance(reactance: Array) -> Array:
    """Compute the lines' susceptances as 1 / reactance, as in the DC power flow. A reactance of 0 gives infinity."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / reactance


@cache
def _table(name: str) -> Array:
    return np.genfromtxt((files(__name__) / name).read_text().splitlines(), delimiter=",", names=True)


def ieee_grid(name: str) -> ListedEdges:
    """Load the built-in power grid `name`, such as "ieee118".

    Each edge has its line's susceptance, and each node has its bus's voltage and demand as attributes.
    """
    buses = _table(f"{name}_buses.csv")
    lines = _table(f"{name}_lines.csv")
    place = {number: i for i, number in enumerate(buses["bus"])}
    return ListedEdges(
        labels=Labels(str(int(number)) for number in buses["bus"]),
        pairs=np.array([(place[line["source"]], place[line["target"]]) for line in lines]),
        columns={"susceptance": susceptance(lines["reactance"])},
        kind="undirected",
        attributes={column: np.array(buses[column]) for column in (buses.dtype.names or ())[1:]},
    )
