"""The core of the simulation: arrays in, arrays out, no I/O.

A `Shard` holds some nodes. Each round it gives out one packet for each neighbouring shard (`send`) and takes one from
each (`receive`). Whoever carries the packets, a socket or a dictionary, decides nothing: every sample, noise value and
fault is a pure function of the seed (`draws`), so any split of the nodes gives the same run.

    sensors ──sample──▶ rule.send ──▶ packets ──▶ channel (faults, weights) ──▶ rule.receive ──▶ meter

Arrays have the node or link first and the trial last: an estimate is (nodes, bandwidth, trials).
"""
