"""What an interlocking is told and what it tells. Each message is a whole state, and never a change.

`packing` sends them as JSON, so the order of their fields is a format. So is the value of each enum here,
which is the character that stands for it in a message.
"""

from enum import StrEnum
from typing import Annotated, NamedTuple

from lineside_firmware.cbtc.line import EAST, WEST, Lie
from lineside_firmware.cbtc.messages import UnitId
from lineside_firmware.cbtc.packing import as_characters


class Occupancy(StrEnum):
    """What a track circuit shows."""

    CLEAR = "0"
    OCCUPIED = "1"


class LockedFor(StrEnum):
    """The direction in which trains may run over a circuit."""

    EAST = "e"
    WEST = "w"
    NEITHER = "-"


LOCKED_FOR: dict[int, LockedFor] = {EAST: LockedFor.EAST, WEST: LockedFor.WEST}
"""How a circuit must be locked, for a train that runs in each direction."""


class Aspect(StrEnum):
    """What a signal allows a train that reports its position. A driver has a lamp instead."""

    STOP = "s"
    OPEN = "o"
    ENTERED = "e"
    """It is open only to the train that was already let through."""


class RouteState(StrEnum):
    """How far a route has come, from being asked for to being released."""

    FREE = "-"
    SETTING = "s"
    """Its points are being thrown."""
    OPEN = "o"
    ENTERED = "e"
    """A train has passed its signal."""
    CANCELLED = "c"
    """It stays locked until any train that was near has stopped."""
    UNKNOWN = "?"
    """Its interlocking has not been heard."""


class Status(NamedTuple):
    """From an interlocking to its zone controller: the state of each thing in the zone, by its number."""

    circuits: Annotated[tuple[Occupancy, ...], as_characters(Occupancy)]
    directions: Annotated[tuple[LockedFor, ...], as_characters(LockedFor)]
    """For each circuit."""
    lies: Annotated[tuple[Lie, ...], as_characters(Lie)]
    """For each point."""
    aspects: Annotated[tuple[Aspect, ...], as_characters(Aspect)]
    """For each signal."""
    routes: Annotated[tuple[RouteState, ...], as_characters(RouteState)]


class RouteOrders(NamedTuple):
    """From the supervisor to every interlocking: the routes to set and to cancel, on the whole line."""

    stand_down: UnitId
    """The unit that is to hand over, if either is."""
    for_timetable: list[int]
    for_operator: list[int]
    cancelled: list[int]
