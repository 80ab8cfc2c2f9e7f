# netsim 0.2.0, as tools/interface.py wrote it.
