"""The frames on a train's CAN bus. The odometers and the balise reader stamp theirs from one clock."""

import struct

from lineside_hal.ports import CanFrame

ODOMETERS = (0x101, 0x102)
BALISE = 0x110
DRIVE = 0x120
DESK = 0x121
"""What the driver's master controller asks for. It has the data of `DRIVE`."""

COUNT_M = 0.005
"""What one count of an odometer stands for on a new wheel. Counts rise towards the east."""
OVER_M = 0.5
"""A balise can be read from this far off."""

ODOMETER_DATA = struct.Struct(">HH")
"""Milliseconds, and counts. Both wrap."""
BALISE_DATA = struct.Struct(">HH?")
"""Milliseconds, the ID, and whether its centre was crossed then. Otherwise the reader is over it."""
DRIVE_DATA = struct.Struct(">hb")
"""Thousandths of the full traction, or of the full service brake if negative, and the direction."""


def drive_frame(effort: float, direction: int) -> CanFrame:
    return CanFrame(DRIVE, DRIVE_DATA.pack(round(1000 * effort), direction))


def wrapped(difference: int) -> int:
    return (difference + 0x8000) % 0x10000 - 0x8000
