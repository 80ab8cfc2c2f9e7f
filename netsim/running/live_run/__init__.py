"""The command's side of a live run.

driver          starts the run, and follows it to its end
trace_builder   joins the actors' records round by round, into the trace
status          the line on the terminal, from each actor's latest entries
outcome         what a live run adds to its result
"""
