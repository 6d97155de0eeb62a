"""Each board's status frame on CAN. It is for displays and recorders: no controller reads one.

A frame's layout follows from its ports, in order, low byte first. `lineside dbc` writes it out.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from typing import Annotated, Any, ClassVar, NamedTuple, get_args, get_type_hints

from pydantic import Field

from lineside_firmware.autopilot.chronometry.controller import Phase
from lineside_firmware.autopilot.chronometry.running import Running
from lineside_firmware.autopilot.cml.safety import Proof
from lineside_firmware.autopilot.modes import Mode
from lineside_firmware.runtime import Controller, Kept, Params
from lineside_hal.ports import Bits, Can, CanFrame, DigitalIn, Nanos, StateIn, WordIn, from_ms

CARS, CABS = 9, 2

COUNTER_BITS, CHOICE_BITS, MEASUREMENT_BITS = 8, 3, 12
MEASUREMENT_STEP = 0.05
"""The resolution of a speed in m/s, or of an acceleration in m/s²."""


class Slot(NamedTuple):
    """One signal's place in a frame."""

    name: str
    start: int
    bits: int
    choices: tuple[Enum, ...] = ()
    step: float = 1
    """If this is below 1, the signal is a signed measurement in steps of this size."""

    @property
    def end_byte(self) -> int:
        """The number of bytes that a frame needs to hold this signal."""
        return (self.start + self.bits + 7) // 8

    def encode(self, value: Any) -> int:
        """Return the value's bits, shifted to their place in the frame."""
        number: int = self.choices.index(value) if value in self.choices else round((value or 0) / self.step)
        return number % (1 << self.bits) << self.start


class StatusParams(Params):
    """The settings of every status controller."""

    every_ms: float = Field(default=500, ge=50, le=10_000)
    """The time from one status frame to the next."""


class _Status(Controller):
    """Sends the values of its ports in one CAN frame, at a fixed interval."""

    FIRST_ID: ClassVar[int]
    UNITS: ClassVar[int] = 1
    """How many such boards a train has. Each takes the next identifier."""
    params: StatusParams
    STATE_VERSION = 1

    _frames_sent: Annotated[int, Kept("frames_sent")]
    _due: Annotated[Nanos, Kept("due")]

    @classmethod
    def layout(cls) -> Iterator[Slot]:
        """Yield each signal's place. The first byte counts the frames, so that a lost one shows."""
        yield Slot("counter", 0, start := COUNTER_BITS)
        for name, hint in get_type_hints(get_type_hints(cls)["ports"], include_extras=True).items():
            if hint is Can:
                continue
            slot = Slot(name, start, 1)
            match get_args(hint):
                case (_, Bits(count)):
                    slot = Slot(name, start, count)
                case (held,):
                    slot = (
                        Slot(name, start, MEASUREMENT_BITS, step=MEASUREMENT_STEP)
                        if held is float
                        else Slot(name, start, CHOICE_BITS, tuple(held))
                    )
            yield slot
            start += slot.bits

    def start(self, now: Nanos) -> None:
        self._counter, *slots = self.layout()
        self._slots = [(slot.encode, getattr(self.ports, slot.name)) for slot in slots]
        self._length = slots[-1].end_byte
        self._id = self.FIRST_ID + getattr(self.params, "unit", 1) - 1
        self._frames_sent = 0
        self._due = now

    def step(self, now: Nanos) -> None:
        if now >= self._due:
            self._due = now + from_ms(self.params.every_ms)
            packed = self._counter.encode(self._frames_sent)
            for encode, port in self._slots:
                packed |= encode(port.value)
            self.ports.bus.send(CanFrame(self._id, packed.to_bytes(self._length, "little")))
            self._frames_sent += 1


@dataclass(frozen=True)
class SafetyStatusPorts:
    """The ports of `safety-status`, in the order of its frame."""

    bus: Can
    squelch: DigitalIn
    strong_carrier: DigitalIn
    se: DigitalIn
    am: DigitalIn
    vm: DigitalIn
    sl: DigitalIn
    zr: DigitalIn
    od: DigitalIn
    og: DigitalIn
    rear_approach: DigitalIn
    supplies_ok: DigitalIn
    chains_ok: DigitalIn
    pna: DigitalIn
    pnd: DigitalIn


class SafetyStatus(_Status):
    """Sends the status frame of the PA-CMC block's safety board."""

    FIRST_ID = 0x300
    ports: SafetyStatusPorts


@dataclass(frozen=True)
class ChronometryStatusPorts:
    """The ports of `chronometry-status`, in the order of its frame."""

    bus: Can
    speed_mps: StateIn[float]
    target_mps: StateIn[float]
    acceleration_mps2: StateIn[float]
    notch: Annotated[WordIn, Bits(4)]
    phase: StateIn[Phase]
    running: StateIn[Running]


class ChronometryStatus(_Status):
    """Sends the status frame of the chronometry board."""

    FIRST_ID = 0x310
    ports: ChronometryStatusPorts


@dataclass(frozen=True)
class CmlStatusPorts:
    """The ports of `cml-status`, in the order of its frame."""

    bus: Can
    limit_kmh: Annotated[WordIn, Bits(6)]
    proof: StateIn[Proof]


class CmlStatus(_Status):
    """Sends the status frame of the CML-CMR block."""

    FIRST_ID = 0x320
    ports: CmlStatusPorts


@dataclass(frozen=True)
class AldStatusPorts:
    """The ports of `ald-status`, in the order of its frame."""

    bus: Can
    isolated: DigitalIn


class AldStatusParams(StatusParams):
    """The settings of `ald-status`."""

    unit: int = Field(default=1, ge=1, le=CARS)
    """The number of this car. It sets the frame's identifier."""


class AldStatus(_Status):
    """Sends the status frame of one car's ALD."""

    FIRST_ID, UNITS = 0x331, CARS
    ports: AldStatusPorts
    params: AldStatusParams


@dataclass(frozen=True)
class RlStatusPorts:
    """The ports of `rl-status`, in the order of its frame."""

    bus: Can
    mode: StateIn[Mode]
    vai: DigitalIn
    doors_closed: DigitalIn
    open_right: DigitalIn
    open_left: DigitalIn


class RlStatusParams(StatusParams):
    """The settings of `rl-status`."""

    unit: int = Field(default=1, ge=1, le=CABS)
    """The number of this cab. It sets the frame's identifier."""


class RlStatus(_Status):
    """Sends the status frame of one cab's relay block."""

    FIRST_ID, UNITS = 0x341, CABS
    ports: RlStatusPorts
    params: RlStatusParams


MESSAGES: dict[str, type[_Status]] = {
    "Safety": SafetyStatus,
    "Chronometry": ChronometryStatus,
    "Cml": CmlStatus,
    "Ald": AldStatus,
    "Rl": RlStatus,
}
