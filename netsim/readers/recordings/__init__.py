"""Reading recordings from tables: detecting a table's layout, and then reading the table by it.

A wide table has a row for each reading and a column for each node. A long one has a row for each value, with its time
and its node.
"""
