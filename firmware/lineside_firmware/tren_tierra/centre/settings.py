"""The central post's ports and settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated

from pydantic import Field

from lineside_firmware.runtime import Params
from lineside_firmware.tren_tierra.centre.table import AlarmList
from lineside_firmware.tren_tierra.messages import MAX_POSTS
from lineside_firmware.tren_tierra.signals import AL, FCT, LIS, LOOP, MODEM, PIL
from lineside_firmware.tren_tierra.supervision.settings import TemperatureParams
from lineside_hal.ports import (
    Commands,
    DigitalIn,
    DigitalOut,
    Heartbeat,
    ModemIn,
    ModemOut,
    Needs,
    Safe,
    Serial,
    StateOut,
    Vital,
)

_FOR_CALLS = Needs(("general_call", "talk", "rebroadcast", "voice_enable", "console"))


class ChannelUse(StrEnum):
    """Who has a band's voice channel."""

    NONE = "none"
    CALL = "call"
    GENERAL = "general-call"
    EMERGENCY = "emergency"


@dataclass(frozen=True)
class BandPorts:
    """The central post's ports for one band."""

    pilot: Annotated[DigitalIn, PIL]
    alarm: Annotated[DigitalIn, AL]
    busy: DigitalIn | None
    """It is true while the operator is using the band."""
    modem_in: Annotated[ModemIn, MODEM]
    modem_out: Annotated[ModemOut, MODEM]
    fct: Annotated[DigitalOut, FCT, Safe(False)]
    loop_tone: Annotated[DigitalOut, LOOP, Safe(False)]
    lamp: Annotated[DigitalOut | None, Safe(True)]
    """It is lit while the band has an alarm, and while nothing is supervising the band."""
    table: Annotated[StateOut[AlarmList | None], Safe(None)]

    # A band without these is only supervised.
    general_call: Annotated[DigitalOut | None, LIS, Safe(False), _FOR_CALLS] = None
    talk: Annotated[DigitalOut | None, Safe(False), Vital(), _FOR_CALLS] = None
    """Joins the operator's microphone to the transmit pair."""
    rebroadcast: Annotated[DigitalOut | None, Safe(False), Vital(), _FOR_CALLS] = None
    """Joins the receive pair to the transmit pair, so that every train hears an emergency."""
    use: Annotated[StateOut[ChannelUse] | None, Safe(ChannelUse.NONE)] = None


@dataclass(frozen=True)
class CentrePorts:
    """The central post's ports."""

    bands: Mapping[str, BandPorts]
    console: Serial | None
    voice_enable: Heartbeat | None = None
    """Without this heartbeat, every band's `talk` and `rebroadcast` drop."""
    commands: Commands | None = None
    """It takes the same lines as `console`, from the maintenance service."""


class BandParams(TemperatureParams):
    """The central post's settings for one band."""

    total: int = Field(ge=1, le=MAX_POSTS)
    """The number of posts. An annex device counts as one."""
    hang_ms: float = Field(default=500, ge=0, le=5000)
    """The channel stays taken for this long after traffic, since a call's tone drops out at a handover."""
    lost_call_s: float = Field(default=3, ge=0.5, le=30)
    """A call ends after this long with no pilot tone."""
    acknowledge_s: float = Field(default=30, ge=1, le=600)
    """The operator is warned of an order that the driver has not acknowledged within this time."""


class CentreParams(Params):
    """The central post's settings."""

    bands: dict[str, BandParams] = Field(
        default_factory=lambda: {"band1": BandParams(total=6)}, min_length=1, max_length=100
    )
    """A table for each band. The band's name begins the name of each of its ports."""
