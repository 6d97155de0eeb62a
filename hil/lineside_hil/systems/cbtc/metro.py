"""The whole line, built from a scenario's keys."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from statistics import fmean
from typing import ClassVar

from lineside_boards.reading import InputError
from lineside_boards.reading.errors import located
from lineside_firmware.cbtc.line import EAST, WEST
from lineside_firmware.cbtc.line.graph import HEADINGS
from lineside_firmware.cbtc.messages import Mode
from lineside_hal.ports import SECOND, from_s
from lineside_hil.result import Plot, Table, Verdict
from lineside_hil.system import Plant
from lineside_hil.systems.cbtc import diagrams
from lineside_hil.systems.cbtc.air import Air, End
from lineside_hil.systems.cbtc.boards import Addresses, make_boards
from lineside_hil.systems.cbtc.doors import Platform, switch_on_station
from lineside_hil.systems.cbtc.driver import Driver
from lineside_hil.systems.cbtc.equipment import Equipment
from lineside_hil.systems.cbtc.hazards import Hazard, Hazards
from lineside_hil.systems.cbtc.journal import Journal
from lineside_hil.systems.cbtc.layout import Layout, TrainLayout
from lineside_hil.systems.cbtc.line_file import load_line
from lineside_hil.systems.cbtc.observer import Observer
from lineside_hil.systems.cbtc.sensors import Sensors
from lineside_hil.systems.cbtc.trackside import Trackside
from lineside_hil.systems.cbtc.trains import EquippedTrain, Runaway, WorksTrain
from lineside_hil.systems.cbtc.vehicle import STEP_S, Vehicle, stock_of, terrains
from lineside_hil.targets import find
from lineside_hil.world import World

_WORKS_TRAIN_M = 20


class Metro(Plant):
    EVENTS: ClassVar[Sequence[str]] = (
        *("in-command", "standing-by", "spare-lost", "spare-ready", "peer-lost", "peer-heard"),
        *(
            "command-done",
            "command-refused",
            "route-refused",
            "point-stuck",
            "point-detected",
            "train-silent",
        ),
        *("protection-trip", "position-lost", "position-found", "balise-missed", "line-updated"),
        *("odometer-failed", "odometer-restored", "cell-full", "platform-unsafe", "platform-safe"),
        *("station-alarm", "station-normal", "train-injected", "train-withdrawn", "restrictions-lost"),
        *("emergency-brake", "hazard"),
    )

    def __init__(self, world: World, layout: Layout) -> None:
        self._world, self._layout = world, layout
        with located("line"):
            self.line = load_line(layout.line, world.folder)
        graph = self.graph = self.line.graph
        platforms = {platform.name: number for number, platform in enumerate(graph.platforms)}
        with located("headway_at"):
            self._measured = (
                None if layout.headway_at is None else find("platform", layout.headway_at, platforms)
            )
        self._hazards = Hazards(world)
        self.equipment = self._equip()
        self.track = Trackside(world, graph, self.equipment.pairs, self._hazards)
        self.air = Air(world, graph, self.equipment.pairs, self._world.luck("radio"))
        stations = {name: self.equipment.boards[f"doors-{name}"] for name in graph.stations}
        for board in stations.values():
            switch_on_station(board)
        self.platforms = [
            Platform(graph, n, stations[each.station]) for n, each in enumerate(graph.platforms)
        ]
        self.dead_balises: list[int] = []
        self.trains: list[Runaway] = []
        self.radios: dict[str, dict[str, End]] = {}
        self._observer = Observer(self.track, self._hazards, self.platforms, self.trains)
        self.journal = Journal(world, graph, self._observer, self.platforms)
        for number, entry in enumerate(layout.train, 1):
            with located(f"train[{number}]"):
                self.add(self._make_train(number, entry))
        for zone in graph.zones:
            controller = self.equipment.pairs[f"zc-{zone.name}"]
            for port in controller.units[0].specs:
                if port.startswith("wcc-") and port.endswith("-a_link"):
                    controller.watch(port, self._observer.tap)
        self.track.switch_on()
        world.scheduler.at(0, self._step)

    def add(self, train: Runaway) -> None:
        self.trains.append(train)
        self.journal.add(train)

    def event_sources(self) -> Iterable[str]:
        return ["line", *(train.vehicle.name for train in self.trains)]

    def invariants(self) -> Iterable[Verdict]:
        return self._hazards.verdicts()

    def service(self) -> Mapping[str, float]:
        signal, names = self._world.trace.signal, [train.vehicle.name for train in self.trains]
        return {f"metres run by {name}": signal(f"{name}.front_m").travel() for name in names}

    def metrics(self) -> Mapping[str, float]:
        journal, found = self.journal, self._hazards.found
        errors_m = [abs(error_m) for each in journal.errors_m.values() for error_m in each]
        busiest = max(journal.departures, key=lambda platform: len(journal.departures[platform]), default=0)
        headways_s = journal.headways_s(busiest if self._measured is None else self._measured)
        return {
            "headway_s": round(fmean(headways_s or [0]), 1),
            "headways": len(headways_s),
            "min_gap_m": round(self._observer.min_gap_m, 1),
            "worst_stop_error_m": round(max(errors_m, default=0), 3),
            "authority_overruns": len(found[Hazard.OVERRUN]),
            "collisions": len(found[Hazard.COLLISION]),
            "emergency_brakes": journal.emergency_brakes,
            "stops": len(errors_m),
            "least_dwell_s": round(min(journal.dwells_s, default=0), 1),
            "worst_door_skew_s": round(journal.worst_skew_s, 1),
            "turn_backs": journal.turn_backs,
            "zone_crossings": journal.zone_crossings,
            "changeovers": sum(pair.changeovers for pair in self.equipment.pairs.values()),
            "frame_error_rate": round(self.air.frames_lost / max(1, self.air.frames), 4),
        }

    def tables(self) -> list[Table]:
        journal, rows = self.journal, list[tuple[str | int, ...]]()
        for number in sorted(journal.departures.keys() | journal.errors_m.keys(), key=self._by_track):
            headways_s, errors_m = journal.headways_s(number), journal.errors_m.get(number)
            figures = (
                f"{fmean(headways_s):.1f}" if headways_s else "",
                f"{max(errors_m, key=abs):+.2f}" if errors_m else "",
            )
            rows.append(
                (self.graph.platforms[number].name, len(journal.departures.get(number, ())), *figures)
            )
        return [Table("Platforms", ("platform", "departures", "headway_s", "worst_stop_m"), rows)]

    def diagrams(self) -> Iterator[Plot]:
        diaries, end_s = self.journal.diaries, self._world.scheduler.now / SECOND
        yield diagrams.time_distance(self.graph, diaries, self._world.trace.events, end_s)
        if plot := diagrams.braking_curve(self.graph, diaries):
            yield plot

    def _by_track(self, platform: int) -> tuple[str, int]:
        return self.graph.platforms[platform].track, platform

    def _equip(self) -> Equipment:
        layout = self._layout
        numbers = [number for number, entry in enumerate(layout.train, 1) if entry.equipped]
        boards = make_boards(self.line, layout.timetable, numbers, Addresses())
        for number in numbers:
            if (name := layout.train[number - 1].line) is not None:
                with located(f"train[{number}].line"):
                    settings = {"line": load_line(name, self._world.folder)}
                for unit in (f"train{number}-a", f"train{number}-b"):
                    boards[unit] = boards[unit].with_settings("carborne", settings)
        return Equipment(self._world, boards, self._hazards)

    def _make_train(self, number: int, entry: TrainLayout) -> Runaway:
        graph, name, luck = self.graph, f"train{number}", self._world.luck(f"train{number}")
        stop = find("platform or berth", entry.at, graph.stop_named)
        piece = graph.piece_of(stop)
        if self.track.on[piece]:
            raise InputError(f"{self.track.on[piece][0].name} is already at {entry.at}")
        length_m = (
            graph.stock.length_m if entry.equipped else max(_WORKS_TRAIN_M, graph.line.shortest_vehicle_m)
        )
        stock = stock_of(graph, length_m, luck.uniform(0.94, 1), luck.uniform(0.93, 1.03))
        vehicle = Vehicle(
            name, self.track, self._hazards, stock, terrains(graph), [piece], graph.stops[stop].at_m
        )
        signalled = WEST if (piece, EAST) not in graph.signal_after else EAST
        vehicle.face(HEADINGS[entry.direction] if entry.direction else signalled)
        driver = Driver(vehicle, self.track, self._layout.timetable.dwell_s, entry.equipped)
        driver.stop = stop
        if not entry.equipped:
            return WorksTrain(vehicle, driver, from_s(entry.starts_s))
        controller, sensors = self.equipment.pairs[name], Sensors(graph, vehicle, luck, self.dead_balises)
        train = EquippedTrain(
            vehicle, driver, from_s(entry.starts_s), controller, sensors, self._world.scheduler
        )
        train.select(Mode(entry.mode))
        self.radios[name], self._observer.equipped[number] = self.air.fit(vehicle, controller), train
        return train

    def _step(self) -> None:
        scheduler = self._world.scheduler
        now = scheduler.now
        self.track.step(STEP_S)
        for platform in self.platforms:
            if platform.is_driven or platform.doors.opening:
                platform.step()
        for train in self.trains:
            train.step(now)
        self._observer.look(now)
        self.journal.step(now)
        scheduler.at(now + from_s(STEP_S), self._step)
