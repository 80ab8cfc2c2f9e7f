"""The report of one run."""

import tomllib
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from netsim.errors import counted, some_of
from netsim.presentation.faults import cost_text, fault_name, recovery_text, reported_faults
from netsim.presentation.held_out import held_out_facts, held_out_of
from netsim.presentation.metrics import differs
from netsim.presentation.plans import baseline_names, instability, plan_facts, width_text
from netsim.presentation.quantities import db, margin, size
from netsim.presentation.runs import run_facts, steadiness
from netsim.report import curves, maps
from netsim.report.clocks import age_panels
from netsim.report.design import design_headlines, design_panels
from netsim.report.energy import energy_headlines, energy_panels
from netsim.report.latex import TableRow
from netsim.report.live import live_panels
from netsim.report.parts import Headline, Page, Panel
from netsim.report.recording import recording_headlines, recording_panels
from netsim.report.repairs import repair_panels
from netsim.report.replay import replay_data
from netsim.report.requirements import verdict_headlines, verdict_panels
from netsim.results import Result
from netsim.results.reading import scenario_text

_LONGEST_SCENARIO = 100_000  # characters


def _theory_headline(summary: Mapping[str, Any]) -> Headline:
    theory = summary["theory"] or summary["theory_without_faults"]
    reason = summary["theory_reason"]
    if not theory:
        return "Theory", "none", reason
    speed = f"rate {theory['rate']:.5g}" if theory["rate"] else "exact"
    if differs(theory, "working_mse"):
        return "Theory", db(theory["working_mse"]), f"of the working nodes; {speed}"
    value = db(theory["mse"]) if theory["stable"] else instability(theory)
    return "Theory", value, speed if summary["theory"] else "without faults"


def _headlines(result: Result) -> list[Headline]:
    summary = result.summary
    theory = _theory_headline(summary)
    spread = f"{margin(summary)} at 95%" if margin(summary) else counted(summary["trials"], "trial")
    cards = recording_headlines(result) or [
        ("MSE", db(summary["mse"]), spread),
        theory,
        ("NMSE", db(summary["nmse"]), steadiness(summary)),
    ]
    if differs(summary, "working_mse") and not held_out_of(summary):
        remark = f"{margin(summary, 'working_mse')} {steadiness(summary, 'working_mse')}".strip()
        cards.insert(0, ("Working MSE", db(summary["working_mse"]), remark))
    if summary.get("msd") is not None and summary["links"]:
        cards.append(("MSD", db(summary["msd"]), f"{margin(summary, 'msd')} {steadiness(summary, 'msd')}".strip()))
    for key, name in baseline_names(summary).items():
        baseline = summary["regression"][key]  # type: ignore[index, literal-required]
        cards.append(
            (name[0].upper() + name[1:], db(baseline["msd"]) if baseline["stable"] else "unstable", "its MSD in theory")
        )
    bands = summary.get("bands")
    if bands and not summary["signal"]["readings"]:  # they take the theory's place
        claim = f"held; they claim an MSE of {db(bands['predicted_mse'])}"
        cards[cards.index(theory)] = ("90% bands", f"{bands['coverage']:.1%}", claim)
    sensors = f"at {len(summary['sampling']['nodes']):,} of {summary['nodes']:,} nodes"
    cards.append(("Samples a round", f"{summary['samples'] / summary['rounds'] / summary['trials']:,.3g}", sensors))
    messages = summary["messages"]
    if messages["sent"]:
        remark = f"{messages['lost'] / messages['sent']:.1%} lost, {size(messages['bytes'])}"
        cards.append(("Messages", f"{messages['sent']:,}", remark))
    return (
        verdict_headlines(summary.get("requirements", {}))
        + cards
        + design_headlines(summary)
        + energy_headlines(summary)
    )


def _fault_table(result: Result) -> Panel:
    if result.summary["signal"]["readings"]:
        costs = [
            [fault_name(fault), f"{fault['from']:,} to {fault['until']:,}", cost_text(fault)]
            for fault in reported_faults(result.summary).values()
        ]
        caption = "For up to four faults, the first trial is run again on the same draws without that one."
        return Panel("faults", "Faults", caption, header=["fault", "rounds", "cost"], rows=costs)
    rows = [
        [
            fault_name(fault),
            f"{fault['from']:,} to {fault['until']:,}",
            db(fault["mse_before"]),
            db(fault["mse_during"]),
            recovery_text(fault, result.summary["rounds"]),
        ]
        for fault in reported_faults(result.summary).values()
    ]
    caption = "Recovered means back within 1 dB of the error before the fault, and staying there for ten rounds."
    return Panel(
        "faults", "Faults", caption, header=["fault", "rounds", "MSE before", "MSE during", "afterwards"], rows=rows
    )


def _machine_table(result: Result) -> Panel:
    nodes_by_host: dict[str, list[str]] = {}
    for host, node in zip(result.nodes.host, result.nodes.node, strict=True):
        nodes_by_host.setdefault(host, []).append(node)
    rows = [[host, f"{len(nodes):,}", some_of(nodes, 120)] for host, nodes in sorted(nodes_by_host.items())]
    return Panel(
        "machines", "Machines", "Where the nodes were at the end.", header=["host", "nodes", "which"], rows=rows
    )


def _measure_panels(result: Result) -> list[Panel]:
    """Draw the curves of the MSD and of the user's measures."""
    panels = []
    if result.curves.msd is not None:
        caption = "Of a node's coefficients from the true ones."
        if baseline_names(result.summary):
            caption += " The baselines are exact theories of LMS, without faults."
        panels.append(
            Panel("msd", "Mean-square deviation", caption, partial(curves.measure_curve, result, "msd"), half=True)
        )
    for name in result.curves.measures:
        draw = partial(curves.measure_curve, result, name)
        panels.append(Panel(f"measure-{name}", name, "The mean over the nodes and trials.", draw, half=True))
    return panels


def _learning_panels(result: Result) -> list[Panel]:
    """Return the panel of the learning curve, then any table of faults, then a live run's panels on its losses."""
    trials = result.summary["trials"]
    if trials <= 1:
        caption = "One trial."
    elif np.isfinite(result.curves.mse_ci95[1:]).any():
        caption = f"The mean of {trials:,} trials, with its 95% confidence band."
    else:
        caption = f"The mean of {trials:,} trials."
    panels = [Panel("learning-curve", "Learning curve", caption, partial(curves.learning_curve, result))]
    if reported_faults(result.summary):
        panels.append(_fault_table(result))
    return panels + live_panels(result)


def _graph_panels(result: Result, graph_map: maps.Map) -> list[Panel]:
    """Map the signal and the sampling, and the communication graph if there is one."""
    summary = result.summary
    probability = result.nodes.probability
    if probability.all() and not np.ptp(probability):
        caption = "Every node samples."
    else:
        caption = "Rings mark the sampled nodes, and grow with the probability."
    panels = [Panel("processing-graph", "Signal and sampling", caption, graph_map.signal, half=True)]
    if summary["links"]:
        caption = f"{counted(summary['links'], 'link')}, on the same positions."
        if len(set(result.nodes.host)) > 1:
            caption += " Colours are machines."
        draw = partial(graph_map.network, result.nodes.host)
        panels.append(Panel("communication-graph", "Communication graph", caption, draw, half=True))
    return panels


def _node_error_panels(result: Result, graph_map: maps.Map) -> list[Panel]:
    panels = []
    caption = "In the last round." if result.status != "done" else "Over the rounds that the MSE covers."
    if not held_out_of(result.summary):  # otherwise the recording's panels map the held-out error
        panels.append(
            Panel("error-map", "Where the error is", caption, partial(graph_map.errors, result.nodes.mse), half=True)
        )
    watched = result.drawing["watched"]
    if len(watched) < graph_map.nodes:
        caption += f" A random {len(watched):,} of the nodes."
    draw = partial(maps.node_errors, result.nodes, watched)
    panels.append(Panel("node-errors", "Each node's error", caption, draw, half=True))
    return panels


def _communication_panels(result: Result) -> list[Panel]:
    if not result.summary["links"]:
        return []
    caption = "How far the nodes' estimates lie from their mean."
    return [
        Panel(
            "disagreement", "Disagreement", caption, partial(curves.measure_curve, result, "disagreement"), half=True
        ),
        Panel("messages", "Messages", "As simulated.", partial(curves.traffic_curve, result), half=True),
    ]


def _fact_table(summary: Mapping[str, Any]) -> Panel:
    facts = held_out_facts(summary) | plan_facts(summary) | run_facts(summary)
    facts |= {"Seed": str(summary["seed"]), "Fingerprint": summary["fingerprint"]}
    return Panel("facts", "The run", rows=[list(fact) for fact in facts.items()])


def _panels(result: Result, graph_map: maps.Map, training_readings: int) -> list[Panel]:
    """Draw all the panels, in the page's order."""
    summary = result.summary
    details = [
        *recording_panels(result, graph_map, training_readings),
        *_graph_panels(result, graph_map),
        *design_panels(result, graph_map),
        *_node_error_panels(result, graph_map),
        *energy_panels(result, graph_map),
        *_communication_panels(result),
        *age_panels(result),
        *curves.cost_panels([result], [""]),
        *_measure_panels(result),
    ]
    learning = _learning_panels(result) + repair_panels(result, graph_map)
    # A run with held-out scores leads with those, and any other with its learning curve.
    panels = details + learning if held_out_of(summary) else learning + details
    panels[:0] = verdict_panels(summary.get("requirements", {}))
    if summary["sampling"]["method"] == "probabilistic" and graph_map.nodes <= maps.MOST_BARS:
        panels.append(
            Panel("probabilities", "The designed probabilities", "", partial(maps.probabilities, [result], [""]))
        )
    if len(set(result.nodes.host)) > 1:
        panels.append(_machine_table(result))
    panels.append(_fact_table(summary))
    return panels


def run_page(result: Result) -> Page:
    """Build the page of one run."""
    summary = result.summary
    graph_map = maps.Map(result.drawing)
    scenario = scenario_text(result.folder)
    training_readings = tomllib.loads(scenario).get("basis", {}).get("learn", 0)
    if held_out := summary.get("recording", {}).get("held_out"):  # a result of release 0.1 has none
        training_readings = held_out["from"] - 1
    panels = _panels(result, graph_map, training_readings)
    subtitle = (
        f"{summary['algorithm']} on {counted(summary['nodes'], 'node')}, {width_text(summary)}; "
        f"{counted(summary['rounds'], 'round')} × {counted(summary['trials'], 'trial')}; {summary['status']}"
    )
    page = Page(
        title=summary["name"],
        subtitle=subtitle,
        panels=panels,
        replay=replay_data(result, graph_map),
        headlines=_headlines(result),
        warnings=summary["warnings"],
        scenario=scenario[:_LONGEST_SCENARIO],
        row_header=["scenario", "algorithm"],
        rows=[TableRow([summary["name"], summary["algorithm"]], summary)],
    )
    if "live" in summary:
        page.repeating = "Running it makes another live run. To repeat this one, run the replay.toml beside it."
    return page
