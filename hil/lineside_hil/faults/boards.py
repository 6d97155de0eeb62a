"""Faults of a whole board."""

from typing import Any, Self

from pydantic import Field, model_validator

from lineside_hal.ports import from_s
from lineside_hil.stimuli import Begin, Stimulus
from lineside_hil.world import World


class PowerOff(Stimulus):
    def prepare(self, world: World, plant: Any) -> Begin:
        return world.board(self.target, needs="power").cut_power


class Freeze(Stimulus):
    def prepare(self, world: World, plant: Any) -> Begin:
        return world.board(self.target, needs="process").freeze


class Crash(Stimulus):
    lasts = False

    def prepare(self, world: World, plant: Any) -> Begin:
        return world.simulated(self.target).crash


class Restart(Stimulus):
    lasts = False

    def prepare(self, world: World, plant: Any) -> Begin:
        board = world.simulated(self.target)
        return lambda: board.cut_power()()


class ClockError(Stimulus):
    percent: float | None = Field(default=None, ge=-90, le=900)
    jump_s: float | None = Field(default=None, ge=0, le=1e9)

    @model_validator(mode="after")
    def _is_wrong(self) -> Self:
        if not (self.percent or self.jump_s):
            raise ValueError("give percent, jump_s or both")
        return self

    def prepare(self, world: World, plant: Any) -> Begin:
        board = world.simulated(self.target)
        return lambda: board.upset_clock(1 + (self.percent or 0) / 100, from_s(self.jump_s or 0))
