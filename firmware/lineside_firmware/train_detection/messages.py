"""The messages between a head and each channel of its unit. They travel inside the vital link.

A unit takes some 2,000 reports a second, which is too many for `construct`.
"""

import struct
from enum import IntEnum
from functools import lru_cache
from typing import Literal, NamedTuple, Self, TypeAlias

from lineside_firmware.train_detection.signals import (
    BLOCK,
    CODE_NAMES,
    IDLE,
    KINDS,
    ORDERED_TEST_V,
    SAMPLE_TYPE,
    SETS,
    Input,
    Signal,
)
from lineside_hal.ports import MS

ChannelName: TypeAlias = Literal["a", "b"]
CHANNELS: tuple[ChannelName, ...] = ("a", "b")
LINK_TIMEOUT_NS = 500 * MS
PLUG_BITS = 10
MAX_HEAD_ID = 2**PLUG_BITS - 1
MAX_UNIT_ID = 255

_SIGNAL = struct.Struct(">HBB?BH")
_ORDER = struct.Struct(">8s8sBB?")
_REPORT = struct.Struct(">Q8s8sBH8f")


class Role(IntEnum):
    """What is at one end of a link."""

    HEAD = 1
    UNIT = 2


def link_id(role: Role, number: int, channel: ChannelName) -> int:
    """Return the ID of one end of a vital link.

    The ID holds the role and the channel, so a cable in the wrong socket is refused like any stranger.
    """
    return role << 24 | CHANNELS.index(channel) << 16 | number


def link_name(link: int) -> str:
    """Return a link's ID in words, such as "head 3, channel b"."""
    return (
        f"{'head' if link >> 24 == Role.HEAD else 'unit'} {link & 0xFFFF}, channel {CHANNELS[link >> 16 & 1]}"
    )


def _pack_signal(signal: Signal) -> bytes:
    section, kind, set_number, sends, code, message = signal
    return _SIGNAL.pack(section, KINDS.index(kind), set_number, sends, CODE_NAMES.index(code), message)


@lru_cache(maxsize=1024)
def _unpack_signal(data: bytes) -> Signal:
    section, kind, set_number, sends, code, message = _SIGNAL.unpack(data)
    if kind >= len(KINDS) or set_number not in SETS or code >= len(CODE_NAMES):
        raise ValueError("it names an unknown kind, set or code")
    return Signal(section, KINDS[kind], set_number, sends, CODE_NAMES[code], message)


def _pack_inputs(inputs: tuple[Input, ...]) -> int:
    return sum(1 << each for each in inputs)


_INPUTS_BY_MASK = [tuple(each for each in Input if mask >> each & 1) for mask in range(1 << len(Input))]


def _unpack_inputs(mask: int) -> tuple[Input, ...]:
    if not 0 < mask < len(_INPUTS_BY_MASK):
        raise ValueError("it names no input, or an unknown one")
    return _INPUTS_BY_MASK[mask]


class Order(NamedTuple):
    """What a channel tells a head to send and to report."""

    signals: tuple[Signal, Signal] = (IDLE, IDLE)
    """One for each side, indexed by `Input.WEST` and `Input.EAST`."""
    inputs: tuple[Input, ...] = (Input.WEST,)
    """The inputs to report, in rising order. There is always at least one, to carry the test signals."""
    test_v: int = ORDERED_TEST_V[0]
    in_circuit: bool = False

    def pack(self) -> bytes:
        west, east = map(_pack_signal, self.signals)
        return _ORDER.pack(west, east, _pack_inputs(self.inputs), self.test_v, self.in_circuit)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        if len(data) != _ORDER.size:
            raise ValueError(f"it has {len(data)} bytes, and an order has {_ORDER.size}")
        west, east, mask, test_v, in_circuit = _ORDER.unpack(data)
        if test_v not in ORDERED_TEST_V:
            raise ValueError(f"it asks for a test signal of {test_v} V")
        return cls((_unpack_signal(west), _unpack_signal(east)), _unpack_inputs(mask), test_v, in_circuit)


class Readings(NamedTuple):
    """A head's slow measurements. One that it does not have is NaN. `status` shows them by these names."""

    supply_v: float
    reference_v: float
    temperature_c: float
    current_a: float
    west_in_band_v: float
    west_out_of_band_v: float
    east_in_band_v: float
    east_out_of_band_v: float


class Report(NamedTuple):
    """One block of samples from a head, with what the head was doing at the time."""

    sample_count: int
    """How many samples the converter has taken, up to the end of this block."""
    signals: tuple[Signal, Signal]
    """The signals that are in force, which both channels ordered."""
    inputs: tuple[Input, ...]
    plug: int
    readings: Readings
    frames: bytes

    def pack(self) -> bytes:
        west, east = map(_pack_signal, self.signals)
        mask = _pack_inputs(self.inputs)
        return _REPORT.pack(self.sample_count, west, east, mask, self.plug, *self.readings) + self.frames

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        if len(data) < _REPORT.size:
            raise ValueError(f"it has {len(data)} bytes, which is too few for a report")
        sample_count, west, east, mask, plug, *readings = _REPORT.unpack_from(data)
        inputs, frames = _unpack_inputs(mask), data[_REPORT.size :]
        if len(frames) != SAMPLE_TYPE.itemsize * BLOCK * len(inputs):
            raise ValueError(f"it has {len(frames)} bytes of samples for {len(inputs)} inputs")
        signals = (_unpack_signal(west), _unpack_signal(east))
        return cls(sample_count, signals, inputs, plug, Readings(*readings), frames)
