"""One ordinary study, written down in many of the ways that people write it: a scenario, a graph and a recording.

`write_study(seed, folder)` returns what was written, for a reader's result to be held against. This file imports
nothing of netsim, so that any release can be run on its studies.
"""

import csv
import gzip
import io
import json
import random
import zipfile
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import pairwise

LABELS = {
    "plain": ["S1", "S2", "S3", "S10", "S11", "S12"],
    "numbers": ["101", "205", "3318", "47", "9050", "12"],
    "zeros": ["007", "07", "0451", "0452", "010", "0100"],
    "totals": ["Oslo", "Min", "Bergen", "Total", "Mean", "Max"],
    "awkward": ["Pump #1", "São Paulo", "graph", "a, b", "NA 2", 'the "Old" mill'],
    "words": ["North", "May", "Sum", "Value Park", "East 2", "Time Square"],
}
COMMENTS = [
    "Graph with sampled set S = {1 2 3}",
    "exported 2024-03-01, by hand; see notes",
    "digraph of the feeders {north}",
    "p edge 4 3",
    "*Vertices and edges",
]
STAMPS = {
    "iso": lambda t: t.strftime("%Y-%m-%d %H:%M"),
    "iso-z": lambda t: t.strftime("%Y-%m-%dT%H:%M:%SZ"),
    "german": lambda t: t.strftime("%d.%m.%Y %H:%M"),
    "words": lambda t: t.strftime("%d %b %Y %I:%M %p"),
    "unix": lambda t: str(int(t.replace(tzinfo=UTC).timestamp())),
    "unix-ms": lambda t: str(int(t.replace(tzinfo=UTC).timestamp()) * 1000),
    "compact": lambda t: t.strftime("%Y%m%d%H%M"),
}


@dataclass
class Study:
    """What was written, and in which ways."""

    edges: set | None  # of frozensets of two labels; None if points or nothing give the graph
    series: dict  # by label, each reading's value or None
    places: dict | None = None
    ways: list = field(default_factory=list)


class _Writer:
    def __init__(self, seed, folder):
        self.random, self.folder, self.ways = random.Random(seed), folder, []

    def choose(self, what, *options):
        option = self.random.choice(options)
        self.ways.append(f"{what}={option}")
        return option

    def sometimes(self, what, chance=0.15):
        if happens := self.random.random() < chance:
            self.ways.append(what)
        return happens

    def table(self, stem, rows):
        """Returns the file's name."""
        delimiter, decimal = self.choose(f"{stem} marks", ",.", ",.", ";,", ";.", "\t.", "|.")
        text = io.StringIO()
        quoting = csv.QUOTE_ALL if self.sometimes(f"{stem} quoted") else csv.QUOTE_MINIMAL
        csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(
            [f"{cell:.2f}".replace(".", decimal) if isinstance(cell, float) else cell for cell in row] for row in rows
        )
        above = f"# {self.random.choice(COMMENTS)}\n" if self.sometimes(f"{stem} comment", 0.25) else ""
        ending = self.random.choice(["\n", "\n", "\r\n"])
        data = (above + text.getvalue()).replace("\n", ending)
        data = data.encode(self.choose(f"{stem} encoding", "utf-8", "utf-8", "utf-8-sig", "utf-16"))
        name = f"{stem}.csv"
        if self.sometimes(f"{stem} gzip", 0.08):
            name, data = f"{name}.gz", gzip.compress(data, mtime=0)
        elif self.sometimes(f"{stem} zip", 0.08):
            with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
                archive.writestr(name, data)
            name, data = f"{stem}.zip", packed.getvalue()
        (self.folder / name).write_bytes(data)
        return name

    def edge_list(self, labels):
        pairs = [*pairwise(labels), (labels[0], labels[-1])]
        header = list(self.choose("ends", ("source", "target"), ("From", "To"), ("von", "nach")))
        rows = [list(pair) for pair in pairs]
        if self.sometimes("note first", 0.3):
            header, rows = ["note", *header], [[self.random.choice(["", "ferry"]), *row] for row in rows]
        elif self.sometimes("note last, left off"):
            header, rows = [*header, "note"], [row + self.random.choice([[], ["ferry"]]) for row in rows]
        if self.sometimes("json"):
            nodes, edges = [{"id": each} for each in labels], [{"source": a, "target": b} for a, b in pairs]
            document = {"graph": {"name": "x"}, "nodes": nodes, "edges": edges}
            (self.folder / "edges.json").write_text(json.dumps(document, indent=1))
            return {"file": "edges.json"}, set(map(frozenset, pairs))
        return {"file": self.table("edges", [header, *rows])}, set(map(frozenset, pairs))

    def points(self, labels):
        places = {label: (self.random.uniform(1, 9), self.random.uniform(41, 49)) for label in labels}
        places = {label: (round(x, 2), round(y, 2)) for label, (x, y) in places.items()}
        name = self.choose("label column", "station", "name", "station_code", "Ort")
        header, rows = [name, "x", "y"], [[label, *place] for label, place in places.items()]
        if self.sometimes("label last", 0.3):
            header, rows = [*header[1:], name], [[*row[1:], row[0]] for row in rows]
        if self.sometimes("other id first", 0.3):
            header, rows = ["station_id", *header], [[str(70001 + n), *row] for n, row in enumerate(rows)]
        return {"points": self.table("points", [header, *rows]), "neighbours": len(labels) - 1}, places

    def times(self, count):
        """The names of the time's columns, and each reading's cells."""
        form = self.choose("time", *STAMPS, "date and clock", "calendar", "count", "clock")
        step = timedelta(days=1) if form == "calendar" else timedelta(hours=1)
        start = datetime(1999 if form == "calendar" else 2023, 12, 31 - self.random.randrange(3) * (form == "calendar"))
        moments = [start + (n + 14 * (form != "clock")) * step for n in range(count)]
        if form == "calendar":
            names = self.choose("calendar", ("year", "month", "day"), ("Yr", "Mo", "Dy"), ("Jahr", "Monat", "Tag"))
            moments = [moment - 20 * step for moment in moments]
            short = names[0] == "Yr"
            return list(names), [[t.strftime("%y" if short else "%Y"), str(t.month), str(t.day)] for t in moments]
        if form == "date and clock":
            names = self.choose("time names", ("Date", "Time"), ("Fecha", "Hora"))
            return list(names), [[t.strftime("%Y-%m-%d"), t.strftime("%H:%M")] for t in moments]
        name = self.choose("time name", "time", "timestamp", "Datum", "observed_at", "when")
        if form in ("count", "clock"):
            return [name], [[str(n) if form == "count" else t.strftime("%H:%M")] for n, t in enumerate(moments)]
        if self.sometimes("second time") and not form.startswith("unix"):
            return [name, "epoch"], [[STAMPS[form](t), STAMPS["unix"](t)] for t in moments]
        return [name], [[STAMPS[form](t)] for t in moments]

    def recording(self, series):
        count = len(next(iter(series.values())))
        names, times = self.times(count)
        dated = not {"time=count", "time=clock"} & set(self.ways)
        order = range(count)[:: -1 if dated and self.sometimes("newest first") else 1]
        keys = {}
        if self.choose("shape", "wide", "long") == "wide":
            header = [*names, *series]
            rows = [[*times[n], *("" if each[n] is None else each[n] for each in series.values())] for n in order]
        else:
            header, rows = self.long_rows(series, names, times, order, keys)
        if self.sometimes("counter"):
            at = len(names)
            header.insert(at, self.choose("counter name", "RECORD", "seq"))
            rows = [[*row[:at], str(n + 500), *row[at:]] for n, row in enumerate(rows)]
        elif self.sometimes("county"):
            header, rows = [*header, "COUNTY_CODE"], [[*row, "37"] for row in rows]
        if self.sometimes("last cell left off"):
            rows = [row[:-1] if row[-1] == "" else row for row in rows]
        middle = self.random.randrange(2, len(rows) - 1)
        if dated and self.sometimes("row twice"):
            rows.insert(middle, rows[middle])
        if self.sometimes("header twice"):
            rows.insert(middle + 1, header)
        return {"file": self.table("readings", [header, *rows]), **keys}

    def long_rows(self, series, names, times, order, keys):
        node = self.choose("node name", "node", "station", "site_id", "device", "Messstelle")
        value = self.choose("value name", "value", "T", "pm25", "reading")
        cells = [(n, label) for n in order for label in series]
        if self.sometimes("by node", 0.4):
            cells = [(n, label) for label in series for n in order]
        header = [*names, node, value]
        rows = [[*times[n], label, "" if series[label][n] is None else series[label][n]] for n, label in cells]
        if self.sometimes("two quantities"):
            header, keys["where"] = [*header[:-1], "kind", value], {"kind": "no2"}
            rows = [[*row[:-1], *each] for row in rows for each in (("no2", row[-1]), ("o3", 77.25))]
        elif self.sometimes("two value columns"):
            header, keys["column"] = [*header, "humidity"], value
            rows = [[*row, self.random.uniform(30, 90)] for row in rows]
        return header, rows

    def scenario(self, tables):
        def toml(value):
            if isinstance(value, dict):
                return "{ " + ", ".join(f"{key} = {toml(each)}" for key, each in value.items()) + " }"
            return json.dumps(value)

        style = self.choose("scenario", "tables", "inline", "dotted")
        lines = [f"# {self.random.choice(COMMENTS)}"] if self.sometimes("scenario comment", 0.4) else []
        for name, table in tables.items():
            if style == "inline":
                lines.append(f"{name} = {toml(table)}")
            else:
                prefix = f"{name}." if style == "dotted" else ""
                lines += [f"[{name}]"] * (not prefix) + [f"{prefix}{k} = {toml(v)}" for k, v in table.items()]
        text = self.random.choice(["\n", "\r\n"]).join([*lines, ""])
        (self.folder / "study.toml").write_bytes(text.encode(self.random.choice(["utf-8", "utf-8-sig"])))


def write_study(seed, folder):
    """Writes study.toml and its files into the folder."""
    writer = _Writer(seed, folder)
    rng = writer.random
    labels = rng.sample(LABELS[writer.choose("labels", *LABELS)], rng.randint(3, 6))
    whole, count = writer.sometimes("whole values"), rng.randint(12, 24)

    def value():
        number = round(rng.gauss(60, 12), 2)
        return str(round(number)) if whole else number

    series = {label: [None if n and rng.random() < 0.08 else value() for n in range(count)] for label in labels}
    tables, edges, places = {}, None, None
    match writer.choose("graph", "edges", "points", "none"):
        case "edges":
            tables["graph"], edges = writer.edge_list(labels)
        case "points":
            tables["graph"], places = writer.points(labels)
    tables["signal"] = writer.recording(series)
    tables["basis"] = {"bandwidth": 1} if "graph" in tables else {"bandwidth": 1, "learn": 10}
    writer.scenario(tables | {"algorithm": {"kind": "lms"}})
    series = {label: [each and float(each) for each in values] for label, values in series.items()}
    return Study(edges, series, places, writer.ways)


def differences(study, setup):
    """How a prepared scenario departs from what was written. Empty if it does not."""
    graph, labels = setup.graph, list(setup.graph.labels)
    if sorted(labels) != sorted(study.series):
        return [f"nodes {labels}"]
    found = []
    edges = {frozenset((labels[a], labels[b])) for a, b in graph.pairs().tolist()}
    if study.edges is not None and edges != study.edges:
        found.append(f"edges {edges}")
    if study.places and dict(zip(labels, map(tuple, graph.positions.tolist()), strict=True)) != study.places:
        found.append("places")
    for label, column in zip(labels, setup.recording.values.T.tolist(), strict=True):
        if [None if each != each else each for each in column] != study.series[label]:
            return [*found, f"values of {label}"]
    return found
