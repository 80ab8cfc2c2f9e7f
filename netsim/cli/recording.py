"""`netsim init --recording`: writing a scenario that suits a user's recording, with a comment on each choice."""

import contextlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomlkit
from tomlkit.items import Item, Table

from netsim.cli.rule_costs import CLOSE_ENOUGH, FILTERS, TRIAL_READINGS, cheapest, cost_of
from netsim.diffusion.rules.base import Rule
from netsim.errors import InputError, counted
from netsim.graphs import Graph
from netsim.graphs.graph import Numbered
from netsim.graphs.points import connect
from netsim.planning import Plan, complete, design_problem, make_plan
from netsim.planning.inputs.graphs import build_graph
from netsim.planning.inputs.labelling import with_fitting_labels
from netsim.planning.inputs.signals import load_recording
from netsim.presentation.wording import aligned
from netsim.priors.validation import FEWEST_READINGS
from netsim.readers.points import read_points
from netsim.readers.recordings.recorded import Recording
from netsim.readers.tables.layout import Notes
from netsim.scenario import Scenario, load_scenario
from netsim.scenario.method_sections import ALGORITHMS
from netsim.scenario.overrides import with_settings
from netsim.scenario.schema import FORMAT

_NEIGHBOURS = range(5, 31)  # the numbers to try, until the graph of the points is connected
_COMMENT_COLUMN = 28
_MOST_WORK = 2e12  # nodes × bandwidth³ × readings, for a filter at each node: some minutes
_LAYOUT_REASONS = {
    "layout": "the shape of the table",
    "time_column": "gives each row's time",
    "zone_column": "gives each time's zone",
    "node_column": "names the nodes",
    "column": "holds the values",
    "ignore": "are no nodes",
    "x_column": "x, or the longitude",
    "y_column": "y, or the latitude",
}


COSTS_TITLE = (
    f"What each rule sends, and its error against one central filter, on up to {TRIAL_READINGS} first readings"
)


class WrittenScenario(NamedTuple):
    """The file that `write_scenario_for` wrote, its plan, and a line on the cost of each rule that was tried."""

    path: Path
    plan: Plan
    costs: dict[str, str]


@dataclass
class _Draft:
    """A scenario being put together: the values that netsim chooses, its reasons, and the user's overrides."""

    settings: Mapping[str, Any]  # the user's own, which win
    values: dict[str, Any] = field(default_factory=dict)  # by dotted key
    reasons: dict[str, str] = field(default_factory=dict)
    costs: dict[str, str] = field(default_factory=dict)  # by the rule's name

    def choose(self, key: str, value: Any, reason: str) -> None:
        self.values[key] = value
        self.reasons[key] = reason

    def document(self) -> dict[str, Any]:
        return with_settings(with_settings({}, self.values), self.settings)

    def so_far(self) -> Scenario:
        """Return a provisional scenario with only the draft's graph, signal and seed, to read the input files."""
        tables = {name: table for name, table in self.document().items() if name in ("graph", "signal", "seed")}
        return load_scenario(tables | {"basis": {"learn": 1}})

    def text(self) -> str:
        """Write the scenario as TOML, with the reason for each of netsim's choices beside it."""
        keys = self.document()
        document = tomlkit.document()
        document.add(tomlkit.comment("Where to put the sensors, and how well they tell the rest of a recording."))
        for line in ["", *aligned(f"{COSTS_TITLE}:", self.costs).splitlines()] if self.costs else ():
            document.add(tomlkit.comment(line))
        document.add(tomlkit.nl())
        document["format"] = FORMAT
        for key, value in keys.items():
            if key != "format" and not isinstance(value, dict):
                document[key] = _inline(value)
        for name, values in keys.items():
            if isinstance(values, dict):
                document[name] = self._table(name, values)
        return document.as_string()

    def _table(self, name: str, values: Mapping[str, Any]) -> Table:
        table = tomlkit.table()
        for key, value in values.items():
            item = _inline(value)
            reason = None if f"{name}.{key}" in self.settings else self.reasons.get(f"{name}.{key}")
            if reason:
                item.comment(reason)
                item.trivia.comment_ws = " " * max(1, _COMMENT_COLUMN - len(f"{key} = {item.as_string()}"))
            table[key] = item
        return table


def _inline(value: Any) -> Item:
    """Convert `value` to a TOML item that is written on one line. A dict, even inside a list, becomes `{a = 1}`."""
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: _inline(inner) for key, inner in value.items()})
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(_inline, value))
        return array
    item: Item = tomlkit.item(value)
    return item


def _choose_graph(draft: _Draft, file: Path | None, points: Path | None) -> Graph | None:
    if file:
        draft.choose("graph.file", str(file), "who is next to whom; messages travel over its edges")
    elif points:
        draft.choose("graph.points", str(points), "where the nodes are")
        if "graph.radius" not in draft.settings:
            draft.choose("graph.neighbours", 1, "")
    section = draft.so_far().graph
    if section is None:
        return None
    if section.points and "graph.neighbours" in draft.values:
        places = read_points(section.source(section.points, []), section.geographic)
        counts = [min(count, len(places.labels) - 1) for count in _NEIGHBOURS]
        joined = next((count for count in counts if not connect(places, count, None).components().any()), counts[0])
        draft.choose("graph.neighbours", joined, "each is linked to so many of the nearest")
    notes = Notes()
    graph = build_graph(draft.so_far().graph or section, "graph", draft.so_far().seed, notes)
    if kernel := notes.suggestions.get("edge_kernel"):
        draft.choose("graph.edge_kernel", kernel, "the file's numbers look like distances")
    if (parts := graph.components()).any():
        kept = f"{np.bincount(parts).max():,} of its {graph.nodes:,} nodes"
        draft.choose("graph.largest_component", True, f"the graph is in {parts.max() + 1} parts; this keeps {kept}")
    return graph


def _read(draft: _Draft, graph: Graph | None) -> Recording:
    """Read the draft's recording, and return it.

    The detected layout of each input table, such as its time column, is added to `draft`, so that a run need not detect
    it again. If reading fails and `graph` has no node names, the columns are matched to the nodes by position.
    """
    notes = Notes()

    def read(scenario: Scenario, notes: list[str]) -> Recording:
        labels = build_graph(scenario.graph, "graph", scenario.seed, notes).labels if scenario.graph else None
        recording = load_recording(scenario.signal, labels, notes)
        assert recording is not None
        return recording

    try:
        recording = with_fitting_labels(draft.so_far(), notes, read)
    except InputError as error:
        if graph is None or not isinstance(graph.labels, Numbered):
            raise
        draft.choose("signal.match", "position", "the graph names no nodes, so the columns go to them in order")
        try:
            recording = read(draft.so_far(), notes)
        except InputError:
            raise error from None
    scenario = draft.so_far()
    files = {"signal": scenario.signal.file, "graph": scenario.graph and (scenario.graph.file or scenario.graph.points)}
    for section, file in files.items():
        if file and (layout := notes.layouts.get(file.name)):
            for key, value in layout.keys().items():
                if key in _LAYOUT_REASONS:
                    draft.choose(f"{section}.{key}", value, _LAYOUT_REASONS[key])
    return recording


def _choose_method(draft: _Draft, recording: Recording, graph: Graph | None, sensors: int | None) -> None:
    readings, nodes = recording.values.shape
    has_values = ~np.isnan(recording.values).all(axis=0)
    present = recording.labels.at(np.flatnonzero(has_values))
    sensors = sensors or len(present)
    if sensors >= nodes:
        raise InputError(f"--sensors: there are {counted(nodes, 'node')}, so {sensors:,} leave none to estimate.")
    with_kernel = graph is not None and (len(present) < nodes or readings < FEWEST_READINGS)
    if with_kernel and (sensors >= len(present) or readings < FEWEST_READINGS):
        draft.choose("basis.learn", "all", "no reading is kept back, as leaving sensors out gives the error to expect")
    else:
        learn = min(readings, max(FEWEST_READINGS, readings // 2))
        draft.choose("basis.learn", learn, f"train on so many of the {readings:,} readings, and score on the rest")
    draft.choose("basis.prior", True, "learn means, variances and memory; validation picks the bandwidth")
    if with_kernel:
        draft.choose("basis.kernel", "auto", "a covariance that reaches the places without a history")
    if with_kernel and sensors == len(present):
        draft.choose("sampling.method", "given", "")
        draft.choose("sampling.nodes", present, "the nodes that have readings")
    else:
        draft.choose("sampling.method", "greedy", "the least posterior variance; see also include and exclude")
        draft.choose("sampling.size", sensors, "sensors")
        if with_kernel and sensors > len(present):
            draft.choose("sampling.include", present, "the present sensors; the others go to places without readings")
        elif with_kernel and len(present) < nodes:
            absent = recording.labels.at(np.flatnonzero(~has_values))
            draft.choose(
                "sampling.exclude", absent, "they have no readings to replay; remove this to consider them too"
            )
    if nodes * min(nodes, 2 * sensors, 400 if with_kernel else 128) ** 3 * readings > _MOST_WORK:
        draft.choose("algorithm.kind", "kalman", "in one place; a filter at each node would take long at this size")
        return
    in_network = issubclass(ALGORITHMS.get(str(draft.settings.get("algorithm.kind")), Rule), Rule)
    if graph is None and in_network and not any(key.startswith("network") for key in draft.settings):
        shape = "random-regular" if nodes > 5 else "complete"
        draft.choose("network.generator", shape, "a stand-in, as no graph was given; name your own links with file")
    draft.choose("algorithm.kind", "diffusion-kalman", 'a filter at each node; "kalman" is one central filter')


def _choose_rule(draft: _Draft, plan: Plan) -> None:
    """Set `algorithm.kind` and `algorithm.exchanges` in `draft`, as far as the user has left them open.

    The choice is the cheapest rule that comes close to the central filter. What each one costs goes to `draft.costs`.
    """

    def scenario_with(kind: str, exchanges: int) -> Scenario:
        values = draft.values | {"algorithm.kind": kind, "algorithm.exchanges": exchanges}
        return load_scenario(replace(draft, values=values).document())

    given = plan.setup.scenario.algorithm
    is_open = with_settings({}, draft.settings).get("algorithm", {}).get("kind") is None
    costs = []
    for kind in FILTERS if is_open else [given.kind]:
        with contextlib.suppress(InputError):  # the user's other settings rule this one out
            costs.append(cost_of(plan, partial(scenario_with, kind)))
    if not costs:
        return
    best = cheapest(costs)
    near = f"within {CLOSE_ENOUGH:.0%} of" if best.close_enough else "nearest to"
    draft.choose("algorithm.kind", best.kind, f'the cheapest that came {near} "kalman", one central filter')
    draft.choose("algorithm.exchanges", best.exchanges, "of messages a round; a message goes one hop in each")
    draft.costs = {cost.kind: cost.text() + (" (chosen)" if cost is best else "") for cost in costs}


def write_scenario_for(
    recording: Path, sensors: int | None, graph: Path | None, points: Path | None, settings: Mapping[str, Any]
) -> WrittenScenario:
    """Plan a scenario for a recording and, if that succeeds, write it to a TOML file in the current folder.

    The file is named after the recording. If it exists already, `InputError` is raised.

    Parameters
    ----------
    sensors : int or None
        How many nodes get a sensor. By default, those that have readings.
    graph, points : pathlib.Path or None
        A file with the graph's edges, or else one with the nodes' coordinates.
    settings : mapping
        The user's own values by dotted keys, which win over netsim's choices.
    """
    path = Path(f"{Path(recording.name.removesuffix('.gz')).stem}.toml")
    if graph and points:
        raise InputError("Give --graph or --points, not both.")
    if os.path.lexists(path):
        raise InputError(f"{path} already exists here. Move it away first.")
    draft = _Draft(settings)
    draft.choose("signal.file", str(recording), "add missing = [-9999] if a code stands for a gap")
    found = _choose_graph(draft, graph, points)
    _choose_method(draft, _read(draft, found), found, sensors)
    plan = make_plan(load_scenario(draft.document()).named(path.stem))
    if plan.setup.network and plan.setup.prior and plan.setup.scenario.algorithm.traits.needs_prior:
        _choose_rule(draft, plan)
        scenario = load_scenario(draft.document()).named(path.stem)
        setup = plan.setup.with_algorithm(scenario)
        # With a kernel, the rule decides how many directions the prior keeps, and so perhaps the sensors.
        plan = make_plan(scenario) if setup.kernel else complete(setup, design_problem(setup), plan.design)
    try:
        with path.open("xb") as file:
            file.write(draft.text().encode())
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    return WrittenScenario(path, plan, draft.costs)
