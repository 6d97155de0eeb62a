"""The day's timetable, and how a train is brought back to it."""

import re
from itertools import pairwise
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from lineside_firmware.runtime import Params

DAY_S = 86_400
_MOST_HELD_S = 30
_ON_TIME_S = 3


def seconds_of(text: str) -> int:
    if not (found := re.fullmatch("([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9]))?", text)):
        raise ValueError(f"found {text[:60]!r}; allowed: a time of day, as 06:30 or 06:30:15")
    return 3600 * int(found[1]) + 60 * int(found[2]) + int(found[3] or 0)


def _is_a_time(text: str) -> str:
    seconds_of(text)
    return text


TimeOfDay = Annotated[str, AfterValidator(_is_a_time)]


class Period(Params):
    start: TimeOfDay = "00:00"
    headway_s: float = Field(default=90, ge=30, le=3600)
    trains: int | None = Field(default=None, ge=0, le=250)
    """How many should be in service. Without it, none is injected or withdrawn."""


class Timetable(Params):
    clock: TimeOfDay = "06:00"
    """The time of day when the server starts cold. A controller has no wall clock, so an operator sets it."""
    dwell_s: int = Field(default=20, ge=12, le=120)
    least_dwell_s: int | None = Field(default=None, ge=12, le=120)
    cruise_kmh: int = Field(default=65, ge=20, le=120)
    period: list[Period] = Field(default_factory=lambda: [Period()], min_length=1, max_length=100)

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if (self.least_dwell_s or 0) > self.dwell_s:
            raise ValueError(f"least_dwell_s is {self.least_dwell_s}; allowed: up to dwell_s, {self.dwell_s}")
        for one, other in pairwise(self.period):
            if seconds_of(other.start) <= seconds_of(one.start):
                raise ValueError(f"the period from {other.start} must begin after the one from {one.start}")
        return self

    def period_at(self, time_s: float) -> Period:
        """The last one runs on past midnight."""
        begun = [period for period in self.period if seconds_of(period.start) <= time_s % DAY_S]
        return (begun or self.period)[-1]

    def regulate(self, since_s: float | None, headway_s: float) -> tuple[int, int]:
        """A dwell and a cruise speed, for a train that arrives that long after the one before it left.

        One that is late gets the least dwell and no cap. One that is early waits, and then runs slower.
        """
        early_s = headway_s - self.dwell_s - since_s if since_s is not None else None
        if early_s is None:
            return self.dwell_s, self.cruise_kmh
        if early_s < _ON_TIME_S:
            return max(
                self.least_dwell_s or self.dwell_s, self.dwell_s + round(early_s)
            ), 0 if early_s < 0 else self.cruise_kmh
        held_s = min(early_s, _MOST_HELD_S)
        return self.dwell_s + round(held_s), round(
            max(0.6 * self.cruise_kmh, self.cruise_kmh - (early_s - held_s))
        )
