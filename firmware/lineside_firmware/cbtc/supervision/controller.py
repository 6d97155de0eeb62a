"""CB-9: the supervisor, which runs the timetable and takes the operator's commands."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lineside_firmware.cbtc.ground_messages import ActiveAlarms, KeepAlive, PairStatus, StandDown
from lineside_firmware.cbtc.interlocking.messages import RouteOrders
from lineside_firmware.cbtc.line import Line
from lineside_firmware.cbtc.line.graph import without_repeats
from lineside_firmware.cbtc.messages import NO_TRACK, Report
from lineside_firmware.cbtc.network import SUPERVISOR, Peer, units_of
from lineside_firmware.cbtc.packing import own_line_of, unpack_shared
from lineside_firmware.cbtc.supervision import sightings
from lineside_firmware.cbtc.supervision.dispatch import Dispatcher
from lineside_firmware.cbtc.supervision.handover import Handover, Traffic
from lineside_firmware.cbtc.supervision.pairs import Pairs
from lineside_firmware.cbtc.supervision.restrictions import NOTHING_KEPT, Restrictions
from lineside_firmware.cbtc.supervision.route_requests import RouteRequests
from lineside_firmware.cbtc.supervision.routing import Router
from lineside_firmware.cbtc.supervision.stations import StationWatch
from lineside_firmware.cbtc.supervision.timetable import TimeOfDayWord, Timetable, as_time_of_day, seconds_of
from lineside_firmware.cbtc.supervision.train_commands import TrainCommands
from lineside_firmware.cbtc.timing import AUTHORITY_NS
from lineside_firmware.cbtc.unit import GroundPorts, Inherited, Unit, UnitParams
from lineside_firmware.cbtc.zone.messages import HeardReport, Instructions, ZonePicture
from lineside_firmware.cbtc.zone.view import LineView
from lineside_firmware.runtime import Kept, Part, Word, command
from lineside_hal.ports import MS, SECOND, Nanos, Safe, StateOut

_SHOW_TRAINS_NS = SECOND
_KEEP_STATION_ALIVE_NS = SECOND


@dataclass(frozen=True)
class SupervisionPorts(GroundPorts):
    """The supervisor's ports."""

    trains: Annotated[StateOut[str], Safe("")]
    """Where each train is, for a console, once a second. `sightings.read` takes it apart."""


class SupervisionParams(UnitParams):
    """The supervisor's settings. Its peers follow from its line."""

    line: Line = Field(default_factory=Line)
    """The line, as its line file gives it."""
    timetable: Timetable = Field(default_factory=Timetable)
    """The day's timetable."""

    @property
    def pair(self) -> str:
        return SUPERVISOR

    @property
    def shared_line(self) -> int:
        """A duty names its service by number, so the two units must also hold the same services."""
        return self.line.fingerprint ^ zlib.crc32(repr(self.line.service).encode())

    @property
    def zones(self) -> list[str]:
        return [zone.name for zone in self.line.graph.zones]

    @property
    def radios(self) -> list[str]:
        graph = self.line.graph
        return without_repeats(
            f"wcc-{graph.zones[graph.radio_of(cell)].name}" for cell in range(len(graph.cells))
        )

    @property
    def stations(self) -> list[str]:
        return self.line.graph.stations

    @property
    def peers(self) -> list[str]:
        pairs = (f"{kind}-{zone}" for kind in ("il", "zc") for zone in self.zones)
        return units_of([*pairs, *self.radios, *(f"alarms-{station}" for station in self.stations)])


class Supervision(Unit[Handover]):
    """Gives each train its mission, asks for its routes, and keeps the work zones and temporary limits."""

    STATE_VERSION = 1
    HANDOVER = Handover

    ports: SupervisionPorts
    params: SupervisionParams

    _view: Annotated[LineView, Kept("view")]
    _route_requests: Annotated[RouteRequests, Kept("route_requests")]
    _train_commands: TrainCommands
    _dispatcher: Annotated[Dispatcher, Kept("dispatcher")]
    _restrictions: Annotated[Restrictions, Kept("restrictions")]
    _pairs: Annotated[Pairs, Kept("pairs")]
    _station_watch: Annotated[StationWatch, Kept("station_watch")]
    _reports: Annotated[dict[int, HeardReport], Kept("reports")]
    """The last report of every train that has been heard, however old it is."""
    _suspects: Annotated[dict[int, list[int]], Kept("suspects")]
    """The suspect circuits of each zone."""
    _midnight: Annotated[Nanos, Kept("midnight")]
    """When the timetable's day began, on this board's clock."""
    _show_due: Annotated[Nanos, Kept("show_due")]
    _interlockings: Annotated[
        dict[str, Peer], Kept("interlockings", make=lambda self, name: self._link_to_zone(name, now=0))
    ]
    _zone_controllers: Annotated[
        dict[str, Peer], Kept("zone_controllers", make=lambda self, name: self._link_to_zone(name, now=0))
    ]
    _radios: Annotated[
        dict[str, Peer], Kept("radios", make=lambda self, name: self.connect(self.ports, name, now=0))
    ]
    _stations: Annotated[
        dict[str, Peer], Kept("stations", make=lambda self, name: self._link_to_station(name, now=0))
    ]

    def prepare(self, now: Nanos) -> None:
        params = self.params
        self._routes = params.line.routes
        self._view = LineView(self._routes)
        self._dispatcher = Dispatcher(self._routes, params.timetable, self.log)
        self._route_requests = RouteRequests(self._routes)
        self._train_commands = TrainCommands(params.line, self._dispatcher)
        self._restrictions = Restrictions(self._routes.graph, self.log)
        self._pairs = Pairs()
        self._station_watch = StationWatch(params.stations, self.log, now)
        self._reports, self._suspects = {}, {}
        self._midnight = now - seconds_of(params.timetable.clock) * SECOND
        self._show_due = 0
        self.ports.trains.set("")

    def stand_by(self, now: Nanos) -> bytes:
        if shared := self._standby.shared(now, commanding=True):
            self._keep_restrictions(own_line_of(shared.data))
        return b""

    def take_over(self, inherited: Inherited[Handover] | None, now: Nanos) -> None:
        params = self.params
        self._interlockings = {f"il-{zone}": self._link_to_zone(f"il-{zone}", now) for zone in params.zones}
        self._zone_controllers = {
            f"zc-{zone}": self._link_to_zone(f"zc-{zone}", now) for zone in params.zones
        }
        self._radios = {name: self.connect(self.ports, name, now) for name in params.radios}
        self._stations = {name: self._link_to_station(name, now) for name in params.stations}
        # A station's silence counts from now, since this unit has not been listening.
        self._station_watch = StationWatch(params.stations, self.log, now)
        if inherited is None:
            self._restrictions.load(self.ports.commands.kept)
        else:
            self._inherit(inherited.state, inherited.sent_after)

    def work(self, now: Nanos) -> Handover:
        self._listen(now)
        self._route_requests.expire(now)
        placed = {
            train: heard.report
            for train, heard in self._reports.items()
            if now - heard.at < AUTHORITY_NS and heard.report.track != NO_TRACK
        }
        self._dispatcher.step(placed, (now - self._midnight) / SECOND)
        self._ask_for_routes(placed, now)
        self._instruct_zone_controllers(now)
        for name, peer in self._radios.items():
            peer.tell(StandDown(self._pairs.unit_to_stand_down(name, now)), now)
        self._show_trains(now)
        handover = self._handover(now)
        self._keep_restrictions(handover.restrictions)
        return handover

    def describe(self, now: Nanos) -> str:
        clock = f"time: {as_time_of_day((now - self._midnight) // SECOND)}"
        trains = (self._describe_train(number, now) for number in sorted(self._reports))
        return "\n".join([clock, *self._restrictions.describe(list(self._zone_controllers)), *trains])

    def command_owners(self) -> Sequence[Part]:
        return (
            self,
            self._route_requests,
            self._train_commands,
            self._restrictions,
            self._pairs,
            self._station_watch,
            self._dispatcher.departures,
        )

    @command("changeover")
    def change_over_pair(self, now: Nanos, pair: Annotated[str, Word(shown="PAIR|TYPE")] = SUPERVISOR) -> str:
        """Hand command to the partner, or make another pair do so, or every pair of one type.

        The types are `interlockings`, `zone-controllers`, `radios` and `trains`.
        """
        return self.changeover(now) if pair == SUPERVISOR else self._pairs.change_over(pair, now)

    @command("clock")
    def set_clock(self, time: Annotated[str, TimeOfDayWord(shown="HH:MM:SS")], now: Nanos) -> str:
        """Set the time of day."""
        midnight = now - seconds_of(time) * SECOND
        self._dispatcher.departures.shift((self._midnight - midnight) / SECOND)
        self._midnight = midnight
        return "the timetable follows it"

    def _link_to_zone(self, pair: str, now: Nanos) -> Peer:
        return self.connect(self.ports, pair, now, self.params.line.fingerprint)

    def _link_to_station(self, station: str, now: Nanos) -> Peer:
        return self.connect(self.ports, f"alarms-{station}", now)

    def _listen(self, now: Nanos) -> None:
        for zone, (name, peer) in enumerate(self._zone_controllers.items()):
            if message := peer.hear(now):
                self._take_picture(zone, name, unpack_shared(ZonePicture, message.data), message.sent_after)
        self._view.expire(now)
        for name, peer in (*self._interlockings.items(), *self._radios.items()):
            if message := peer.hear(now):
                status = unpack_shared(PairStatus, message.data)
                self._pairs.hear(name, status.unit, status.has_spare, message.sent_after)
        for station, peer in self._stations.items():
            if message := peer.hear(now):
                self._station_watch.hear(station, unpack_shared(ActiveAlarms, message.data).names, now)
            else:
                self._station_watch.check_silence(station, now)
            peer.tell(KeepAlive(), now, _KEEP_STATION_ALIVE_NS)

    def _take_picture(self, zone: int, zone_controller: str, picture: ZonePicture, sent_after: Nanos) -> None:
        self._view.take_picture(zone, picture, sent_after)
        self._suspects[zone] = list(picture.suspects)
        self._restrictions.hear(zone_controller, picture.restrictions)
        self._pairs.hear(zone_controller, picture.unit, picture.has_spare, sent_after)
        for train in picture.trains:
            at = sent_after - train.age_ms * MS
            if train.number not in self._reports or at > self._reports[train.number].at:
                self._reports[train.number] = HeardReport(train.report, at)
                self._pairs.hear(_pair_of(train.number), train.report.unit, train.report.has_spare, at)

    def _ask_for_routes(self, placed: Mapping[int, Report], now: Nanos) -> None:
        requests = self._route_requests
        suspects = {circuit for circuits in self._suspects.values() for circuit in circuits}
        router = Router(self._routes, self._view.status, suspects, placed)
        wanted = [route for route in router.wanted(self._dispatcher) if route not in requests.withheld]
        for name, peer in self._interlockings.items():
            orders = RouteOrders(
                stand_down=self._pairs.unit_to_stand_down(name, now),
                for_timetable=wanted,
                for_operator=list(requests.asked),
                cancelled=list(requests.cancelled),
            )
            peer.tell(orders, now)

    def _instruct_zone_controllers(self, now: Nanos) -> None:
        dispatcher, stand_down = self._dispatcher, self._pairs.unit_to_stand_down
        orders = {
            train: dispatcher.order(train, stand_down(_pair_of(train), now)) for train in dispatcher.duties
        }
        for name, peer in self._zone_controllers.items():
            peer.tell(Instructions(stand_down(name, now), orders, self._restrictions.to_tell(name)), now)

    def _show_trains(self, now: Nanos) -> None:
        if now >= self._show_due:
            self._show_due = now + _SHOW_TRAINS_NS
            held = [train for train, duty in self._dispatcher.duties.items() if duty.is_held]
            seen = (
                sightings.of(
                    train, heard.report, is_held=train in held, is_silent=now - heard.at >= AUTHORITY_NS
                )
                for train, heard in sorted(self._reports.items())
            )
            self.ports.trains.set(sightings.write(seen))

    def _describe_train(self, number: int, now: Nanos) -> str:
        graph, (report, heard_at) = self._routes.graph, self._reports[number]
        facts = [f"train {number}: {report.mode}"]
        if report.track == NO_TRACK:
            facts.append("lost")
        else:
            facts.append(f"{report.at_m:.0f} m on {graph.line.track[report.track].name}")
        if report.stop < len(graph.stops):
            facts.append(f"{'at' if report.arrived else 'for'} {graph.stops[report.stop].name}")
        if now - heard_at >= AUTHORITY_NS:
            facts.append("silent")
        return ", ".join(facts)

    def _keep_restrictions(self, text: str) -> None:
        """Have the board keep them through a restart, if they have changed."""
        if text != (self.ports.commands.kept or NOTHING_KEPT):
            self.ports.commands.keep(text)

    def _handover(self, now: Nanos) -> Handover:
        return Handover(
            restrictions=self._restrictions.as_text(),
            since_midnight_ns=now - self._midnight,
            traffic=Traffic(self._dispatcher.duties, self._dispatcher.departures.by_platform),
            withheld_routes=self._route_requests.withheld,
            station_alarms=self._station_watch.alarms,
        )

    def _inherit(self, handover: Handover, sent_after: Nanos) -> None:
        self._restrictions.load(handover.restrictions)
        self._midnight = sent_after - handover.since_midnight_ns
        self._dispatcher.duties = handover.traffic.duties
        self._dispatcher.departures.by_platform = handover.traffic.departures
        self._route_requests.withheld = handover.withheld_routes
        self._station_watch.alarms = handover.station_alarms


def _pair_of(train: int) -> str:
    return f"train{train}"
