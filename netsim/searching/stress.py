"""`netsim stress`: choosing the search that a scenario's `[stress]` asks for."""

from netsim.errors import InputError
from netsim.planning.plan import set_up
from netsim.presentation.advice import setting
from netsim.scenario import Scenario
from netsim.scenario.search_sections import StressSection
from netsim.searching.fault_search import FaultSearch
from netsim.searching.key_search import KeySearch
from netsim.searching.stress_base import StressSearch


def search_for(scenario: Scenario) -> StressSearch:
    """Check a scenario's `[stress]` against its inputs, and give the search that it asks for."""
    if scenario.sweep:
        raise InputError(f"stress varies one scenario, and this is a sweep. Leave that out: {setting('sweep', '{}')}")
    if scenario.variants:
        raise InputError(
            f"stress varies one scenario, and this has variants. Leave them out: {setting('variants', '[]')}"
        )
    if scenario.run.tick:
        raise InputError(
            "stress repeats the same draws, which a live run cannot. Stress its replay, or leave run.tick out."
        )
    section = scenario.stress or StressSection()
    return (KeySearch if section.key else FaultSearch)(scenario, section, set_up(scenario))
