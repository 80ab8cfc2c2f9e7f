"""Simulate the town of scenarios/chapter/2-road-traffic.toml. Needs `pip install eclipse-sumo`.

A seeded random street plan, with an hour of trips between random roads, counted in twelve five-minute intervals.
"""

import gzip
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import sumo

HOME = Path(sumo.SUMO_HOME)
FOLDER = Path(__file__).parent.parent / "scenarios" / "chapter"
OFFLINE = "--xml-validation never"  # or SUMO may fetch its schemas

COMMANDS = [
    (
        [HOME / "bin" / "netgenerate"],
        "--rand --rand.iterations 70 --rand.min-distance 120 --rand.max-distance 220 --rand.connectivity 0.98 "
        f"--no-internal-links --no-turnarounds.except-deadend --seed 3 -o town.net.xml {OFFLINE}",
    ),
    (
        [sys.executable, HOME / "tools" / "randomTrips.py"],
        "-n town.net.xml -o trips.xml -e 3600 -p 1.2 --seed 3 --no-validate",
    ),
    (
        [HOME / "bin" / "sumo"],
        "-n town.net.xml -r trips.xml -a counts.xml -e 3600 --seed 3 --ignore-route-errors --no-warnings --no-step-log "
        f"{OFFLINE} --xml-validation.net never --xml-validation.routes never",
    ),
]


def keep(path: Path, edge_attributes: tuple[str, ...] = ()) -> None:
    """Writing it anew drops the opening comment, which holds this machine's paths."""
    root = ElementTree.parse(path).getroot()
    root.attrib.clear()
    for edge in root.iter("edge") if edge_attributes else ():
        edge.attrib = {name: edge.attrib[name] for name in edge_attributes if name in edge.attrib}
    (FOLDER / f"{path.name}.gz").write_bytes(gzip.compress(ElementTree.tostring(root), mtime=0))


with tempfile.TemporaryDirectory() as name:
    work = Path(name)
    (work / "counts.xml").write_text(
        '<additional><edgeData id="counts" file="town.edgedata.xml" period="300"/></additional>'
    )
    for program, arguments in COMMANDS:
        subprocess.run([*program, *arguments.split()], cwd=work, check=True)
    keep(work / "town.net.xml")
    keep(work / "town.edgedata.xml", ("id", "entered", "density", "speed"))
