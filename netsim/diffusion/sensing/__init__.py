"""The signal at a shard's nodes, and the samples that they take of it.

process.py     `Process`: the protocol of a signal
processes.py   netsim's own: given readings, and a random walk
signal.py      runs a process, and draws any regressors
sensors.py     which nodes sample in a round, and the noise
adaptive.py    sampling that slows down once a node's errors have settled
"""
