"""What heads, units and trains must agree on: the kinds of circuit, the codes, and the samples."""

from enum import IntEnum
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from lineside_hal.ports import SAMPLE_RATE, SECOND

Volts: TypeAlias = NDArray[np.float64]
Phasors: TypeAlias = NDArray[np.complex128]

SAMPLE_NS = SECOND // SAMPLE_RATE
SAMPLES_PER_MS = SAMPLE_RATE // 1000
BLOCK = 40 * SAMPLES_PER_MS
"""The number of samples of each input in one report from a head."""
BLOCK_NS = BLOCK * SAMPLE_NS
SAMPLE_TYPE = np.dtype("<i2")
FULL_SCALE_COUNTS = 32768
VOLTS_PER_COUNT = 128 / FULL_SCALE_COUNTS

Kind: TypeAlias = Literal["coded", "fixed-current", "jointless", "impulse", "non-directional", "axle-counter"]
"""A kind of detection. A message carries a kind's place in this order."""
KINDS: tuple[Kind, ...] = get_args(Kind)
NEED_INSULATION: tuple[Kind, ...] = ("coded", "fixed-current", "impulse")
SETS = (1, 2, 3, 4)
"""A set is a variant of a kind's signal. Neighbouring sections never have the same set."""

Direction: TypeAlias = Literal["east", "west"]
"""Where trains are going."""

CARRIER_HZ = 50
OVERLAY_HZ = 178
"""The second carrier, which a starred code adds."""


class Code(NamedTuple):
    """A cab code: how many times a minute each of the two carriers is interrupted."""

    rate: int
    overlay_rate: int = 0


NO_CODE = "none"
CODES = {
    NO_CODE: Code(0),
    "75": Code(75),
    "120": Code(120),
    "120*": Code(120, 75),
    "120**": Code(120, 120),
    "180": Code(180),
    "180*": Code(180, 75),
    "270": Code(270),
    "270*": Code(270, 75),
    "270**": Code(270, 120),
}
"""The most restrictive code is first. A message carries a code's place in this order."""
CODE_NAMES = tuple(CODES)


class Signal(NamedTuple):
    """What one side of a head is doing: which section it serves, and what it sends there."""

    section: int = 0
    kind: Kind = "axle-counter"
    set: int = 1
    sends: bool = False
    code: str = NO_CODE
    message: int = 0


IDLE = Signal()


class Input(IntEnum):
    """The inputs of each of a head's two converters. The first two also index the head's sides."""

    WEST = 0
    EAST = 1
    WEST_READ_BACK = 2
    EAST_READ_BACK = 3
    WEST_WHEEL = 4
    EAST_WHEEL = 5


SIDES = (Input.WEST, Input.EAST)
READ_BACK = {Input.WEST: Input.WEST_READ_BACK, Input.EAST: Input.EAST_READ_BACK}
WHEELS = (Input.WEST_WHEEL, Input.EAST_WHEEL)
WHEEL_REST_V = 2.0
WHEEL_PEAK_V = 8.0

STEADY_TEST_HZ = 3200
STEADY_TEST_V = 2.0
ORDERED_TEST_HZ = 3103
"""This is not a whole number of cycles in a block, so a block that comes twice has the wrong phase."""
ORDERED_TEST_V = (1, 3, 2)
"""The levels that the unit orders for that test signal, in turn."""


def to_volts(frames: bytes, channels: int) -> Volts:
    """Convert raw samples to volts, with a row for each frame and a column for each channel."""
    volts = np.frombuffer(frames, SAMPLE_TYPE).astype(np.float64)
    volts *= VOLTS_PER_COUNT
    return volts.reshape(-1, channels)


def to_frames(volts: Volts) -> bytes:
    """Convert volts to raw samples, clipped at full scale."""
    counts = np.rint(volts / VOLTS_PER_COUNT).clip(-FULL_SCALE_COUNTS, FULL_SCALE_COUNTS - 1)
    return counts.astype(SAMPLE_TYPE).tobytes()


def sine(hz: float, first: int, count: int, phase_cycles: float = 0) -> Volts:
    """Return `count` samples of a sine with a peak of 1, from the sample whose number is `first`."""
    cycles = hz * (first % SAMPLE_RATE + np.arange(count)) / SAMPLE_RATE + phase_cycles
    wave: Volts = np.sin(2 * np.pi * cycles)
    return wave
