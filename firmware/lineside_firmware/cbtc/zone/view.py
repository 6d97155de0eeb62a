"""The whole line as one board knows it, joined from what each zone last said."""

from collections.abc import Iterable
from itertools import chain
from typing import Annotated, NamedTuple

from lineside_firmware.cbtc.interlocking.messages import Aspect, LockedFor, Occupancy, RouteState, Status
from lineside_firmware.cbtc.line import Lie
from lineside_firmware.cbtc.line.routes import Routes
from lineside_firmware.cbtc.timing import GROUND_NS
from lineside_firmware.cbtc.zone.messages import PlatformState, PlatformStates, ZonePicture
from lineside_firmware.runtime import Kept, Part
from lineside_hal.ports import MS, Nanos


class HeardStatus(NamedTuple):
    """An interlocking's last status."""

    status: Status
    at: Nanos
    """The status is no older than this."""


class LineView(Part):
    """The state of every zone. One that is not heard is occupied, locked for nobody and unsafe."""

    heard: Annotated[dict[int, HeardStatus], Kept("heard")]
    """For each zone whose status is still fresh."""
    platforms: Annotated[list[PlatformStates], Kept("platforms")]
    """For each zone."""
    status: Status
    """The whole line's, which follows from `heard`."""

    def __init__(self, routes: Routes) -> None:
        graph = routes.graph
        self.contents = [graph.in_zone(zone) for zone in range(max(1, len(graph.zones)))]
        """What is in each zone. A board that has no line has one empty zone."""
        self._unheard = [
            Status(
                circuits=(Occupancy.OCCUPIED,) * len(each.circuits),
                directions=(LockedFor.NEITHER,) * len(each.circuits),
                lies=(Lie.UNKNOWN,) * len(each.points),
                aspects=(Aspect.STOP,) * len(each.signals),
                routes=(RouteState.UNKNOWN,) * len(routes.in_zone(zone)),
            )
            for zone, each in enumerate(self.contents)
        ]
        self.heard = {}
        self.platforms = [self._all_unsafe(zone) for zone in range(len(self.contents))]
        self._join()

    def after_restore(self) -> None:
        self._join()

    def take_status(self, zone: int, status: Status, at: Nanos) -> None:
        before, self.heard[zone] = self.heard.get(zone), HeardStatus(status, at)
        if before is None or before.status != status:
            self._join()

    def take_picture(self, zone: int, picture: ZonePicture, sent_after: Nanos) -> None:
        self.platforms[zone] = picture.platforms
        if picture.status is not None:
            self.take_status(zone, picture.status, sent_after - picture.status_age_ms * MS)

    def expire(self, now: Nanos) -> None:
        """Forget each zone whose status is too old to be relied on."""
        for zone in [zone for zone, heard in self.heard.items() if now - heard.at >= GROUND_NS]:
            del self.heard[zone]
            self.platforms[zone] = self._all_unsafe(zone)
            self._join()

    def unsafe_platforms(self) -> Iterable[int]:
        states, unsafe = chain.from_iterable(self.platforms), PlatformState.UNSAFE
        return [number for number, state in enumerate(states) if state is unsafe]

    def _all_unsafe(self, zone: int) -> PlatformStates:
        return (PlatformState.UNSAFE,) * len(self.contents[zone].platforms)

    def _join(self) -> None:
        zones = [
            self.heard[zone].status if zone in self.heard else unheard
            for zone, unheard in enumerate(self._unheard)
        ]
        self.status = Status._make(tuple(chain.from_iterable(field)) for field in zip(*zones, strict=True))
