"""The core of a live run, without sockets or clocks: those belong to the actors in `netsim_agents.live`.

shard       steps an ordinary shard through rounds that a clock opens and closes
inbox       decides which of the messages that have arrived a round uses
record      the entries in which an actor writes down what it did
observer    measures the run from those entries
"""
