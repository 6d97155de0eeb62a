"""What the supervisor in command tells its partner.

The order of the fields is a format, here and in `Duty` and `Departures`.
"""

from typing import Annotated, NamedTuple

from lineside_firmware.cbtc.packing import OwnLine
from lineside_firmware.cbtc.supervision.departures import Departures
from lineside_firmware.cbtc.supervision.dispatch import Duty
from lineside_hal.ports import Nanos


class Traffic(NamedTuple):
    """What the trains are doing, and what they have done."""

    duties: dict[int, Duty]
    departures: dict[int, Departures]


class Handover(NamedTuple):
    """All that a successor needs, to go on with the timetable and the operator's orders."""

    restrictions: Annotated[str, OwnLine()]
    """As a board keeps them. The unit that stands by keeps them too, in case both units restart."""
    since_midnight_ns: Nanos
    traffic: Traffic
    withheld_routes: list[int]
    station_alarms: dict[str, list[str]]
