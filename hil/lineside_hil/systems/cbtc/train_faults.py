"""What can go wrong on a train: with its wheels, its odometers, its traction and its brakes."""

from typing import Literal

from pydantic import Field

from lineside_hil.scripting.stimuli import Begin, Stimulus
from lineside_hil.scripting.targets import adding, find, together
from lineside_hil.simulation.world import World
from lineside_hil.systems.cbtc.plant import Metro
from lineside_hil.systems.cbtc.sensors import Odometer
from lineside_hil.systems.cbtc.trains import EquippedTrain, Train, WorksTrain
from lineside_hil.systems.cbtc.wheels import Sawtooth, Steady

Wheels = Literal["first", "second", "both"]
_WHEELS = {"first": slice(0, 1), "second": slice(1, 2), "both": slice(0, 2)}


def equipped(name: str, plant: Metro) -> EquippedTrain:
    return find(
        "equipped train", name, {t.vehicle.name: t for t in plant.trains if isinstance(t, EquippedTrain)}
    )


def _driven(name: str, plant: Metro) -> WorksTrain:
    return find("train", name, {t.vehicle.name: t for t in plant.trains if isinstance(t, WorksTrain)})


class _OfWheels(Stimulus):
    """A fault of one or both of the wheels that carry odometers."""

    wheels: Wheels = "first"
    """The wheels that have the fault."""

    def _odometers(self, plant: Metro) -> list[Odometer]:
        return equipped(self.target, plant).sensors.odometers[_WHEELS[self.wheels]]

    def _on_poor_rail(self, plant: Metro, *slips: Begin) -> Begin:
        rails = equipped(self.target, plant).vehicle.dynamics.condition.poor_rails
        return together(adding(self, rails), *slips)

    def _slipping_steadily(self, plant: Metro, share: float, over_s: float) -> Begin:
        slips = (adding(Steady(share, over_s), each.slips) for each in self._odometers(plant))
        return self._on_poor_rail(plant, *slips)


class Slide(_OfWheels):
    """The target train's wheels slip and slide, and are caught again and again."""

    percent: float | None = Field(default=None, gt=0, le=100)
    """The most by which they slip or slide. Without it, that is 30 %."""
    cycle_ms: int | None = Field(default=None, ge=200, le=60_000)
    """How often they are caught. Without it, that is every 700 ms."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        slip = Sawtooth((self.percent or 30) / 100, self.cycle_ms or 700)
        return self._on_poor_rail(plant, *(adding(slip, each.slips) for each in self._odometers(plant)))


class LockedWheels(_OfWheels):
    """The target train's wheels stop whenever it brakes, and turn again as the brake comes off."""

    wheels: Wheels = "both"
    """The wheels that have the fault."""
    over_s: float = Field(default=0.2, gt=0, le=600)
    """The time that the wheels take to reach their full slip."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self._slipping_steadily(plant, -1, self.over_s)


class SteadySlide(LockedWheels):
    """The target train's wheels turn too slowly whenever it brakes, until the brake comes off."""

    percent: float = Field(default=20, gt=0, le=100)
    """How much too slowly they turn."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self._slipping_steadily(plant, -self.percent / 100, self.over_s)


class Spin(LockedWheels):
    """The target train's wheels turn too fast whenever it pulls."""

    percent: float = Field(default=20, gt=0, le=300)
    """How much too fast they turn."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self._slipping_steadily(plant, self.percent / 100, self.over_s)


class DeadOdometer(_OfWheels):
    """The odometers on the target train's wheels fail."""

    how: Literal["stuck", "silent"] = "stuck"
    """Whether a failed odometer repeats its last count or sends nothing."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return adding(str(self.how), *(each.failures for each in self._odometers(plant)))


class WornWheels(Stimulus):
    """Both wheels of the target train count more than the true distance."""

    percent: float = Field(ge=-20, le=20)
    """How much more they count, on top of their own wear of up to 1.5 %."""
    in_all: bool = False
    """With true, `percent` takes the place of their own wear."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        sensors = equipped(self.target, plant).sensors
        return adding(self.percent / 100, sensors.whole_wear if self.in_all else sensors.more_wear)


class StuckEffort(Stimulus):
    """The target train gives one effort, whatever it is asked for."""

    effort: float = Field(default=1, ge=-1, le=1)
    """That effort, from -1 for the full service brake to 1 for full traction."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return adding(self.effort, _driven(self.target, plant).overrides)


class WeakBrake(Stimulus):
    """Neither brake of the target train gives more than the line's `emergency_brake_mps2`."""

    percent: float = Field(default=0, ge=-100, le=100)
    """A share of that which is lost too. A negative one makes the emergency brake stronger."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        condition = _driven(self.target, plant).vehicle.dynamics.condition
        return adding(1 - self.percent / 100, condition.brake_limits)


class SlowBrake(Stimulus):
    """The target train's traction stays on, and its emergency brake off, for all of `reaction_s`."""

    extra_s: float = Field(default=0, ge=0, le=60)
    """How much longer than the line's `reaction_s` that lasts."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        condition = equipped(self.target, plant).vehicle.dynamics.condition
        return adding(plant.line.stock.reaction_s + self.extra_s, condition.reactions_s)


class StrongTraction(Stimulus):
    """The target train gives the whole of the line's `traction_mps2`."""

    percent: float = Field(default=0, ge=0, le=100)
    """How much more than that it gives."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        condition = _driven(self.target, plant).vehicle.dynamics.condition
        return adding(1 + self.percent / 100, condition.traction_limits)


class Divide(Stimulus):
    """The last two cars of the target train part from it and brake. They are named `trainN-rear`."""

    lasts = False

    def prepare(self, world: World, plant: Metro) -> Begin:
        train = equipped(self.target, plant)

        def begin() -> None:
            if (vehicle := train.vehicle).to_west_m == vehicle.to_east_m:
                plant.add(Train(vehicle.divide(f"{vehicle.name}-rear", 0.4 * plant.line.stock.length_m)))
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
