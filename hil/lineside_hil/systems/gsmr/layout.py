"""A scenario's keys for GSM-R."""

from typing import Literal, TypeAlias

from pydantic import Field

from lineside_firmware.runtime import Params
from lineside_hil.scripting.stimuli import MAX_DURATION_S
from lineside_hil.systems.gsmr.planning.line import Km
from lineside_hil.systems.gsmr.planning.line_file import REFERENCE

Role: TypeAlias = Literal["driver", "controller", "staff"]


class HandsetLayout(Params):
    """A radio that stands on the line, or moves along it at a constant speed."""

    name: str
    """The name by which faults, actions and signals refer to it."""
    km: Km
    """The kilometre point at which it starts."""
    to_km: Km | None = None
    """The kilometre point to which it travels. If this is not set, it stands still."""
    speed_kmh: float | None = Field(default=None, gt=0, le=500)
    """Its constant speed. If this is not set, it travels at the line's `speed_kmh`."""
    starts_s: float = Field(default=0, ge=0, le=MAX_DURATION_S)
    """The time at which it begins to move."""


class TrainLayout(HandsetLayout):
    """A train, which has a cab radio."""

    board: str = "cab-radio"
    """The cab radio's board: a shipped board's name, or a board file."""


class Stretch(Params):
    """A part of the line. A cell belongs to it if the cell's position does."""

    from_km: Km | None = None
    """Where the stretch begins. If this is not set, it begins at the start of the line."""
    to_km: Km | None = None
    """Where the stretch ends. If this is not set, it goes on to the end of the line."""

    def holds(self, km: float) -> bool:
        return (self.from_km is None or self.from_km <= km) and (self.to_km is None or km < self.to_km)


class ControllerLayout(Stretch):
    """A controller's desk, which takes the calls from one stretch of the line."""

    name: str
    """The name by which faults, actions and signals refer to the controller."""
    code: Literal["1200", "1300", "1400", "1500"] = "1200"
    """The short code that reaches this controller from the cells of its stretch."""


class Layout(Params):
    """The keys that GSM-R adds to a scenario."""

    line: str = REFERENCE
    """The line: a shipped line's name, a TOML file or a sheet."""
    sites: list[str] = Field(default_factory=list)
    """The names of the sites that have a board. Each board gets its channels and repeaters from the plan. The
    other sites change their E1 at once, by themselves.
    """
    site_board: str = "radio-site"
    """The board of those sites: a shipped board's name, or a board file."""
    train: list[TrainLayout] = Field(default_factory=list, max_length=100)
    """The trains. Their subscriber numbers count up from 81001."""
    handset: list[HandsetLayout] = Field(default_factory=list, max_length=100)
    """The handsets that staff carry. Their subscriber numbers count up from 82001."""
    controller: list[ControllerLayout] = Field(default_factory=list, max_length=100)
    """The controllers' desks. Their subscriber numbers count up from 83001."""
    group_area: list[Stretch] = Field(default_factory=list, max_length=1000)
    """The areas of group calls. A call that starts in none of them covers its own cell and that cell's
    neighbours.
    """
    barred: dict[Role, list[Role]] = Field(default={"staff": ["driver"]})
    """The access matrix. For each role (`driver`, `staff` or `controller`), it lists the roles that this role
    may not call.
    """
    background: bool = False
    """Whether other users offer each cell its planned traffic. Their calls have priority 4."""
    max_distance_km: float = Field(default=35, ge=0.1, le=35)
    """A call is handed over when the mobile is further than this from its cell's nearest antenna."""
