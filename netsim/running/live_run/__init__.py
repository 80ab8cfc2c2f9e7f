"""A live run, apart from its node actors.

In the command:

driver           starts the run, and follows it to its end
relay            passes the actors' records to the coordinator, and keeps what a new one would need
status           the line on the terminal, from each actor's latest entries
outcome          what a live run adds to its result
measured_clocks  the clocks with which a simulation would behave alike

In the coordinator:

gathering        measures the records, a segment at a time
trace_builder    joins them round by round
live_trace       the tables of what the network did, which the command adds up
repairing        notices silence, and designs for the nodes that are left
"""
