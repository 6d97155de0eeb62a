"""What the interlocking, a driver and an operator can do."""

from typing import Self

from pydantic import Field, model_validator

from lineside_boards.reading import unknown
from lineside_hil.stimuli import Begin, Stimulus
from lineside_hil.systems.train_detection.bus import CODES, Direction
from lineside_hil.systems.train_detection.railway import Railway
from lineside_hil.systems.train_detection.targets import each_or_one
from lineside_hil.targets import adding, find
from lineside_hil.world import World


class Demand(Stimulus):
    direction: Direction | None = None
    code: str | None = None
    message: int | None = Field(default=None, ge=0, le=0xFFFF)
    under_test: bool | None = None

    @model_validator(mode="after")
    def _demands_something(self) -> Self:
        if self.code is not None and self.code not in CODES:
            raise unknown("code", self.code, CODES)
        if not self._keys():
            raise ValueError("give a direction, a code, a message or under_test")
        return self

    def _keys(self) -> dict[str, object]:
        return self.model_dump(exclude=set(Stimulus.model_fields), exclude_none=True)

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(
            self._keys(), *(each.overrides for each in each_or_one(self.target, plant.interlocking.sections))
        )


class Speed(Stimulus):
    lasts = False
    speed_kmh: float = Field(ge=-400, le=400)

    def prepare(self, world: World, plant: Railway) -> Begin:
        train = find("train", self.target, {each.name: each for each in plant.trains})
        return lambda: setattr(train, "speed_mps", self.speed_kmh / 3.6)


class Rock(Stimulus):
    amplitude_m: float = Field(default=0.2, gt=0, le=5)
    hz: float = Field(default=1, gt=0, le=10)

    def prepare(self, world: World, plant: Railway) -> Begin:
        train = find("train", self.target, {each.name: each for each in plant.trains})
        return adding((self.amplitude_m, self.hz), train.rocking)


class Maintain(Stimulus):
    """It stands for `lineside command`, after the tester has unlocked the unit."""

    lasts = False
    text: str = Field(min_length=1, max_length=200)

    def prepare(self, world: World, plant: Railway) -> Begin:
        equipment = plant.equipment
        targets = {name: [name] for name in equipment.boards}
        targets |= {name: sorted(set(channels.values())) for name, channels in equipment.units.items()}
        boards = [equipment.boards[name] for name in find("unit", self.target, targets)]

        def begin() -> None:
            plant.interlocking.note_command(self.text)
            for board in boards:
                board.put("commands", self.text)

        return begin


ACTIONS: dict[str, type[Stimulus]] = {"demand": Demand, "speed": Speed, "rock": Rock, "maintain": Maintain}
