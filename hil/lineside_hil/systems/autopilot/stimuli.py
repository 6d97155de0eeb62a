"""What can go wrong with a train, its carpet or its driver, and what people can do about it."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, TypeVar

from pydantic import Field

from lineside_boards.reading import InputError, unknown
from lineside_firmware.autopilot.dynamic_safety.chain import DynamicSafety
from lineside_firmware.autopilot.modes import Mode
from lineside_firmware.autopilot.status import CARS
from lineside_firmware.blocks import KMH
from lineside_hal.ports import MS, Nanos, from_s
from lineside_hil.stimuli import Begin, Stimulus, Undo
from lineside_hil.systems.autopilot.layout import ModeName
from lineside_hil.systems.autopilot.metro import Metro
from lineside_hil.systems.autopilot.planning.line import REAR_PICKUP_M
from lineside_hil.targets import adding, together
from lineside_hil.world import World

Item = TypeVar("Item")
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


class _StuckChannel:
    def __init__(self, working: Any, outputs: tuple[bool, bool]) -> None:
        self.working = working
        self.due: Nanos = 0
        self._outputs = outputs

    def update(self, *inputs: object) -> tuple[bool, bool]:
        self.working.update(*inputs)
        return self._outputs


class ChannelStuck(Stimulus):
    """Inside the firmware, so the board must be simulated. It lasts until the controllers next restart."""

    channel: Literal["first", "second"] = "first"
    says: Literal["safe", "unsafe"] = "safe"

    def prepare(self, world: World, plant: Metro) -> Begin:
        chains = {f"safety.{name}": name for name in plant.equipment.sd_chains}
        if self.target not in chains:
            raise unknown("target", self.target, chains)
        world.simulated("safety")
        level = (self.says == "safe") == (self.channel == "first")

        def begin() -> Undo | None:
            chain = world.controllers["safety"].get(chains[self.target])
            if not isinstance(chain, DynamicSafety):
                raise InputError(f"{self.target} is not running yet, so its channel cannot stick")
            stuck = _StuckChannel(getattr(chain, self.channel), (level, level))
            setattr(chain, self.channel, stuck)
            return lambda: setattr(chain, self.channel, stuck.working)

        return begin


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
