"""The two directions along the line."""

from enum import IntEnum


class Direction(IntEnum):
    """A direction of travel. Chainage rises towards the east, so its value is the sign of a movement."""

    EAST = 1
    WEST = -1
