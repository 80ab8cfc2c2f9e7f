"""The messages that have arrived at a live shard, and which of them a round uses."""

from collections import Counter
from typing import NamedTuple

from netsim.diffusion.messaging.wiring import Packet

OLDEST = 255  # the greatest age of a message that is used, in rounds; a replay must keep every message for that long


class Delivery(NamedTuple):
    """The messages that a live shard uses in one round, and which neighbours' messages were missing or late."""

    packets: list[Packet | None]  # one for each sender
    missing: list[int]  # as in `Combined`
    late: list[tuple[int, int, bool]]  # as in `Combined`


class Inbox:
    """Holds messages until their round, and drops those that are repeated or too old.

    Parameters
    ----------
    senders : int
        The number of remote neighbours.
    first_round : int
        The first round of this process. An earlier message is stale, as a process that has died may have used it.

    Attributes
    ----------
    dropped : Counter of str
        The number of datagrams that were dropped, by the reason.
    """

    def __init__(self, senders: int, first_round: int) -> None:
        self.dropped = Counter[str]()
        self._first = first_round
        self._waiting: list[dict[int, Packet]] = [{} for _ in range(senders)]
        self._seen: list[set[int]] = [set() for _ in range(senders)]
        self._last_used = [0] * senders

    def put(self, sender: int, round_: int, packet: Packet, now: int) -> None:
        """Store the `packet` that neighbour number `sender` made in `round_`, and that has arrived in the round `now`.

        A packet that is repeated or too old is counted in `dropped` instead.
        """
        waiting = self._waiting[sender]
        if round_ in self._seen[sender]:
            self.dropped["repeated"] += 1
        elif round_ < max(self._first, now - OLDEST):
            self.dropped["stale"] += 1
        else:
            self._seen[sender].add(round_)
            waiting[round_] = packet
            if len(waiting) > OLDEST + 1:  # this node has been stopped, and will go on with the newest
                del waiting[min(waiting)]
                self.dropped["stale"] += 1

    def take(self, now: int) -> Delivery:
        """Remove all messages up to the round `now`, and deliver each sender's newest.

        A message is delivered only if it is newer than the last one used, and at most `OLDEST` rounds old.
        """
        delivery = Delivery([], [], [])
        for sender, waiting in enumerate(self._waiting):
            due = {round_: waiting.pop(round_) for round_ in sorted(waiting) if round_ <= now}
            newest = max(due, default=0)
            is_used = newest > self._last_used[sender] and newest >= now - OLDEST
            delivery.packets.append(due[newest] if is_used else None)
            if is_used:
                self._last_used[sender] = newest
            if newest < now:
                delivery.missing.append(sender)
            unused = len(due) - 1 if is_used else len(due)
            if unused:
                self.dropped["stale"] += unused
            late = (round_ for round_ in due if now - OLDEST <= round_ < now)
            delivery.late.extend((sender, round_, is_used and round_ == newest) for round_ in late)
            if len(self._seen[sender]) > 4 * OLDEST:
                self._seen[sender] = {round_ for round_ in self._seen[sender] if round_ >= now - OLDEST}
        return delivery
