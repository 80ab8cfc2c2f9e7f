"""Scenario files: their schema, overrides and sweeps."""

from netsim.scenario.loading import load_scenario
from netsim.scenario.schema import Scenario

__all__ = ["Scenario", "load_scenario"]
