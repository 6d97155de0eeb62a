"""What can go wrong with a train, its carpet or its driver, and what people can do about it."""

from collections.abc import Callable, Sequence
from typing import ClassVar, Literal, TypeVar

from pydantic import Field

from lineside_boards.reading import unknown
from lineside_firmware.blocks.units import KMH
from lineside_hal.ports import MS, from_s
from lineside_hil.stimuli import Begin, Stimulus, Undo
from lineside_hil.systems.autopilot.channel_fault import ChannelStuck
from lineside_hil.systems.autopilot.layout import ModeName
from lineside_hil.systems.autopilot.metro import Metro
from lineside_hil.systems.autopilot.planning.line import REAR_PICKUP_M
from lineside_hil.systems.autopilot.specification import CARS, Mode
from lineside_hil.systems.autopilot.wheels import Slide
from lineside_hil.targets import adding, together
from lineside_hil.world import World

Item = TypeVar("Item")
ASSUMED_BRAKE_MPS2 = 1.373
"""The least that an installation must provide on the level, by docs/safety.md."""
_WATCH_NS = 100 * MS


class _Listed(Stimulus):
    """It lasts for as long as an entry is in one of the plant's lists, so that two may overlap."""

    TARGETS: ClassVar[Sequence[str]] = ("train",)

    def check_target(self) -> None:
        if self.target not in self.TARGETS:
            raise unknown("target", self.target, self.TARGETS)

    def listing(self, plant: Metro, items: list[Item], item: Item) -> Begin:
        self.check_target()
        return together(adding(item, items), then=plant.equipment.changed)


class StuckTraction(_Listed):
    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.equipment.runaways, self.target)


class LockedWheels(_Listed):
    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.wheels.locks, self.target)


class SteadySlide(_Listed):
    percent: float = Field(default=15, gt=0, le=100)
    over_s: float | None = Field(default=None, gt=0, le=600)
    """How long it takes to build up, each time that the train brakes."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.wheels.slides, Slide(self.percent / 100, self.over_s or 0))


class Spin(_Listed):
    percent: float = Field(default=15, gt=0, le=500)

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.wheels.spins, self.percent / 100)


class OversizeWheels(_Listed):
    percent: float = Field(default=0, ge=0, le=100)

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.wheels.oversizes, self.percent / 100)


class WeakBrake(_Listed):
    percent: float = Field(default=0, ge=0, le=100)

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.brake_rates_mps2, ASSUMED_BRAKE_MPS2 * (1 - self.percent / 100))


class SlowBrake(_Listed):
    delay_ms: float = Field(default=500, gt=0, le=60_000)

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.equipment.cars.delays_s, self.delay_ms / 1000)


class SteeperDescent(_Listed):
    percent: float = Field(default=1, gt=0, le=20)

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.extra_descents_percent, self.percent)


class CutLine(_Listed):
    behind_car: int = Field(default=7, ge=1, le=CARS - 1)

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.equipment.cars.cuts, self.behind_car)


class DeadSensor(_Listed):
    TARGETS = ("front-pickup", "rear-pickup", "wheel", "transmitter")

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.sensors.dead, self.target)


class CarrierLost(_Listed):
    TARGETS = ("carpet",)

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.carpet.lost, "carrier")


class ToneLost(_Listed):
    TARGETS = ("carpet",)
    tone: Literal["SE", "AM", "VM", "ZR", "OD", "OG"]

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.carpet.lost, str(self.tone))


class AmplifierStuck(_Listed):
    TARGETS = tuple(f"ald{car}" for car in range(1, CARS + 1))
    on: bool = False

    def prepare(self, world: World, plant: Metro) -> Begin:
        self.check_target()
        return self.listing(plant, plant.equipment.cars.cars[self.TARGETS.index(self.target)].stuck, self.on)


class Speeding(_Listed):
    TARGETS = ("driver",)
    speed_kmh: float = Field(default=100, ge=1, le=100)

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.driver.speeding_mps, self.speed_kmh * KMH)


class Misbehaves(_Listed):
    TARGETS = ("driver",)
    habit: Literal["ignores-signals", "impatient", "wrong-doors", "opens-doors"]

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.driver.habits, str(self.habit))


class StopSignal(Stimulus):
    wait_s: float | None = Field(default=None, ge=0, le=3600)
    """It clears once the train has stood at it for this long."""
    draw_up_m: float | None = Field(default=None, ge=0, le=REAR_PICKUP_M)

    def prepare(self, world: World, plant: Metro) -> Begin:
        post, scheduler = plant.signal(self.target), world.scheduler

        def watch() -> None:
            last = plant.journal.stops[-1] if plant.journal.stops else None
            stands = last and last.place == post.name and not plant.train.speed_mps
            if last and stands and scheduler.now >= last.at + from_s(self.wait_s or 0):
                world.trace.log("rig", "action-ended", f"{post.name} clears")
                post.show(False)
            elif post.at_stop:
                scheduler.at(scheduler.now + _WATCH_NS, watch)

        def begin() -> Undo:
            post.show(True)
            plant.driver.draws_up_m = self.draw_up_m or 0
            if self.wait_s is not None:
                watch()
            return lambda: post.show(False)

        return begin


class Dbo(_Listed):
    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.equipment.holds, self.target)


class _Instant(_Listed):
    lasts = False

    def doing(self, plant: Metro, action: Callable[[], None]) -> Begin:
        self.check_target()

        def begin() -> None:
            action()
            plant.equipment.changed()

        return begin


class SelectMode(_Instant):
    TARGETS = ("driver",)
    mode: ModeName
    authorised: bool = True

    def prepare(self, world: World, plant: Metro) -> Begin:
        def select() -> None:
            desk = plant.equipment.desk
            desk.selector, desk.authority, plant.driver.waits = Mode(self.mode), self.authorised, False

        return self.doing(plant, select)


class SpeedOrder(_Instant):
    TARGETS = ("carpet",)
    beat_hz: float = Field(ge=0, le=2000)

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.doing(plant, lambda: setattr(plant.carpet, "beat_hz", self.beat_hz))


FAULTS: dict[str, type[Stimulus]] = {
    "stuck-traction": StuckTraction,
    "locked-wheels": LockedWheels,
    "steady-slide": SteadySlide,
    "spin": Spin,
    "oversize-wheels": OversizeWheels,
    "weak-brake": WeakBrake,
    "slow-brake": SlowBrake,
    "steeper-descent": SteeperDescent,
    "cut-line": CutLine,
    "dead-sensor": DeadSensor,
    "carrier-lost": CarrierLost,
    "tone-lost": ToneLost,
    "amplifier-stuck": AmplifierStuck,
    "sd-channel-stuck": ChannelStuck,
    "speeding": Speeding,
    "misbehaves": Misbehaves,
}
ACTIONS: dict[str, type[Stimulus]] = {
    "stop-signal": StopSignal,
    "dbo": Dbo,
    "select-mode": SelectMode,
    "speed-order": SpeedOrder,
}
