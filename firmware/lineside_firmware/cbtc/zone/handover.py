"""What the zone controller in command tells its partner. The order of the fields is a format.

The two units have different clocks, so each time is given as an age.
"""

from typing import Annotated, NamedTuple

from lineside_firmware.cbtc.interlocking.messages import Status
from lineside_firmware.cbtc.line import Span
from lineside_firmware.cbtc.messages import Order, Report, read_report
from lineside_firmware.cbtc.zone.messages import PlatformStates, Restriction
from lineside_firmware.runtime import StoredAs
from lineside_hal.ports import Nanos


def _report_from_hex(digits: str) -> Report:
    if (report := read_report(bytes.fromhex(digits))) is None:
        raise ValueError(f"found {digits!r:.60}; allowed: a train's report")
    return report


_AS_ON_THE_RADIO = StoredAs(lambda report: report.pack().hex(), _report_from_hex, "a packed report")


class AgedStatus(NamedTuple):
    """The last status of one zone's interlocking."""

    zone: int
    status: Status
    age_ns: Nanos


class AgedTrain(NamedTuple):
    """The last report of a train that is being tracked."""

    number: int
    age_ns: Nanos
    is_sieved: bool
    report: Annotated[Report, _AS_ON_THE_RADIO]


class LostTrain(NamedTuple):
    """A train's `LastPlace`, without its timer."""

    vehicle: int
    body: list[Span]
    circuit: int


class Suspicions(NamedTuple):
    """What the tracker knows of vehicles that do not report. A successor starts each timer again."""

    suspects: dict[int, int]
    lost_trains: list[LostTrain]
    circuits_just_left: list[int]
    was_blind: bool
    is_cold: bool


class Handover(NamedTuple):
    """All that a successor needs, to answer a train's first call with an authority."""

    statuses: list[AgedStatus]
    platforms: list[PlatformStates]
    """For each zone of the line."""
    safe_platform_ages_ns: dict[str, Nanos]
    """How long ago each of this zone's safe platforms was last known to be safe."""
    trains: list[AgedTrain]
    suspicions: Suspicions
    orders: dict[int, Order]
    restrictions: list[Restriction] | None
