"""CB-8, at the zone controller: which platform doors may open, and which platforms trains must keep off."""

from collections.abc import Iterable, Mapping
from typing import Annotated

from lineside_firmware.cbtc.ground_messages import DoorsToOpen, SafePlatforms
from lineside_firmware.cbtc.line import Graph
from lineside_firmware.cbtc.messages import SIDE_NAMED, Report, Side
from lineside_firmware.cbtc.network import Peer
from lineside_firmware.cbtc.packing import unpack_shared
from lineside_firmware.cbtc.timing import GROUND_NS
from lineside_firmware.cbtc.zone.messages import PlatformState, PlatformStates
from lineside_firmware.runtime import Kept, Part, Scratch
from lineside_hal.ports import Nanos

_STATE_IF_SAFE = {True: PlatformState.SAFE, False: PlatformState.UNSAFE}


class Platforms(Part):
    """The platforms of one zone."""

    opened_for: Annotated[dict[int, int], Scratch()]
    """The number of the train at each platform whose doors are to be open."""
    _safe_at: Annotated[dict[str, Nanos], Kept("safe_at")]
    """When each platform was last known to be safe, unless it has been unsafe since."""

    def __init__(self, graph: Graph, own: list[int]) -> None:
        self._graph, self._own = graph, own
        self._names = [graph.platforms[number].name for number in own]
        self._names_at: dict[str, list[str]] = {}
        for platform in (graph.platforms[number] for number in own):
            self._names_at.setdefault(platform.station, []).append(platform.name)
        self.opened_for, self._safe_at = {}, {}

    def step(
        self, stations: Mapping[str, Peer], reports: Iterable[tuple[int, Report]], now: Nanos
    ) -> PlatformStates:
        """Tell each station which doors to open for the trains' reports, and return each platform's state."""
        asking = ((train, report) for train, report in reports if report.doors is not Side.NEITHER)
        self.opened_for = {report.stop: train for train, report in asking if self._may_open(report)}
        opened = {self._graph.platforms[number].name for number in self.opened_for}
        for station, peer in stations.items():
            names = self._names_at[station]
            if message := peer.hear(now):
                safe = unpack_shared(SafePlatforms, message.data).platforms
                for name in names:
                    if name in safe:
                        self._safe_at[name] = message.sent_after
                    else:
                        self._safe_at.pop(name, None)
            peer.tell(DoorsToOpen([name for name in names if name in opened]), now)
        for name in opened:
            self._safe_at.pop(name, None)
        safe_at = self._safe_at
        return tuple(
            [_STATE_IF_SAFE[name in safe_at and now - safe_at[name] < GROUND_NS] for name in self._names]
        )

    def handover(self, now: Nanos) -> dict[str, Nanos]:
        """Return how long ago each safe platform was last known to be safe."""
        return {name: now - at for name, at in self._safe_at.items()}

    def take_over(self, ages_ns: Mapping[str, Nanos], sent_after: Nanos) -> None:
        self._safe_at = {name: sent_after - age_ns for name, age_ns in ages_ns.items()}

    def _may_open(self, report: Report) -> bool:
        """Return whether the train certainly stands at a platform's doors, and asks for their side."""
        if report.speed_mps or report.stop not in self._own:
            return False
        is_docked = self._graph.is_docked(report.stop, report.track, report.at_m, report.uncertainty_m)
        return is_docked and report.doors is SIDE_NAMED[self._graph.platforms[report.stop].side]
