"""The messages of the stations and the radio cell controllers. Each is a whole state, and never a change.

`packing` sends them as JSON, so the order of their fields is a format.
"""

from typing import NamedTuple

from lineside_firmware.cbtc.messages import UnitId


class DoorsToOpen(NamedTuple):
    """From a zone controller to a station: the platforms whose doors are to be open."""

    platforms: list[str]


class SafePlatforms(NamedTuple):
    """From a station to its zone controller: the platforms along which a train may move."""

    platforms: list[str]


class ActiveAlarms(NamedTuple):
    """From a station to the supervisor: the names of its alarms that are active."""

    names: list[str]


class PairStatus(NamedTuple):
    """From a pair to the supervisor: which unit is in command, and whether the other stands by."""

    unit: UnitId
    has_spare: bool


class StandDown(NamedTuple):
    """From the supervisor to a radio cell controller: the unit that is to hand over, if either is."""

    unit: UnitId


class KeepAlive(NamedTuple):
    """To a peer that needs to be told nothing. Its vital link must still hear this end, to be believed."""
