"""Starting, finding and joining Ray, so that it contacts only the user's own machines.

A run enters this package through `netsim_agents.launcher`.
"""
