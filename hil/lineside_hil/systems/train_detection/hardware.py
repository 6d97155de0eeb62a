"""The converters of a head and of a cab. docs/systems/train-detection/README.md gives their figures."""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lineside_hal.ports import MS, SAMPLE_RATE, SECOND

Volts: TypeAlias = NDArray[np.float64]

ChannelName: TypeAlias = Literal["a", "b"]
CHANNELS: tuple[ChannelName, ...] = ("a", "b")

BLOCK_NS = 40 * MS
BLOCK = SAMPLE_RATE * BLOCK_NS // SECOND
"""The samples that the plant works out at a time. A head's report holds as many of each input."""
FULL_SCALE_V = 128

_COUNTS = np.iinfo(np.int16)
_COUNTS_PER_VOLT = -_COUNTS.min / FULL_SCALE_V


def digitise(volts: Volts) -> bytes:
    """Return what a 16-bit converter makes of those volts. It saturates at its full scale."""
    return np.rint(volts * _COUNTS_PER_VOLT).clip(_COUNTS.min, _COUNTS.max).astype("<i2").tobytes()


def output_volts(frames: bytes, outputs: int) -> Volts:
    """Return the volts that a 16-bit converter puts out, with a row for each frame."""
    return np.frombuffer(frames, "<i2").astype(np.float64).reshape(-1, outputs) / _COUNTS_PER_VOLT
