"""The central post's ports and settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lineside_firmware.runtime import Params
from lineside_firmware.tren_tierra.centre.table import AlarmList
from lineside_firmware.tren_tierra.messages import MAX_POSTS
from lineside_firmware.tren_tierra.signals import AL, FCT, LOOP, MODEM, PIL
from lineside_firmware.tren_tierra.supervision.settings import TemperatureParams
from lineside_hal.ports import DigitalIn, DigitalOut, ModemIn, ModemOut, Safe, Serial, StateOut


@dataclass(frozen=True)
class BandPorts:
    pilot: Annotated[DigitalIn, PIL]
    alarm: Annotated[DigitalIn, AL]
    busy: DigitalIn | None
    """The operator is using the band."""
    modem_in: Annotated[ModemIn, MODEM]
    modem_out: Annotated[ModemOut, MODEM]
    fct: Annotated[DigitalOut, FCT, Safe(False)]
    loop_tone: Annotated[DigitalOut, LOOP, Safe(False)]
    lamp: Annotated[DigitalOut | None, Safe(True)]
    """Lit while the band has an alarm, and while nothing is supervising it."""
    table: Annotated[StateOut[AlarmList | None], Safe(None)]


@dataclass(frozen=True)
class CentrePorts:
    bands: Mapping[str, BandPorts]
    console: Serial | None


class BandParams(TemperatureParams):
    total: int = Field(ge=1, le=MAX_POSTS)
    hang_ms: float = Field(default=500, ge=0, le=5000)
    """A call's tone drops out for a moment as it passes between posts. That does not free the channel."""


class CentreParams(Params):
    bands: dict[str, BandParams] = Field(
        default_factory=lambda: {"band1": BandParams(total=6)}, min_length=1, max_length=100
    )
