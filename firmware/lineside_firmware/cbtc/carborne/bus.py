"""The frames on a train's CAN bus. The odometers and the balise reader stamp theirs from one clock."""

import struct

from lineside_firmware.cbtc.direction import Direction
from lineside_hal.ports import CanFrame

ODOMETERS = (0x101, 0x102)
BALISE = 0x110
DRIVE = 0x120
"""The effort that the unit in command asks for."""
MASTER_CONTROLLER = 0x121
"""The effort that the driver asks for. It has the same data as `DRIVE`."""

COUNT_M = 0.005
"""What one count of an odometer stands for on a new wheel. Counts rise towards the east."""
BALISE_RANGE_M = 0.5
"""A balise can be read from this far away."""
FULL_EFFORT = 1000
"""An effort is sent in thousandths."""

ODOMETER_DATA = struct.Struct(">HH")
"""The clock in milliseconds, and the count. Both wrap."""
BALISE_DATA = struct.Struct(">HH?")
"""The clock, the balise's ID, and whether its centre was crossed then. Otherwise the reader is over it."""
DRIVE_DATA = struct.Struct(">hb")
"""Thousandths of the full traction, or of the full service brake if negative, and the direction."""

_STAMPS_PER_S = 1000
_WRAPS_AT = 0x10000
_HALF_WAY = _WRAPS_AT // 2


def drive_frame(share: float, direction: Direction) -> CanFrame:
    """Return the frame that asks for that share of the full traction, or of the brake if it is negative."""
    return CanFrame(DRIVE, DRIVE_DATA.pack(round(FULL_EFFORT * share), direction))


def wrapped(difference: int) -> int:
    """Return the true difference between two stamps or two counts, either of which may have wrapped."""
    return (difference + _HALF_WAY) % _WRAPS_AT - _HALF_WAY


def seconds_between(earlier_stamp: int, later_stamp: int) -> float:
    return wrapped(later_stamp - earlier_stamp) / _STAMPS_PER_S
