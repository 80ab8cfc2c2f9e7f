"""Reading and checking all that a scenario describes: its graphs, basis, signal, faults and prior."""
