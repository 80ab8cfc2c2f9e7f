"""A radio's figures, and what a message costs with them."""

from dataclasses import dataclass

import numpy as np

from netsim.arrays import Array


@dataclass(frozen=True)
class RadioSpec:
    """The radio that every node has. The scenario's `[radio]` table describes the attributes.

    A message of b bytes is n = ⌈b / payload⌉ frames, and is on the air for 8 (b + n · overhead) / bit_rate seconds.
    """

    bit_rate: float
    payload: int
    overhead: int
    send_power: float
    receive_power: float
    idle_power: float
    round_seconds: float
    sample_energy: float
    number_bits: int
    broadcast: bool
    retries: int
    battery: Array  # (nodes,): in joules, and infinite where there is no limit
    wake_seconds: float = 0.0

    def frames(self, bits: Array | int) -> Array:
        """Count the frames of a message of `bits` bits."""
        return np.asarray(-(-whole_bytes(bits) // self.payload))

    def bytes_on_air(self, bits: Array | int) -> Array:
        """Count the bytes that one transmission of a message of `bits` bits takes, with its frames' overhead."""
        return np.asarray(whole_bytes(bits) + self.frames(bits) * self.overhead)

    def joules(
        self, sent: Array, received: Array, samples: Array, rounds: Array | int, wakes: Array | int = 0
    ) -> Array:
        """Compute the energy that a node uses.

        Parameters
        ----------
        sent, received : ndarray
            The bytes on the air that it sends, and that it receives.
        samples : ndarray
            The samples that it takes.
        rounds : int or ndarray
            The rounds for which it idles.
        wakes : int or ndarray
            How often it wakes to listen on a link.
        """
        by_radio = (self.send_power * sent + self.receive_power * received) * 8 / self.bit_rate
        by_radio = by_radio + self.receive_power * self.wake_seconds * wakes
        return np.asarray(by_radio + self.sample_energy * samples + self.idle_power * self.round_seconds * rounds)


def whole_bytes(bits: Array | int) -> Array:
    """Round a number of bits up to whole bytes."""
    return -(-np.asarray(bits, np.int64) // 8)
