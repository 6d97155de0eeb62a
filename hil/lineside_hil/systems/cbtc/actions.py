"""What an operator, a driver and someone at a point's panel can do."""

from typing import Literal

from pydantic import Field

from lineside_firmware.cbtc.messages import Mode
from lineside_hil.stimuli import Begin, Stimulus, Undo
from lineside_hil.systems.cbtc.layout import ModeName
from lineside_hil.systems.cbtc.metro import Metro
from lineside_hil.systems.cbtc.train_faults import equipped
from lineside_hil.targets import find, together
from lineside_hil.world import World


class Operate(Stimulus):
    """It stands for `lineside command`, at whichever unit of the pair is in command."""

    lasts = False
    text: str = Field(min_length=1, max_length=200)

    def prepare(self, world: World, plant: Metro) -> Begin:
        pair = find("pair", self.target, plant.equipment.pairs)
        return lambda: pair.units[pair.last_to_act or 0].put("commands", self.text)


class Select(Stimulus):
    lasts = False
    mode: ModeName
    then: ModeName | None = None

    def prepare(self, world: World, plant: Metro) -> Begin:
        train = equipped(self.target, plant)

        def begin() -> None:
            train.select(Mode(self.mode))
            train.then = None if self.then is None else Mode(self.then)

        return begin


class PointKey(Stimulus):
    lie: Literal["normal", "reverse"]

    def prepare(self, world: World, plant: Metro) -> Begin:
        point = find("point", self.target, plant.track.plan.points)

        def turn(unit: int) -> Undo:
            return plant.track.owner_of(point).units[unit].force(f"{self.target}_key_{self.lie}", True)

        return together(lambda: turn(0), lambda: turn(1))


ACTIONS: dict[str, type[Stimulus]] = {"operate": Operate, "select": Select, "point-key": PointKey}
