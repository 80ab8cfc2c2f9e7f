"""The report that compares several runs side by side."""

import tomllib
from collections.abc import Sequence
from functools import partial
from typing import Any

from netsim.presentation.held_out import held_out_facts, held_out_of
from netsim.presentation.metrics import leading_error, metric_name, metric_of
from netsim.presentation.plans import plan_facts
from netsim.presentation.quantities import db, margin
from netsim.presentation.runs import run_facts
from netsim.presentation.sweeps import setting_text
from netsim.report import curves
from netsim.report.latex import TableRow
from netsim.report.parts import Headline, Page, Panel
from netsim.results import Result
from netsim.results.reading import scenario_text
from netsim.scenario.overrides import flatten

_LONGEST_SETTING = 200  # characters


def _differences(results: Sequence[Result]) -> list[list[str]]:
    """Return a table row for each scenario key whose value is not the same in all the runs."""
    scenarios: list[dict[str, Any]] = [flatten(tomllib.loads(scenario_text(result.folder))) for result in results]
    keys = dict.fromkeys(key for scenario in scenarios for key in scenario)
    rows = [[key, *(setting_text(scenario.get(key, "–"))[:_LONGEST_SETTING] for scenario in scenarios)] for key in keys]
    return [row for row in rows if len(set(row[1:])) > 1]


def _other_curves(results: Sequence[Result], names: Sequence[str]) -> list[Panel]:
    """Return panels that compare the runs' curves of the working MSE, the MSD and each measure, where any has one.

    `names` labels the runs.
    """
    panels = {
        name.replace("_", "-"): name
        for name in ("working_mse", "msd")
        if any(getattr(result.curves, name) is not None for result in results)
    }
    panels |= {f"measure-{name}": name for result in results for name in result.curves.measures}
    return [
        Panel(
            panel,
            metric_name(name),
            "With 95% confidence bands.",
            partial(curves.compared_curves, results, names, name),
        )
        for panel, name in panels.items()
    ]


def _fact_rows(results: Sequence[Result]) -> list[list[str]]:
    """Return the rows of the table that describes the runs: a heading, such as "Graph", and then each run's text.

    A run that has nothing under a heading gets a dash.
    """
    facts = [
        held_out_facts(result.summary) | plan_facts(result.summary) | run_facts(result.summary) for result in results
    ]
    headings = dict.fromkeys(heading for each in facts for heading in each)
    return [[heading, *(each.get(heading, "–") for each in facts)] for heading in headings]


def _headline(name: str, result: Result) -> Headline:
    if held_out := held_out_of(result.summary):
        return name, f"{held_out['rmse']:.3g}", f"held-out RMSE; plain mean {held_out['mean_rmse']:.3g}"
    error = leading_error(result.summary)
    return name, db(metric_of(result.summary, error).value), f"{metric_name(error)} {margin(result.summary, error)}"


def comparison_page(results: Sequence[Result]) -> Page:
    """Build the page that compares runs. Each is named after its folder, or its path if two folders share a name."""
    names = [result.folder.resolve().name if result.folder else "" for result in results]
    if len(set(names)) < len(names):
        names = [str(result.folder) for result in results]
    fact_rows = _fact_rows(results)
    learning_curves = partial(curves.compared_curves, results, names)
    panels = [
        Panel("learning-curves", "Learning curves", "With 95% confidence bands.", learning_curves),
        *_other_curves(results, names),
        *curves.cost_panels(results, names),
        Panel("differences", "Where the scenarios differ", header=["key", *names], rows=_differences(results)),
        Panel("facts", "The runs", header=["", *names], rows=fact_rows),
    ]
    headlines = [_headline(name, result) for name, result in zip(names, results, strict=True)]
    table = [TableRow([name], result.summary) for name, result in zip(names, results, strict=True)]
    return Page("Runs side by side", ", ".join(names), panels, headlines, row_header=["run"], rows=table)
