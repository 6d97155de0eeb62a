"""The whole line, built from a scenario's keys."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from statistics import fmean
from typing import ClassVar

from lineside_boards.reading import InputError
from lineside_boards.reading.errors import located
from lineside_firmware.cbtc.line.parts import Parts
from lineside_firmware.cbtc.messages import Mode
from lineside_hal.ports import SECOND, from_s
from lineside_hil.plants.metrics import summary
from lineside_hil.scripting.targets import find
from lineside_hil.simulation.result import Plot, Table, Verdict
from lineside_hil.simulation.world import World
from lineside_hil.system import Plant
from lineside_hil.systems.cbtc import diagrams
from lineside_hil.systems.cbtc.air import Air, TrainRadio
from lineside_hil.systems.cbtc.boards import boards_for
from lineside_hil.systems.cbtc.braking import Braking
from lineside_hil.systems.cbtc.checks import Observer
from lineside_hil.systems.cbtc.doors import Platform, switch_on_station
from lineside_hil.systems.cbtc.driver import Driver
from lineside_hil.systems.cbtc.dynamics import STEP_S, Condition
from lineside_hil.systems.cbtc.equipment import Equipment
from lineside_hil.systems.cbtc.hazards import Hazard, Hazards
from lineside_hil.systems.cbtc.journal import Journal
from lineside_hil.systems.cbtc.layout import Layout, TrainLayout
from lineside_hil.systems.cbtc.line_file import load_line
from lineside_hil.systems.cbtc.orders import Orders
from lineside_hil.systems.cbtc.progress import LOOK_EVERY_S, Progress
from lineside_hil.systems.cbtc.restrictions import Restrictions
from lineside_hil.systems.cbtc.sensors import Balises, Sensors
from lineside_hil.systems.cbtc.track_plan import DIRECTIONS, EAST, WEST, TrackPlan
from lineside_hil.systems.cbtc.trackside import Trackside
from lineside_hil.systems.cbtc.trains import EquippedTrain, Train, WorksTrain
from lineside_hil.systems.cbtc.vehicle import Vehicle

_WORKS_TRAIN_M = 20
_WIDEST_GAP_M = 1000


class Metro(Plant):
    """A CBTC line: its track, trains, radio and boards, and the judges of its safety."""

    EVENTS: ClassVar[Sequence[str]] = ("emergency-brake", "hazard")

    def __init__(self, world: World, layout: Layout) -> None:
        self._world, self._layout = world, layout
        with located("line"):
            line = load_line(layout.line, world.folder)
        self.line: Parts = line
        """Only the file's entries. The tables that the controllers derive from them are not for the plant."""
        if layout.headway_at is not None:
            with located("headway_at"):
                find("platform", layout.headway_at, {each.name: each for each in line.platform})
        plan, self._braking, self._hazards = TrackPlan(line), Braking(line), Hazards(world)
        self.equipment = Equipment(world, boards_for(line, layout, world.folder), self._hazards)
        pairs, boards = self.equipment.pairs, self.equipment.boards
        self.track = Trackside(world, plan, pairs, self._hazards)
        self.air = Air(world, line, pairs, world.random("radio"))
        self.balises = Balises(line)
        entries = sorted(line.platform, key=lambda each: each.at_m)
        for station in dict.fromkeys(each.station for each in entries):
            switch_on_station(boards[f"doors-{station}"])
        self.platforms = [
            Platform(each, plan.stops[each.name], boards[f"doors-{each.station}"]) for each in entries
        ]
        self.trains: list[Train] = []
        self.radios: dict[str, dict[str, TrainRadio]] = {}

        orders = Orders(world.scheduler, pairs["ats"])
        restrictions = self._restrictions = Restrictions(world, pairs, orders, self._braking, self._hazards)
        self._observer = Observer(
            plan, self._braking, restrictions, self._hazards, self.platforms, self.trains
        )
        self._progress = Progress(world, line, layout, self.trains, self.platforms, orders)
        self.journal = Journal(world, line, self._observer, restrictions, self.platforms)
        for number, entry in enumerate(layout.train, 1):
            with located(f"train[{number}]"):
                self.add(self._make_train(number, entry))
        for zone in line.zone:
            controller = pairs[f"zc-{zone.name}"]
            for port in controller.units[0].specs:
                if port.startswith("wcc-") and port.endswith("-a_link"):
                    controller.watch(port, self._observer.note_authority)
        self.track.switch_on()
        world.scheduler.at(0, self._step)

    def add(self, train: Train) -> None:
        self.trains.append(train)
        self.journal.add(train)

    def event_sources(self) -> Iterable[str]:
        return ["line", *(train.vehicle.name for train in self.trains)]

    def invariants(self) -> Iterable[Verdict]:
        if self._observer.has_seen_movement:
            return self._hazards.verdicts({Hazard.RESTRICTION: self._restrictions.evidence()})
        of_trains = (each for each in Hazard if each is not Hazard.TWO_IN_COMMAND)
        return self._hazards.verdicts(dict.fromkeys(of_trains, "it never happened, but no train moved"))

    def progress(self) -> Iterable[Verdict]:
        return [self._progress.verdict()]

    def service(self) -> Mapping[str, float]:
        signal, names = self._world.trace.signal, [train.vehicle.name for train in self.trains]
        return {f"metres run by {name}": signal(f"{name}.front_m").travel() for name in names}

    def metrics(self) -> Mapping[str, float | None]:
        journal, found, air = self.journal, self._hazards.found, self.air
        errors_m = [abs(error_m) for each in journal.errors_m.values() for error_m in each]
        busiest = max(journal.departures, key=lambda platform: len(journal.departures[platform]), default="")
        headways_s = journal.headways_s(self._layout.headway_at or busiest)
        gap_m, skew_s = self._observer.clearance.min_gap_m, journal.worst_skew_s
        return {
            "headway_s": summary(fmean, headways_s, 1),
            "headways": len(headways_s),
            "min_gap_m": None if gap_m == math.inf else round(min(gap_m, _WIDEST_GAP_M), 1),
            "worst_stop_error_m": summary(max, errors_m, 3),
            "authority_overruns": len(found[Hazard.OVERRUN]),
            "collisions": len(found[Hazard.COLLISION]),
            "emergency_brakes": journal.emergency_brakes,
            "stops": len(errors_m),
            "least_dwell_s": summary(min, journal.dwells_s, 1),
            "worst_door_skew_s": None if skew_s is None else round(skew_s, 1),
            "turn_backs": journal.turn_backs,
            "zone_crossings": journal.zone_crossings,
            "changeovers": sum(pair.changeovers for pair in self.equipment.pairs.values()),
            "frame_error_rate": round(air.frames_lost / air.frames, 4) if air.frames else None,
        }

    def tables(self) -> list[Table]:
        journal, rows = self.journal, list[tuple[str | int, ...]]()
        for platform in sorted(self.line.platform, key=lambda each: (each.track, each.at_m)):
            departures, errors_m = journal.departures.get(platform.name), journal.errors_m.get(platform.name)
            headways_s = journal.headways_s(platform.name)
            if departures or errors_m:
                headway = f"{fmean(headways_s):.1f}" if headways_s else ""
                worst_stop = f"{max(errors_m, key=abs):+.2f}" if errors_m else ""
                rows.append((platform.name, len(departures or ()), headway, worst_stop))
        return [Table("Platforms", ("platform", "departures", "headway_s", "worst_stop_m"), rows)]

    def diagrams(self) -> Iterator[Plot]:
        records, end_s = self.journal.records, self._world.scheduler.now / SECOND
        yield diagrams.time_distance(self.line, records, self._world.applied, end_s)
        if plot := diagrams.braking_curve(self.line, records):
            yield plot

    def _make_train(self, number: int, entry: TrainLayout) -> Train:
        line, name, random = self.line, f"train{number}", self._world.random(f"train{number}")
        segment = find("platform or berth", entry.at, self.track.plan.stops)
        assert segment.stop is not None
        if segment.occupants:
            raise InputError(f"{segment.occupants[0].name} is already at {entry.at}")
        if entry.equipped and entry.length_m is not None:
            raise InputError("length_m is for a works train; an equipped one has the length of the stock")
        works_m = entry.length_m or max(_WORKS_TRAIN_M, line.shortest_vehicle_m)
        condition = Condition(
            traction_share=random.uniform(0.94, 1),
            service_share=random.uniform(0.93, 1.03),
            emergency_share=self._world.random(f"{name} brake").uniform(1, 1.25),
        )
        length_m, at_m = line.stock.length_m if entry.equipped else works_m, segment.stop.at_m
        vehicle = Vehicle(
            name,
            self.track,
            self._hazards,
            self._braking.terrain,
            segments=self.track.plan.between(segment.track, at_m - length_m / 2, at_m + length_m / 2),
            at_m=at_m,
            length_m=length_m,
            condition=condition,
        )
        signalled = EAST if EAST in segment.signals else WEST
        vehicle.face(DIRECTIONS[entry.direction] if entry.direction else signalled)
        driver = Driver(vehicle, self.track, self._layout.timetable.dwell_s, entry.equipped)
        if not entry.equipped:
            return WorksTrain(vehicle, driver, from_s(entry.starts_s))
        controller, sensors = self.equipment.pairs[name], Sensors(vehicle, self.balises, random)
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
        if not now % (LOOK_EVERY_S * SECOND):
            self._progress.look(now)
        scheduler.at(now + from_s(STEP_S), self._step)
