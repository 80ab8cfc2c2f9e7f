"""What a scenario's `[radio]` adds to a shard: frames, retries, and each node's energy and battery.

spec.py           `RadioSpec`: the radio's figures, and the frames and airtime of a message
energy.py         `EnergyAccount`: what each node has spent, and whether its battery is empty
transceiver.py    `Transceiver`: rounds the messages, loses their frames, and bills both ends of each link
"""
