"""The whole line as one board knows it, joined from what each zone last said."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from lineside_firmware.cbtc.line.graph import UNKNOWN
from lineside_firmware.cbtc.line.routes import Routes
from lineside_firmware.cbtc.messages import DIRECTIONS, OCCUPIED, STOP, Report, Status
from lineside_firmware.cbtc.timing import GROUND_NS
from lineside_hal.ports import MS, Nanos

SHUT, SAFE = "x", "."
"""For a platform, whether trains may move along it."""
NO_NEWS = "?"


class Picture(NamedTuple):
    """What a zone controller tells its neighbours and the supervisor. Ages are in milliseconds."""

    status: Status | None
    status_age: int
    platforms: str
    suspects: Sequence[tuple[int, int]]
    trains: Sequence[tuple[int, int, bool, Report]]
    """Each one's number, its report's age, whether it is sieved, and the report."""
    restrictions: Sequence[Sequence[float]] | None
    unit: int
    has_spare: bool

    @classmethod
    def read(cls, fields: list[Any]) -> "Picture":
        status, age, platforms, suspects, trains, *unit = fields
        reports = [
            (number, report_age, sieved, Report(*report)) for number, report_age, sieved, report in trains
        ]
        return cls(status and Status(*status), age, platforms, suspects, reports, *unit)


def age_ms(at: Nanos, now: Nanos) -> int:
    return -((at - now) // MS)


class View:
    """A zone that has not been heard from lately reads as occupied, locked for nobody and shut."""

    def __init__(self, routes: Routes) -> None:
        graph = routes.graph
        self.members = [graph.in_zone(zone) for zone in range(max(1, len(graph.zones)))]
        self._blind = [
            Status(
                OCCUPIED * len(each["circuits"]),
                DIRECTIONS[0] * len(each["circuits"]),
                UNKNOWN * len(each["points"]),
                STOP * len(each["signals"]),
                NO_NEWS * len(routes.in_zone(zone)),
            )
            for zone, each in enumerate(self.members)
        ]
        self.known: dict[int, tuple[Status, Nanos]] = {}
        """Each zone's status, and when it held."""
        self.platforms = [SHUT * len(each["platforms"]) for each in self.members]
        self.status = self._joined()

    def update(self, zone: int, status: Status, at: Nanos) -> None:
        before, self.known[zone] = self.known.get(zone), (status, at)
        if before is None or before[0] != status:
            self.status = self._joined()

    def take(self, zone: int, picture: Picture, sent_after: Nanos) -> None:
        self.platforms[zone] = picture.platforms
        if picture.status is not None:
            self.update(zone, picture.status, sent_after - picture.status_age * MS)

    def expire(self, now: Nanos) -> None:
        for zone in [zone for zone, (_, at) in self.known.items() if now - at >= GROUND_NS]:
            del self.known[zone]
            self.platforms[zone] = SHUT * len(self.platforms[zone])
            self.status = self._joined()

    def _joined(self) -> Status:
        each = [
            self.known[zone][0] if zone in self.known else blind for zone, blind in enumerate(self._blind)
        ]
        return Status(*("".join(strings) for strings in zip(*each, strict=True)))
