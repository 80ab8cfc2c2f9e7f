"""The `radio` table: what messages and samples cost in energy, and the nodes' batteries."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from netsim import limits
from netsim.scenario.fields import Count, NonNegative, OneOf, PerNodeNonNegative, Positive, Section, Whole

# The Texas Instruments CC2420 (IEEE 802.15.4). The powers are those of the Castalia simulator's radio parameters, for
# sending at 0 dBm, receiving, and the idle mode, in which the oscillator runs. A frame of 127 bytes has 11 of header
# and checksum, and the physical layer puts 6 more before it.
_CC2420 = {
    "bit_rate": 250_000.0,
    "payload": 116,
    "overhead": 17,
    "send_power": 0.05742,
    "receive_power": 0.062,
    "idle_power": 0.0014,
    "number_bits": 32,
}
PROFILES: dict[str, dict[str, float]] = {"cc2420": _CC2420}
_REQUIRED = ("bit_rate", "payload", "send_power", "receive_power")
_DEFAULTS = {
    "overhead": 0,
    "idle_power": 0.0,
    "round_seconds": 1.0,
    "wake_seconds": 0.0,
    "sample_energy": 0.0,
    "number_bits": 64,
}


class RadioSection(Section):
    """The radio that every node has. With it, a run reports the energy, and a probability of loss is a frame's.

    Parameters
    ----------
    profile : text
        A known radio, which fills in the keys that are not given. Without one, give at least `bit_rate`, `payload`,
        `send_power` and `receive_power`.
    bit_rate : number
        Bits a second.
    payload : whole number
        The most bytes of a message that one frame carries.
    overhead : whole number
        The other bytes of a frame. Without a profile, 0.
    send_power : number
        The watts that a node uses while it sends.
    receive_power : number
        The watts that a node uses while it receives.
    idle_power : number
        The watts that a node uses all the time. Without a profile, 0.
    round_seconds : number
        The length of a round. By default `clocks.resolution`, or the usual step of a recording's times over
        `signal.hold`, or else 1.
    wake_seconds : number
        How long a receiver listens in each exchange on each link on which a frame may come, whether or not one does.
        By default 0.
    sample_energy : number
        The joules that one sample takes. By default 0.
    number_bits : 16, 32 or 64
        The bits of a real number in a message. It is rounded to that, and billed so. Without a profile, 64.
    broadcast : true or false
        Whether one transmission serves all of a node's neighbours.
    retries : whole number
        How often a frame that was lost is sent again, up to 100.
    battery : number, or per node
        The joules that each node has. Once they are used up, it is down for good. By default there is no limit.
    """

    profile: Annotated[str, OneOf(PROFILES)] | None = None
    bit_rate: Positive | None = None
    payload: Annotated[Count, Field(le=2**31)] | None = None
    overhead: Annotated[Whole, Field(le=2**16)] | None = None
    send_power: NonNegative | None = None
    receive_power: NonNegative | None = None
    idle_power: NonNegative | None = None
    round_seconds: Positive | None = None
    wake_seconds: NonNegative | None = None
    sample_energy: NonNegative | None = None
    number_bits: Literal[16, 32, 64] | None = None
    broadcast: bool = False
    retries: Annotated[Whole, Field(le=limits.RETRIES)] = 0
    battery: PerNodeNonNegative | None = None

    def figures(self) -> dict[str, Any]:
        """Give the value of every key but `profile` and `battery`: as given, or else the profile's or the default."""
        given = {key: value for key, value in self if value is not None and key not in ("profile", "battery")}
        return _DEFAULTS | PROFILES.get(self.profile or "", {}) | given

    @model_validator(mode="before")
    @classmethod
    def _text_is_a_profile(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | cls) else {"profile": value}

    @field_validator("battery")
    @classmethod
    def _holds_something(cls, battery: Any) -> Any:
        if battery == 0:
            raise ValueError("a battery must hold more than 0 joules. For no limit, leave it out")
        return battery

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if missing := [key for key in _REQUIRED if key not in self.figures()]:
            raise ValueError(f'give {" and ".join(missing)}, or a profile that has them, such as profile = "cc2420"')
        return self
