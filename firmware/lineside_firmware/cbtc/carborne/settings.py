"""The carborne controller's ports and settings."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lineside_firmware.cbtc.line import Line
from lineside_firmware.cbtc.messages import Mode
from lineside_firmware.cbtc.network import MAX_TRAIN
from lineside_firmware.cbtc.unit import UnitParams, UnitPorts
from lineside_hal.ports import Batched, Bits, Can, Datagrams, DigitalIn, Heartbeat, Safe, StateOut, WordIn


@dataclass(frozen=True)
class CarbornePorts(UnitPorts):
    """The ports of one of a train's two units."""

    bus: Annotated[Can, Batched()]
    radio_west: Annotated[Datagrams, Batched()]
    radio_east: Annotated[Datagrams, Batched()]
    selector: Annotated[WordIn, Bits(3)]
    """The position of the mode selector."""
    cab_west: DigitalIn
    """The driver's direction is west."""
    start: DigitalIn
    """The driver's button that starts a run in ATO."""
    door_button: DigitalIn
    doors_locked: DigitalIn
    whole: DigitalIn
    """A loop through every coupler."""
    brake_release: Heartbeat
    """It holds the emergency brake off. Either unit's is enough, and its lapse outlasts a changeover."""
    open_left: Heartbeat
    open_right: Heartbeat
    mode: Annotated[StateOut[Mode], Safe(Mode.STANDBY)]
    advised_kmh: Annotated[StateOut[float], Safe(0.0)]
    """The speed that the driver should keep to, in ATPM."""


class CarborneParams(UnitParams):
    """The settings of one of a train's two units."""

    train: int = Field(default=1, ge=1, le=MAX_TRAIN)
    """The train's number, which is the same in both of its units."""
    line: Line = Field(default_factory=Line)
    """The line, as its line file gives it. A line that the train has downloaded is used instead."""

    @property
    def pair(self) -> str:
        return f"train{self.train}"
