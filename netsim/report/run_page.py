"""The report of one run."""

import tomllib

import numpy as np

from netsim.errors import counted, some_of
from netsim.presentation.wording import (
    db,
    held_out_facts,
    held_out_of,
    instability,
    margin,
    plan_facts,
    recovery_text,
    run_facts,
    size,
    steadiness,
    told_faults,
)
from netsim.report import curves, maps
from netsim.report.latex import TableRow
from netsim.report.live import live_panels
from netsim.report.recording import recording_headlines, recording_panels
from netsim.report.replay import replay_data
from netsim.report.style import Page, Panel
from netsim.results import Result
from netsim.results.reading import scenario_text as scenario_text

_LONGEST_SCENARIO = 100_000


def _headlines(result: Result) -> list[tuple[str, str, str]]:
    summary = result.summary
    theory, sampling, messages = (
        summary["theory"] or summary["theory_without_faults"],
        summary["sampling"],
        summary["messages"],
    )
    predicted = ("none", summary["theory_reason"])
    if theory:
        speed = f"rate {theory['rate']:.5g}" if theory["rate"] else "exact"
        predicted = (
            db(theory["mse"]) if theory["stable"] else instability(theory),
            speed if summary["theory"] else "without faults",
        )
    spread = f"{margin(summary)} at 95%" if margin(summary) else counted(summary["trials"], "trial")
    cards = recording_headlines(result) or [
        ("MSE", db(summary["mse"]), spread),
        ("Theory", *predicted),
        ("NMSE", db(summary["nmse"]), steadiness(summary)),
    ]
    if summary.get("msd") is not None and summary["links"]:
        cards.append(("MSD", db(summary["msd"]), f"{margin(summary, 'msd')} {steadiness(summary, 'msd')}".strip()))
    if (bands := summary.get("bands")) and not summary["signal"]["readings"]:
        cards[1] = ("90% bands", f"{bands['coverage']:.1%}", f"held; they claim an MSE of {db(bands['predicted_mse'])}")
    sensors = f"at {len(sampling['nodes']):,} of {summary['nodes']:,} nodes"
    cards.append(("Samples a round", f"{summary['samples'] / summary['rounds'] / summary['trials']:,.3g}", sensors))
    if messages["sent"]:
        cards.append(
            (
                "Messages",
                f"{messages['sent']:,}",
                f"{messages['lost'] / messages['sent']:.1%} lost, {size(messages['bytes'])}",
            )
        )
    return cards


def _fault_table(result: Result) -> Panel:
    rows = [
        [
            fault["kind"],
            f"{fault['from']:,} to {fault['until']:,}",
            db(fault["mse_before"]),
            db(fault["mse_during"]),
            recovery_text(fault, result.summary["rounds"]),
        ]
        for fault in told_faults(result.summary).values()
    ]
    caption = "Recovered means back within 1 dB of the error before the fault, and staying there for ten rounds."
    return Panel(
        "faults", "Faults", caption, header=["fault", "rounds", "MSE before", "MSE during", "afterwards"], rows=rows
    )


def _machine_table(result: Result) -> Panel:
    held: dict[str, list[str]] = {}
    for host, node in zip(result.nodes.host, result.nodes.node, strict=True):
        held.setdefault(host, []).append(node)
    rows = [[host, f"{len(nodes):,}", some_of(nodes, 120)] for host, nodes in sorted(held.items())]
    return Panel(
        "machines", "Machines", "Where the nodes were at the end.", header=["host", "nodes", "which"], rows=rows
    )


def _measure_panels(result: Result) -> list[Panel]:
    panels = []
    if result.curves.msd is not None:
        caption = "Of a node's coefficients from the true ones."
        panels.append(Panel("msd", "Mean-square deviation", caption, curves.measure_curve(result, "msd"), half=True))
    for name in result.curves.measures:
        figure = curves.measure_curve(result, name)
        panels.append(Panel(f"measure-{name}", name, "The mean over the nodes and trials.", figure, half=True))
    return panels


def run_page(result: Result) -> Page:
    summary, nodes, chart, scenario = (
        result.summary,
        result.nodes,
        maps.Map(result.drawing),
        scenario_text(result.folder),
    )
    band = (
        f"The mean of {summary['trials']:,} trials"
        + (", with its 95% confidence band." if np.isfinite(result.curves.mse_ci95[1:]).any() else ".")
        if summary["trials"] > 1
        else "One trial."
    )
    panels = recording_panels(result, chart, tomllib.loads(scenario).get("basis", {}).get("learn", 0))
    rings = "Rings mark the sampled nodes, and grow with the probability."
    evenly = nodes.probability.all() and not np.ptp(nodes.probability)
    panels.append(
        Panel(
            "processing-graph",
            "Signal and sampling",
            "Every node samples." if evenly else rings,
            chart.signal(),
            half=True,
        )
    )
    curve = [Panel("learning-curve", "Learning curve", band, curves.learning_curve(result))]
    curve += [_fault_table(result)] if told_faults(summary) else []
    curve += live_panels(result)
    if summary["links"]:
        caption = f"{counted(summary['links'], 'link')}, on the same positions." + " Colours are machines." * (
            summary["hosts"] > 1
        )
        panels.append(
            Panel("communication-graph", "Communication graph", caption, chart.network(nodes.host), half=True)
        )
    span = "In the last round." if result.status != "done" else "Over the rounds that the MSE covers."
    if not held_out_of(summary):
        panels.append(Panel("error-map", "Where the error is", span, chart.errors(nodes.mse), half=True))
    watched = result.drawing["watched"]
    span += f" A random {len(watched):,} of the nodes." if len(watched) < chart.nodes else ""
    panels.append(Panel("node-errors", "Each node's error", span, maps.node_errors(nodes, watched), half=True))
    if summary["links"]:
        caption = "How far the nodes' estimates lie from their mean."
        panels.append(
            Panel(
                "disagreement",
                "Disagreement",
                caption,
                curves.measure_curve(result, "disagreement"),
                half=True,
            )
        )
        panels.append(Panel("messages", "Messages", "As simulated.", curves.traffic_curve(result), half=True))
    panels += curves.cost_panels([result], [""]) + _measure_panels(result)
    panels = panels + curve if held_out_of(summary) else curve + panels
    if summary["sampling"]["method"] == "probabilistic" and chart.nodes <= 500:
        panels.append(Panel("probabilities", "The designed probabilities", "", maps.probabilities([result], [""])))
    if summary["hosts"] > 1:
        panels.append(_machine_table(result))
    facts = (
        held_out_facts(summary)
        | plan_facts(summary)
        | run_facts(summary)
        | {"Seed": str(summary["seed"]), "Fingerprint": summary["fingerprint"]}
    )
    panels.append(Panel("facts", "The run", rows=[list(fact) for fact in facts.items()]))
    subtitle = (
        f"{summary['algorithm']} on {counted(summary['nodes'], 'node')}, bandwidth {summary['bandwidth']}; "
        f"{counted(summary['rounds'], 'round')} × {counted(summary['trials'], 'trial')}; {summary['status']}"
    )
    replay = replay_data(result, chart)
    page = Page(
        summary["name"], subtitle, panels, _headlines(result), summary["warnings"], replay, scenario[:_LONGEST_SCENARIO]
    )
    page.row_header, page.rows = ["scenario", "algorithm"], [TableRow([summary["name"], summary["algorithm"]], summary)]
    if "live" in summary:
        page.repeating = "Running it makes another live run. To repeat this one, run the replay.toml beside it."
    return page
