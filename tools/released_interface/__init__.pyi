# netsim 0.3.0, as tools/interface.py wrote it.
