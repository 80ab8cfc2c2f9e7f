"""Several runs side by side."""

import tomllib
from collections.abc import Sequence
from typing import Any

from netsim.presentation.metrics import metric_name
from netsim.presentation.wording import db, held_out_facts, held_out_of, margin, plan_facts, run_facts, setting_text
from netsim.report import curves
from netsim.report.latex import TableRow
from netsim.report.style import Page, Panel
from netsim.results import Result
from netsim.results.reading import scenario_text
from netsim.scenario.overrides import flatten


def _differences(results: Sequence[Result]) -> list[list[str]]:
    scenarios: list[dict[str, Any]] = [flatten(tomllib.loads(scenario_text(result.folder))) for result in results]
    keys = dict.fromkeys(key for scenario in scenarios for key in scenario)
    rows = [[key, *(setting_text(scenario.get(key, "–"))[:200] for scenario in scenarios)] for key in keys]
    return [row for row in rows if len(set(row[1:])) > 1]


def _other_curves(results: Sequence[Result], names: Sequence[str]) -> list[Panel]:
    """The MSD and each of the users' measures, for the runs that have them."""
    panels = {"msd": "msd"} if any(result.curves.msd is not None for result in results) else {}
    panels |= {f"measure-{name}": name for result in results for name in result.curves.measures}
    return [
        Panel(panel, metric_name(name), "With 95% confidence bands.", curves.compared_curves(results, names, name))
        for panel, name in panels.items()
    ]


def comparison_page(results: Sequence[Result]) -> Page:
    names = [result.folder.resolve().name if result.folder else "" for result in results]
    if len(set(names)) < len(names):
        names = [str(result.folder) for result in results]
    facts = [
        held_out_facts(result.summary) | plan_facts(result.summary) | run_facts(result.summary) for result in results
    ]
    rows = [
        [name, *(each.get(name, "–") for each in facts)] for name in dict.fromkeys(n for each in facts for n in each)
    ]
    panels = [
        Panel(
            "learning-curves", "Learning curves", "With 95% confidence bands.", curves.compared_curves(results, names)
        ),
        *_other_curves(results, names),
        *curves.cost_panels(results, names),
        Panel("differences", "Where the scenarios differ", header=["key", *names], rows=_differences(results)),
        Panel("facts", "The runs", header=["", *names], rows=rows),
    ]
    headlines = [
        (name, f"{later['rmse']:.3g}", f"held-out RMSE; plain mean {later['mean_rmse']:.3g}")
        if (later := held_out_of(result.summary))
        else (name, db(result.summary["mse"]), f"MSE {margin(result.summary)}")
        for name, result in zip(names, results, strict=True)
    ]
    table = [TableRow([name], result.summary) for name, result in zip(names, results, strict=True)]
    return Page("Runs side by side", ", ".join(names), panels, headlines, row_header=["run"], rows=table)
