"""The links between nodes, the delivery or loss of each message, and the count of the traffic.

All that happens on a link is simulated at its receiver, in `channel.py`:

- A message is lost in `Channel._lose_or_delay`, which marks the links that deliver nothing. The scenario's `loss` fault
  draws its losses in `Loss.drop` (`faults/links.py`). `Channel.draw_ahead` serves the fused implementation.
- `Channel.deliver` returns the messages that arrive, and `Shard.combine` (`shard.py`) combines them.

The other modules:

    wiring.py      a shard's links, and the packets that it exchanges with other shards
    topology.py    which links exist in a round
    history.py     earlier messages, for delays and for `reuse_last`
    mailboxes.py   with clocks, the messages that are on their way or wait for their receiver
    trigger.py     event-triggered sending
    traffic.py     counts of messages and bits
    links.py       the links as a rule sees them
"""
