"""What can go wrong on a train: with its wheels, its odometers, its traction and its brakes."""

from typing import Literal

from pydantic import Field

from lineside_hil.stimuli import Begin, Stimulus
from lineside_hil.systems.cbtc.metro import Metro
from lineside_hil.systems.cbtc.sensors import Odometer
from lineside_hil.systems.cbtc.trains import EquippedTrain, Runaway, WorksTrain
from lineside_hil.systems.cbtc.wheels import Sawtooth, Steady
from lineside_hil.targets import adding, find, together
from lineside_hil.world import World

Wheels = Literal["first", "second", "both"]
_WHEELS = {"first": slice(0, 1), "second": slice(1, 2), "both": slice(0, 2)}


def equipped(name: str, plant: Metro) -> EquippedTrain:
    return find(
        "equipped train", name, {t.vehicle.name: t for t in plant.trains if isinstance(t, EquippedTrain)}
    )


def _driven(name: str, plant: Metro) -> WorksTrain:
    return find("train", name, {t.vehicle.name: t for t in plant.trains if isinstance(t, WorksTrain)})


class _OfWheels(Stimulus):
    wheels: Wheels = "first"

    def _odometers(self, plant: Metro) -> list[Odometer]:
        return equipped(self.target, plant).sensors.odometers[_WHEELS[self.wheels]]

    def _on_poor_rail(self, plant: Metro, *slips: Begin) -> Begin:
        rails = equipped(self.target, plant).vehicle.dynamics.condition.poor_rails
        return together(adding(self, rails), *slips)

    def _slipping_steadily(self, plant: Metro, share: float, over_s: float) -> Begin:
        slips = (adding(Steady(share, over_s), each.slips) for each in self._odometers(plant))
        return self._on_poor_rail(plant, *slips)


class Slide(_OfWheels):
    percent: float | None = Field(default=None, gt=0, le=100)
    cycle_ms: int | None = Field(default=None, ge=200, le=60_000)

    def prepare(self, world: World, plant: Metro) -> Begin:
        slip = Sawtooth((self.percent or 30) / 100, self.cycle_ms or 700)
        return self._on_poor_rail(plant, *(adding(slip, each.slips) for each in self._odometers(plant)))


class LockedWheels(_OfWheels):
    wheels: Wheels = "both"
    over_s: float = Field(default=0.2, gt=0, le=600)

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self._slipping_steadily(plant, -1, self.over_s)


class SteadySlide(LockedWheels):
    percent: float = Field(default=20, gt=0, le=100)

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self._slipping_steadily(plant, -self.percent / 100, self.over_s)


class Spin(LockedWheels):
    percent: float = Field(default=20, gt=0, le=300)

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self._slipping_steadily(plant, self.percent / 100, self.over_s)


class DeadOdometer(_OfWheels):
    how: Literal["stuck", "silent"] = "stuck"

    def prepare(self, world: World, plant: Metro) -> Begin:
        return adding(str(self.how), *(each.failures for each in self._odometers(plant)))


class WornWheels(Stimulus):
    percent: float = Field(ge=-20, le=20)
    in_all: bool = False

    def prepare(self, world: World, plant: Metro) -> Begin:
        sensors = equipped(self.target, plant).sensors
        return adding(self.percent / 100, sensors.whole_wear if self.in_all else sensors.more_wear)


class StuckEffort(Stimulus):
    effort: float = Field(default=1, ge=-1, le=1)

    def prepare(self, world: World, plant: Metro) -> Begin:
        return adding(self.effort, _driven(self.target, plant).overrides)


class WeakBrake(Stimulus):
    percent: float = Field(default=0, ge=-100, le=100)

    def prepare(self, world: World, plant: Metro) -> Begin:
        condition = _driven(self.target, plant).vehicle.dynamics.condition
        return adding(1 - self.percent / 100, condition.brake_limits)


class SlowBrake(Stimulus):
    extra_s: float = Field(default=0, ge=0, le=60)

    def prepare(self, world: World, plant: Metro) -> Begin:
        condition = equipped(self.target, plant).vehicle.dynamics.condition
        return adding(plant.line.stock.reaction_s + self.extra_s, condition.reactions_s)


class StrongTraction(Stimulus):
    percent: float = Field(default=0, ge=0, le=100)

    def prepare(self, world: World, plant: Metro) -> Begin:
        condition = _driven(self.target, plant).vehicle.dynamics.condition
        return adding(1 + self.percent / 100, condition.traction_limits)


class Divide(Stimulus):
    lasts = False

    def prepare(self, world: World, plant: Metro) -> Begin:
        train = equipped(self.target, plant)

        def begin() -> None:
            if (vehicle := train.vehicle).to_west_m == vehicle.to_east_m:
                plant.add(Runaway(vehicle.divide(f"{vehicle.name}-rear", 0.4 * plant.line.stock.length_m)))
                train.controller.set("whole", False)

        return begin


FAULTS: dict[str, type[Stimulus]] = {
    "slide": Slide,
    "locked-wheels": LockedWheels,
    "steady-slide": SteadySlide,
    "spin": Spin,
    "dead-odometer": DeadOdometer,
    "worn-wheels": WornWheels,
    "stuck-effort": StuckEffort,
    "weak-brake": WeakBrake,
    "slow-brake": SlowBrake,
    "strong-traction": StrongTraction,
    "divide": Divide,
}
