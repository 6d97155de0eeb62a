"""The whole plant: it moves the train, and answers for the run."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import ClassVar

from lineside_boards.reading import InputError
from lineside_boards.reading.errors import located
from lineside_firmware.autopilot.modes import Mode
from lineside_firmware.blocks import KMH
from lineside_hal.ports import SECOND
from lineside_hil.plants.train import ADHESION, Train
from lineside_hil.result import Diagram, Plot, Table, Verdict
from lineside_hil.system import Plant
from lineside_hil.systems.autopilot import diagrams
from lineside_hil.systems.autopilot.carpet import Carpet, SignalPost
from lineside_hil.systems.autopilot.desk import SIDES, Desk
from lineside_hil.systems.autopilot.driver import Driver
from lineside_hil.systems.autopilot.equipment import Equipment
from lineside_hil.systems.autopilot.journal import SOURCE, Journal
from lineside_hil.systems.autopilot.layout import Layout
from lineside_hil.systems.autopilot.planning.line import STOCK
from lineside_hil.systems.autopilot.planning.plan import plan_carpet
from lineside_hil.systems.autopilot.receivers import STEP_NS, Move
from lineside_hil.systems.autopilot.sensors import Sensors
from lineside_hil.targets import find
from lineside_hil.world import World

STANDSTILL_MPS = 0.03
"""Where the train's own zero-speed relay picks up."""
_STEPS_PER_GLANCE = 5


class Metro(Plant):
    EVENTS: ClassVar[Sequence[str]] = (
        *("stop", "emergency-brake", "departure", "energy-lost", "overspeed", "sd-fault", "rear-approach"),
        *("supply-fault", "supply-restored", "line-interrupted", "chronometry-fault"),
        *("cml-trip", "proof-failed", "ald-fault", "mode", "mode-refused"),
    )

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
        running = layout.running or ("rain" if layout.weather == "wet" else "normal")
        self.equipment = Equipment(world, layout.boards, Desk(Mode(layout.mode), running=running))
        self.sensors = Sensors(
            world, self.equipment, self.carpet, layout.wheel_wear_percent, layout.receiver == "software"
        )
        self.driver = Driver(self.equipment, self.train, self.carpet, line, lambda: self.sensors.behind_m)
        self.journal = Journal(world, self.equipment, self.train, self.carpet, line)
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
            self.journal.sample(now, self.sensors.behind_m)
        if (standstill := train.speed_mps < STANDSTILL_MPS) != equipment.standstill:
            equipment.standstill = standstill
            equipment.changed()
        train.step(equipment.effort(), equipment.cars.braking_share)
        self.sensors.follow(Move(now, from_m, train.position_m))
        self.carpet.follow(from_m, train.position_m)
        self.journal.observe(now)

    def event_sources(self) -> Iterable[str]:
        return [SOURCE]

    def invariants(self) -> Iterator[Verdict]:
        breaches, twice = self.journal.breaches, self.equipment.cars.ever_fed_twice
        reached = f"it went as far as {self.train.position_m:.1f} m"
        name = "the train stays short of the buffers, and of the danger beyond a signal at stop"
        yield Verdict(name, "danger" not in breaches, breaches.get("danger", reached))
        name = "doors open only at a standstill, and in PA or CMC only on to a platform"
        opened = f"stops with doors open: {sum(bool(stop.doors) for stop in self.journal.stops)}"
        yield Verdict(name, "doors" not in breaches, breaches.get("doors", opened))
        name = "two blocks never feed the 23 kHz at once"
        yield Verdict(name, not twice, "both fed it" if twice else "one at most fed it")

    def service(self) -> Mapping[str, float]:
        trace = self._world.trace
        return {
            "metres run": trace.signal("train.position_m").travel(),
            "calls at stations": sum(bool(stop.doors) for stop in self.journal.stops),
        }

    def metrics(self) -> Mapping[str, float]:
        journal = self.journal
        service = [stop for stop in journal.stops if not stop.emergency]
        return {
            "stops": len(service),
            "worst_stop_error_m": round(max((abs(stop.error_m) for stop in service), default=0), 3),
            "emergency_brakes": len(journal.applications),
            "worst_jerk_mps3": round(journal.worst_jerk_mps3, 3),
            "worst_stop_jolt_mps2": round(journal.worst_jolt_mps2, 3),
            "top_speed_kmh": round(journal.top_speed_mps / KMH, 1),
            "worst_overspeed_kmh": round(journal.worst_excess_kmh, 1),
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
            ("running", self.equipment.desk.running),
            ("wheel wear", f"{layout.wheel_wear_percent:g} %"),
            ("gradients", ", ".join(f"{each.percent:+g} %" for each in self.line.gradient) or "none"),
        ]
        return [
            Table("Conditions", ("condition", "value"), conditions),
            Table("Stops", ("time", "place", "error", "doors"), stops),
        ]

    def diagrams(self) -> Iterable[Diagram | Plot]:
        return diagrams.for_run(self._world, self.journal, self.line)
