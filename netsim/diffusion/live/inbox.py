"""The messages that have come, and which of them a round uses."""

from collections import Counter
from typing import NamedTuple

from netsim.diffusion.messaging.wiring import Packet

OLDEST = 255  # rounds. A replay must keep every message for as long as the latest one took.


class Delivery(NamedTuple):
    packets: list[Packet | None]  # one for each sender
    missing: list[int]  # as in `Combined`
    late: list[tuple[int, int, bool]]


class Inbox:
    def __init__(self, senders: int, first_round: int) -> None:
        self.dropped = Counter[str]()
        self._first = first_round  # an earlier message may have been used by a process that has died
        self._waiting: list[dict[int, Packet]] = [{} for _ in range(senders)]
        self._seen: list[set[int]] = [set() for _ in range(senders)]
        self._used = [0] * senders

    def put(self, sender: int, round_: int, packet: Packet, now: int) -> None:
        waiting, seen = self._waiting[sender], self._seen[sender]
        if round_ in seen:
            self.dropped["repeated"] += 1
        elif round_ < max(self._first, now - OLDEST):
            self.dropped["stale"] += 1
        else:
            seen.add(round_)
            waiting[round_] = packet
            if len(waiting) > OLDEST + 1:  # this node has been stopped, and will go on with the newest
                del waiting[min(waiting)]
                self.dropped["stale"] += 1

    def take(self, now: int) -> Delivery:
        """From each sender, the newest message that is not early, unless a newer one has been used."""
        delivery = Delivery([], [], [])
        for sender, waiting in enumerate(self._waiting):
            due = {round_: waiting.pop(round_) for round_ in sorted(waiting) if round_ <= now}
            newest = max(due, default=0)
            used = newest > self._used[sender] and newest >= now - OLDEST
            delivery.packets.append(due[newest] if used else None)
            if used:
                self._used[sender] = newest
            if newest < now:
                delivery.missing.append(sender)
            if len(due) > used:
                self.dropped["stale"] += len(due) - used
            delivery.late.extend((sender, each, used and each == newest) for each in due if now - OLDEST <= each < now)
            if len(self._seen[sender]) > 4 * OLDEST:
                self._seen[sender] = {each for each in self._seen[sender] if each >= now - OLDEST}
        return delivery
