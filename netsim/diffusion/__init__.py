"""The core of the simulation: arrays in, arrays out, and no I/O but for the cache of compiled kernels.

A `Shard` holds some nodes. In each round it gives out one packet for each neighbouring shard, and takes one from each.
Whatever carries the packets, a socket or a dictionary, decides nothing: every sample, noise value and fault is a pure
function of the seed (`kernels/draws.py`), so any split of the nodes gives the same run.

    sensors ──sample──▶ rule.send ──▶ packets ──▶ channel (faults, weights) ──▶ rule.receive ──▶ meter

Begin with `Shard.run_round` in `shard.py`, and `rules/atc.py`.

Arrays have the node or link first and the trial last: an estimate is (nodes, bandwidth, trials).
"""
