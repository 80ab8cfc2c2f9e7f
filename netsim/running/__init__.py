"""Driving a plan to its result, on any `Engine`: in this process here, or on Ray actors from `netsim_agents`."""
