"""Simulate the town of the chapter's two road scenarios. Needs `pip install eclipse-sumo sumolib`.

A seeded random street plan, with an hour of trips between random roads. They are counted in two ways: on each road in
twelve five-minute intervals, and at landmarks along the lanes every 30 s.
"""

import gzip
import itertools
import json
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import sumo
import sumolib

HOME = Path(sumo.SUMO_HOME)
FOLDER = Path(__file__).parent.parent / "scenarios" / "chapter"
OFFLINE = "--xml-validation never"  # or SUMO may fetch its schemas

LANDMARK_SPACING = 50  # metres, at least
WARM_UP, LAST_COUNT = 600, 1800  # seconds: the landmarks' counts are kept between these

STREETS = (
    "--rand --rand.iterations 70 --rand.min-distance 120 --rand.max-distance 220 --rand.connectivity 0.98 "
    f"--no-internal-links --no-turnarounds.except-deadend --seed 3 -o town.net.xml {OFFLINE}"
)
TRIPS = "-n town.net.xml -o trips.xml -e 3600 -p 1.2 --seed 3 --no-validate"
TRAFFIC = (
    "-n town.net.xml -r trips.xml -a counts.xml -e 3600 --seed 3 --ignore-route-errors --no-warnings --no-step-log "
    f"{OFFLINE} --xml-validation.net never --xml-validation.routes never"
)


def ship(name: str, content: bytes) -> None:
    (FOLDER / f"{name}.gz").write_bytes(gzip.compress(content, mtime=0))


def ship_xml(path: Path, edge_attributes: tuple[str, ...] = ()) -> None:
    """Write it anew, which drops the opening comment with this machine's paths."""
    root = ElementTree.parse(path).getroot()
    root.attrib.clear()
    for edge in root.iter("edge") if edge_attributes else ():
        edge.attrib = {name: edge.attrib[name] for name in edge_attributes if name in edge.attrib}
    ship(path.name, ElementTree.tostring(root))


def place_landmarks(network: Path) -> dict[Any, dict[str, float]]:
    """Space landmarks evenly along each lane. Give each lane's labels, with their metres from its start."""
    numbers, landmarks = itertools.count(1), {}
    for road in sumolib.net.readNet(str(network)).getEdges():
        for lane in road.getLanes():
            count = max(1, int(lane.getLength() // LANDMARK_SPACING))
            landmarks[lane] = {f"L{next(numbers)}": (k + 0.5) * lane.getLength() / count for k in range(count)}
    return landmarks


def ship_landmark_graph(landmarks: dict[Any, dict[str, float]]) -> None:
    """Join the landmarks that follow each other on a lane, or across a junction."""
    nodes, edges = [], set()
    for lane, on_lane in landmarks.items():
        for label, metres in on_lane.items():
            x, y = sumolib.geomhelper.positionAtShapeOffset(lane.getShape(), metres)
            nodes.append({"id": label, "x": round(x, 1), "y": round(y, 1)})
        labels = list(on_lane)
        turns = [(labels[-1], next(iter(landmarks[turn.getToLane()]))) for turn in lane.getOutgoing()]
        edges.update(tuple(sorted(pair)) for pair in [*itertools.pairwise(labels), *turns])
    links = [{"source": source, "target": target} for source, target in sorted(edges)]
    ship("landmarks.json", json.dumps({"directed": False, "nodes": nodes, "links": links}).encode())


def ship_landmark_counts(loops: Path) -> None:
    counts: dict[int, dict[str, str]] = defaultdict(dict)
    for interval in ElementTree.parse(loops).iter("interval"):
        if WARM_UP <= (begin := int(float(interval.attrib["begin"]))) < LAST_COUNT:
            counts[begin][interval.attrib["id"]] = interval.attrib["nVehEntered"]
    labels = list(counts[WARM_UP])
    rows = [["time", *labels], *([str(begin), *map(row.get, labels)] for begin, row in counts.items())]
    ship("landmarks.csv", "".join(",".join(row) + "\n" for row in rows).encode())


with tempfile.TemporaryDirectory() as name:
    work = Path(name)
    subprocess.run([HOME / "bin" / "netgenerate", *STREETS.split()], cwd=work, check=True)
    subprocess.run([sys.executable, HOME / "tools" / "randomTrips.py", *TRIPS.split()], cwd=work, check=True)
    landmarks = place_landmarks(work / "town.net.xml")
    loops = "".join(
        f'<inductionLoop id="{label}" lane="{lane.getID()}" pos="{metres:.1f}" period="30" file="loops.xml"/>'
        for lane, on_lane in landmarks.items()
        for label, metres in on_lane.items()
    )
    (work / "counts.xml").write_text(
        f'<additional><edgeData id="counts" file="town.edgedata.xml" period="300"/>{loops}</additional>'
    )
    subprocess.run([HOME / "bin" / "sumo", *TRAFFIC.split()], cwd=work, check=True)
    ship_xml(work / "town.net.xml")
    ship_xml(work / "town.edgedata.xml", ("id", "entered", "density", "speed"))
    ship_landmark_graph(landmarks)
    ship_landmark_counts(work / "loops.xml")
