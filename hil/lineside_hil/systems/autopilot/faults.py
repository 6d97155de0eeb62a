"""What can go wrong with a train, its carpet or its driver."""

from typing import Literal

from pydantic import Field

from lineside_firmware.blocks.units import KMH
from lineside_hil.scripting.stimuli import Begin, Stimulus
from lineside_hil.simulation.world import World
from lineside_hil.systems.autopilot.channel_fault import ChannelStuck
from lineside_hil.systems.autopilot.listed import Listed
from lineside_hil.systems.autopilot.plant import Metro
from lineside_hil.systems.autopilot.specification import CARS
from lineside_hil.systems.autopilot.wheels import Slide

ASSUMED_BRAKE_MPS2 = 1.373
"""The least that an installation must provide on the level, by docs/reference/assumptions.md."""


class StuckTraction(Listed):
    """The `train` pulls at full traction, for as long as RAT allows any traction."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.equipment.runaways, self.target)


class LockedWheels(Listed):
    """No wheel of the `train` turns. The train has no traction, and it slides to a stop."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.wheels.locks, self.target)


class SteadySlide(Listed):
    """While the `train` brakes, its wheels turn slower than it moves."""

    percent: float = Field(default=15, gt=0, le=100)
    """How much slower the wheels turn."""
    over_s: float | None = Field(default=None, gt=0, le=600)
    """How long the slide takes to build up, each time that the train brakes."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.wheels.slides, Slide(self.percent / 100, self.over_s or 0))


class Spin(Listed):
    """While the `train` pulls, its wheels turn faster than it moves."""

    percent: float = Field(default=15, gt=0, le=500)
    """How much faster the wheels turn."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.wheels.spins, self.percent / 100)


class OversizeWheels(Listed):
    """The wheels of the `train` are larger than new ones."""

    percent: float = Field(default=0, ge=0, le=100)
    """How much larger they are."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.wheels.oversizes, self.percent / 100)


class WeakBrake(Listed):
    """The `train` slows at 1.37 m/s² at most on the level."""

    percent: float = Field(default=0, ge=0, le=100)
    """The share that is taken off that rate. So 0 gives exactly the brake that safety assumes."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.brake_rates_mps2, ASSUMED_BRAKE_MPS2 * (1 - self.percent / 100))


class SlowBrake(Listed):
    """Every emergency brake of the `train` applies late."""

    delay_ms: float = Field(default=500, gt=0, le=60_000)
    """How much later it applies."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.equipment.cars.delays_s, self.delay_ms / 1000)


class SteeperDescent(Listed):
    """The track under the `train` falls more steeply than the line file says."""

    percent: float = Field(default=1, gt=0, le=20)
    """The extra gradient."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.extra_descents_percent, self.percent)


class CutLine(Listed):
    """The 23 kHz line of the `train` is cut. The permit is fed in car 5, and does not pass the cut."""

    behind_car: int = Field(default=7, ge=1, le=CARS - 1)
    """The car behind which the line is cut."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.equipment.cars.cuts, self.behind_car)


class DeadSensor(Listed):
    """The `front-pickup`, `rear-pickup`, `wheel` or `transmitter` gives no signal. If both `wheel` and
    `transmitter` are dead, the standstill line stays on.
    """

    TARGETS = ("front-pickup", "rear-pickup", "wheel", "transmitter")

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.sensors.dead, self.target)


class CarrierLost(Listed):
    """The `carpet` has no carrier along the whole line."""

    TARGETS = ("carpet",)

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.carpet.lost, "carrier")


class ToneLost(Listed):
    """The `carpet` lacks one tone along the whole line."""

    TARGETS = ("carpet",)
    tone: Literal["SE", "AM", "VM", "ZR", "OD", "OG"]
    """The tone that is lost."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.carpet.lost, str(self.tone))


class AmplifierStuck(Listed):
    """The amplifier of one car, `ald1` to `ald9`, ignores its board."""

    TARGETS = tuple(f"ald{car}" for car in range(1, CARS + 1))
    on: bool = False
    """Whether it stays on, and so holds the brake off."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        self.check_target()
        return self.listing(plant, plant.equipment.cars.cars[self.TARGETS.index(self.target)].stuck, self.on)


class Speeding(Listed):
    """In a manual mode, the `driver` aims for one speed and stops for nothing."""

    TARGETS = ("driver",)
    speed_kmh: float = Field(default=100, ge=1, le=100)
    """The speed that the driver aims for."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.driver.speeding_mps, self.speed_kmh * KMH)


class Misbehaves(Listed):
    """The `driver` has a bad habit."""

    TARGETS = ("driver",)
    habit: Literal["ignores-signals", "impatient", "wrong-doors", "opens-doors"]
    """A driver who is `impatient` presses the departure button all the time, and one who `opens-doors` asks
    for them anywhere. The others pass signals at stop, or ask for the doors on the wrong side.
    """

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.driver.habits, str(self.habit))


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
