"""A scenario's keys for CBTC."""

from typing import Literal

from pydantic import Field

from lineside_firmware.cbtc.supervision.timetable import Timetable
from lineside_firmware.runtime import Params
from lineside_hil.scripting.stimuli import MAX_DURATION_S

ModeName = Literal["standby", "mto", "ato", "atpm", "conventional", "atpr", "bypass"]


class TrainLayout(Params):
    """One train of a scenario."""

    at: str
    """The platform or berth at which it stands at the start."""
    mode: ModeName = "mto"
    """The position of its selector."""
    direction: Literal["east", "west"] | None = None
    """The way that its driver faces. Without it, he faces the way that the signals lead."""
    equipped: bool = True
    """With false, it is a works train, whose driver follows the signals."""
    length_m: float | None = Field(default=None, ge=1, le=100)
    """A works train's length. Without it, that is 20 m or the line's shortest vehicle, if longer."""
    starts_s: float = Field(default=0, ge=0, le=MAX_DURATION_S)
    """The time at which its driver sets off."""
    line: str | None = None
    """Another line for it to start with, so that its database is out of date."""


class Layout(Params):
    """A scenario's keys for a CBTC line."""

    line: str = "metro-4"
    """The name of a shipped line, or the path of a line file."""
    train: list[TrainLayout] = Field(default_factory=list, max_length=100)
    """The trains, each with the keys in the next table."""
    timetable: Timetable = Field(default_factory=Timetable)
    """The supervisor's timetable."""
    headway_at: str | None = None
    """The platform at which `headway_s` is measured. Without it, the busiest one is used."""
    longest_wait_s: float = Field(default=120, gt=0, le=MAX_DURATION_S)
    """How long a train may stand beyond its dwell, before the run fails for lack of progress."""
