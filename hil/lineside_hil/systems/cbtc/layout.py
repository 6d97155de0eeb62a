"""A scenario's keys for CBTC."""

from typing import Literal

from pydantic import Field

from lineside_firmware.cbtc.supervision.timetable import Timetable
from lineside_firmware.runtime import Params
from lineside_hil.stimuli import MAX_DURATION_S

ModeName = Literal["standby", "mto", "ato", "atpm", "conventional", "atpr", "bypass"]


class TrainLayout(Params):
    at: str
    """A platform or a berth."""
    mode: ModeName = "mto"
    direction: Literal["east", "west"] | None = None
    """For a driver. Without it, the way that the signals lead."""
    equipped: bool = True
    """False makes it a works train, with a driver who follows the signals."""
    length_m: float | None = Field(default=None, ge=1, le=100)
    """Of a works train. Without it, 20 m or the line's shortest vehicle, whichever is longer."""
    starts_s: float = Field(default=0, ge=0, le=MAX_DURATION_S)
    """When its driver sets off."""
    line: str | None = None
    """Another line file, for a train whose database is out of date."""


class Layout(Params):
    line: str = "metro-4"
    train: list[TrainLayout] = Field(default_factory=list, max_length=100)
    timetable: Timetable = Field(default_factory=Timetable)
    headway_at: str | None = None
    """The platform at which `headway_s` is measured. Without it, the one that most trains have left."""
    longest_wait_s: float = Field(default=120, gt=0, le=MAX_DURATION_S)
    """How long a train that should be running may stand, beyond its dwell, with nothing to explain it."""
