"""The signal at a shard's nodes, and the samples that they take of it.

sensors.py     the true values, which nodes sample in a round, and the noise
adaptive.py    sampling that slows down once a node's errors have settled
"""
