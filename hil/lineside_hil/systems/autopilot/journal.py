"""What the train really did. Nothing here comes from a controller's own report."""

from dataclasses import dataclass, field
from typing import NamedTuple

from lineside_firmware.blocks.units import KMH
from lineside_hal.ports import SECOND, Nanos
from lineside_hil.plants.train import Train
from lineside_hil.simulation.trace import Shape
from lineside_hil.simulation.world import World
from lineside_hil.systems.autopilot.carpet import Carpet
from lineside_hil.systems.autopilot.equipment import Equipment
from lineside_hil.systems.autopilot.planning.line import Line
from lineside_hil.systems.autopilot.receivers import STEP_NS

SOURCE = "train"
CREEP_M = 0.5
"""Moving less than this between two standstills does not make a new stop."""


@dataclass
class Stop:
    at: Nanos
    position_m: float
    place: str
    """The nearest station, or signal at stop."""
    error_m: float
    emergency: bool
    doors: set[str] = field(default_factory=set)


class Application(NamedTuple):
    """One application of the emergency brake, on a moving train."""

    at: Nanos
    position_m: float
    speed_mps: float


class Worst:
    """The highest of some samples, and never below zero. With no samples it has no value."""

    def __init__(self) -> None:
        self._value: float | None = None

    def add(self, sample: float) -> None:
        self._value = max(self._value or 0.0, sample)

    def rounded(self, digits: int) -> float | None:
        return None if self._value is None else round(self._value, digits)


class Journal:
    def __init__(self, world: World, equipment: Equipment, train: Train, carpet: Carpet, line: Line) -> None:
        self.stops: list[Stop] = []
        self.applications: list[Application] = []
        self.run: list[tuple[float, float, float]] = []
        """Every tenth of a second on the move: the position, the speed, and the carpet's at the pickup."""
        self.top_speed_mps = 0.0
        self.excess_kmh, self.jerk_mps3, self.jolt_mps2 = Worst(), Worst(), Worst()
        self._trace = world.trace
        self._equipment = equipment
        self._train = train
        self._carpet = carpet
        self._line = line
        self._was_moving = self._in_emergency = self._in_service = False
        self._acceleration_mps2 = self._pickup_behind_m = 0.0
        self._record_position = world.trace.probe("train.position_m", Shape.REAL, round(train.position_m, 2))
        self._record_speed = world.trace.probe("train.speed_kmh", Shape.REAL, 0.0)
        self._record_emergency = world.trace.probe("train.emergency_brake", Shape.BIT, False)

    def observe(self, now: Nanos) -> None:
        """Record what the train has done in its last step."""
        train, equipment = self._train, self._equipment
        moving, braking = train.speed_mps > 0, equipment.cars.braking > 0
        if braking and moving and not self._in_emergency:
            self._apply(now)
        # The wheels' stopping is a step in a rigid train's acceleration, so that is measured apart.
        in_service = moving and equipment.lines["pa"] and not self._in_emergency
        if in_service:
            jerk_mps3 = abs(train.acceleration_mps2 - self._acceleration_mps2) * SECOND / STEP_NS
            self.jerk_mps3.add(jerk_mps3)
        elif self._in_service and not moving:
            self.jolt_mps2.add(-self._acceleration_mps2)
        if self._was_moving and not moving:
            self._stop(now)
        self._acceleration_mps2 = train.acceleration_mps2 if moving else 0
        self._was_moving, self._in_service = moving, in_service
        self.top_speed_mps = max(self.top_speed_mps, train.speed_mps)
        if self.stops:
            self.stops[-1].doors.update(equipment.doors.open)

    def sample(self, pickup_behind_m: float) -> None:
        train, self._pickup_behind_m = self._train, pickup_behind_m
        if not train.speed_mps:
            return
        at_m, speed_kmh = train.position_m, train.speed_mps / KMH
        self._note_place()
        self.excess_kmh.add(speed_kmh - self._line.limit_kmh(at_m))

    def _note_place(self) -> None:
        train = self._train
        read_m = train.position_m - self._pickup_behind_m
        carpet_mps = 0.0 if self._carpet.tones(read_m) is None else self._carpet.speed_mps(read_m)
        self.run.append((train.position_m, train.speed_mps, carpet_mps))
        self._record_position(round(train.position_m, 2))
        self._record_speed(round(train.speed_mps / KMH, 1))

    def _apply(self, now: Nanos) -> None:
        train, self._in_emergency = self._train, True
        self.applications.append(Application(now, train.position_m, train.speed_mps))
        self._record_emergency(True)
        where = f"at {train.position_m:.1f} m and {train.speed_mps / KMH:.1f} km/h"
        self._trace.log(SOURCE, "emergency-brake", f"the emergency brake applies {where}")

    def _stop(self, now: Nanos) -> None:
        at_m = self._train.position_m
        marks = {station.name: station.at_m for station in self._line.station}
        marks |= {post.name: post.approach.stop_m for post in self._carpet.signals if post.diverting}
        place = min(marks, key=lambda name: abs(marks[name] - at_m))
        stop = Stop(now, at_m, place, at_m - marks[place], self._in_emergency)
        if self.stops and at_m - self.stops[-1].position_m < CREEP_M:
            stop.doors = self.stops.pop().doors
        self.stops.append(stop)
        self._note_place()
        self._in_emergency = False
        self._record_emergency(False)
        text = (
            f"stops at {at_m:.1f} m"
            if stop.emergency
            else f"stops at {place}, {stop.error_m:+.2f} m from the mark"
        )
        self._trace.log(SOURCE, "stop", text)
