"""Choosing the label column of a table of points: the one whose labels the rest of the scenario uses."""

from collections.abc import Callable
from typing import TypeVar

from netsim.errors import InputError, UnknownNodeError
from netsim.readers.points import other_label_columns
from netsim.scenario import Scenario

Outcome = TypeVar("Outcome")


def with_fitting_labels(
    scenario: Scenario, notes: list[str], attempt: Callable[[Scenario, list[str]], Outcome]
) -> Outcome:
    """Return `attempt(scenario, notes)`, and retry it with other node labels if it meets an unknown node.

    A graph that is built from a table of points takes its labels from one column, which may be the wrong one. So each
    other possible column is tried in turn. If none fits, the first `UnknownNodeError` is raised.

    Parameters
    ----------
    notes : list of str
        Ends up with the warnings of the attempt that succeeded, or else of the first.
    attempt : callable
        Reads a scenario's files, and adds its warnings to the list that it is given.
    """
    try:
        return attempt(scenario, notes)
    except UnknownNodeError:
        graph = scenario.graph
        first_notes = list(notes)
        if graph is None or graph.points is None:
            raise
        for column in other_label_columns(graph.source(graph.points, [])):
            notes.clear()
            try:
                outcome = attempt(_labelled_by(scenario, column), notes)
            except UnknownNodeError:
                continue
            except InputError as error:
                raise InputError(
                    f"{error}\nnote: {graph.points.name}: the points were labelled by {column[0]!r}."
                ) from None
            return outcome
        notes[:] = first_notes
        raise


def _labelled_by(scenario: Scenario, column: list[str]) -> Scenario:
    """Copy `scenario` with `graph.node_column` set to `column`, so that this column labels the graph's points.

    The same is done for `[network]` if it reads the same file of points and names no column of its own.
    """
    assert scenario.graph is not None and scenario.graph.points is not None
    sections = {"graph": scenario.graph, "network": scenario.network}
    relabelled = {}
    for name, section in sections.items():
        if section.points and section.points.name == scenario.graph.points.name and section.node_column is None:
            relabelled[name] = section.model_copy(update={"node_column": column})
    return scenario.model_copy(update=relabelled)
