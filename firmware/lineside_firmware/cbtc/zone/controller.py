"""The zone controller's links, and what it answers each train."""

from typing import Any

from lineside_firmware.blocks import Message
from lineside_firmware.cbtc.line import Span
from lineside_firmware.cbtc.line.graph import once_each
from lineside_firmware.cbtc.messages import (
    CHUNK_BYTES,
    NONE,
    Authority,
    Chunk,
    Order,
    Report,
    Restriction,
    Status,
    from_json,
    read_report,
    to_json,
)
from lineside_firmware.cbtc.network import SUPERVISOR, Fan, link_id, units_of
from lineside_firmware.cbtc.timing import AUTHORITY_NS, REPEAT_NS
from lineside_firmware.cbtc.unit import GroundPorts, Unit, ZoneParams
from lineside_firmware.cbtc.zone.authority import Surveyor
from lineside_firmware.cbtc.zone.platforms import Platforms
from lineside_firmware.cbtc.zone.tracking import Tracker
from lineside_firmware.cbtc.zone.trains import TrainLinks
from lineside_firmware.cbtc.zone.view import SHUT, Picture, View, age_ms
from lineside_hal.ports import MS, Nanos


class ZoneControllerParams(ZoneParams):
    @property
    def pair(self) -> str:
        return f"zc-{self.zone}"

    @property
    def neighbours(self) -> dict[int, str]:
        return {
            n: f"zc-{zone.name}" for n, zone in enumerate(self.line.graph.zones) if abs(n - self.number) == 1
        }

    @property
    def radios(self) -> list[str]:
        graph = self.line.graph
        return [f"wcc-{graph.zones[zone].name}" for zone in graph.radios_for(self.number)]

    @property
    def stations(self) -> list[str]:
        graph = self.line.graph
        return once_each(
            graph.platforms[number].station for number in graph.in_zone(self.number)["platforms"]
        )

    @property
    def peers(self) -> list[str]:
        stations = (f"doors-{station}" for station in self.stations)
        return units_of([f"il-{self.zone}", SUPERVISOR, *self.neighbours.values(), *self.radios, *stations])


class ZoneController(Unit):
    ports: GroundPorts
    params: ZoneControllerParams

    def prepare(self, now: Nanos) -> None:
        self._graph, self._zone = self.params.line.graph, self.params.number
        self._view = View(self.params.line.routes)
        self._tracker = Tracker(self._graph, self._view.members[self._zone]["circuits"], self.log)
        self._platforms = Platforms(self._graph, self._view.members[self._zone]["platforms"])
        self._heard: dict[int, tuple[Report, Nanos]] = {}
        """The trains that report here, whether or not they know where they are."""
        self._orders: dict[int, Order] = {}
        self._restrictions: list[Restriction] | None = None
        """Until the supervisor has been heard, anywhere may be a work zone."""
        self._picture_due = now

    def take_over(self, inherited: Message | None, now: Nanos) -> None:
        params, ports, line = self.params, self.ports, self.params.line.fingerprint
        self._interlocking = self.connect(ports, f"il-{params.zone}", now, line)
        self._supervisor = self.connect(ports, SUPERVISOR, now, line)
        self._neighbours = {
            zone: self.connect(ports, name, now, line) for zone, name in params.neighbours.items()
        }
        self._links = TrainLinks(
            [Fan(ports.peers, name) for name in params.radios], ports.key, link_id(params.pair)
        )
        self._stations = {
            station: self.connect(ports, f"doors-{station}", now) for station in params.stations
        }
        if inherited is not None:
            self._adopt(from_json(inherited.data), inherited.sent_after, now)

    def work(self, now: Nanos) -> bytes:
        view, zone = self._view, self._zone
        self._listen(now)
        callers = {train: self._hear(train, message, now) for train, message in self._links.receive(now)}
        self._heard = {train: heard for train, heard in self._heard.items() if now - heard[1] < AUTHORITY_NS}
        self._tracker.step(view.status, zone not in view.known, now)
        view.platforms[zone] = self._platforms.step(
            self._stations, ((n, t.report) for n, t in self._tracker.trains.items()), now
        )
        if callers:
            surveyor = self._survey()
            for train, report in callers.items():
                self._links.send(train, self._answer(train, report, surveyor).pack(), now)
        self._interlocking.tell((), now)
        if now >= self._picture_due:
            self._picture_due, picture = now + REPEAT_NS, to_json(self._picture(now))
            for peer in (self._supervisor, *self._neighbours.values()):
                peer.tell(picture, now)
        return to_json(self._state(now))

    def describe(self, now: Nanos) -> str:
        graph, tracker = self._graph, self._tracker
        lines = [
            f"train {number}: on {graph.line.track[train.report.track].name} at {train.report.at_m:.1f} m"
            + ("" if train.sieved else ", with no authority until it is sieved")
            for number, train in sorted(tracker.trains.items())
        ]
        suspects = sorted(circuit for circuit, _ in tracker.own_suspects())
        return "\n".join(
            [*lines, f"suspect: {' '.join(graph.circuits[each].name for each in suspects) or 'none'}"]
        )

    def _listen(self, now: Nanos) -> None:
        view, tracker = self._view, self._tracker
        if message := self._interlocking.hear(now):
            view.update(self._zone, Status(*from_json(message.data)), message.sent_after)
        for zone, peer in self._neighbours.items():
            if message := peer.hear(now):
                picture = Picture.read(from_json(message.data))
                view.take(zone, picture, message.sent_after)
                tracker.borrow(view.members[zone]["circuits"], picture.suspects)
                for train, age, sieved, report in picture.trains:
                    tracker.hear(train, report, message.sent_after - age * MS, view.status.lies, now, sieved)
        view.expire(now)
        if message := self._supervisor.hear(now):
            stand_down, *instructions = from_json(message.data)
            self._instruct(*instructions)
            self.stand_down_if(stand_down, now)

    def _instruct(self, orders: list[Any], restrictions: list[Any] | None) -> None:
        self._orders = {train: Order(*order) for train, order in orders}
        if restrictions is not None:
            self._restrictions = [Restriction(*each) for each in restrictions]

    def _hear(self, train: int, message: Message | None, now: Nanos) -> Report | None:
        if message is None or (report := read_report(message.data)) is None:
            return None
        # A number means nothing without the line that it is from.
        is_placed = report.line == self.params.line.fingerprint and report.track < len(self._graph.tracks)
        placed = report if is_placed else report._replace(track=NONE, stop=NONE)
        self._heard[train] = (placed, message.sent_after)
        self._tracker.hear(train, placed, message.sent_after, self._view.status.lies, now)
        return report

    def _survey(self) -> Surveyor | None:
        graph, restrictions = self._graph, self._restrictions
        if restrictions is None or self._zone not in self._view.known:
            return None
        barred: list[Span] = [
            span for each in restrictions if not each.kmh for span in graph.along(*each[:3])
        ]
        for number, state in enumerate("".join(self._view.platforms)):
            barred += graph.platform_spans[number] if state == SHUT else ()
        return Surveyor(
            graph, self._view.status, self._tracker, barred, (each for each in restrictions if each.kmh)
        )

    def _answer(self, number: int, report: Report | None, surveyor: Surveyor | None) -> Authority | Chunk:
        line, train = self.params.line, self._tracker.trains.get(number)
        if report is not None and report.line != line.fingerprint:
            offset = report.downloaded if report.downloaded < len(line.packed) else 0
            return Chunk(
                line.fingerprint, len(line.packed), offset, line.packed[offset : offset + CHUNK_BYTES]
            )
        report = train.report if train else report or Report()
        doors = report.doors if number in self._platforms.opened.values() else 0
        answer = Authority(line.fingerprint, report.direction, None, doors, self._orders.get(number, Order()))
        grant = surveyor.grant(train) if surveyor and train and not report.doors else None
        return answer._replace(**grant._asdict()) if grant else answer

    def _picture(self, now: Nanos) -> Picture:
        tracked, zone = self._tracker.trains, self._zone
        status, at = self._view.known.get(zone, (None, now))
        trains = [
            (number, age_ms(heard_at, now), number in tracked and tracked[number].sieved, report)
            for number, (report, heard_at) in self._heard.items()
        ]
        facts = (
            self._view.platforms[zone],
            self._tracker.own_suspects(),
            trains,
            self._restrictions,
        )
        return Picture(status, age_ms(at, now), *facts, self.number, self.has_spare)

    def _state(self, now: Nanos) -> list[Any]:
        view, tracker = self._view, self._tracker
        return [
            [(zone, status, now - at) for zone, (status, at) in view.known.items()],
            view.platforms,
            self._platforms.state(now),
            [
                (n, now - train.at, train.sieved, train.report.pack().hex())
                for n, train in tracker.trains.items()
            ],
            tracker.state(),
            list(self._orders.items()),
            self._restrictions,
        ]

    def _adopt(self, state: list[Any], sent_after: Nanos, now: Nanos) -> None:
        view = self._view
        statuses, view.platforms, platforms, trains, tracked, *instructions = state
        for zone, status, age_ns in statuses:
            view.update(zone, Status(*status), sent_after - age_ns)
        self._platforms.adopt(platforms, sent_after)
        self._tracker.adopt(tracked, now)
        for number, age_ns, sieved, packed in trains:
            if report := read_report(bytes.fromhex(packed)):
                # As of then, so that a train which has fallen silent since still leaves its mark.
                self._tracker.hear(number, report, sent_after - age_ns, view.status.lies, sent_after, sieved)
        self._instruct(*instructions)
