"""What the trains did, measured on the plant."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from lineside_firmware.blocks.units import KMH
from lineside_firmware.cbtc.line.parts import Parts
from lineside_hal.ports import SECOND, Nanos
from lineside_hil.simulation.trace import Shape
from lineside_hil.simulation.world import World
from lineside_hil.systems.cbtc.checks import Observer
from lineside_hil.systems.cbtc.doors import Platform
from lineside_hil.systems.cbtc.dynamics import STEP_S
from lineside_hil.systems.cbtc.restrictions import Restrictions
from lineside_hil.systems.cbtc.trains import DRIVES_ITSELF, EquippedTrain, Train

_MOVING_MPS = 0.1
_AT_A_STOP_M = 3
_SAMPLE_EVERY = 5


class Sample(NamedTuple):
    """The state of one train at one moment."""

    at_s: float
    front_m: float
    direction: int
    speed_mps: float
    limit_m: float | None
    """The end of the authority that was last sent."""
    limit_mps: float
    is_braked: bool
    is_unattended: bool


def _stop_of(train: Train) -> str | None:
    stop = train.vehicle.stop_within(_AT_A_STOP_M)
    return stop.name if stop else None


class TrainRecord:
    """The samples of one train, and where it last stopped and started."""

    def __init__(self, world: World, train: Train) -> None:
        self.train, name = train, train.vehicle.name
        self.samples: list[Sample] = []
        self.show_place = world.trace.probe(f"{name}.front_m", Shape.REAL, round(train.vehicle.front_m, 1))
        self.show_speed = world.trace.probe(f"{name}.speed_kmh", Shape.REAL, 0.0)
        self.show_brake = world.trace.probe(f"{name}.emergency_brake", Shape.BIT, False)
        self.was_moving = self.was_tripped = False
        self.stop = _stop_of(train)
        """The one at which it stands, until it has moved well away."""
        self.arrived_s: float | None = None
        self.started_s = 0.0
        self.direction: int | None = None
        """Of its last start."""
        self.zone: int | None = None


class Journal:
    """The stops, departures and emergency brakes of all the trains, by the names of the platforms."""

    def __init__(
        self,
        world: World,
        line: Parts,
        observer: Observer,
        restrictions: Restrictions,
        platforms: Sequence[Platform],
    ) -> None:
        self._world, self._stock, self._observer = world, line.stock, observer
        self._restrictions = restrictions
        self._platforms = {each.entry.name: each for each in platforms}
        self._borders_m = sorted(zone.from_m for zone in line.zone)[1:]
        self.records: list[TrainRecord] = []
        self.departures: dict[str, list[float]] = {}
        self.errors_m: dict[str, list[float]] = {}
        """Of the stops that trains made by themselves, at each platform."""
        self.dwells_s: list[float] = []
        self.emergency_brakes = self.turn_backs = self.zone_crossings = self._steps = 0
        self.worst_skew_s: float | None = None
        """None until some doors have opened."""
        self._out_of_step: dict[TrainRecord, float] = {}

    def add(self, train: Train) -> None:
        self.records.append(TrainRecord(self._world, train))

    def step(self, now: Nanos) -> None:
        self._steps += 1
        for record in self.records:
            train, speed_mps = record.train, abs(record.train.vehicle.velocity_mps)
            is_tripped = train.is_braked and speed_mps > (0 if record.was_tripped else _MOVING_MPS)
            if is_tripped != record.was_tripped:
                self._note_brake(record, is_tripped)
            if bool(speed_mps) != record.was_moving:
                record.was_moving = bool(speed_mps)
                (self._note_start if speed_mps else self._note_stop)(record, now / SECOND)
            if record.stop is not None:
                self._watch_stop(record, record.stop, now / SECOND)
            if not self._steps % _SAMPLE_EVERY:
                self._sample(record, now / SECOND)

    def headways_s(self, platform: str) -> list[float]:
        return [later - earlier for earlier, later in pairwise(self.departures.get(platform, ()))]

    def _note_brake(self, record: TrainRecord, is_tripped: bool) -> None:
        vehicle, record.was_tripped = record.train.vehicle, is_tripped
        record.show_brake(is_tripped)
        if is_tripped:
            self.emergency_brakes += 1
            place = f"{vehicle.front_m:.1f} m and {abs(vehicle.velocity_mps) / KMH:.1f} km/h"
            self._world.trace.log(vehicle.name, "emergency-brake", f"the emergency brake applies at {place}")

    def _note_stop(self, record: TrainRecord, at_s: float) -> None:
        """Record a stop. If the train then has to draw up, its first try counts too."""
        vehicle = record.train.vehicle
        record.stop, record.arrived_s = _stop_of(record.train), None
        if record.stop in self._platforms and record.train.selector in DRIVES_ITSELF:
            record.arrived_s, platform = at_s, self._platforms[record.stop].entry
            error_m = vehicle.direction * (vehicle.at_m - platform.at_m)
            self.errors_m.setdefault(platform.name, []).append(error_m)

    def _note_start(self, record: TrainRecord, at_s: float) -> None:
        direction = record.train.vehicle.direction
        self.turn_backs += record.direction == -direction
        record.direction, record.started_s = direction, at_s

    def _watch_stop(self, record: TrainRecord, stop: str, at_s: float) -> None:
        train = record.train
        if record.was_moving and _stop_of(train) is None:
            record.stop = None
            if stop in self._platforms:
                self.departures.setdefault(stop, []).append(record.started_s)
            if record.arrived_s is not None:
                self.dwells_s.append(record.started_s - record.arrived_s)
        elif isinstance(train, EquippedTrain) and (platform := self._platforms.get(stop)):
            # For how long one set of doors is locked while the other is not.
            openings = (train.doors[platform.entry.side].opening, platform.doors.opening)
            if all(openings) == any(openings):
                self._out_of_step.pop(record, None)
            else:
                self._out_of_step.setdefault(record, at_s - STEP_S)
            if any(openings):
                self.worst_skew_s = max(self.worst_skew_s or 0, at_s - self._out_of_step.get(record, at_s))

    def _sample(self, record: TrainRecord, at_s: float) -> None:
        train, vehicle = record.train, record.train.vehicle
        speed_mps, authority = abs(vehicle.velocity_mps), self._observer.limits.get(vehicle.name)
        limit_mps, limit_m = self._stock.max_kmh * KMH, None
        if isinstance(train, EquippedTrain):
            limit_mps = min(limit_mps, self._observer.limit_mps(train), *self._restrictions.limits_mps(train))
            if authority is not None and train.is_protected and authority.direction == vehicle.direction:
                limit_m = authority.limit_m
        record.samples.append(
            Sample(
                at_s=at_s,
                front_m=vehicle.front_m,
                direction=vehicle.direction,
                speed_mps=speed_mps,
                limit_m=limit_m,
                limit_mps=limit_mps,
                is_braked=record.was_tripped,
                is_unattended=train.selector in DRIVES_ITSELF,
            )
        )
        record.show_place(round(vehicle.front_m, 1))
        record.show_speed(round(speed_mps / KMH, 1))
        zone, record.zone = record.zone, bisect_right(self._borders_m, vehicle.at_m)
        self.zone_crossings += zone not in (None, record.zone)
