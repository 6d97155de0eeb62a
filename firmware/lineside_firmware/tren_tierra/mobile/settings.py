"""The mobile's ports and settings."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum, StrEnum
from typing import Annotated

from pydantic import AfterValidator, Field

from lineside_firmware.runtime import Params
from lineside_firmware.tren_tierra.service import is_train_number
from lineside_firmware.tren_tierra.signals import AL, FCT, LIS, MODEM, PIL
from lineside_hal.ports import (
    AnalogIn,
    Bits,
    DigitalIn,
    DigitalOut,
    Heartbeat,
    ModemIn,
    ModemOut,
    PulseIn,
    Safe,
    Serial,
    StateOut,
    Vital,
    WordIn,
    WordOut,
)

SHUNTING_CHANNEL = 3
"""Channels 0 to 2 are the band's three ground frequencies."""


class Mode(IntEnum):
    """The positions of the mode switch. A is for the centre, C for shunting and D for a repeater."""

    A = 0
    C = 1
    D = 2


class Status(StrEnum):
    """The state of the radio, as the driver sees it."""

    OFF = "off"
    NO_COVERAGE = "no-coverage"
    FREE = "free"
    BUSY = "busy"
    SENDING = "sending"
    CALL = "call"
    GENERAL_CALL = "general-call"
    EMERGENCY_HEARD = "emergency-heard"
    EMERGENCY_SENT = "emergency-sent"
    EMERGENCY = "emergency"
    """The train's own emergency call, once it hears the centre rebroadcast it."""
    SHUNTING = "shunting"
    REPEATER = "repeater"


class Order(StrEnum):
    """The order that the driver is shown."""

    NONE = "none"
    STOP = "stop"
    SLOWER = "slower"
    WRITTEN_ORDER = "written-order"
    FASTER = "faster"


@dataclass(frozen=True)
class MobilePorts:
    """The mobile's ports."""

    # The receiver.
    fct: Annotated[DigitalIn, FCT]
    general_call: Annotated[DigitalIn, LIS]
    alarm_in: Annotated[DigitalIn, AL]
    modem_in: Annotated[ModemIn, MODEM]
    f1_dbm: AnalogIn
    f2_dbm: AnalogIn
    f3_dbm: AnalogIn
    channel: Annotated[WordOut, Bits(2), Safe(0), Vital()]
    speaker_mute: Annotated[DigitalOut, Safe(False)]

    # The transmitter.
    pilot: Annotated[DigitalOut, PIL, Safe(False)]
    alarm_out: Annotated[DigitalOut, AL, Safe(False)]
    modem_out: Annotated[ModemOut, MODEM]
    carrier: Annotated[DigitalOut, Safe(False), Vital()]
    microphone: Annotated[DigitalOut, Safe(False)]
    carrier_enable: Heartbeat
    """Without this heartbeat the carrier drops, so that a dead process cannot jam a post's receiver."""

    # The driver's panel.
    emergency: DigitalIn
    """A button that stays in, so that an emergency outlives a restart."""
    call_button: PulseIn
    end_button: PulseIn
    acknowledge_button: PulseIn
    press_to_talk: DigitalIn
    mode_switch: Annotated[WordIn | None, Bits(2)]
    number_switches: Annotated[WordIn | None, Bits(24)]
    """Six BCD digits, the units lowest."""
    coverage_lamp: Annotated[DigitalOut, Safe(False)]
    free_lamp: Annotated[DigitalOut, Safe(False)]
    stop_lamp: Annotated[DigitalOut, Safe(False)]
    buzzer: Annotated[DigitalOut, Safe(False)]
    console: Serial | None
    status: Annotated[StateOut[Status], Safe(Status.OFF)]
    order: Annotated[StateOut[Order], Safe(Order.NONE)]


def _checked_train_number(number: str) -> str:
    if not is_train_number(number):
        raise ValueError(f"found {number!r}; allowed: six digits, with leading zeros")
    return number


TrainNumber = Annotated[str, AfterValidator(_checked_train_number)]


class MobileParams(Params):
    """The mobile's settings."""

    train: TrainNumber | None = None
    """The train's number, as six digits in quotes. Without it, the switches are read."""
    min_signal_dbm: float = Field(default=-107, ge=-125, le=-60)
    """The level at which the receiver's squelch opens."""
    hysteresis_db: float = Field(default=6, ge=1, le=20)
    """How much stronger another frequency must be, for the mobile to change to it."""
    lost_coverage_s: float = Field(default=2, ge=0.2, le=10)
    """With no frequency above the squelch for this long, coverage is lost and a call ends."""
    busy_s: float = Field(default=2, ge=1, le=30)
    """A call or a message is refused if the channel is not free within this time."""
    max_transmit_s: float = Field(default=600, ge=10, le=3600)
    """The longest that a call, an emergency or a press of the talk button may last."""

    def needs(self) -> Iterator[str]:
        if self.train is None:
            yield "number_switches"
