"""The supervision server's links, and its cycle."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lineside_firmware.blocks import Message, RefusedError
from lineside_firmware.cbtc.line import Line
from lineside_firmware.cbtc.line.graph import once_each
from lineside_firmware.cbtc.messages import MODES, NONE, Report, from_json, to_json
from lineside_firmware.cbtc.network import SUPERVISOR, units_of
from lineside_firmware.cbtc.supervision import sightings
from lineside_firmware.cbtc.supervision.desk import Desk
from lineside_firmware.cbtc.supervision.dispatch import Dispatcher
from lineside_firmware.cbtc.supervision.equipment import Equipment, Pair
from lineside_firmware.cbtc.supervision.restrictions import NOTHING_KEPT, Restrictions
from lineside_firmware.cbtc.supervision.routing import Router
from lineside_firmware.cbtc.supervision.timetable import DAY_S, Timetable, seconds_of
from lineside_firmware.cbtc.supervision.words import expect
from lineside_firmware.cbtc.timing import AUTHORITY_NS
from lineside_firmware.cbtc.unit import GroundPorts, Obey, Unit, UnitParams
from lineside_firmware.cbtc.zone.view import Picture, View
from lineside_hal.ports import MS, SECOND, Nanos, Safe, StateOut


@dataclass(frozen=True)
class SupervisionPorts(GroundPorts):
    trains: Annotated[StateOut[str], Safe("")]
    """For a console, once a second. `sightings.read` takes it apart."""


class SupervisionParams(UnitParams):
    line: Line = Field(default_factory=Line)
    timetable: Timetable = Field(default_factory=Timetable)

    @property
    def pair(self) -> str:
        return SUPERVISOR

    @property
    def shared_line(self) -> int:
        return self.line.fingerprint ^ zlib.crc32(repr(self.line.service).encode())

    @property
    def zones(self) -> list[str]:
        return [zone.name for zone in self.line.graph.zones]

    @property
    def radios(self) -> list[str]:
        graph = self.line.graph
        return once_each(f"wcc-{graph.zones[graph.radio_of(cell)].name}" for cell in range(len(graph.cells)))

    @property
    def stations(self) -> list[str]:
        return self.line.graph.stations

    @property
    def peers(self) -> list[str]:
        pairs = (f"{kind}-{zone}" for kind in ("il", "zc") for zone in self.zones)
        return units_of([*pairs, *self.radios, *(f"alarms-{station}" for station in self.stations)])


class Supervision(Unit):
    ports: SupervisionPorts
    params: SupervisionParams

    def prepare(self, now: Nanos) -> None:
        params = self.params
        self._routes = params.line.routes
        self._view = View(self._routes)
        self._dispatcher = Dispatcher(self._routes, params.timetable, self.log)
        self._desk = Desk(self._routes, self._dispatcher)
        self._equipment = Equipment(params.stations, self.log, now)
        self._restrictions = Restrictions(self._routes.graph, self.log)
        self._trains: dict[int, tuple[Report, Nanos]] = {}
        self._suspects: dict[int, list[int]] = {}
        self._midnight = now - seconds_of(params.timetable.clock) * SECOND
        self._show_due: Nanos = 0
        self.ports.trains.set("")

    def stand_by(self, now: Nanos) -> bytes:
        if shared := self._standby.shared(now, commanding=True):
            self._keep(shared.data.partition(b"\n")[0].decode())
        return b""

    def take_over(self, inherited: Message | None, now: Nanos) -> None:
        params, line = self.params, self.params.line.fingerprint
        self._interlockings = {
            f"il-{zone}": self.connect(self.ports, f"il-{zone}", now, line) for zone in params.zones
        }
        self._zones = {
            f"zc-{zone}": self.connect(self.ports, f"zc-{zone}", now, line) for zone in params.zones
        }
        self._radios = {name: self.connect(self.ports, name, now) for name in params.radios}
        self._stations = {name: self.connect(self.ports, f"alarms-{name}", now) for name in params.stations}
        self._equipment = Equipment(params.stations, self.log, now)
        kept = self.ports.commands.kept
        if inherited is not None:
            first, _, rest = inherited.data.partition(b"\n")
            time_ns, dispatch, self._desk.withheld, self._equipment.alarms = from_json(rest)
            kept, self._midnight = first.decode(), inherited.sent_after - time_ns
            self._dispatcher.adopt(dispatch)
        self._restrictions.load(kept)

    def work(self, now: Nanos) -> bytes:
        desk, dispatcher, stand_down = self._desk, self._dispatcher, self._equipment.stand_down
        self._listen(now)
        desk.expire(now)
        heard = ((number, report) for number, (report, at) in self._trains.items() if now - at < AUTHORITY_NS)
        placed = {number: report for number, report in heard if report.track != NONE}
        dispatcher.step(placed, (now - self._midnight) / SECOND)
        suspects = {circuit for each in self._suspects.values() for circuit in each}
        router = Router(self._routes, self._view.status, suspects, placed)
        wanted = [route for route in router.wanted(dispatcher) if route not in desk.withheld]
        for name, peer in self._interlockings.items():
            peer.tell((stand_down(name, now), wanted, list(desk.asked), list(desk.cancelled)), now)
        orders = [(n, dispatcher.order(n, stand_down(f"train{n}", now))) for n in dispatcher.duties]
        for name, peer in self._zones.items():
            peer.tell((stand_down(name, now), orders, self._restrictions.to_tell(name)), now)
        for name, peer in self._radios.items():
            peer.tell(stand_down(name, now), now)
        self._show_trains(now)
        self._keep(kept := self._restrictions.dump())
        rest = [now - self._midnight, dispatcher.state(), desk.withheld, self._equipment.alarms]
        return kept.encode() + b"\n" + to_json(rest)

    def commands(self) -> dict[str, Obey]:
        own = {"clock": self._clock, "alarms": self._alarms, "report": self._report, "pairs": self._pairs}
        return super().commands() | self._desk.commands() | self._restrictions.commands() | own

    def describe(self, now: Nanos) -> str:
        time_s = (now - self._midnight) // SECOND % DAY_S
        clock = f"time: {time_s // 3600:02}:{time_s // 60 % 60:02}:{time_s % 60:02}"
        trains = (self._describe_train(number, now) for number in sorted(self._trains))
        return "\n".join([clock, *self._restrictions.lines(list(self._zones)), *trains])

    def _describe_train(self, number: int, now: Nanos) -> str:
        graph, (report, at) = self._routes.graph, self._trains[number]
        facts = [f"train {number}: {MODES[report.mode]}", "lost"]
        if report.track != NONE:
            facts[-1] = f"{report.at_m:.0f} m on {graph.line.track[report.track].name}"
        if report.stop < len(graph.stops):
            facts.append(f"{'at' if report.arrived else 'for'} {graph.stops[report.stop].name}")
        return ", ".join(facts + ["silent"] * (now - at >= AUTHORITY_NS))

    def _show_trains(self, now: Nanos) -> None:
        if now >= self._show_due:
            self._show_due = now + SECOND
            held = [number for number, duty in self._dispatcher.duties.items() if duty.is_held]
            seen = (
                sightings.of(number, report, number in held, now - at >= AUTHORITY_NS)
                for number, (report, at) in sorted(self._trains.items())
            )
            self.ports.trains.set(sightings.write(seen))

    def _listen(self, now: Nanos) -> None:
        for zone, (name, peer) in enumerate(self._zones.items()):
            if message := peer.hear(now):
                self._see(zone, name, Picture.read(from_json(message.data)), message.sent_after)
        self._view.expire(now)
        for name, peer in (*self._interlockings.items(), *self._radios.items()):
            if message := peer.hear(now):
                unit, has_spare = from_json(message.data)
                self._equipment.pairs[name] = Pair(unit, has_spare, message.sent_after)
        for station, peer in self._stations.items():
            message = peer.hear(now)
            self._equipment.hear_station(station, from_json(message.data) if message else None, now)
            peer.tell((), now, SECOND)

    def _see(self, zone: int, name: str, picture: Picture, sent_after: Nanos) -> None:
        self._view.take(zone, picture, sent_after)
        self._suspects[zone] = [circuit for circuit, _ in picture.suspects]
        self._restrictions.hear(name, picture.restrictions)
        self._equipment.pairs[name] = Pair(picture.unit, picture.has_spare, sent_after)
        for train, age, _, report in picture.trains:
            at = sent_after - age * MS
            if train not in self._trains or at > self._trains[train][1]:
                self._trains[train] = (report, at)
                self._equipment.pairs[f"train{train}"] = Pair(report.unit, report.has_spare, at)

    def _keep(self, text: str) -> None:
        if text != (self.ports.commands.kept or NOTHING_KEPT):
            self.ports.commands.keep(text)

    def _changeover(self, words: list[str], now: Nanos) -> str:
        if words in ([], [SUPERVISOR]):
            return super()._changeover([], now)
        return self._equipment.change_over(expect(words, "changeover PAIR|TYPE")[0], now)

    def _clock(self, words: list[str], now: Nanos) -> str:
        try:
            time_ns = seconds_of(expect(words, "clock HH:MM:SS")[0]) * SECOND
        except ValueError as error:
            raise RefusedError(str(error)) from None
        shift_s, self._midnight = (self._midnight - now + time_ns) / SECOND, now - time_ns
        for record in self._dispatcher.records.values():
            record.first_s, record.last_s = record.first_s + shift_s, record.last_s + shift_s
        return "the timetable follows it"

    def _alarms(self, words: list[str], now: Nanos) -> str:
        expect(words, "alarms")
        return (
            "\n".join(
                f"{station} {name}" for station, names in self._equipment.alarms.items() for name in names
            )
            or "none"
        )

    def _pairs(self, words: list[str], now: Nanos) -> str:
        expect(words, "pairs")
        return "\n".join(self._equipment.lines(now)) or "none has been heard"

    def _report(self, words: list[str], now: Nanos) -> str:
        expect(words, "report")
        return "\n".join(self._departures()) or "no train has left a platform"

    def _departures(self) -> Iterator[str]:
        for platform, record in sorted(self._dispatcher.records.items()):
            text = f"{self._routes.graph.platforms[platform].name}: {record.count} left"
            if record.count > 1:
                mean_s = (record.last_s - record.first_s) / (record.count - 1)
                text += f", every {mean_s:.0f} s, longest gap {record.longest_s:.0f} s"
            yield text
