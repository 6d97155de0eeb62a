"""The day's timetable, and how a train is brought back to it."""

import re
from itertools import pairwise
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from lineside_firmware.runtime import Params, Word

NO_CAP_KMH = 0
"""The cruise speed of a train that is to run as fast as it may."""

_MINUTE_S, _HOUR_S, _DAY_S = 60, 3600, 86_400
_ON_TIME_S = 3
"""A train that is early by less than this is on time."""
_MOST_HELD_S = 30
"""An early train waits at most this much longer than the dwell."""
_SLOWING_KMH_PER_S = 1
"""It runs this much slower for each second by which it is still early then."""
_SLOWEST_SHARE = 0.6
"""It never runs slower than this share of the cruise speed."""


class TimeOfDayWord(Word):
    """A time of day, as an operator's command or a timetable gives it."""

    pattern = "([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9]))?"
    allowed = "a time of day, as 06:30 or 06:30:15"


def seconds_of(text: str) -> int:
    """Return a time of day as seconds since midnight, or raise ValueError."""
    if not (found := re.fullmatch(TimeOfDayWord.pattern, text)):
        raise ValueError(f"found {text[:60]!r}; allowed: {TimeOfDayWord.allowed}")
    hours, minutes, seconds = map(int, found.groups(default="0"))
    return hours * _HOUR_S + minutes * _MINUTE_S + seconds


def as_time_of_day(time_s: int) -> str:
    """Return seconds since some midnight as HH:MM:SS."""
    hours, rest_s = divmod(time_s % _DAY_S, _HOUR_S)
    minutes, seconds = divmod(rest_s, _MINUTE_S)
    return f"{hours:02}:{minutes:02}:{seconds:02}"


def _is_a_time(text: str) -> str:
    seconds_of(text)
    return text


TimeOfDay = Annotated[str, AfterValidator(_is_a_time)]


class Regulation(NamedTuple):
    """How long a train stays at a platform, and how fast it runs from there."""

    dwell_s: int
    cruise_kmh: int


class Period(Params):
    """A part of the day, which lasts until the next one starts."""

    start: TimeOfDay = "00:00"
    """The time of day at which it starts. Each period must start later than the one before."""
    headway_s: float = Field(default=90, ge=30, le=3600)
    """The time from one train to the next."""
    trains: int | None = Field(default=None, ge=0, le=250)
    """How many trains should be in service. Without it, none is injected or withdrawn."""


class Timetable(Params):
    """The day's timetable. It gives headways, and no times for single trains."""

    clock: TimeOfDay = "06:00"
    """The time of day after a cold start, as HH:MM or HH:MM:SS.

    A controller has no wall clock, so an operator must then set the time with the command `clock`.
    """
    dwell_s: int = Field(default=20, ge=12, le=120)
    """The time from when a train stops at a platform until it starts again."""
    least_dwell_s: int | None = Field(default=None, ge=12, le=120)
    """The shortest dwell, for a train that is late. It is at most `dwell_s`, which is also its default."""
    cruise_kmh: int = Field(default=65, ge=20, le=120)
    """The speed of a train that is on time."""
    period: list[Period] = Field(default_factory=lambda: [Period()], min_length=1, max_length=100)
    """The periods of the day, in order. Without this, one period lasts all day."""

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if (self.least_dwell_s or 0) > self.dwell_s:
            raise ValueError(f"least_dwell_s is {self.least_dwell_s}; allowed: up to dwell_s, {self.dwell_s}")
        for one, other in pairwise(self.period):
            if seconds_of(other.start) <= seconds_of(one.start):
                raise ValueError(f"the period from {other.start} must begin after the one from {one.start}")
        return self

    def period_at(self, time_s: float) -> Period:
        """Return the period at that time. The last one runs on past midnight."""
        begun = [period for period in self.period if seconds_of(period.start) <= time_s % _DAY_S]
        return (begun or self.period)[-1]

    def regulate(self, since_s: float | None, headway_s: float) -> Regulation:
        """Regulate a train that arrives that long after the one before it left.

        A late train gets a shorter dwell and no cap on its speed. An early one waits, and then runs slower.
        """
        if since_s is None:
            return Regulation(self.dwell_s, self.cruise_kmh)
        early_s = headway_s - self.dwell_s - since_s
        if early_s < _ON_TIME_S:
            return Regulation(
                dwell_s=max(self.least_dwell_s or self.dwell_s, self.dwell_s + round(early_s)),
                cruise_kmh=NO_CAP_KMH if early_s < 0 else self.cruise_kmh,
            )
        held_s = min(early_s, _MOST_HELD_S)
        slowed_kmh = self.cruise_kmh - _SLOWING_KMH_PER_S * (early_s - held_s)
        return Regulation(
            dwell_s=self.dwell_s + round(held_s),
            cruise_kmh=round(max(_SLOWEST_SHARE * self.cruise_kmh, slowed_kmh)),
        )
