"""CB-8, at the zone controller: which platform doors may open, and which platforms trains must keep off."""

from collections.abc import Iterable, Mapping

from lineside_firmware.cbtc.line import Graph
from lineside_firmware.cbtc.messages import SIDES, Report, from_json
from lineside_firmware.cbtc.network import Peer
from lineside_firmware.cbtc.timing import GROUND_NS
from lineside_firmware.cbtc.zone.view import SAFE, SHUT
from lineside_hal.ports import Nanos


class Platforms:
    def __init__(self, graph: Graph, own: list[int]) -> None:
        self._graph, self._own = graph, own
        self._safe_at: dict[str, Nanos] = {}
        """When each platform was last known to be safe, unless it has been unsafe since."""
        self._names: dict[str, list[str]] = {}
        for number in own:
            self._names.setdefault(graph.platforms[number].station, []).append(graph.platforms[number].name)
        self.opened: dict[int, int] = {}
        """For each platform whose doors are to be open, the train."""

    def step(self, stations: Mapping[str, Peer], reports: Iterable[tuple[int, Report]], now: Nanos) -> str:
        platforms = self._graph.platforms
        self.opened = {
            report.stop: train for train, report in reports if report.doors and self._may_open(report)
        }
        opened = {platforms[number].name for number in self.opened}
        for station, peer in stations.items():
            names = self._names[station]
            if message := peer.hear(now):
                safe = from_json(message.data)
                for name in names:
                    if name in safe:
                        self._safe_at[name] = message.sent_after
                    else:
                        self._safe_at.pop(name, None)
            peer.tell([name for name in names if name in opened], now)
        for name in opened:
            self._safe_at.pop(name, None)
        safe_at, oldest = self._safe_at, now - GROUND_NS
        return "".join([SAFE if safe_at.get(platforms[n].name, oldest) > oldest else SHUT for n in self._own])

    def _may_open(self, report: Report) -> bool:
        """It stands certainly within reach of the doors, and asks for the side that they are on."""
        graph = self._graph
        is_at_one = report.stop in self._own and not report.speed_mps
        is_docked = is_at_one and graph.is_docked(report.stop, report.track, report.at_m, report.doubt_m)
        return is_docked and SIDES[report.doors] == graph.platforms[report.stop].side

    def state(self, now: Nanos) -> dict[str, Nanos]:
        return {name: now - at for name, at in self._safe_at.items()}

    def adopt(self, ages_ns: Mapping[str, Nanos], sent_after: Nanos) -> None:
        self._safe_at = {name: sent_after - age_ns for name, age_ns in ages_ns.items()}
