"""The keys of a scenario that describe the line, the train and the day."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator

from lineside_boards.reading import unknown, validate
from lineside_boards.reading.errors import quoted
from lineside_firmware.runtime import Params
from lineside_hil.simulation.world import World
from lineside_hil.systems.autopilot.planning.line import Line, load_line
from lineside_hil.systems.autopilot.specification import CAPACITY

ModeName = Literal["off", "pa", "cmc", "cml", "cmr", "clt2"]
VARIABLE = ("passengers", "weather", "wheel_wear_percent", "gradients")


class Boards(Params):
    """The board file for each kind of board on the train: a shipped board's name, or a file of your own."""

    safety: str = "pa-cmc-safety"
    """The PA-CMC block's safety board."""
    chronometry: str = "chronometry"
    """The chronometry board."""
    cml: str = "cml-cmr"
    """The CML-CMR block."""
    ald: str = "ald"
    """The ALD of each of the nine cars."""
    rl: str = "rl"
    """The relay block of each of the two cabs."""


class Layout(Params):
    """The keys of a scenario for the system `autopilot`."""

    line: Any = "six-stations"
    """The line: `six-stations`, `test-track`, a line file beside the scenario, or a table with a line file's
    keys.
    """
    start_m: float | None = Field(default=None, ge=0, le=100_000)
    """Where the train stands at first. If it is not set, the train stands at the first station."""
    mode: ModeName = "pa"
    """The driving mode that the driver selects at first."""
    passengers: int = Field(default=750, ge=0, le=CAPACITY)
    """How many passengers the train carries."""
    weather: Literal["dry", "wet"] = "dry"
    """Whether the track is dry or wet."""
    running: Literal["normal", "reduced", "series", "rain"] | None = None
    """The running mode. If it is not set, it is `rain` on a wet track, and otherwise `normal`."""
    wheel_wear_percent: float = Field(default=1, ge=0, le=20)
    """How much smaller the wheels are than new ones. With `vary`, the seed picks up to 4."""
    vary: list[str] = Field(default_factory=list)
    """What the seed picks: any of `passengers`, `weather`, `wheel_wear_percent` and `gradients`. Each end of
    a range comes up one time in six.
    """
    receiver: Literal["analogue", "software"] = "analogue"
    """With `software`, the coils' samples go through the software receiver."""
    boards: Boards = Field(default_factory=Boards)
    """Board files of your own, in place of the shipped ones."""

    @field_validator("line")
    @classmethod
    def _is_a_name_or_a_table(cls, line: object) -> object:
        if not isinstance(line, str | dict):
            raise ValueError(
                f"found {quoted(line)}; allowed: a shipped line or a file, in quotes, or a table"
            )
        return line

    @field_validator("vary")
    @classmethod
    def _can_vary(cls, names: list[str]) -> list[str]:
        for name in names:
            if name not in VARIABLE:
                raise unknown("condition", name, VARIABLE)
        return names

    def drawn(self, world: World) -> Self:
        """Return the layout, with the conditions that vary drawn from the seed."""
        values = {
            "passengers": round(_between(world.rng("passengers"), 0, CAPACITY)),
            "weather": "wet" if world.rng("weather").random() < 0.5 else "dry",
            "wheel_wear_percent": round(_between(world.rng("wear"), 0, 4), 1),
        }
        return self.model_copy(update={key: value for key, value in values.items() if key in self.vary})

    def load_line(self, world: World) -> Line:
        line = (
            load_line(self.line, world.folder)
            if isinstance(self.line, str)
            else validate(Line, self.line, "line")
        )
        if "gradients" not in self.vary:
            return line
        rng = world.rng("gradients")
        gradients = [
            each.model_copy(update={"percent": round(_between(rng, -4, 4), 1)}) for each in line.gradient
        ]
        return line.model_copy(update={"gradient": gradients})


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a number in a range. The ends are the hard cases, so each comes up one time in six."""
    return low + (high - low) * min(1, max(0, rng.uniform(-0.25, 1.25)))
