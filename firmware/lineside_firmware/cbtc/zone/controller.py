"""CB-2: the zone controller, which hears the trains and the ground, and answers each train that calls."""

from typing import Annotated

from lineside_firmware.blocks import Message
from lineside_firmware.cbtc.ground_messages import KeepAlive
from lineside_firmware.cbtc.interlocking.messages import Status
from lineside_firmware.cbtc.line import Span
from lineside_firmware.cbtc.line.graph import without_repeats
from lineside_firmware.cbtc.messages import (
    CHUNK_BYTES,
    NO_STOP,
    NO_TRACK,
    Authority,
    Chunk,
    Order,
    Report,
    Side,
    read_report,
)
from lineside_firmware.cbtc.network import SUPERVISOR, Fan, Peer, link_id, units_of
from lineside_firmware.cbtc.packing import pack, unpack_shared
from lineside_firmware.cbtc.timing import AUTHORITY_NS, REPEAT_NS
from lineside_firmware.cbtc.unit import GroundPorts, Inherited, Unit, ZoneParams
from lineside_firmware.cbtc.zone.authority import AuthorityCalculator
from lineside_firmware.cbtc.zone.handover import AgedStatus, AgedTrain, Handover
from lineside_firmware.cbtc.zone.messages import (
    HeardReport,
    Instructions,
    ReportingTrain,
    Restriction,
    ZonePicture,
    age_ms,
)
from lineside_firmware.cbtc.zone.platforms import Platforms
from lineside_firmware.cbtc.zone.tracking import Tracker
from lineside_firmware.cbtc.zone.train_links import TrainLinks
from lineside_firmware.cbtc.zone.view import LineView
from lineside_firmware.runtime import Kept
from lineside_hal.ports import MS, Nanos


class ZoneControllerParams(ZoneParams):
    """A zone controller's settings. Its peers follow from its zone and its line."""

    @property
    def pair(self) -> str:
        return f"zc-{self.zone}"

    @property
    def interlocking(self) -> str:
        return f"il-{self.zone}"

    @property
    def neighbours(self) -> dict[int, str]:
        """The zone controller of each zone next to this one, by that zone's number."""
        zones = enumerate(self.line.graph.zones)
        return {number: f"zc-{zone.name}" for number, zone in zones if abs(number - self.number) == 1}

    @property
    def radios(self) -> list[str]:
        graph = self.line.graph
        return [f"wcc-{graph.zones[zone].name}" for zone in graph.radios_for(self.number)]

    @property
    def stations(self) -> list[str]:
        graph = self.line.graph
        return without_repeats(graph.platforms[each].station for each in graph.in_zone(self.number).platforms)

    @property
    def peers(self) -> list[str]:
        stations = (f"doors-{station}" for station in self.stations)
        return units_of([self.interlocking, SUPERVISOR, *self.neighbours.values(), *self.radios, *stations])


class ZoneController(Unit[Handover]):
    """Gives each train in its zone an authority, its order from the supervisor, and its platform's doors."""

    STATE_VERSION = 1
    HANDOVER = Handover

    ports: GroundPorts
    params: ZoneControllerParams

    _view: Annotated[LineView, Kept("view")]
    _tracker: Annotated[Tracker, Kept("tracker")]
    _platforms: Annotated[Platforms, Kept("platforms")]
    _reports: Annotated[dict[int, HeardReport], Kept("reports")]
    """Of each train that reports to this zone controller, whether or not it knows where it is."""
    _orders: Annotated[dict[int, Order], Kept("orders")]
    _restrictions: Annotated[list[Restriction] | None, Kept("restrictions")]
    """Until the supervisor has given them, anywhere may be a work zone."""
    _picture_due: Annotated[Nanos, Kept("picture_due")]
    _interlocking: Annotated[
        Peer, Kept("interlocking", make=lambda self, _: self._link_to(self.params.interlocking, now=0))
    ]
    _supervisor: Annotated[Peer, Kept("supervisor", make=lambda self, _: self._link_to(SUPERVISOR, now=0))]
    _neighbours: Annotated[
        dict[int, Peer],
        Kept("neighbours", make=lambda self, zone: self._link_to(self.params.neighbours[zone], now=0)),
    ]
    _stations: Annotated[
        dict[str, Peer], Kept("stations", make=lambda self, station: self._link_to_doors(station, now=0))
    ]
    _train_links: Annotated[TrainLinks, Kept("train_links", make=lambda self, _: self._listen_for_trains())]

    def prepare(self, now: Nanos) -> None:
        self._graph, self._zone = self.params.line.graph, self.params.number
        self._view = LineView(self.params.line.routes)
        own = self._view.contents[self._zone]
        self._tracker = Tracker(self._graph, own.circuits, self.log)
        self._platforms = Platforms(self._graph, own.platforms)
        self._reports, self._orders, self._restrictions = {}, {}, None
        self._picture_due = now

    def take_over(self, inherited: Inherited[Handover] | None, now: Nanos) -> None:
        params = self.params
        self._interlocking = self._link_to(params.interlocking, now)
        self._supervisor = self._link_to(SUPERVISOR, now)
        self._neighbours = {zone: self._link_to(name, now) for zone, name in params.neighbours.items()}
        self._stations = {station: self._link_to_doors(station, now) for station in params.stations}
        self._train_links = self._listen_for_trains()
        if inherited is not None:
            self._inherit(inherited.state, inherited.sent_after, now)

    def work(self, now: Nanos) -> Handover:
        view, tracker = self._view, self._tracker
        self._hear_ground(now)
        callers = {
            train: self._hear_train(train, message, now) for train, message in self._train_links.receive(now)
        }
        self._reports = {train: each for train, each in self._reports.items() if now - each.at < AUTHORITY_NS}
        tracker.step(view.status, is_blind=self._zone not in view.heard, now=now)
        tracked = ((number, train.report) for number, train in tracker.trains.items())
        view.platforms[self._zone] = self._platforms.step(self._stations, tracked, now)
        if callers:
            calculator = self._authority_calculator()
            for train, report in callers.items():
                self._train_links.send(train, self._answer(train, report, calculator).pack(), now)
        self._interlocking.tell(KeepAlive(), now)
        if now >= self._picture_due:
            self._picture_due, picture = now + REPEAT_NS, pack(self._picture(now))
            for peer in (self._supervisor, *self._neighbours.values()):
                peer.tell(picture, now)
        return self._handover(now)

    def describe(self, now: Nanos) -> str:
        graph, tracker = self._graph, self._tracker
        trains = [
            f"train {number}: on {graph.line.track[train.report.track].name} at {train.report.at_m:.1f} m"
            + ("" if train.is_sieved else ", with no authority until it is sieved")
            for number, train in sorted(tracker.trains.items())
        ]
        suspects = [graph.circuits[circuit].name for circuit in sorted(tracker.own_suspects())]
        return "\n".join([*trains, f"suspect: {' '.join(suspects) or 'none'}"])

    def _link_to(self, pair: str, now: Nanos) -> Peer:
        return self.connect(self.ports, pair, now, self.params.line.fingerprint)

    def _link_to_doors(self, station: str, now: Nanos) -> Peer:
        return self.connect(self.ports, f"doors-{station}", now)

    def _listen_for_trains(self) -> TrainLinks:
        radios = [Fan(self.ports.peers, name) for name in self.params.radios]
        return TrainLinks(radios, self.ports.key, link_id(self.params.pair))

    def _hear_ground(self, now: Nanos) -> None:
        if message := self._interlocking.hear(now):
            self._view.take_status(self._zone, unpack_shared(Status, message.data), message.sent_after)
        for zone, peer in self._neighbours.items():
            if message := peer.hear(now):
                self._hear_neighbour(zone, unpack_shared(ZonePicture, message.data), message.sent_after, now)
        self._view.expire(now)
        if message := self._supervisor.hear(now):
            instructions = unpack_shared(Instructions, message.data)
            self._orders = instructions.orders
            if instructions.restrictions is not None:
                self._restrictions = instructions.restrictions
            self.stand_down_if(instructions.stand_down, now)

    def _hear_neighbour(self, zone: int, picture: ZonePicture, sent_after: Nanos, now: Nanos) -> None:
        view, tracker = self._view, self._tracker
        view.take_picture(zone, picture, sent_after)
        tracker.take_neighbours_suspects(view.contents[zone].circuits, picture.suspects)
        for train in picture.trains:
            heard_at = sent_after - train.age_ms * MS
            tracker.hear(train.number, train.report, heard_at, view.status.lies, now, train.is_sieved)

    def _hear_train(self, train: int, message: Message | None, now: Nanos) -> Report | None:
        """Take the report in a train's message, and return it as it was sent."""
        if message is None or (report := read_report(message.data)) is None:
            return None
        # The number of a track or a stop means nothing without the line that it is from.
        is_placed = report.line == self.params.line.fingerprint and report.track < len(self._graph.tracks)
        believed = report if is_placed else report._replace(track=NO_TRACK, stop=NO_STOP)
        self._reports[train] = HeardReport(believed, message.sent_after)
        self._tracker.hear(train, believed, message.sent_after, self._view.status.lies, now)
        return report

    def _authority_calculator(self) -> AuthorityCalculator | None:
        """Return None while the restrictions or the interlocking's status are not known."""
        graph, restrictions = self._graph, self._restrictions
        if restrictions is None or self._zone not in self._view.heard:
            return None
        barred: list[Span] = []
        for work_zone in (each for each in restrictions if each.is_work_zone):
            barred += graph.spans_along(work_zone.track, work_zone.from_m, work_zone.to_m)
        for platform in self._view.unsafe_platforms():
            barred += graph.platform_spans[platform]
        speed_limits = (each for each in restrictions if not each.is_work_zone)
        return AuthorityCalculator(graph, self._view.status, self._tracker, barred, speed_limits)

    def _answer(
        self, number: int, report: Report | None, calculator: AuthorityCalculator | None
    ) -> Authority | Chunk:
        """Return a train's authority, or the next part of the line if the train holds another."""
        line, train = self.params.line, self._tracker.trains.get(number)
        if report is not None and report.line != line.fingerprint:
            offset = report.downloaded if report.downloaded < len(line.packed) else 0
            return Chunk(
                line.fingerprint, len(line.packed), offset, line.packed[offset : offset + CHUNK_BYTES]
            )
        report = train.report if train else report or Report()
        authority = Authority(
            line=line.fingerprint,
            direction=report.direction,
            doors=report.doors if number in self._platforms.opened_for.values() else Side.NEITHER,
            order=self._orders.get(number, Order()),
        )
        if calculator and train and report.doors is Side.NEITHER and (grant := calculator.grant(train)):
            return authority._replace(limit_m=grant.limit_m, lies=grant.lies, restrictions=grant.restrictions)
        return authority

    def _picture(self, now: Nanos) -> ZonePicture:
        tracked, heard = self._tracker.trains, self._view.heard.get(self._zone)
        return ZonePicture(
            status=None if heard is None else heard.status,
            status_age_ms=0 if heard is None else age_ms(heard.at, now),
            platforms=self._view.platforms[self._zone],
            suspects=self._tracker.own_suspects(),
            trains=[
                ReportingTrain(
                    number=number,
                    age_ms=age_ms(each.at, now),
                    is_sieved=number in tracked and tracked[number].is_sieved,
                    report=each.report,
                )
                for number, each in self._reports.items()
            ],
            restrictions=self._restrictions,
            unit=self.unit_id,
            has_spare=self.has_spare,
        )

    def _handover(self, now: Nanos) -> Handover:
        return Handover(
            statuses=[
                AgedStatus(zone, each.status, now - each.at) for zone, each in self._view.heard.items()
            ],
            platforms=self._view.platforms,
            safe_platform_ages_ns=self._platforms.handover(now),
            trains=[
                AgedTrain(number, now - train.heard_at, train.is_sieved, train.report)
                for number, train in self._tracker.trains.items()
            ],
            suspicions=self._tracker.handover(),
            orders=self._orders,
            restrictions=self._restrictions,
        )

    def _inherit(self, handover: Handover, sent_after: Nanos, now: Nanos) -> None:
        view = self._view
        view.platforms = handover.platforms
        for each in handover.statuses:
            view.take_status(each.zone, each.status, sent_after - each.age_ns)
        self._platforms.take_over(handover.safe_platform_ages_ns, sent_after)
        self._tracker.take_over(handover.suspicions, now)
        for train in handover.trains:
            # It is heard as of the handover, so a train that has fallen silent since is still tracked.
            heard_at = sent_after - train.age_ns
            self._tracker.hear(
                train.number, train.report, heard_at, view.status.lies, sent_after, train.is_sieved
            )
        self._orders, self._restrictions = handover.orders, handover.restrictions
