"""What a zone controller and the other pairs on the ground tell each other. Each message is a whole state.

`packing` sends them as JSON, so the order of their fields is a format.
"""

from collections.abc import Sequence
from enum import StrEnum
from typing import Annotated, NamedTuple, TypeAlias

from lineside_firmware.cbtc.interlocking.messages import Status
from lineside_firmware.cbtc.messages import Order, Report, UnitId
from lineside_firmware.cbtc.packing import as_characters
from lineside_hal.ports import MS, Nanos

WORK_ZONE_KMH = 0
ANY_VEHICLE = 0
"""What a circuit is suspected of holding, unless that is one silent train and nothing else."""


class PlatformState(StrEnum):
    """Whether trains may move along a platform. Each value is the character that a message has for it."""

    SAFE = "."
    UNSAFE = "x"


PlatformStates: TypeAlias = Annotated[tuple[PlatformState, ...], as_characters(PlatformState)]
"""The state of each platform in one zone."""


class Restriction(NamedTuple):
    """A temporary speed limit or a work zone."""

    track: int
    from_m: float
    to_m: float
    kmh: int

    @property
    def is_work_zone(self) -> bool:
        return self.kmh == WORK_ZONE_KMH


class Instructions(NamedTuple):
    """From the supervisor to a zone controller."""

    stand_down: UnitId
    """The unit that is to hand over, if either is."""
    orders: dict[int, Order]
    """For each train, by its number."""
    restrictions: list[Restriction] | None
    """With None, the zone controller keeps those that it has."""


class HeardReport(NamedTuple):
    """A train's last report, as a board on the ground keeps it."""

    report: Report
    at: Nanos
    """The report is no older than this."""


class ReportingTrain(NamedTuple):
    """A train that reports to a zone controller."""

    number: int
    age_ms: int
    """The age of its report."""
    is_sieved: bool
    report: Report


class ZonePicture(NamedTuple):
    """From a zone controller to its neighbours and the supervisor: all that it knows of its own zone."""

    status: Status | None
    """It is None while the zone's interlocking is not heard."""
    status_age_ms: int
    platforms: PlatformStates
    suspects: dict[int, int]
    """For each suspect circuit, the number of the silent train in it, or `ANY_VEHICLE`."""
    trains: Sequence[ReportingTrain]
    restrictions: list[Restriction] | None
    """It is None until the supervisor has given them."""
    unit: UnitId
    has_spare: bool


def age_ms(at: Nanos, now: Nanos) -> int:
    """Return an age for a message. It is rounded up, so that nothing seems fresher than it is."""
    return -((at - now) // MS)
