"""One reader for each format of graph file. `netsim.readers.graphs` chooses among them."""
