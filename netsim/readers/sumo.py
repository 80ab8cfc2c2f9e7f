"""Reading road networks and edge data of the SUMO traffic simulator. Each road is a node, and each turn an edge."""

from xml.etree.ElementTree import Element

import numpy as np

from netsim import limits
from netsim.arrays import Array
from netsim.errors import some_of
from netsim.graphs.edges import ListedEdges
from netsim.graphs.graph import Labels
from netsim.readers.nesting import read_xml
from netsim.readers.source import Source

_ZERO_WHEN_UNUSED = (  # the measures that are 0 on a road without a vehicle, where a speed has no value
    "entered left departed arrived vaporized teleported sampledSeconds waitingTime timeLoss laneChangedFrom "
    "laneChangedTo density laneDensity overlapDensity occupancy flow count distance"
).split()


def _midpoint(road: Element) -> Array:
    """Return the (x, y) of the middle of a road's first lane, or NaN if it has no shape."""
    lane = road.find("lane")
    shape = (road if lane is None else lane).get("shape") or "nan,nan"
    points = np.array([point.split(",")[:2] for point in shape.split()], float)
    return np.asarray((points[0] + points[-1]) / 2 if len(points) < 3 else points[len(points) // 2])


def road_edges(source: Source, root: Element) -> ListedEdges:
    """Read a SUMO network as a graph of its roads, without special edges such as those inside junctions.

    Parameters
    ----------
    root : Element
        The root of the file's XML.

    Returns
    -------
    ListedEdges
        An edge for each turn from one road into another, and each road's middle as its position.

    Raises
    ------
    InputError
        If the network is malformed, two roads share an id, or a connection names an unknown road.
    """
    with source.parsing("SUMO network"):
        inner = {road.attrib["id"] for road in root.findall("edge") if road.get("function", "normal") != "normal"}
        roads = [road for road in root.findall("edge") if road.attrib["id"] not in inner]
        labels = Labels(road.attrib["id"] for road in roads)
        if len(set(labels)) < len(labels):
            raise source.error("two roads share an id.")
        turns = sorted({(turn.attrib["from"], turn.attrib["to"]) for turn in root.findall("connection")})
        ends = [end for turn in turns if inner.isdisjoint(turn) for end in turn]
        pairs = labels.places(ends, f"{source.file.shown_as}: a connection").reshape(-1, 2)
        return ListedEdges(labels, pairs, positions=np.array([_midpoint(road) for road in roads]))


def edge_data(source: Source) -> tuple[list[str], Array, list[str]]:
    """Read one measure, such as the speed, for each road and time interval from SUMO's edge data output.

    `source.column` names the measure.

    Returns
    -------
    roads : list of str
    values : ndarray of shape (intervals, roads)
        Where the file has no value, 0 for a measure such as a count, and otherwise NaN.
    times : list of str
        The time at which each interval begins.

    Raises
    ------
    InputError
        If the file is no edge data, lacks the measure, mixes several detectors, or has an infinite value.
    """
    intervals = read_xml(source).findall("interval")
    records = [(row, road) for row, interval in enumerate(intervals) for road in interval.findall("edge")]
    # The id of an edge inside a junction begins with a colon.
    records = [(row, road) for row, road in records if not road.get("id", ":").startswith(":")]
    if not records:
        raise source.error("SUMO edge data needs <interval> elements with <edge> elements in them.")
    measures = sorted({name for _, road in records for name in road.attrib} - {"id"})
    if source.column not in measures:
        raise source.error(f"set column to one of its measures: {some_of(measures, 30)}.")
    detectors = {interval.get("id") for interval in intervals}
    beginnings = {interval.get("begin") for interval in intervals}
    if len(detectors) > 1 and len(beginnings) < len(intervals):
        raise source.error("the file mixes several detectors' intervals. Write each to a file of its own.")
    place = {name: i for i, name in enumerate(dict.fromkeys(road.attrib["id"] for _, road in records))}
    source.require_within(len(intervals) * len(place), limits.TABLE_CELLS, "cells")
    values = np.full((len(intervals), len(place)), np.nan)
    with source.parsing("SUMO edge data"):
        for row, road in records:
            values[row, place[road.attrib["id"]]] = float(road.get(source.column or "", "nan"))
    if source.column in _ZERO_WHEN_UNUSED and np.isnan(values).any():
        source.note(
            f"SUMO leaves out unused roads, so {np.isnan(values).sum():,} missing values of {source.column} are 0."
        )
        values[np.isnan(values)] = 0
    if np.isinf(values).any():
        raise source.error(f"a value of {source.column} is infinite.")
    return list(place), values, [interval.get("begin", "") for interval in intervals]
