"""The whole plant: it moves the train, and answers for the run."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import ClassVar

from lineside_boards.reading import InputError
from lineside_boards.reading.errors import located
from lineside_firmware.blocks.units import KMH
from lineside_hal.ports import SECOND
from lineside_hil.plants.metrics import summary
from lineside_hil.plants.train import ADHESION, Train
from lineside_hil.scripting.targets import find
from lineside_hil.simulation.result import Diagram, Plot, Table, Verdict
from lineside_hil.simulation.world import World
from lineside_hil.system import Plant
from lineside_hil.systems.autopilot import diagrams
from lineside_hil.systems.autopilot.cab import SIDES, CabControls
from lineside_hil.systems.autopilot.carpet import Carpet, SignalPost
from lineside_hil.systems.autopilot.driver import Driver
from lineside_hil.systems.autopilot.equipment import Equipment
from lineside_hil.systems.autopilot.hazards import Hazards
from lineside_hil.systems.autopilot.journal import SOURCE, Journal
from lineside_hil.systems.autopilot.layout import Layout
from lineside_hil.systems.autopilot.planning.line import STOCK
from lineside_hil.systems.autopilot.planning.plan import plan_carpet
from lineside_hil.systems.autopilot.progress import Progress
from lineside_hil.systems.autopilot.receivers import STEP_NS, Move
from lineside_hil.systems.autopilot.sensors import Sensors
from lineside_hil.systems.autopilot.specification import CARS, Mode
from lineside_hil.systems.autopilot.wheels import Wheels

_STEPS_PER_GLANCE = 5


class Metro(Plant):
    EVENTS: ClassVar[Sequence[str]] = ("stop", "emergency-brake")

    def __init__(self, world: World, layout: Layout) -> None:
        self._layout = layout = layout.drawn(world)
        self._world = world
        self.line = line = layout.load_line(world)
        with located(layout.line if isinstance(layout.line, str) else "line"):
            self.carpet = Carpet(world, plan_carpet(line))
        start_m = line.station[0].at_m if layout.start_m is None else layout.start_m
        if not STOCK.length_m <= start_m < line.station[-1].at_m:
            raise InputError(
                f"start_m is {start_m:g}; allowed: from {STOCK.length_m} to before the last station"
            )
        self.train = Train(
            STOCK, line.terrain(), layout.passengers, ADHESION[layout.weather], start_m, STEP_NS / SECOND
        )
        self.wheels = Wheels(self.train, layout.wheel_wear_percent)
        self.brake_rates_mps2: list[float] = []
        """Each weak brake holds the train's deceleration down to this."""
        self.extra_descents_percent: list[float] = []
        running = layout.running or ("rain" if layout.weather == "wet" else "normal")
        self.equipment = Equipment(world, layout.boards, CabControls(Mode(layout.mode), running=running))
        self.sensors = Sensors(world, self.equipment, self.carpet, self.wheels, layout.receiver == "software")
        self.driver = Driver(self.equipment, self.train, self.carpet, line, lambda: self.sensors.behind_m)
        self.journal = Journal(world, self.equipment, self.train, self.carpet, line)
        self._hazards = Hazards(self.equipment, self.train, self.carpet, line)
        self._progress = Progress(world, self.equipment, self.train, self.carpet, line)
        self._applications = 0
        world.scheduler.at(0, self._step)

    def signal(self, name: str) -> SignalPost:
        posts = {post.name: post for post in self.carpet.signals}
        return find("signal", name, posts)

    def _step(self) -> None:
        scheduler, train, equipment = self._world.scheduler, self.train, self.equipment
        now, from_m = scheduler.now, train.position_m
        scheduler.at(now + STEP_NS, self._step)
        if now // STEP_NS % _STEPS_PER_GLANCE == 0:
            if len(self.journal.applications) > self._applications:
                self._applications, self.driver.waits = len(self.journal.applications), True
            self.driver.step(now)
            self.journal.sample(self.sensors.behind_m)
            self._hazards.sample(now)
            self._progress.sample(now, after_emergency_stop=self.driver.waits)
        train.most_braking_mps2 = min(self.brake_rates_mps2, default=math.inf)
        train.extra_descent_percent = sum(self.extra_descents_percent)
        self.wheels.grip()
        train.step(equipment.effort(), equipment.cars.braking / CARS)
        self.sensors.follow(Move(now, from_m, train.position_m))
        self.carpet.follow(from_m, train.position_m)
        self.journal.observe(now)
        self._hazards.observe(now)

    def event_sources(self) -> Iterable[str]:
        return [SOURCE]

    def invariants(self) -> Iterator[Verdict]:
        return self._hazards.verdicts(
            door_stops=sum(bool(stop.doors) for stop in self.journal.stops),
            emergency_brakes=len(self.journal.applications),
        )

    def progress(self) -> Iterable[Verdict]:
        return [self._progress.verdict()]

    def service(self) -> Mapping[str, float]:
        trace = self._world.trace
        return {
            "metres run": trace.signal("train.position_m").travel(),
            "calls at stations": sum(bool(stop.doors) for stop in self.journal.stops),
        }

    def metrics(self) -> Mapping[str, float | None]:
        journal = self.journal
        service = [stop for stop in journal.stops if not stop.emergency]
        return {
            "stops": len(service),
            "worst_stop_error_m": summary(max, (abs(stop.error_m) for stop in service), 3),
            "emergency_brakes": len(journal.applications),
            "worst_jerk_mps3": journal.jerk_mps3.rounded(3),
            "worst_stop_jolt_mps2": journal.jolt_mps2.rounded(3),
            "top_speed_kmh": round(journal.top_speed_mps / KMH, 1),
            "worst_overspeed_kmh": journal.excess_kmh.rounded(1),
            "position_m": round(self.train.position_m, 2),
        }

    def tables(self) -> Sequence[Table]:
        layout = self._layout
        stops = [
            (
                f"{stop.at / SECOND:.1f} s",
                f"emergency, at {stop.position_m:.1f} m" if stop.emergency else stop.place,
                "" if stop.emergency else f"{stop.error_m:+.2f} m",
                " and ".join(side for side in SIDES if side in stop.doors) or "closed",
            )
            for stop in self.journal.stops
        ]
        conditions: list[tuple[str, str | int]] = [
            ("passengers", layout.passengers),
            ("weather", layout.weather),
            ("running", self.equipment.controls.running),
            ("wheel wear", f"{layout.wheel_wear_percent:g} %"),
            ("gradients", ", ".join(f"{each.percent:+g} %" for each in self.line.gradient) or "none"),
        ]
        return [
            Table("Conditions", ("condition", "value"), conditions),
            Table("Stops", ("time", "place", "error", "doors"), stops),
        ]

    def diagrams(self) -> Iterable[Diagram | Plot]:
        return diagrams.for_run(self._world, self.journal, self.line)
